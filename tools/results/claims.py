"""The paper's 13 claims, each as checks on whichever of its points a reading has."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from drm_emulator.experiments.results import half_interval
from tools.results.readings import Reading
from tools.results.verdicts import Check

BASELINES = ("noma", "sdma")
CLOSE = 0.25  # a ratio or a count from the paper is met within this share of it
CLOSE_NU, CLOSE_JAIN = 0.1, 0.06
PAPER_JAIN = {
    "sdma": {0: 0.6553, 3: 0.6419, 6: 0.6075, 9: 0.5530, 12: 0.5096, 15: 0.4636},
    "noma": {0: 0.6969, 3: 0.6676, 6: 0.6243, 9: 0.5658, 12: 0.5106, 15: 0.4601},
    "co-noma": {0: 0.6780, 3: 0.6882, 6: 0.6949, 9: 0.7037, 12: 0.7021, 15: 0.7077},
}
UNITS = {"fading": "at {} dB", "devices": "at K = {}", "power": "at {} dBm", "delay": "at {} GHz"}


def leads(
    reading: Reading, study: str, xs: tuple[int, ...], ours: str = "crm", theirs: str = "crm", metric: str = "log_rate"
) -> Iterator[Check]:
    """Co-NOMA's lead over the baseline with the better mean. A delay leads by being lower."""
    sign = -1 if metric.endswith("_ms") else 1
    for x in xs:
        if len(co_noma := sign * reading(study, x, metric, "co-noma", ours)):
            best = max((sign * reading(study, x, metric, scheme, theirs) for scheme in BASELINES), key=pd.Series.mean)
            yield Check.of(("ms " if sign < 0 else "") + UNITS[study].format(x), co_noma - best, low=0)


def _levels_off(reading: Reading) -> Iterator[Check]:
    lost = {
        scheme: reading("fading", 9, "log_rate", scheme, "crm") - reading("fading", 15, "log_rate", scheme, "crm")
        for scheme in ("co-noma", "sdma")
    }
    yield Check.of("", CLOSE * lost["sdma"] - lost["co-noma"], low=0)


def _best_nu(reading: Reading) -> Iterator[Check]:
    for db, nu in ((3, 1), (15, 0.5)):
        yield Check.of(f"at {db} dB", reading("fading", db, "best_nu", "co-noma", "crm"), nu - CLOSE_NU, nu + CLOSE_NU)


def _relays_more(reading: Reading) -> Iterator[Check]:
    many, few = (reading("fading", db, "direct_devices", "co-noma", "crm") for db in (3, 15))
    yield Check.of("relayed devices", many - few, low=0)


def jain(reading: Reading) -> Iterator[Check]:
    """The RMS error of the means, with a jackknife interval over the seeds."""
    errors = [
        reading("fading", db, "jain", scheme, "drm") - paper
        for scheme, row in PAPER_JAIN.items()
        for db, paper in row.items()
    ]
    table = pd.concat([each for each in errors if len(each)], axis=1).to_numpy()
    seeds = len(table)
    without_one = np.sqrt((((table.sum(axis=0) - table) / (seeds - 1)) ** 2).mean(axis=1))
    half = float(half_interval(without_one.std() * np.sqrt(seeds - 1), seeds))
    yield Check("RMS", float(np.sqrt((table.mean(axis=0) ** 2).mean())), half, -np.inf, CLOSE_JAIN)


def _lowest_delay(reading: Reading) -> Iterator[Check]:
    yield from leads(reading, "delay", (7, 28, 112), metric="mean_delay_ms")


def time_ratio(reading: Reading, drm_time: str = "critical_path_s") -> Iterator[Check]:
    for k, paper in ((14, 2), (50, 6)):
        ratio = reading("devices", k, "critical_path_s", "co-noma", "crm") / reading(
            "devices", k, drm_time, "co-noma", "drm"
        )
        yield Check.of(f"at K = {k}", ratio, paper * (1 - CLOSE), paper * (1 + CLOSE))


def _iterations(reading: Reading) -> Iterator[Check]:
    for protocol, paper in (("crm", 8), ("drm", 5)):
        rounds = reading("convergence", 6, "first_loop_rounds", "co-noma", protocol)
        yield Check.of(f"under {protocol.upper()}", rounds, paper * (1 - CLOSE), paper * (1 + CLOSE))


CLAIMS: dict[str, Callable[[Reading], Iterator[Check]]] = {
    "Under CRM, Co-NOMA has the highest log-rate.": partial(leads, study="fading", xs=(3, 9, 15)),
    "So it has under DRM.": partial(leads, study="fading", xs=(3, 9, 15), ours="drm", theirs="drm"),
    "Co-NOMA levels off past 9 dB.": _levels_off,
    "DRM's Co-NOMA passes CRM's SDMA and NOMA after 9 dB.": partial(leads, study="fading", xs=(12, 15), ours="drm"),
    "It passes them for K above 26.": partial(leads, study="devices", xs=(32, 50), ours="drm"),
    "The best ν is 1 at 3 dB and 0.5 at 15 dB.": _best_nu,
    "More fading brings more relaying.": _relays_more,
    "The 18 values of Jain's index.": jain,
    "Co-NOMA is the fairest under blockage.": partial(
        leads, study="fading", xs=(15,), ours="drm", theirs="drm", metric="jain"
    ),
    "Co-NOMA at ν = 0.6 leads at every UAV power.": partial(leads, study="power", xs=(14, 22, 30)),
    "Co-NOMA has the lowest delay.": _lowest_delay,
    "CRM takes 2 times DRM's time at K = 14, and 6 times at K = 50.": time_ratio,
    "CRM converges in 8 iterations and DRM in 5.": _iterations,
}
