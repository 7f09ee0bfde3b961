"""Features in combination, on tiny networks. A run must finish within every limit, or be refused by name.

python -m tests.combinations 2000 [FIRST]     so many random combinations, on every core
"""

import itertools
import random
import sys
import traceback
import warnings
from collections import Counter
from dataclasses import replace
from multiprocessing import Pool

from drm_emulator.cli.main import pin_threads

pin_threads()

import numpy as np  # noqa: E402

import drm_emulator as drm  # noqa: E402
from drm_emulator.config.plugins import PROTOCOLS, SOLVERS  # noqa: E402
from drm_emulator.inputs.source import load_setup  # noqa: E402
from drm_emulator.network.motion import later_networks  # noqa: E402
from drm_emulator.runtime.memory import Simulation  # noqa: E402

BASE = {"devices.count": 6, "algorithm.max_rounds": 4, "algorithm.nu_grid": [0.7, 0.9, 1], "devices.task_cycles": 2e6}


def each_of(key, values):
    return {str(value): {key: value} for value in values}


def switch(**keys):
    return {"off": {}, "on": {key.replace("__", "."): value for key, value in keys.items()}}


FEATURES = {
    "objective": each_of("algorithm.objective", ["log-rate", "sum-rate", "max-min"]),
    "scheme": each_of("algorithm.scheme", ["co-noma", "noma", "sdma", "hybrid"]),
    "protocol": {name: {"algorithm.protocols": [name]} for name in PROTOCOLS},
    "solver": each_of("algorithm.solver", SOLVERS.built_in),
    "time": {
        "static": {},
        "waiting": {"motion.frames": 1},
        "live": {"motion.live": True, "motion.frames": 12, "motion.frame_s": 0.005, "motion.choose_every_s": 0.02},
        "adaptive": {"motion.live": True, "motion.frames": 12, "motion.frame_s": 0.005, "motion.rates": "adaptive"},
    },
    "scheduler": each_of("mac.scheduler", ["none", "deadline", "proportional-fair", "round-robin"]),
    "feedback": each_of("mac.feedback_frames", [1, 3]),
    "link": each_of("phy.model", ["shannon", "nr"]),
    "harq": each_of("mac.harq_attempts", [1, 3]),
    "tdd": each_of("mac.tdd_pattern", ["D", "DDSU"]),
    "bands": each_of("radio.bands", [1, 3]),
    "walk": switch(motion__walk=True, motion__speed_m_per_s=5),
    "handover": {
        "off": {"handover.margin_db": float("inf")},
        "usual": {},
        "eager": {"handover.margin_db": 0, "handover.time_to_trigger_s": 0},
    },
    "central": each_of("mac.crm_schedules", ["auto", "central", "platforms"]),
    "claims": each_of("exchange.claims", [True, False]),
    "flight": each_of("flight.policy", ["hover", "follow", "optimise"]),
    "video": switch(traffic__bitrate_bps=2e6, devices__deadline_s=0.03, blockage__loss_db=20),
    "blockage": each_of("blockage.per_link", [False, True]),
    "estimates": switch(csi__pilot_power_dbm=20, csi__predict=True),
    "rounding": switch(exchange__bits=6, exchange__csi_bits=8, exchange__summed=True),
    "clouds": {
        "one": {},
        "two": {"cloud.count": 2, "devices.count": 8},
        "neighbours": {"cloud.count": 2, "devices.count": 8, "exchange.neighbours": 2},
        "cells": {"cloud.count": 7, "cloud.bs_count": 7, "uav.count": 0, "devices.count": 7}
        | {"devices.per_cell": 1, "cloud.wrap_around": True},
    },
    "asynchronous": switch(control__round_deadline_s=0.02, links__ec2__delay_s=0.03),
    "lossy": switch(links__default__loss=0.15, links__default__jitter_s=0.002, links__default__duplication=0.05),
    "lost": {"off": {}}
    | {
        name: {"control.on_loss": "continue", "control.silence_timeout_s": 5, "links.ec1.crash_at_round": number}
        for name, number in (("early", 3), ("late", 25))
    },
}


def drawn(rng):
    return {feature: rng.choice(list(values)) for feature, values in FEATURES.items()}


def mostly_runnable(rng):
    """Half of all choices are refused, and those try little."""
    choice = drawn(rng)
    while refusal(choice) and rng.random() < 0.9:
        choice = drawn(rng)
    return choice


def pairs_in(choice):
    return set(itertools.combinations(choice.items(), 2))


def every_pair():
    values = [[(feature, value) for value in values] for feature, values in FEATURES.items()]
    return {pair for first, second in itertools.combinations(values, 2) for pair in itertools.product(first, second)}


def covering(seed=0):
    """Few choices in which every two values meet. A refused choice tries nothing, so those are kept apart."""
    rng, missing, choices = random.Random(seed), every_pair(), []
    while missing:
        wanted = dict(min(missing))
        candidates = [drawn(rng) | wanted for _ in range(60)]
        runnable = [each for each in candidates if not refusal(each)]
        best = max(runnable, key=lambda each: len(pairs_in(each) & missing), default=candidates[0])
        missing -= pairs_in(best) if runnable else {min(missing)}
        choices.append(best)
    return choices


def refusal(choice):
    """What the manual says cannot be combined."""
    if choice["scheduler"] != "none" and choice["time"] in ("static", "waiting"):
        return True
    return choice["solver"] == "scs" and (choice["scheme"] == "hybrid" or choice["objective"] != "log-rate")


def check(choice, seed):
    """Returns "finished" or "refused"."""
    keys = BASE | {"seed": seed}
    for feature, value in choice.items():
        keys |= FEATURES[feature][value]
    if choice["clouds"] == "cells":  # they have no UAV
        keys = {key.replace("links.ec", "links.cc"): value for key, value in keys.items()}
    try:
        setup = load_setup("tiny", keys)
        simulation = Simulation(setup.instance, setup.settings, solve_s=0.001)
    except drm.InputError as error:
        assert refusal(choice) and any(key in str(error) for key in keys), error
        return "refused"
    (result,) = simulation.run().values()
    flight_m = result.positions.flight_m if result.positions else None
    networks = [setup.instance, *later_networks(setup.instance, setup.settings, flight_m)]
    networks[1:] = [
        replace(net, device_platform=frame.platform) for net, frame in zip(networks[1:], result.frames, strict=True)
    ]
    for net, each in zip(networks, [result, *result.frames], strict=True):
        achieved = drm.evaluate(net, each.allocation)
        assert achieved.violations == {}
        np.testing.assert_allclose(achieved.rate_bps, each.allocation.rate_bps, rtol=1e-5)
    assert drm.evaluate(setup.instance, result.allocation).late_devices == result.late_devices
    assert result.summary()["worst_delay_s"] < 1e9
    if result.packets:
        packets, done = result.packets, np.isfinite(result.packets.delivered_s)
        assert (packets.delivered_s - packets.arrival_s <= setup.instance.deadline_s[packets.device] + 1e-9)[done].all()
    return "finished"


def _one(number):
    warnings.filterwarnings("error", category=RuntimeWarning, module="drm_emulator")
    choice = mostly_runnable(random.Random(number))
    try:
        return check(choice, number)
    except Exception:
        print(number, choice, traceback.format_exc(limit=-3), sep="\n", flush=True)
        return "FAILED"


if __name__ == "__main__":
    count, first = int(sys.argv[1]), int([*sys.argv, 0][2])
    with Pool() as pool:
        print(outcomes := Counter(pool.imap_unordered(_one, range(first, first + count))))
    sys.exit(outcomes["FAILED"] > 0)
