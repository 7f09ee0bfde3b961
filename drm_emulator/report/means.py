"""The figures by which protocols are compared: of the frames if the channel moves, and else of the one answer."""

import math
from collections.abc import Mapping
from statistics import fmean

from drm_emulator.report.figure import LOG_RATE
from drm_emulator.rounds.figures import Figures

Results = Mapping[str, Figures]
Score = dict[str, float | None]  # by the table's columns


def starved_devices(results: Results) -> dict[str, list[int]]:
    """Each protocol's. A device that another protocol serves could be reached."""
    unserved = {name: set(each.judged.unserved_devices) for name, each in results.items()}
    by_all = set.intersection(*unserved.values()) if unserved else set()
    return {name: sorted({*each.judged.starved_devices} | unserved[name] - by_all) for name, each in results.items()}


def objective_label(figures: Figures) -> str:
    return LOG_RATE if figures.is_plain else f"{figures.goal.name}, {figures.goal.label}"


def scores(results: Results, devices: int) -> dict[str, Score]:
    """Each protocol's figures as the table and the verdict have them. One that says nothing of this run is absent."""
    found = {}
    for name, starved in starved_devices(results).items():
        each = results[name]
        score: Score = {"needed_bytes": None if each.given_channels else each.needed_bytes, "nu": each.judged.nu}
        if each.is_live:
            score |= _of_rates(each, devices, starved) | _of_live(each)
        elif each.frames:
            score |= _of_waiting_frames(each, devices)
        else:
            score |= _of_rates(each, devices, starved) | _of_static(each, starved)
        found[name] = score
    return found


def _of_rates(figures: Figures, devices: int, starved: list[int]) -> Score:
    """`typical_mbps` is the objective as a rate, so that a lead is a ratio."""
    judged = figures.judged
    if figures.follows_the_video or (len(judged.unserved_devices) == devices and not starved):
        return {}
    typical_mbps = (0.0 if starved else figures.mean_rate_mbps(devices)) if figures.is_plain else judged.objective_mbps
    if figures.has_video:
        return {"typical_mbps": typical_mbps}
    return {"typical_mbps": typical_mbps, "log_rate": -math.inf if starved else judged.log_rate, "jain": judged.jain}


def _of_static(figures: Figures, starved: list[int]) -> Score:
    return {
        "promised_log_rate": figures.promised_log_rate,
        "rounds": figures.rounds,
        "answer_s": figures.answer_s,
        "measured_answer_s": figures.measured_answer_s,
        "late_devices": len({*figures.late_devices, *starved}),
    }


def _of_live(figures: Figures) -> Score:
    return {
        "on_time_share": figures.on_time_share,
        "worst_on_time_share": figures.worst_on_time_share,
        "median_delay_s": figures.median_delay_s,
        "satisfied_share": figures.satisfied_share if figures.tells_satisfaction else None,
        "late_share": figures.live_late_share,
        "failed_share": figures.failed_share or None,
        "decision_s": max(figures.decision_s.values(), default=None),
    }


def _of_waiting_frames(figures: Figures, devices: int) -> Score:
    frames = figures.frames
    unadapted = [each.unadapted_log_rate for each in frames if each.unadapted_log_rate is not None]
    return {
        "log_rate": fmean(each.log_rate for each in frames),
        "unadapted_log_rate": fmean(unadapted) if unadapted else None,
        "critical_path_s": fmean(each.critical_path_s for each in frames),
        "typical_mbps": figures.frames_rate_mbps(devices)
        if figures.is_plain
        else fmean(each.objective_mbps or 0 for each in frames),
        "late_share": figures.late_share(devices),
    }
