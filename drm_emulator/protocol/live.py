"""A channel that does not wait: when each platform's beams go on the air.

Time is simulated, so the real messages may take as long as they like. It starts with frame 1, under frame 0's beams.
A *cycle* takes the channels of the frame in which it starts, and ends with new beams; nobody starts two in one frame.
An *actor* is a generator that yields rounds to carry out, and times until which to wait. One queue orders them all.
"""

import math
from collections.abc import Generator, Iterator
from itertools import chain, islice, repeat
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec import structs

from drm_emulator.config.settings import Motion
from drm_emulator.network.links import Agenda, Links
from drm_emulator.protocol.calls import Call, Outcome, Steps
from drm_emulator.protocol.frame_scoring import Scorer
from drm_emulator.protocol.search import Trial
from drm_emulator.protocol.stages import Fields, ToPoint
from drm_emulator.protocol.wire.messages import Count, Seconds

if TYPE_CHECKING:
    from drm_emulator.protocol.schedule import Schedule
    from drm_emulator.protocol.worker import Worker

Actor = Generator[Call | float, Any, None]


def cycles_of(motion: Motion, start_s: float, cycle_s: float, choose_s: float | None) -> Iterator[tuple[float, float]]:
    """When each starts, and how long it takes. The first may take longer, to choose links and clusters."""
    for takes_s in chain([cycle_s + (choose_s or 0)], repeat(cycle_s)):
        yield start_s, takes_s
        start_s = max(start_s + takes_s, motion.frame_at(start_s) * motion.frame_s)


class Track(ToPoint, kw_only=True):
    """In each cycle: take the present channels, step with the newest terms that have arrived, and transmit."""

    name = "track"
    start_s: Seconds
    cycle_s: Seconds
    stale: Count = 0  # the cycles that start before this order's terms arrive
    cycles: Count = 1
    choose_s: Seconds | None = None  # if given, the first cycle also chooses links and clusters, in this time

    def fits(self, worker: "Worker") -> bool:
        return super().fits(worker) and 0 < self.cycles <= worker.spec.settings.motion.frames

    def carry_out(self, worker: "Worker") -> Fields:
        (point, prices), arrived, motion = worker.current, worker.request(self), worker.spec.settings.motion
        cycles = islice(cycles_of(motion, self.start_s, self.cycle_s, self.choose_s), self.cycles)
        for index, (start_s, takes_s) in enumerate(cycles):
            used_s = start_s + takes_s + max(self.cycle_s, motion.frame_s) / 2
            if worker.backlog:
                planned_bps = worker.driver.planned_bps(point, worker.heard.external)
                point = worker.driver.weighted(point, worker.backlog.weights(start_s, planned_bps))
            worker.take_up(motion.frame_at(start_s), start_s, used_s, point)
            request = structs.replace(worker.heard, round=self.round) if index < self.stale else arrived
            point = worker.driver.resume(point)
            if self.choose_s is not None and not index:
                point = worker.driver.step(worker.driver.with_all_deadlines(point), request, fixed=False)
            for _ in range(worker.protocol.steps_per_cycle):
                point = worker.driver.step(point, request, fixed=True)
            worker.aired.append(worker.driver.plan(point, final=True))
        return worker.reached(self, point, prices.restarted(), arrived, promise=False)


class LiveRun:
    def __init__(self, run: "Schedule", winner: Trial) -> None:
        self.run, self.protocol, self.nu, self.motion = run, run.protocol, winner.within.nu, run.spec.settings.motion
        self.links = Links(run.spec.settings, self.protocol.participants, lambda link: link.live_outages_s)
        self.costs = {**run.search.costs, **run.costs}  # each one's last message stands in for the size of its next
        self.heard = dict(winner.answer.updates)  # the newest terms that have reached the coordinator
        self.aired_s: dict[str, list[float]] = {name: [] for name in self.protocol.transmitters}
        self.middles_s = (np.arange(self.motion.frames) + 0.5) * self.motion.frame_s  # where a frame is scored
        self.end_s = float(self.middles_s[-1])  # beams that come later change nothing
        self.now_s = self.coordinator_free_s = 0.0
        self.chose_s = dict.fromkeys(self.protocol.solvers, 0.0)

    def run_frames(self, scorer: Scorer) -> Steps[None]:
        agenda: Agenda[Actor] = Agenda()
        for actor in self.protocol.actors(self):
            agenda.add(0.0, actor)
        while agenda.next_s <= self.end_s:
            self.now_s, self.run.frame = agenda.next_s, self.motion.frame_at(agenda.next_s)
            wanted = next(actor := next(agenda.due(self.now_s)), math.inf)
            while isinstance(wanted, Call):  # no actor ends on a round
                outcome: Outcome = yield wanted
                self.costs |= {name: outcome.costs[name] for name in wanted.orders if name in outcome.costs}
                wanted = actor.send(outcome)
            agenda.add(wanted, actor)
            # A transmitter's newest beams may still be on their way to it.
            known_s = min((self.aired_s[name][-2:-1] or [0])[0] for name in self.run.transmitters)
            yield from self._score(scorer, min(known_s, self.now_s))
        self.run.frame = self.motion.frames
        yield from self._score(scorer, math.inf)

    def _score(self, scorer: Scorer, until_s: float) -> Steps[None]:
        """The windows that have ended by then."""
        size = self.run.spec.window_frames
        while len(middles_s := self.middles_s[scorer.done : scorer.done + size]) and middles_s[-1] < until_s:
            aired = {name: np.searchsorted(self.aired_s[name], middles_s, "right") for name in self.run.transmitters}
            yield from scorer.score(aired)

    def cycle_s(self, name: str, cycles: int = 1) -> float:
        """What each of its last order's cycles took."""
        motion, part = self.motion, self.run.spec.layout.parts[name]
        if motion.compute == "measured":
            return self.costs[name].cpu_s / cycles * motion.compute_factor
        pieces = self.protocol.pieces  # taken to be of one size
        step_s = pieces * motion.step_s + motion.step_s_per_entry * len(part.devices) * len(part.antennas) / pieces
        return self.protocol.steps_per_cycle * step_s * motion.compute_factor * self.links.links[name].slowdown

    def choose_s(self, name: str, start_s: float, cycle_s: float) -> float | None:
        """The time to choose links and clusters again, if that is due. A measured time includes it already."""
        every_s = self.motion.choose_every_s
        if not every_s or self.run.spec.plan.relaxes or start_s < self.chose_s[name] + every_s:
            return None
        self.chose_s[name] = start_s
        return self.motion.choose_steps * cycle_s / self.protocol.steps_per_cycle * (self.motion.compute == "model")

    def handling_s(self, name: str) -> tuple[float, float]:
        """What an order and its answer cost that participant, and the coordinator."""
        motion, cost = self.motion, self.costs[name]
        spent_s = (cost.coding_s, cost.coordinator_s) if motion.compute == "measured" else (motion.message_s,) * 2
        return spent_s[0] * motion.compute_factor, spent_s[1] * motion.compute_factor

    def solving_in_place(self, name: str) -> Actor:
        """It never waits for terms. It sends its own, gets the newest of the others in return, and so on."""
        start_s, free_s, cycle_s = 0.0, 0.0, self.cycle_s(name)
        while name in self.run.present:
            arrival_s = self._delivery_s(name, self.costs[name].order_bytes, self.now_s, upward=False)
            choose_s, starts = self.choose_s(name, start_s, cycle_s), list[float]()
            for each, takes_s in cycles_of(self.motion, start_s, cycle_s, choose_s):
                if each + takes_s > self.end_s or (starts and starts[-1] >= arrival_s):
                    break
                starts.append(each)
            if not starts:
                return
            stale, count = sum(each < arrival_s for each in starts), len(starts)
            order = Track(nu=self.nu, start_s=start_s, cycle_s=cycle_s, stale=stale, cycles=count, choose_s=choose_s)
            outcome = yield Call({name: order}, with_terms=not self.protocol.centralised, heard=self.heard)
            cycle_s, (coding_s, routing_s) = self.cycle_s(name, count), self.handling_s(name)
            for each, (_, takes_s) in zip(starts, cycles_of(self.motion, start_s, cycle_s, choose_s), strict=False):
                self.aired_s[name].append(free_s := max(each, free_s) + takes_s)
            start_s = max(free_s, self.motion.frame_at(starts[-1]) * self.motion.frame_s)
            # Its last cycles are ordered even if its answer comes too late to matter.
            yield min(self._delivery_s(name, self.costs[name].answer_bytes, free_s + coding_s, upward=True), self.end_s)
            self.coordinator_free_s = max(self.coordinator_free_s, self.now_s) + routing_s
            yield min(self.coordinator_free_s, self.end_s)
            self.heard[name] = outcome.answers[name]

    def _delivery_s(self, name: str, size_bytes: int, now_s: float, *, upward: bool) -> float:
        patience_s = self.motion.frame_s
        return self.links.delivery_s(name, size_bytes, now_s, upward=upward, patience_s=patience_s, until_s=self.end_s)
