"""A channel that does not wait: when each platform's beams go on the air, and what each frame then delivers.

Time runs on paper (timing.py), so the real messages may take as long as they like. It starts with frame 1, under
frame 0's beams. A *cycle* takes the channels of the frame in which it starts, and ends with new beams; nobody starts
two in one frame. A frame is scored under the beams that are on the air at its middle.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from drm_emulator.network.view import CENTRAL
from drm_emulator.protocol.calls import Call, Cost, Steps
from drm_emulator.protocol.result import FrameRecord
from drm_emulator.protocol.scoring import scored_frames
from drm_emulator.protocol.stages import Fields, ToPoint
from drm_emulator.protocol.timing import LinkTimes
from drm_emulator.protocol.wire.messages import Count

if TYPE_CHECKING:
    from drm_emulator.protocol.schedule import Schedule
    from drm_emulator.protocol.worker import Worker


class Track(ToPoint):
    """A cycle for each frame: take its channels, step with the newest terms that have arrived, and transmit."""

    stage: str = "track"
    frames: Annotated[tuple[Count, ...], Field(min_length=1)]
    stale: Count = 0  # how many of them come before this order's terms arrive

    def fits(self, worker: "Worker") -> bool:
        return super().fits(worker) and max(self.frames) < len(worker.views)

    def carry_out(self, worker: "Worker") -> Fields:
        (point, prices), arrived = worker.current, worker.request(self)
        for index, frame in enumerate(self.frames):
            worker.take_up(frame)
            request = replace(worker.heard, round=self.round) if index < self.stale else arrived
            point = worker.driver.resume(point)
            for _ in range(worker.protocol.steps_per_cycle):
                point = worker.driver.step(point, request, fixed=True)
            worker.aired.append(worker.driver.plan(point))
        return worker.reached(self, point, prices.restarted(), arrived, promise=False)


@dataclass
class Timeline:
    """One participant's."""

    cycle_s: float  # what its next cycle is expected to take
    frame: int = 0  # the last whose channels it took
    free_s: float = 0.0  # when it has finished computing, or uploading
    downlink_free_s: float = 0.0
    aired_s: list[float] = field(default_factory=list)  # when each of its new beams went on the air


class LiveRun:
    def __init__(self, run: "Schedule", nu: float) -> None:
        self.run, self.spec, self.protocol, self.present, self.nu = run, run.spec, run.protocol, run.present, nu
        self.costs: Mapping[str, Cost] = run.costs
        self.motion = motion = run.spec.settings.motion
        self.links = LinkTimes(run.spec.settings, self.protocol.participants)
        self.timelines = {name: Timeline(self._modelled_s(name)) for name in self.protocol.participants}
        self.middles_s = (np.arange(motion.frames) + 0.5) * motion.frame_s
        self.end_s = float(self.middles_s[-1])  # beams that come later change nothing

    def frames(self) -> Steps[list[FrameRecord]]:
        self.run.frame = 1
        yield from self.protocol.go_live(self)
        aired = {name: np.searchsorted(self.timelines[name].aired_s, self.middles_s, "right") for name in self.airing}
        return (yield from scored_frames(self.run, self.nu, aired))

    @property
    def airing(self) -> list[str]:
        return self.run.transmitters

    def frame_at(self, time_s: float) -> int:
        return min(math.floor(time_s / self.motion.frame_s + 1e-9) + 1, self.motion.frames)

    def _modelled_s(self, name: str) -> float:
        motion, part = self.motion, self.spec.layout.parts[name]
        step_s = motion.step_s + motion.step_s_per_entry * len(part.devices) * len(part.antennas)
        steps = self.protocol.steps_per_cycle
        return steps * step_s * motion.compute_factor * self.links.links[name].slowdown

    def cycle_s(self, name: str, cycles: int = 1) -> float:
        """What each of its last order's cycles took."""
        if self.motion.compute == "measured":
            self.timelines[name].cycle_s = self.costs[name].cpu_s / cycles * self.motion.compute_factor
        return self.timelines[name].cycle_s

    def handling_s(self, name: str) -> tuple[float, float]:
        """What an order and its answer cost that participant, and the coordinator."""
        motion, cost = self.motion, self.costs[name]
        spent_s = (cost.coding_s, cost.coordinator_s) if motion.compute == "measured" else (motion.message_s,) * 2
        return spent_s[0] * motion.compute_factor, spent_s[1] * motion.compute_factor

    def locally(self) -> Steps[None]:
        """DRM, and CRM that is given the channels. A platform never waits for terms: it uses the newest that it has."""
        now_s, number = 0.0, 0
        while True:
            number, orders, starts_s = number + 1, {}, {}
            for name in self.airing:
                arrival_s = now_s + self.links.crossing_s(name, self.costs[name].order_bytes, ("live", number, "down"))
                if starts := self._cycles_until(self.timelines[name], 0.0 if name == CENTRAL else arrival_s):
                    stale = sum(start_s < arrival_s for start_s in starts) * (name != CENTRAL)
                    orders[name], starts_s[name] = (
                        Track(nu=self.nu, frames=tuple(map(self.frame_at, starts)), stale=stale),
                        starts,
                    )
            if not orders:
                return
            self.costs = (yield Call(orders, with_terms=not self.protocol.centralised)).costs
            arrivals = []
            for name in filter(self.present.__contains__, orders):
                line, cycle_s = self.timelines[name], self.cycle_s(name, len(starts_s[name]))
                for start_s in starts_s[name]:
                    line.frame, line.free_s = self.frame_at(start_s), max(start_s, line.free_s) + cycle_s
                    line.aired_s.append(line.free_s)
                coding_s, handling_s = self.handling_s(name)
                up_s = self.links.crossing_s(name, self.costs[name].answer_bytes, ("live", number, "up"))
                arrivals.append((line.free_s + coding_s + up_s, handling_s))
            for arrival_s, handling_s in sorted(arrivals):
                now_s = max(now_s, arrival_s) + handling_s

    def _cycles_until(self, line: Timeline, arrival_s: float) -> list[float]:
        """The starts of its next cycles, up to the first that can use terms which arrive then."""
        starts: list[float] = []
        free_s, frame = line.free_s, line.frame
        while not (starts and starts[-1] >= arrival_s):
            start_s = max(free_s, frame * self.motion.frame_s)
            free_s, frame = start_s + line.cycle_s, self.frame_at(start_s)
            if free_s > self.end_s:
                break
            starts.append(start_s)
        return starts

    def next_uploads(self, upload_bytes: Mapping[str, int], number: int) -> tuple[float, dict[str, int]]:
        """When CRM can next start, and the newest frame that each platform can get to it by then."""
        passing_s = sum(self.handling_s(name)[1] for name in self.airing) / 2
        passing_s += self.links.crossing_s(CENTRAL, sum(upload_bytes.values()), ("live", number, "down"))
        start_s, way_s = self.timelines[CENTRAL].free_s, {}
        for name in self.airing:
            line, up_s = self.timelines[name], self.links.crossing_s(name, upload_bytes[name], ("live", number, "up"))
            way_s[name] = self.handling_s(name)[0] / 2 + up_s + passing_s
            start_s = max(start_s, max(line.free_s, line.frame * self.motion.frame_s) + way_s[name])
        for name in self.airing:
            line, leaves_s = self.timelines[name], start_s - way_s[name]
            line.frame, line.free_s = (
                self.frame_at(leaves_s),
                leaves_s + self.links.sending_s(name, upload_bytes[name]),
            )
        return start_s, {name: self.timelines[name].frame for name in self.airing}

    def air_downloads(self, number: int) -> None:
        sent_s = self.timelines[CENTRAL].free_s + sum(self.handling_s(name)[1] for name in self.airing) / 2
        sent_s += self.links.crossing_s(CENTRAL, self.costs[CENTRAL].answer_bytes, ("live", number, "up"))
        for name in self.airing:
            line, size_bytes = self.timelines[name], self.costs[name].order_bytes
            leaves_s = max(sent_s, line.downlink_free_s)
            line.downlink_free_s = leaves_s + self.links.sending_s(name, size_bytes)
            arrival_s = leaves_s + self.links.crossing_s(name, size_bytes, ("live", number, "down"))
            line.aired_s.append(max([arrival_s + self.handling_s(name)[0] / 2, *line.aired_s[-1:]]))
