"""The figures by which protocols are compared: of the frames in a live run, and else of frame 0."""

import math
from collections.abc import Collection, Mapping
from typing import Any

Figures = Mapping[str, Any]


def is_live(figures: Figures) -> bool:
    return figures.get("live_log_rate") is not None


def compared(figures: Figures, key: str) -> Any:
    return figures.get(f"live_{key}", figures.get(key, ())) if is_live(figures) else figures.get(key, ())


def starved_devices(results: Mapping[str, Figures]) -> dict[str, list[int]]:
    """Of each protocol. A device that another one serves could be reached, which older summaries do not say."""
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


def mean_rates_mbps(results: Mapping[str, Figures], devices: int) -> dict[str, float]:
    return {name: mean_rate_mbps(results[name], devices, each) for name, each in starved_devices(results).items()}


def late_frames(figures: Figures) -> int:
    return sum(bool(frame["late_devices"]) for frame in figures["frames"])


def late_share(figures: Figures, devices: int) -> float:
    """Of all devices in all frames after the first."""
    return sum(len(frame["late_devices"]) for frame in figures["frames"]) / (devices * len(figures["frames"]))
