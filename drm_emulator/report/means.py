"""The figures by which protocols are compared: of the frames in a live run, and else of frame 0."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from drm_emulator.physics.objectives import OBJECTIVES, LogRate, Objective
from drm_emulator.report.figure import LOG_RATE

Figures = Mapping[str, Any]


def is_live(figures: Figures) -> bool:
    return figures.get("live_log_rate") is not None


def compared(figures: Figures, key: str) -> Any:
    return figures.get(f"live_{key}", figures.get(key, ())) if is_live(figures) else figures.get(key, ())


def starved_devices(results: Mapping[str, Figures]) -> dict[str, list[int]]:
    """Each protocol's starved devices.

    A device that another protocol serves could be reached, which older summaries do not say.
    """
    unserved = {name: set(compared(each, "unserved_devices")) for name, each in results.items()}
    by_all = set.intersection(*unserved.values()) if unserved else set()
    return {
        name: sorted({*compared(each, "starved_devices")} | unserved[name] - by_all) for name, each in results.items()
    }


def mean_rate_mbps(figures: Figures, devices: int, starved: Collection[int] = ()) -> float:
    """The geometric mean over the devices that can be reached. A starved one counts, and makes it 0."""
    if starved or compared(figures, "starved_devices"):
        return 0.0
    return math.exp(compared(figures, "log_rate") / max(devices - len(compared(figures, "unserved_devices")), 1))


def objective_of(figures: Figures) -> type[Objective]:
    return OBJECTIVES[figures.get("objective_name", LogRate.name)]


def is_plain(figures: Figures) -> bool:
    """Whether the objective is the paper's."""
    return objective_of(figures) is LogRate and not figures.get("weighted")


def objective_label(figures: Figures) -> str:
    return LOG_RATE if is_plain(figures) else f"{objective_of(figures).name}, {objective_of(figures).label}"


def typical_rates_mbps(results: Mapping[str, Figures], devices: int) -> dict[str, float]:
    """Each protocol's objective as a rate, so that a lead is a ratio."""
    return {
        name: mean_rate_mbps(each, devices, starved)
        if is_plain(each := results[name])
        else compared(each, "objective_mbps")
        for name, starved in starved_devices(results).items()
    }


def typical_heading(results: Mapping[str, Figures]) -> str:
    if not results:
        return ""
    first = next(iter(results.values()))
    return ("weighted " if first.get("weighted") else "") + objective_of(first).heading


def late_frames(figures: Figures) -> int:
    return sum(bool(frame["late_devices"]) for frame in figures["frames"])


def late_share(figures: Figures, devices: int) -> float:
    """The share of late devices over all frames after the first."""
    return sum(len(frame["late_devices"]) for frame in figures["frames"]) / (devices * len(figures["frames"]))


def has_video(results: Mapping[str, Figures]) -> bool:
    return bool(results) and all(each.get("on_time_share") is not None for each in results.values())


def was_given_channels(figures: Figures) -> bool:
    """Whether a protocol was handed the channels. Before release 0.5.0, only such a protocol needed no bytes."""
    return figures["given_channels"] if figures.get("given_channels") is not None else not figures["needed_bytes"]


def follows_the_video(results: Mapping[str, Figures]) -> bool:
    """A scheduler sends what is queued and no more, so its rates rank nothing."""
    return has_video(results) and any(each.get("scheduled") for each in results.values())


def frames_rate_mbps(figures: Figures, devices: int) -> float | None:
    """The mean over frames that wait of each one's geometric-mean rate, which is 0 if it starves a device."""
    if not figures["frames"] or is_live(figures):
        return None
    unreachable = set(figures["unserved_devices"]) - set(figures["starved_devices"])
    means_mbps = [
        0.0
        if set(frame["unserved_devices"]) - unreachable
        else math.exp(frame["log_rate"] / max(devices - len(frame["unserved_devices"]), 1))
        for frame in figures["frames"]
    ]
    return sum(means_mbps) / len(means_mbps)
