"""A channel that does not wait: when each platform's beams go on the air, and what each frame then delivers.

Time runs on paper (timing.py), so the real messages may take as long as they like. It starts with frame 1, under
frame 0's beams. A *cycle* takes the channels of the frame in which it starts, and ends with new beams; nobody starts
two in one frame. A frame is scored under the beams that are on the air at its middle.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from drm_emulator.config.settings import ProtocolName
from drm_emulator.network.view import CENTRAL
from drm_emulator.protocol.calls import Call, Cost, Steps
from drm_emulator.protocol.csi import beams_of, plan_of
from drm_emulator.protocol.reports import Reported, assembled
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.protocol.timing import LinkTimes
from drm_emulator.protocol.wire.messages import Terms, Update


@dataclass
class Timeline:
    """One participant's."""

    cycle_s: float  # what its next cycle is expected to take
    frame: int = 0  # the last whose channels it took
    free_s: float = 0.0  # when it has finished computing, or uploading
    downlink_free_s: float = 0.0
    aired_s: list[float] = field(default_factory=list)  # when each of its new beams went on the air


class LiveRun:
    def __init__(
        self, spec: RunSpec, protocol: ProtocolName, present: Collection[str], nu: float, costs: Mapping[str, Cost]
    ) -> None:
        """`costs` are those of frame 0's upload or settlement. They stand in for messages that are yet to be sent."""
        self.spec, self.protocol, self.present, self.nu, self.costs = spec, protocol, present, nu, costs
        self.motion = motion = spec.settings.motion
        self.links = LinkTimes(spec.settings, spec.participants(protocol))
        self.timelines = {name: Timeline(self._modelled_s(name)) for name in spec.participants(protocol)}
        self.middles_s = (np.arange(motion.frames) + 0.5) * motion.frame_s
        self.end_s = float(self.middles_s[-1])  # beams that come later change nothing

    def run(self) -> Steps[list[Reported]]:
        yield from self._remotely() if self.protocol == "crm-remote" else self._locally()
        return (yield from self._scored())

    @property
    def airing(self) -> list[str]:
        names = (CENTRAL,) if self.protocol == "crm" else self.spec.layout.platform_names
        return [name for name in names if name in self.present]

    def _frame_at(self, time_s: float) -> int:
        return min(math.floor(time_s / self.motion.frame_s + 1e-9) + 1, self.motion.frames)

    def _modelled_s(self, name: str) -> float:
        motion, part = self.motion, self.spec.layout.parts[name]
        step_s = motion.step_s + motion.step_s_per_entry * len(part.devices) * len(part.antennas)
        steps = motion.crm_steps if name == CENTRAL else motion.drm_steps
        return steps * step_s * motion.compute_factor * self.links.links[name].slowdown

    def _cycle_s(self, name: str, cycles: int = 1) -> float:
        """What each of its last order's cycles took."""
        if self.motion.compute == "measured":
            self.timelines[name].cycle_s = self.costs[name].cpu_s / cycles * self.motion.compute_factor
        return self.timelines[name].cycle_s

    def _handling_s(self, name: str) -> tuple[float, float]:
        """What an order and its answer cost that participant, and the coordinator."""
        motion, cost = self.motion, self.costs[name]
        spent_s = (cost.coding_s, cost.coordinator_s) if motion.compute == "measured" else (motion.message_s,) * 2
        return spent_s[0] * motion.compute_factor, spent_s[1] * motion.compute_factor

    def _locally(self) -> Steps[None]:
        """DRM, and CRM that is given the channels. A platform never waits for terms: it uses the newest that it has."""
        now_s, number = 0.0, 0
        while True:
            number, orders, starts_s = number + 1, {}, {}
            for name in self.airing:
                arrival_s = now_s + self.links.crossing_s(name, self.costs[name].order_bytes, ("live", number, "down"))
                if starts := self._cycles_until(self.timelines[name], 0.0 if name == CENTRAL else arrival_s):
                    stale = sum(start_s < arrival_s for start_s in starts) * (name != CENTRAL)
                    orders[name], starts_s[name] = (
                        {"frames": tuple(map(self._frame_at, starts)), "stale": stale},
                        starts,
                    )
            if not orders:
                return
            self.costs = (yield Call("track", self.nu, orders, with_terms=self.protocol != "crm")).costs
            arrivals = []
            for name in filter(self.present.__contains__, orders):
                line, cycle_s = self.timelines[name], self._cycle_s(name, len(starts_s[name]))
                for start_s in starts_s[name]:
                    line.frame, line.free_s = self._frame_at(start_s), max(start_s, line.free_s) + cycle_s
                    line.aired_s.append(line.free_s)
                coding_s, handling_s = self._handling_s(name)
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
            free_s, frame = start_s + line.cycle_s, self._frame_at(start_s)
            if free_s > self.end_s:
                break
            starts.append(start_s)
        return starts

    def _remotely(self) -> Steps[None]:
        """CRM at its best: uploads, solves and downloads overlap, and each upload leaves as late as it can."""
        central, layout, bits = self.timelines[CENTRAL], self.spec.layout, self.spec.settings.exchange.csi_bits
        upload_bytes = {name: self.costs[name].answer_bytes for name in self.airing}
        number = 0
        orders: dict[str, dict[str, Any]] = {name: {} for name in self.airing}
        while True:
            number += 1
            start_s, frames = self._next_uploads(upload_bytes, number)
            more = start_s + central.cycle_s <= self.end_s
            if number > 1 or more:
                orders = {name: orders[name] | ({"frame": frames[name]} if more else {}) for name in self.airing}
                outcome = yield Call("download" if number > 1 else "upload", self.nu, orders)
                self.costs = outcome.costs
            if number > 1:
                self._air_downloads(number)
            if not more:
                return
            csi = {name: outcome.updates[name].csi for name in self.airing}
            outcome = yield Call("track", self.nu, {CENTRAL: {"frames": (self._frame_at(start_s),), "csi": csi}})
            self.costs, beams = outcome.costs, outcome.updates[CENTRAL].beams
            central.free_s = start_s + self._cycle_s(CENTRAL) + self._handling_s(CENTRAL)[0]
            assert beams
            plan = plan_of(beams, self.nu)
            orders = {name: {"beams": beams_of(plan, bits, layout.parts[name])} for name in self.airing}

    def _next_uploads(self, upload_bytes: Mapping[str, int], number: int) -> tuple[float, dict[str, int]]:
        """When CRM can next start, and the newest frame that each platform can get to it by then."""
        passing_s = sum(self._handling_s(name)[1] for name in self.airing) / 2
        passing_s += self.links.crossing_s(CENTRAL, sum(upload_bytes.values()), ("live", number, "down"))
        start_s, way_s = self.timelines[CENTRAL].free_s, {}
        for name in self.airing:
            line, up_s = self.timelines[name], self.links.crossing_s(name, upload_bytes[name], ("live", number, "up"))
            way_s[name] = self._handling_s(name)[0] / 2 + up_s + passing_s
            start_s = max(start_s, max(line.free_s, line.frame * self.motion.frame_s) + way_s[name])
        for name in self.airing:
            line, leaves_s = self.timelines[name], start_s - way_s[name]
            line.frame, line.free_s = (
                self._frame_at(leaves_s),
                leaves_s + self.links.sending_s(name, upload_bytes[name]),
            )
        return start_s, {name: self.timelines[name].frame for name in self.airing}

    def _air_downloads(self, number: int) -> None:
        sent_s = self.timelines[CENTRAL].free_s + sum(self._handling_s(name)[1] for name in self.airing) / 2
        sent_s += self.links.crossing_s(CENTRAL, self.costs[CENTRAL].answer_bytes, ("live", number, "up"))
        for name in self.airing:
            line, size_bytes = self.timelines[name], self.costs[name].order_bytes
            leaves_s = max(sent_s, line.downlink_free_s)
            line.downlink_free_s = leaves_s + self.links.sending_s(name, size_bytes)
            arrival_s = leaves_s + self.links.crossing_s(name, size_bytes, ("live", number, "down"))
            line.aired_s.append(max([arrival_s + self._handling_s(name)[0] / 2, *line.aired_s[-1:]]))

    def _scored(self) -> Steps[list[Reported]]:
        """Afterwards, the platforms exchange each frame's true interference, and say what the frame delivered."""
        aired = {name: np.searchsorted(self.timelines[name].aired_s, self.middles_s, "right") for name in self.airing}
        orders: dict[str, dict[str, Any]] = {name: {"frames": tuple(aired[name].tolist())} for name in self.airing}
        if self.protocol != "crm":
            tallies = (yield Call("tally", self.nu, orders)).updates
            orders = {name: orders[name] | {"terms": terms} for name, terms in self._heard(tallies).items()}
        reports = (yield Call("score", self.nu, orders)).reports
        plans = {name: np.unique(numbers, return_inverse=True)[1] for name, numbers in aired.items()}
        return [
            assembled(self.spec.layout, self.nu, reports, frame, {name: int(plans[name][frame]) for name in reports})
            for frame in range(self.motion.frames)
        ]

    def _heard(self, tallies: Mapping[str, Update]) -> dict[str, Terms]:
        first, second = (np.zeros((self.motion.frames, count)) for count in self.spec.routing.receivers)
        parts = {name: self.spec.layout.parts[name] for name in self.airing}
        for name, part in parts.items():
            terms = tallies[name].terms
            assert terms
            first[:, part.other_devices] += terms.first_slot
            second[:, part.other_pairs] += terms.second_slot
        return {
            name: Terms(first_slot=first[:, part.devices], second_slot=second[:, part.pairs])
            for name, part in parts.items()
        }
