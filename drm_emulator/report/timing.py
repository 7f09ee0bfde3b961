"""Who answered sooner, as far as measured times can tell."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean, stdev

from drm_emulator.report.means import Figures

NOISE_SHARE = 0.4  # of the CPU time in an answer: two runs on a shared machine differ by less, 19 times in 20
STUDENT_975 = (12.706, 4.303, 3.182, 2.776, 2.571)  # by degrees of freedom; a run does not load scipy


def seconds(time_s: float) -> str:
    return f"{time_s * 1e3:.3g} ms" if time_s < 0.9995 else f"{time_s:.1f} s"


def half_interval(values: Sequence[float]) -> float:
    """Half the 95% interval of the values' mean."""
    freedom = len(values) - 1
    quantile = STUDENT_975[freedom - 1] if freedom <= len(STUDENT_975) else 1.96 + 2.372 / freedom + 3.3 / freedom**2
    return quantile * stdev(values) / math.sqrt(len(values))


def answer_time(figures: Figures) -> str:
    """As the table has it."""
    repeats_s = figures.get("answer_repeats_s", ())
    return seconds(figures["answer_s"]) + (f" ± {seconds(half_interval(repeats_s))}" if len(repeats_s) > 1 else "")


def _clearly_sooner(first: Figures, second: Figures) -> bool:
    if len(repeats_s := first.get("answer_repeats_s", ())) > 1:
        gaps_s = [later - sooner for sooner, later in zip(repeats_s, second["answer_repeats_s"], strict=False)]
        return fmean(gaps_s) > half_interval(gaps_s)
    cpu_s = fmean(each.get("answer_cpu_s", each["answer_s"]) for each in (first, second))
    return second["answer_s"] - first["answer_s"] > NOISE_SHARE * cpu_s


def on_time_to_answer(results: Mapping[str, Figures]) -> str:
    soonest, *later = sorted(results, key=lambda name: results[name]["answer_s"])
    time = answer_time(results[soonest])
    if not later:
        return f"{soonest} answered in {time}"
    if not (level := [name for name in later if not _clearly_sooner(results[soonest], results[name])]):
        return f"{soonest} answered soonest ({time}, against {answer_time(results[later[0]])} for {later[0]})"
    times = " and ".join(answer_time(results[name]) for name in (soonest, level[0]))
    more = "more repeats" if results[soonest].get("answer_repeats_s") else "--repeat 10"
    return f"{soonest} and {level[0]} answered in {times}, which is within the noise ({more} may tell them apart)"
