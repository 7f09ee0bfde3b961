"""The station of a role with antennas: its queues, its link and its air. Only this sees the truth."""

import math
from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from drm_emulator.arrays import FloatArray, power_of
from drm_emulator.errors import assumed, assumed_kind
from drm_emulator.live.action import Action, Transmission
from drm_emulator.live.controller import Controller
from drm_emulator.live.flight_log import Flown
from drm_emulator.live.letters import Received
from drm_emulator.live.messages import NEVER_S
from drm_emulator.live.observation import Feedback, Observation
from drm_emulator.live.sender import Aired, Outcome, Report, Sender
from drm_emulator.live.service import Shares, Slotted, Steady
from drm_emulator.live.station import Station
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import Channels
from drm_emulator.physics.air import Air, Heard, Powers, Reception, powers
from drm_emulator.physics.allocation import RELAYED, Plan
from drm_emulator.physics.bands import in_any_band, over_bands
from drm_emulator.physics.queues import Demand, Packet, Queues
from drm_emulator.solvers.public_view import frozen
from drm_emulator.solvers.recording import Notebook
from drm_emulator.wire.messages import Terms

REPORT_WEIGHT = 0.1  # of each frame's interference in its running mean
RATE_MEMORY = 0.9  # of a device's mean rate, from one report to the next


class Transmitter(Station):
    def __init__(self, controller: Controller, known: Knowledge, notebook: Notebook) -> None:
        super().__init__(controller, known, notebook)
        spec, settings, local, part = self.spec, self.spec.settings, known.local, known.part
        self.horizon_s, self.air = self.motion.frame_s / 2, Air(local, part)
        self.service = (Slotted if settings.mac.schedules else Steady)(local, spec.objective, self.motion.frame_s)
        self.queues: Queues | None = None
        if spec.video:
            streams = [spec.video.packets(device, settings) for device in part.devices.tolist()]
            self.queues = Queues(streams, local.task_cycles, local.deadline_s, self.service.processors)
            self.tally = self.queues.tally
        self.sender = Sender(controller.context.link, self.service, self.queues, settings)
        # Video waits at a device's strongest node until it has a beam, or a controller that serves queues never would.
        gain = power_of(local.h) @ local.antenna_in_node * local.may_serve
        self.home = (gain == gain.max(axis=1, keepdims=True, initial=0)) & local.may_serve & bool(spec.video)
        self.nodes = np.zeros_like(self.home)
        self.service.route(self.home, self.queues, 0)
        self.aired: deque[Aired] = deque()
        self.no_bands = np.zeros((spec.bands, len(local.h)), bool)
        self.no_reception = Reception(0.0 * self.no_bands, None, None, 0.0 * self.no_bands)
        self.nothing_heard = Heard._make(np.zeros((len(Heard._fields), len(local.h))))
        self.heard_frames = self.reports = 0
        self.rate_reports, self.last_feedback = 0.0, list[Feedback]()
        self.settled: list[tuple[Aired, Shares, Outcome]] = []  # for the next answer
        self._expected = lru_cache(1)(self._expected)  # type: ignore[method-assign]
        self.velocity_m_per_s: FloatArray | None = None
        self.closed: list[Packet] = []  # delivered or dropped since the last answer
        self.flown_m: list[FloatArray] = []  # the ends of the legs that have begun since the last answer
        self._fly()

    def _fly(self) -> None:
        if (moving := self.known.moving) and moving.steered.any():
            self.flown_m += moving.steer(self.frame, self.velocity_m_per_s)

    def fits(self, until: int, heard: Terms | None) -> bool:
        frames = len(heard.first_slot) // self.spec.bands if heard and heard.first_slot.ndim else 0
        rows, part = frames * self.spec.bands, self.known.part
        if heard and heard.shapes != ((rows, len(part.devices)), (rows, len(part.pairs))):
            return False
        known = self.heard_frames + frames
        return known <= self.frame <= until <= self.motion.frames and until < self.slots.feedback_due(known + 1)

    def look_ahead(self, nu: float, heard: Terms | None) -> Observation:
        if heard:
            self._hear(heard)
        return super().look_ahead(nu, None)

    def advance(self, until: int, nu: float, heard: Terms | None, inbox: Sequence[Received]) -> dict[str, Any]:
        if heard:
            self._hear(heard)
        before = self.frame
        fields = super().advance(until, nu, heard, inbox)
        if until > before:
            fields["caused"] = self._caused([self.aired[index] for index in range(before - until, 0)])
        while self.aired and self.heard_frames == self.motion.frames:  # the run's last frames count too
            self.last_feedback.append(self._feedback(self.aired.popleft()))
        if self.flown_m:
            fields["flown"], self.flown_m = Flown.of(self.flown_m), []
        return fields | self._records()

    def look_back(self, nu: float) -> Observation:
        """What its controller would see after the last frame, once all the feedback has come."""
        return self._observation(self.frame + 1, nu, feedback=self.last_feedback)

    def _expected(self, frame: int) -> Channels:
        """Predict a frame from the newest pilots that leave time to predict and schedule before its middle."""
        time, lag = self.time, 1
        if self.spec.settings.mac.schedules:
            takes_s = time.predict_s + time.schedule_s if time.modelled else time.measured_s * time.factor
            lag = min(max(math.floor(takes_s / self.motion.frame_s + 0.5), 1), frame)
        return self.known.believed(frame - lag, lag)

    def _observation(
        self, frame: int, nu: float, demand: Demand | None = None, feedback: Sequence[Feedback] = ()
    ) -> Observation:
        while self.aired and self.slots.feedback_due(self.aired[0].frame) <= frame:
            feedback = *feedback, self._feedback(self.aired.popleft())
        if self.queues:
            start_s = self.motion.start_s(frame)
            demand = self.queues.demand(start_s, self.service.soonest_s(start_s))
            self.resting = self.service.resting(self.queues)
        return super()._observation(frame, nu, demand, feedback)

    def _carry_out(self, seen: Observation, action: Action) -> None:
        if action.velocity_m_per_s is not None:
            self.velocity_m_per_s = action.velocity_m_per_s
        self._fly()
        transmission = assumed_kind(action.beams, Transmission, "a transmitter's controller says what to transmit")
        plan, service, start_s = self._allowed(transmission.plan, seen), self.service, seen.time_s
        silent = not np.count_nonzero(plan.q)
        bands = self.no_bands if silent else np.asarray(plan.q.any(axis=2))
        if (nodes := transmission.nodes) is None:
            beamed = power_of(plan.q).sum(axis=0) @ self.known.local.antenna_in_node > 0
            nodes = np.where(beamed.any(axis=1, keepdims=True), beamed, self.nodes)
        demand = seen.demand
        if nodes is not self.nodes and nodes.tobytes() != self.nodes.tobytes():
            self.nodes = nodes
            service.route(np.where(nodes.any(axis=1, keepdims=True), nodes, self.home), self.queues, start_s)
            if self.queues:  # some packets now wait for further nodes
                demand = self.queues.demand(start_s, service.soonest_s(start_s))
        aired = Aired(self.frame, plan, bands, silent, demand, seen.demand.backlog_bits, service.fronthaul_bps)
        self.aired.append(aired)
        if self.sender.adaptation:
            self.sender.send(aired, None if silent else self._expected_reception(plan, transmission.announced_w))

    def _allowed(self, plan: Plan, seen: Observation) -> Plan:
        """Beams may be older than the present time split. Without a second slot, relayed messages are left out."""
        if not seen.downlink:
            return Plan(np.zeros_like(plan.q), plan.link * (seen.nu < 1), 0 * plan.relay_w, seen.nu)
        if plan.nu == seen.nu:
            return plan
        q, stranded = plan.q.copy(), (plan.link == RELAYED) & (seen.nu == 1)
        q[:, self.known.local.weak] *= ~stranded[:, :, None]
        return Plan(q, plan.link * ~stranded, plan.relay_w * ~stranded, seen.nu)

    def _expected_reception(self, plan: Plan, announced_w: FloatArray | None) -> Reception:
        """The reception to expect from the beams about to be sent, under the interference that was reported or
        announced.
        """
        (h, g, error), part = self._expected(self.frame), self.known.part
        own = powers(h.take(part.devices, axis=1), g[:, :, part.pairs], plan.q, plan.relay_w)
        outside_w = self.interference_w if announced_w is None else np.maximum(self.interference_w, announced_w)
        if error is not None:
            spent_w = power_of(plan.q).sum(axis=1)[:, :, None]
            outside_w = outside_w + (error.take(part.devices, axis=1) @ spent_w)[:, :, 0]
        airtime = self.slots.airtime(self.frame)
        return self.air.reception(own, plan.link, plan.nu, outside_w, self.relay_interference_w, airtime)

    def _caused(self, frames: Sequence[Aired]) -> Terms:
        """What its own receivers got of its own beams is kept until the others' sum comes."""
        rows = len(frames) * self.spec.bands
        first, second = (np.zeros((len(frames), self.spec.bands, count)) for count in self.spec.routing.receivers)
        if loud := [row for row, each in enumerate(frames) if not each.silent or np.count_nonzero(each.plan.relay_w)]:
            h, g = map(np.array, zip(*(self.known.true(frames[row].frame) for row in loud), strict=True))
            plans = [frames[row].plan for row in loud]
            sent = powers(h, g, np.array([plan.q for plan in plans]), np.array([plan.relay_w for plan in plans]))
            first[loud], second[loud] = self.air.caused_w(sent)
            for row, *own in zip(loud, *self.air.own(sent), strict=True):
                frames[row].own = Powers(*own)
        return Terms(first_slot=first.reshape(rows, -1), second_slot=second.reshape(rows, -1))

    def _hear(self, heard: Terms) -> None:
        """The others' sum completes the oldest frames' SINRs. The controller learns them when feedback is due."""
        count, oldest = len(heard.first_slot) // self.spec.bands, self.heard_frames + 1 - self.aired[0].frame
        frames = [self.aired[oldest + row] for row in range(count)]
        first, second = (each.reshape(count, self.spec.bands, -1) for each in (heard.first_slot, heard.second_slot))
        if bound := self.known.unheard:
            first, second = first + bound.interference_w, second + bound.relay_interference_w
        for aired, outside_w, relay_outside_w in zip(frames, first, second, strict=True):
            reception, plan = self.no_reception, aired.plan
            if aired.own:
                airtime = self.slots.airtime(aired.frame)
                reception = self.air.reception(aired.own, plan.link, plan.nu, outside_w, relay_outside_w, airtime)
            aired.report = Report(reception, outside_w, relay_outside_w)
        self.heard_frames += count

    def _feedback(self, aired: Aired) -> Feedback:
        reception, outside_w, relay_outside_w = assumed(aired.report, "a frame is heard before its feedback is due")
        shares, outcome = self.sender.settle(aired, reception)
        if self.slots.carries_data(aired.frame):
            self.reports += 1
            weight = max(REPORT_WEIGHT, 1 / self.reports)
            self.interference_w = (1 - weight) * self.interference_w + weight * outside_w
            self.relay_interference_w = (1 - weight) * self.relay_interference_w + weight * relay_outside_w
            self.rate_reports = RATE_MEMORY * self.rate_reports + 1
            self.mean_rate_bps = self.mean_rate_bps + (outcome.rate_bps - self.mean_rate_bps) / self.rate_reports
        self.settled.append((aired, shares, outcome))
        if self.queues:  # in each frame, so that the misses that a controller sees do not depend on an order's length
            self.closed += self.queues.closed(self.motion.start_s(aired.frame + 1))
        reported = shares.rate_bps, outcome.failed, over_bands(reception.shannon_bps), outside_w
        return Feedback(aired.frame, *map(frozen, reported))

    def _heard(self, aired: Aired) -> Heard:
        if aired.silent or not (aired.own and (report := aired.report)):
            return self.nothing_heard
        outside_w = report.outside_w, report.relay_outside_w
        return self.air.heard(aired.own, report.reception, aired.plan, *outside_w, self.spec.routing.receivers[0])

    def _records(self) -> dict[str, Any]:
        settled, self.settled, fields = self.settled, [], dict[str, Any]()
        if not settled:
            return fields
        rows, kept, every = list[Any](), list[Plan](), self.spec.keep_every
        for aired, shares, outcome in settled:
            queue_bits = aired.queue_bits if self.queues else self.sender.idle.rate_bps
            bands = aired.bands[0] if len(aired.bands) == 1 else aired.bands.sum(axis=0)
            rows += [*outcome, shares.cpu_hz, aired.fronthaul_bps, bands, queue_bits, shares.needed_bps]
            rows += [*self._heard(aired), in_any_band(aired.plan.link)]
            kept += [aired.plan] if (aired.frame - 1) % every == 0 else []
        fields["record"] = np.concatenate(rows, dtype=float).reshape(len(settled), -1)
        if kept:
            fields["q"] = np.concatenate([band for plan in kept for band in plan.q])
            fields["pairs"] = np.array([np.append(plan.link, plan.relay_w) for plan in kept])
        if self.queues:
            packets, self.closed = self.closed, []
            packets += self.queues.closed(math.inf) if settled[-1][0].frame == self.motion.frames else []
            times = [(each.device, each.number, each.rendered_s, each.crossed_s, each.delivered_s) for each in packets]
            fields["packets"] = np.minimum(times, NEVER_S) if packets else None
        return fields
