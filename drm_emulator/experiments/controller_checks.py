"""What every controller must do, whoever wrote it. `drm conform --protocol` runs these."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from drm_emulator.experiments.conformance import Candidate, require
from drm_emulator.inputs.source import load_setup
from drm_emulator.network.motion import later_networks
from drm_emulator.physics.evaluation import evaluate
from drm_emulator.rounds.result import Result
from drm_emulator.runtime.memory import Simulation

SMALL = {"devices.count": 8, "uav.count": 2, "cloud.bs_count": 2, "motion.frames": 80, "algorithm.max_rounds": 3}
# From so high up, a UAV loses its pair at once.
HANDING_OVER = {"motion.walk": True, "uav.altitude_m": 3000, "handover.margin_db": 0, "handover.time_to_trigger_s": 0}


def _run(source: str, keys: Mapping[str, Any], candidate: Candidate) -> Result:
    """Through the whole delivery, and with every frame checked on the true channels."""
    setup = load_setup(source, {**SMALL, **keys, **candidate.named})
    (result,) = Simulation(setup.instance, setup.settings, code=candidate.code).run().values()
    networks = later_networks(setup.instance, setup.settings, result.positions and result.positions.flight_m)
    for net, frame in zip(networks, result.frames, strict=True):
        broken = evaluate(replace(net, device_platform=frame.platform.astype(int)), frame.allocation).violations
        require(not broken, f"its frame {frame.frame} breaks these limits: {broken}")
    return result


def _serves(source: str, keys: Mapping[str, Any], candidate: Candidate) -> None:
    require(_run(source, keys, candidate).figures.live_sum_rate_bps, "it delivers nothing in the whole run")


def _repeats(candidate: Candidate) -> None:
    first, second = (_run("xr", {}, candidate) for _ in range(2))
    same = np.array_equal([each.allocation.q for each in first.frames], [each.allocation.q for each in second.frames])
    require(
        same and first.needed_bytes == second.needed_bytes,
        "two runs differ, so none could be replayed or recovered. Draw from self.rng only",
    )


CHECKS: dict[str, Callable[[Candidate], None]] = {
    "a static network": partial(_serves, "tiny", {"motion.frames": 0}),
    "video, with a scheduler": partial(_serves, "xr", {}),
    "video, without one": partial(_serves, "xr", {"mac.scheduler": "none"}),
    "bands, TDD and HARQ": partial(_serves, "xr-nr", {"traffic.start_s": 0}),
    "lost, late and doubled messages": partial(
        _serves,
        "xr",
        {f"links.default.{key}": value for key, value in (("loss", 0.3), ("jitter_s", 0.004), ("duplication", 0.2))},
    ),
    "no neighbour": partial(_serves, "xr", {"uav.count": 0, "devices.count": 3}),
    "two clouds": partial(_serves, "xr", {"cloud.count": 2}),
    "handovers": partial(_serves, "xr", HANDING_OVER),
    "same seed, same result": _repeats,
}
