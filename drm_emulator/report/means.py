"""The figures by which protocols are compared: of the frames if the channel moves, and else of the one answer."""

import math
from collections.abc import Mapping
from statistics import fmean
from typing import Any

from drm_emulator.physics.objectives import OBJECTIVES, LogRate, Objective
from drm_emulator.protocol.timeline import TELLING_PACKETS
from drm_emulator.report.figure import LOG_RATE

Figures = Mapping[str, Any]  # a protocol's entry in summary.json
Score = dict[str, float | None]


def is_live(figures: Figures) -> bool:
    return figures.get("live_log_rate") is not None


def compared(figures: Figures, key: str) -> Any:
    """A live run's own figure, or None if its release did not store that. Frame 0's never stands in for it."""
    return figures.get(f"live_{key}" if is_live(figures) else key)


def starved_devices(results: Mapping[str, Figures]) -> dict[str, list[int]]:
    """Each protocol's starved devices.

    A device that another protocol serves could be reached, which older summaries do not say.
    """
    unserved = {name: set(compared(each, "unserved_devices") or ()) for name, each in results.items()}
    by_all = set.intersection(*unserved.values()) if unserved else set()
    return {
        name: sorted({*(compared(each, "starved_devices") or ())} | unserved[name] - by_all)
        for name, each in results.items()
    }


def mean_rate_mbps(figures: Figures, devices: int) -> float:
    """The geometric mean over the devices that can be reached. A starved one makes it 0."""
    return math.exp(compared(figures, "log_rate") / max(devices - len(compared(figures, "unserved_devices") or ()), 1))


def frames_rate_mbps(figures: Figures, devices: int) -> float | None:
    """The mean over frames that wait of each one's geometric-mean rate."""
    if not figures["frames"] or is_live(figures):
        return None
    return fmean(mean_rate_mbps(frame, devices) for frame in figures["frames"])


def objective_of(figures: Figures) -> type[Objective]:
    return OBJECTIVES[figures.get("objective_name", LogRate.name)]


def is_plain(figures: Figures) -> bool:
    """Whether the objective is the paper's."""
    return objective_of(figures) is LogRate and not figures.get("weighted")


def objective_label(figures: Figures) -> str:
    return LOG_RATE if is_plain(figures) else f"{objective_of(figures).name}, {objective_of(figures).label}"


def late_share(figures: Figures, devices: int) -> float | None:
    """The share of late devices over all frames after the first, if it is known. A starved one is late."""
    if is_live(figures) or not figures["frames"]:
        return figures.get("live_late_share")
    unreachable = set(figures["unserved_devices"]) - set(figures["starved_devices"])
    late = ({*frame["late_devices"], *frame["unserved_devices"]} - unreachable for frame in figures["frames"])
    return fmean(map(len, late)) / devices


def has_video(figures: Figures) -> bool:
    return figures.get("on_time_share") is not None


def follows_the_video(figures: Figures) -> bool:
    """A scheduler sends what is queued and no more, so its rates rank nothing."""
    return has_video(figures) and bool(figures.get("scheduled"))


def tells_satisfaction(figures: Figures) -> bool:
    return has_video(figures) and figures["packets"] >= TELLING_PACKETS * figures["streams"]


def was_given_channels(figures: Figures) -> bool:
    return bool(figures["given_channels"])


def _typical_mbps(figures: Figures, devices: int) -> float:
    """The objective as a rate, so that a lead is a ratio."""
    return mean_rate_mbps(figures, devices) if is_plain(figures) else compared(figures, "objective_mbps")


def scores(results: Mapping[str, Figures], devices: int) -> dict[str, Score]:
    """Each protocol's figures as the table and the verdict have them. One that says nothing of this run is absent."""
    found = {}
    for name, starved in starved_devices(results).items():
        each = results[name]
        score = {"needed_bytes": None if was_given_channels(each) else each["needed_bytes"], "nu": compared(each, "nu")}
        if each["frames"] and not is_live(each):
            score |= _of_waiting_frames(each, devices)
        else:
            score |= _of_rates(each, devices, starved) | (
                _of_live(each) if is_live(each) else _of_static(each, starved)
            )
        found[name] = score
    return found


def _of_rates(figures: Figures, devices: int, starved: list[int]) -> Score:
    if follows_the_video(figures):
        return {}
    typical_mbps = 0.0 if starved and is_plain(figures) else _typical_mbps(figures, devices)
    if has_video(figures):
        return {"typical_mbps": typical_mbps}
    log_rate = -math.inf if starved else compared(figures, "log_rate")
    return {"typical_mbps": typical_mbps, "log_rate": log_rate, "jain": compared(figures, "jain")}


def _of_static(figures: Figures, starved: list[int]) -> Score:
    late = len({*figures["late_devices"], *starved})
    keys = "promised_log_rate", "rounds", "answer_s", "measured_answer_s"
    return {key: figures.get(key) for key in keys} | {"late_devices": late}


def _of_live(figures: Figures) -> Score:
    score = {key: figures.get(key) for key in ("on_time_share", "worst_on_time_share", "median_delay_s")}
    return score | {
        "satisfied_share": figures["satisfied_share"] if tells_satisfaction(figures) else None,
        "late_share": figures.get("live_late_share"),
        "failed_share": figures.get("failed_share") or None,
        "decision_s": max(figures.get("decision_s", {}).values(), default=None),
    }


def _of_waiting_frames(figures: Figures, devices: int) -> Score:
    frames, goal = figures["frames"], {key: figures[key] for key in ("objective_name", "weighted")}
    means = {
        key: fmean(frame[key] for frame in frames)
        for key in ("log_rate", "unadapted_log_rate", "critical_path_s")
        if key in frames[0]  # a coordinator alone cannot know what not adapting would give
    }
    typical_mbps = fmean(_typical_mbps(frame | goal, devices) for frame in frames)
    return means | {"typical_mbps": typical_mbps, "late_share": late_share(figures, devices)}
