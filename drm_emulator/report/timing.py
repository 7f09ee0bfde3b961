"""Who answered sooner, as far as measured times can tell."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean, stdev
from typing import NamedTuple

from drm_emulator.rounds.figures import Figures

NOISE_SHARE = 0.4  # of the CPU time in an answer: two runs on a shared machine differ by less, 19 times in 20
STUDENT_975 = (12.706, 4.303, 3.182, 2.776, 2.571)  # by degrees of freedom; a run does not load scipy


def seconds(time_s: float) -> str:
    return f"{time_s * 1e3:.3g} ms" if time_s < 0.9995 else f"{time_s:.1f} s"


def half_interval(values: Sequence[float]) -> float:
    """Half the 95% interval of the values' mean."""
    freedom = len(values) - 1
    quantile = STUDENT_975[freedom - 1] if freedom <= len(STUDENT_975) else 1.96 + 2.372 / freedom + 3.3 / freedom**2
    return quantile * stdev(values) / math.sqrt(len(values))


class Timing(NamedTuple):
    """One of the two times to an answer."""

    key: str
    repeats_key: str
    words: str  # that open the verdict's sentence

    def time_s(self, figures: Figures) -> float:
        return float(getattr(figures, self.key))

    def repeats_s(self, figures: Figures) -> list[float]:
        return list(getattr(figures, self.repeats_key))

    def text(self, figures: Figures) -> str:
        """As the table has it."""
        repeats_s = self.repeats_s(figures)
        return seconds(self.time_s(figures)) + (f" ± {seconds(half_interval(repeats_s))}" if len(repeats_s) > 1 else "")

    def is_clearly_sooner(self, first: Figures, second: Figures) -> bool:
        if len(repeats_s := self.repeats_s(first)) > 1:
            gaps_s = [later - sooner for sooner, later in zip(repeats_s, self.repeats_s(second), strict=False)]
            return fmean(gaps_s) > half_interval(gaps_s)
        return self.time_s(second) - self.time_s(first) > NOISE_SHARE * fmean(map(self._varying_s, (first, second)))

    def _varying_s(self, figures: Figures) -> float:
        """What a measured time has beyond the modelled one is the machines' doing, as the CPU time is."""
        cpu_s = figures.answer_s if figures.answer_cpu_s is None else figures.answer_cpu_s
        return cpu_s + max(self.time_s(figures) - figures.answer_s, 0)


MODELLED = Timing("answer_s", "answer_repeats_s", "In modelled time, with a machine for each role")
MEASURED = Timing("measured_answer_s", "measured_answer_repeats_s", "In measured time")
TIMINGS = MODELLED, MEASURED


def on_time_to_answer(results: Mapping[str, Figures]) -> str:
    """Platforms that share a machine wait for its cores, so their measured time says little about the protocol."""
    timing = MEASURED if all(each.own_machines for each in results.values()) else MODELLED
    return f"{timing.words}, {_soonest(results, timing)}"


def _soonest(results: Mapping[str, Figures], timing: Timing) -> str:
    soonest, *later = sorted(results, key=lambda name: timing.time_s(results[name]))
    time = timing.text(results[soonest])
    if not later:
        return f"{soonest} answered in {time}"
    if not (level := [name for name in later if not timing.is_clearly_sooner(results[soonest], results[name])]):
        return f"{soonest} answered soonest ({time}, against {timing.text(results[later[0]])} for {later[0]})"
    times = " and ".join(timing.text(results[name]) for name in (soonest, level[0]))
    more = "more repeats" if timing.repeats_s(results[soonest]) else "--repeat 10"
    return f"{soonest} and {level[0]} answered in {times}, which is within the noise ({more} may tell them apart)"
