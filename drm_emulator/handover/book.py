"""The coordinator's side of handovers: it puts the soundings together, commits to a frame, and keeps the record."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.handover.messages import Sounding, Step
from drm_emulator.network.view import CENTRAL, Layout
from drm_emulator.spec.run_spec import Moves, RunSpec

PING_PONG_S = 1.0  # as in 3GPP TR 36.839: a device that is back so soon had better stayed
HANDOVER_COLUMNS: dict[str, type] = {"frame": int, "device": int, "source": str, "target": str}
HANDOVER_COLUMNS |= {"asked_s": float, "interruption_s": float, "ping_pong": int}


class Handovers(NamedTuple):
    """The columns of handovers.csv: a row for each device that changed its platform."""

    frame: IntArray  # the first with its new platform
    device: IntArray
    source: NDArray[np.str_]
    target: NDArray[np.str_]
    asked_s: FloatArray
    interruption_s: FloatArray  # for which it waited for its context, or until the run ended
    ping_pong: IntArray  # 1 if it went back within PING_PONG_S

    def figures(self) -> dict[str, Any]:
        return {
            "handovers": len(self.frame),
            "ping_pongs": int(self.ping_pong.sum()),
            "interruption_s": float(self.interruption_s.sum()),
            "worst_interruption_s": float(self.interruption_s.max(initial=0)),
        }


@dataclass
class Done:
    step: Step
    frame: int
    interruption_s: float
    ping_pong: bool


class Book:
    def __init__(self, spec: RunSpec, transmitters: Sequence[str], present: Collection[str]) -> None:
        """`present` is the caller's, who keeps it up to date."""
        self.spec, self.transmitters, self.present = spec, transmitters, present
        self.motion = spec.settings.motion
        self.snr: dict[int, FloatArray] = {}  # by frame, as far as some transmitter has yet to be told of it
        self.told = dict.fromkeys(transmitters, 0)
        self.due: dict[int, list[Step]] = defaultdict(list)  # by frame
        self.done: list[Done] = []
        self.newest: dict[int, Done] = {}  # by device
        self.refused = 0

    def role_of(self, platform: int) -> str:
        return CENTRAL if CENTRAL in self.transmitters else self.spec.layout.platform_names[platform]

    def take_soundings(self, role: str, soundings: Iterable[Sounding]) -> None:
        layout = self.spec.layout
        for each in soundings:
            table = self.snr.setdefault(each.frame, np.zeros((layout.platform_count, len(layout.device_platform))))
            table[layout.parts[role].platforms] = each.snr

    def reports_for(self, role: str, until: int) -> tuple[Sounding, ...]:
        """What its devices have measured up to that frame, which all have sounded, as far as it is new."""
        devices, first, self.told[role] = self.spec.layout.parts[role].devices, self.told[role] + 1, until
        reports = [
            Sounding(frame=frame, snr=snr[:, devices]) for frame, snr in self.snr.items() if first <= frame <= until
        ]
        if reports:
            all_told = min(frame for name, frame in self.told.items() if name in self.present)
            self.snr = {frame: snr for frame, snr in self.snr.items() if frame > all_told}
        return tuple(sorted(reports, key=lambda each: each.frame))

    def count(self, verdict: Step, frame: int) -> None:
        """If it is admitted, it holds from that frame."""
        if verdict.kind == "refused":
            self.refused += 1
        elif frame <= self.motion.frames:
            self.due[frame].append(verdict)

    @property
    def next_frame(self) -> int:
        """That of the next handover, or one after the run."""
        return min(self.due, default=self.motion.frames + 1)

    def possible(self, steps: Iterable[Step]) -> list[Step]:
        """Without those that another has overtaken, and those of a platform that is gone."""
        platform, by_device = self.spec.layout.device_platform, dict[int, Step]()
        for step in steps:
            there = all(self.role_of(each) in self.present for each in (step.source, step.target))
            earlier = self.newest.get(step.device)
            is_news = not earlier or step.asked_s >= self.motion.start_s(earlier.frame)
            if there and is_news and platform[step.device] == step.source:
                by_device.setdefault(step.device, step)
        return list(by_device.values())

    def commit(self, steps: Sequence[Step], frame: int) -> None:
        for step in steps:
            last = self.newest.get(step.device)
            back = last and last.step.source == step.target and (frame - last.frame) * self.motion.frame_s < PING_PONG_S
            waits = self.motion.live and self.role_of(step.source) != self.role_of(step.target)
            left_s = self.motion.duration_s - self.motion.start_s(frame)
            self.newest[step.device] = Done(step, frame, round(left_s, 12) * waits, bool(back))
            self.done.append(self.newest[step.device])
        self.spec = self.spec.after(moves_of(steps))

    def arrived(self, context: Step, time_s: float) -> None:
        """Its device can be served from the next frame on."""
        if (done := self.newest.get(context.device)) and done.step.asked_s == context.asked_s:
            frames = math.ceil(time_s / self.motion.frame_s) + 1 - done.frame
            done.interruption_s = round(frames * self.motion.frame_s, 12)

    def platforms(self, frames: Sequence[int] | IntArray) -> NDArray[np.int16]:
        """Each device's platform in each of these rising frames."""
        layout = self.spec.layout
        platform = np.tile(layout.first_platform.astype(np.int16), (len(frames), 1))
        for done in self.done:
            platform[np.searchsorted(frames, done.frame) :, layout.with_partner(done.step.device)] = done.step.target
        return platform

    def record(self) -> Handovers | None:
        """None unless the run can have any."""
        if not self.spec.hands_over:
            return None
        names = self.spec.layout.platform_names
        rows = [
            (frame, device, names[step.source], names[step.target], step.asked_s, interruption_s, ping_pong)
            for step, frame, interruption_s, ping_pong in (vars(each).values() for each in self.done)
            for device in self.spec.layout.with_partner(step.device)
        ]
        kinds = HANDOVER_COLUMNS.values()
        return Handovers._make(np.array([row[column] for row in rows], kind) for column, kind in enumerate(kinds))


def moves_of(steps: Iterable[Step]) -> Moves:
    return tuple((step.device, step.target) for step in steps)


def is_changed(role: str, before: Layout, after: Layout) -> bool:
    """Whether a role has other devices or neighbours. One that has the whole network always has."""
    same_devices = role != CENTRAL and np.array_equal(before.parts[role].devices, after.parts[role].devices)
    return not (same_devices and before.heard_by(role) == after.heard_by(role))
