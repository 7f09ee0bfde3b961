"""The station of a role with antennas: its queues, its link adaptation and its air. Only this sees the truth."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray, power_of
from drm_emulator.errors import assumed
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.physics.adaptation import LinkAdaptation
from drm_emulator.physics.air import Air, Powers, powers
from drm_emulator.physics.allocation import RELAYED, Plan
from drm_emulator.physics.queues import Demand, Piece, Queues
from drm_emulator.protocol.live.controller import Controller, Feedback, Observation, Transmission
from drm_emulator.protocol.live.mail import Received
from drm_emulator.protocol.live.messages import NEVER_S
from drm_emulator.protocol.live.service import Shares, Slotted, Steady
from drm_emulator.protocol.live.station import Station
from drm_emulator.protocol.wire.messages import Terms
from drm_emulator.solvers.scheduling.scheduler import Channels

REPORT_WEIGHT = 0.1  # of each frame's interference in its running mean


@dataclass(eq=False, slots=True)
class Aired:
    """A frame's transmission, until its feedback comes."""

    frame: int
    plan: Plan
    demand: Demand
    queue_bits: FloatArray  # as its controller saw them
    served: BoolArray
    fronthaul_bps: FloatArray
    shares: Shares | None = None  # ideal rates are set afterwards
    expected_bps: FloatArray | None = None
    allowed_bps: FloatArray | None = None
    pieces: dict[int, list[Piece]] = field(default_factory=dict)
    report: tuple[FloatArray, FloatArray, FloatArray] | None = None  # the capacities, and each slot's interference


class Transmitter(Station):
    def __init__(self, controller: Controller, known: Knowledge) -> None:
        super().__init__(controller, known)
        spec, settings, local, part = self.spec, self.spec.settings, known.local, known.part
        self.horizon_s, self.air = self.motion.frame_s / 2, Air(local, part)
        self.service = (Slotted if settings.mac.schedules else Steady)(local, spec.objective, self.motion.frame_s)
        self.adaptation = LinkAdaptation(self.motion, len(local.h)) if self.motion.rates == "adaptive" else None
        self.queues: Queues | None = None
        if spec.video:
            streams = [spec.video.packets(device, settings) for device in part.devices.tolist()]
            self.queues = Queues(streams, local.task_cycles, local.deadline_s, self.service.processors)
        # Video waits at a device's strongest node until it has a beam, or a controller that serves queues never would.
        gain = power_of(local.h) @ local.antenna_in_node * local.may_serve
        self.home = (gain == gain.max(axis=1, keepdims=True, initial=0)) & local.may_serve & bool(spec.video)
        self.nodes = np.zeros_like(self.home)
        self.service.route(self.home, self.queues, 0)
        self.aired: deque[Aired] = deque()
        self.unheard: list[Powers] = []  # what its own receivers got of its own beams, until the others' sum comes
        self.heard_frames, self.feedback_frames = 0, settings.feedback_frames
        self.settled: list[tuple[Aired, Shares, BoolArray]] = []  # for the next answer
        self.nobody, self.nothing = np.zeros(len(local.h), bool), np.zeros(len(local.h))
        self._expected = lru_cache(1)(self._expected)  # type: ignore[method-assign]

    def fits(self, until: int, heard: Terms | None) -> bool:
        rows, part = len(heard.first_slot) if heard and heard.first_slot.ndim else 0, self.known.part
        if heard and heard.shapes != ((rows, len(part.devices)), (rows, len(part.pairs))):
            return False
        known = self.heard_frames + rows
        return self.frame <= until <= self.motion.frames and until - self.feedback_frames <= known <= self.frame

    def advance(self, until: int, nu: float, heard: Terms | None, inbox: Sequence[Received]) -> dict[str, Any]:
        if heard:
            self._hear(heard)
        before = self.frame
        fields = super().advance(until, nu, heard, inbox)
        if until > before:
            fields["caused"] = self._caused([self.aired[index] for index in range(before - until, 0)])
        while self.aired and self.heard_frames == self.motion.frames:  # the run's last frames count too
            self._feedback(self.aired.popleft())
        return fields | self._records()

    def _expected(self, frame: int) -> Channels:
        """From the newest pilots that leave time to predict and schedule before the middle of the frame."""
        time, lag = self.time, 1
        if self.spec.settings.mac.schedules:
            takes_s = time.predict_s + time.schedule_s if time.modelled else time.measured_s * time.factor
            lag = min(max(math.floor(takes_s / self.motion.frame_s + 0.5), 1), frame)
        (h, g), error = self.known.believed(frame - lag, lag)
        return Channels(h, g, error)

    def _observation(
        self, start_s: float, nu: float, demand: Demand | None = None, feedback: Feedback | None = None
    ) -> Observation:
        if self.frame > self.feedback_frames:
            feedback = self._feedback(self.aired.popleft())
        if self.queues:
            demand = self.queues.demand(start_s, self.service.soonest_s(start_s))
            self.resting = self.service.resting(self.queues)
        return super()._observation(start_s, nu, demand, feedback)

    def _carry_out(self, observation: Observation, transmission: Transmission | None) -> None:
        transmission = assumed(transmission, "a transmitter's controller says what to transmit")
        plan, service, start_s = self._at(transmission.plan, observation.nu), self.service, observation.time_s
        served = np.asarray(plan.q.any(axis=1))
        if (nodes := transmission.nodes) is None:
            nodes = np.where(served[:, None], power_of(plan.q) @ self.known.local.antenna_in_node > 0, self.nodes)
        demand = observation.demand
        if nodes is not self.nodes and (nodes != self.nodes).any():
            self.nodes = nodes
            service.route(np.where(nodes.any(axis=1, keepdims=True), nodes, self.home), self.queues, start_s)
            if self.queues:  # some packets now wait for further nodes
                demand = self.queues.demand(start_s, service.soonest_s(start_s))
        self.aired.append(
            aired := Aired(self.frame, plan, demand, observation.demand.backlog_bits, served, service.fronthaul_bps)
        )
        if self.adaptation:
            aired.allowed_bps = self.nothing
            if np.count_nonzero(served):
                aired.expected_bps = self._expected_bps(plan, transmission.announced_w)
                aired.allowed_bps = self.adaptation.allowed_bps(aired.expected_bps, plan.nu * self.air.per_nat_bps)
            self._send(aired, aired.allowed_bps)

    def _at(self, plan: Plan, nu: float) -> Plan:
        """Beams may be older than the present time split. Without a second slot, relayed messages are left out."""
        if plan.nu == nu:
            return plan
        q, stranded = plan.q.copy(), (plan.link == RELAYED) & (nu == 1)
        q[self.known.local.weak[stranded]] = 0
        return Plan(q, plan.link * ~stranded, plan.relay_w * ~stranded, nu)

    def _expected_bps(self, plan: Plan, announced_w: FloatArray | None) -> FloatArray:
        """From the beams about to be sent, and the interference that was reported or announced."""
        (h, g, error), part = self._expected(self.frame), self.known.part
        own = powers(h[part.devices], g[:, part.pairs], plan.q, plan.relay_w)
        outside_w = self.interference_w if announced_w is None else np.maximum(self.interference_w, announced_w)
        if error is not None:
            outside_w = outside_w + error[part.devices] @ power_of(plan.q).sum(axis=0)
        return self.air.capacities_bps(own, plan.link, plan.nu, outside_w, self.relay_interference_w)

    def _send(self, aired: Aired, allowed_bps: FloatArray) -> Shares:
        aired.shares = self.service.shares(aired.plan, allowed_bps, aired.demand)
        if self.queues:
            aired.pieces = self.service.send(self.queues, aired.shares, self.motion.start_s(aired.frame))
        return aired.shares

    def _caused(self, frames: Sequence[Aired]) -> Terms:
        h, g = map(np.array, zip(*(self.known.frames[each.frame] for each in frames), strict=True))
        q, relay_w = np.array([each.plan.q for each in frames]), np.array([each.plan.relay_w for each in frames])
        sent = powers(h, g, q, relay_w)
        self.unheard.append(self.air.own(sent))
        first, second = self.air.caused_w(sent)
        return Terms(first_slot=first, second_slot=second)

    def _hear(self, heard: Terms) -> None:
        """The others' sum completes the oldest frames' SINRs. The controller learns them when feedback is due."""
        rows, waiting = len(heard.first_slot), self.unheard[0]
        if len(self.unheard) > 1:
            waiting = Powers(*map(np.concatenate, zip(*self.unheard, strict=True)))
        self.unheard = [Powers(*(each[rows:] for each in waiting))] if rows < len(waiting.first_slot) else []
        first = self.heard_frames + 1 - self.aired[0].frame
        frames, outside = [self.aired[first + row] for row in range(rows)], (heard.first_slot, heard.second_slot)
        if bound := self.known.unheard:
            outside = outside[0] + bound.interference_w, outside[1] + bound.relay_interference_w
        link, nu = np.array([each.plan.link for each in frames]), np.array([[each.plan.nu] for each in frames])
        capacity_bps = self.air.capacities_bps(Powers(*(each[:rows] for each in waiting)), link, nu, *outside)
        for aired, *report in zip(frames, capacity_bps, *outside, strict=True):
            aired.report = tuple(report)
        self.heard_frames += rows

    def _feedback(self, aired: Aired) -> Feedback:
        capacity_bps, outside_w, relay_outside_w = assumed(aired.report, "a frame is heard before its feedback is due")
        shares = aired.shares or self._send(aired, capacity_bps)
        failed = self.nobody
        if self.adaptation and aired.expected_bps is not None and aired.allowed_bps is not None:
            failed, per_nat_bps = shares.rate_bps > capacity_bps, aired.plan.nu * self.air.per_nat_bps
            rates = (each.tolist() for each in (shares.rate_bps, aired.allowed_bps, aired.expected_bps, capacity_bps))
            for device, (sent_bps, allowed_bps, expected_bps, carried_bps) in enumerate(zip(*rates, strict=True)):
                if expected_bps:
                    nats, limited = (
                        (expected_bps / per_nat_bps, carried_bps / per_nat_bps),
                        sent_bps < 0.99 * allowed_bps,
                    )
                    self.adaptation.learn(device, *nats, failed=sent_bps > carried_bps, limited=limited)
        if self.queues:
            for device, pieces in aired.pieces.items():
                self.queues.settle(pieces, decoded=not failed[device])
        weight = max(REPORT_WEIGHT, 1 / aired.frame)
        self.interference_w = (1 - weight) * self.interference_w + weight * outside_w
        self.relay_interference_w = (1 - weight) * self.relay_interference_w + weight * relay_outside_w
        self.settled.append((aired, shares, failed))
        return Feedback(aired.frame, shares.rate_bps, failed, capacity_bps, outside_w)

    def _records(self) -> dict[str, Any]:
        settled, self.settled, fields = self.settled, [], dict[str, Any]()
        if not settled:
            return fields
        rows, kept, every = [], [], self.spec.keep_every
        for aired, shares, failed in settled:
            queue_bits = aired.queue_bits if self.queues else self.nothing
            sent_bps = shares.rate_bps if failed is self.nobody else shares.rate_bps * ~failed
            rows += [sent_bps, shares.cpu_hz, aired.fronthaul_bps, failed, aired.served, queue_bits, shares.late]
            rows += [aired.plan.link, aired.plan.relay_w]
            kept += [aired.plan.q] if (aired.frame - 1) % every == 0 else []
        fields["record"] = np.concatenate(rows, dtype=float).reshape(len(settled), -1)
        fields["q"] = np.concatenate(kept) if kept else None
        if self.queues:
            last = settled[-1][0].frame
            packets = self.queues.closed(math.inf if last == self.motion.frames else self.motion.start_s(last + 1))
            times = [(each.device, each.number, each.rendered_s, each.crossed_s, each.delivered_s) for each in packets]
            fields["packets"] = np.minimum(times, NEVER_S) if packets else None
        return fields
