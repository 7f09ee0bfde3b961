"""Each device of a live run with video, over time: its rate, and marks for what happened to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.live.timeline import CAUSES, FramesSoFar
from drm_emulator.network.blockage import blocked_share
from drm_emulator.physics.allocation import RELAYED
from drm_emulator.report.figure import AMBER, BLACK, GREY, Figure, Panel, Series, protocol_style
from drm_emulator.spec.run_spec import RunSpec

MOST_POINTS = 400  # of a line
MOST_CELLS = 150_000  # points times devices, of each protocol


class Mark(NamedTuple):
    label: str
    height: float  # as a share of the device's highest rate
    colour: int
    marker: int | None = None  # or it is a bar


MISSES = [Mark(f"late: {cause}", 0, BLACK, marker) for marker, cause in enumerate((*CAUSES, "unknown"))]
MARKS = [Mark("blocked", 1.25, GREY), Mark("relayed", 1.12, AMBER), *MISSES]


def thinned(values: FloatArray, points: int = MOST_POINTS) -> FloatArray:
    """Means over runs of frames."""
    starts = np.unique(np.linspace(0, len(values), points, endpoint=False).astype(int))
    return (np.add.reduceat(values, starts).T / np.diff(starts, append=len(values))).T


class History(NamedTuple):
    mbps: FloatArray  # (devices, points)
    marks: BoolArray  # (MARKS, devices, points)


@dataclass(frozen=True)
class Histories:
    time_s: FloatArray
    by_protocol: dict[str, History]
    device: int  # the one that is shown first

    @classmethod
    def of(cls, spec: RunSpec, records: Mapping[str, FramesSoFar], device: int | None) -> Self:
        """By default, `device` is the one whose relaying follows its blockage best, or else that missed most."""
        motion, weak, devices = spec.settings.motion, spec.layout.pairs[:, 1], len(spec.layout.device_platform)
        points, histories, interest = min(MOST_POINTS, max(MOST_CELLS // devices, 20)), {}, np.zeros(devices)
        time_s = thinned(np.arange(motion.frames) + 0.5, points) * motion.frame_s
        blocked = thinned(blocked_share(spec.settings, spec.layout, weak), points).T
        for name, (timeline, _, misses, _) in records.items():
            marks = np.zeros((len(MARKS), devices, len(time_s)), bool)
            relayed = thinned(1.0 * (timeline.link == RELAYED), points).T
            marks[0, weak], marks[1, weak] = blocked >= 0.5, relayed >= 0.5
            interest[weak] += ((relayed - relayed.mean(axis=1, keepdims=True)) * blocked).sum(axis=1)
            if misses:
                kinds = [MARKS.index(each) for each in MISSES]
                nearest = np.searchsorted((time_s[1:] + time_s[:-1]) / 2, misses.arrival_s)
                for kind, cause in zip(kinds, (*CAUSES, "unknown"), strict=True):
                    marks[kind, misses.device[misses.cause == cause], nearest[misses.cause == cause]] = True
                interest += 1e-6 * np.bincount(misses.device, minlength=devices)
            histories[name] = History(thinned(timeline.rate_bps, points).T / 1e6, marks)
        return cls(time_s, histories, int(interest.argmax()) if device is None else device)

    def figure(self) -> Figure:
        """frames.js redraws it, and so relies on the order of its series."""
        top_mbps, panels = max(each.mbps[self.device].max() for each in self.by_protocol.values()) or 1, []
        for name, (mbps, marks) in self.by_protocol.items():
            series = [Series(name, self.time_s, mbps[self.device], colour=protocol_style(name, self.by_protocol))]
            for (label, height, colour, marker), there in zip(MARKS, marks[:, self.device], strict=True):
                if marker is None:
                    series.append(
                        Series(label, self.time_s, np.where(there, height * top_mbps, np.nan), colour=colour, width=7)
                    )
                else:
                    series.append(
                        Series(
                            label, self.time_s[there], np.zeros(there.sum()), "points", colour, marker=marker, width=6
                        )
                    )
            panels.append(Panel(name, "time (s)", "Mbit/s", series))
        caption = "Its rate, and the cause of each of its late video frames."
        return Figure("device", f"Device {self.device} over time", caption, panels, stacked=True, share_y=True)
