"""The station of a role with antennas. Only this sees the truth, which it hands to kernel/frame/radio.h."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.errors import assumed, assumed_kind
from drm_emulator.handover.messages import Progress, Sounding
from drm_emulator.live.action import Action, Transmission
from drm_emulator.live.controller import Controller
from drm_emulator.live.flight_log import Flown
from drm_emulator.live.letters import Received
from drm_emulator.live.messages import PACKET_COLUMNS
from drm_emulator.live.observation import Observation
from drm_emulator.live.radio import Remains, new_radio
from drm_emulator.live.settlement import rates_and_cycles
from drm_emulator.live.signalling import Signalling
from drm_emulator.live.station import Station
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import Channels
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.bands import carriers
from drm_emulator.solvers.recording import Notebook
from drm_emulator.wire.messages import Terms


class Transmitter(Station):
    def __init__(
        self, controller: Controller, known: Knowledge, notebook: Notebook, signalling: Signalling | None = None
    ) -> None:
        super().__init__(controller, known, notebook)
        self.signalling, self.source.mobility = signalling, signalling.mobility if signalling else None
        self.remains: Remains | None = None  # once a handover has ended it
        self.horizon_s, self.radio = self.motion.frame_s / 2, new_radio(self.context, known.local)
        self.adaptive, self.schedules = self.motion.rates == "adaptive", self.spec.settings.mac.schedules
        self.read = self.radio.observe  # type: ignore[method-assign]
        self.bands, self.lag = self.spec.bands, self._lag(self.schedules * (self.time.predict_s + self.time.schedule_s))
        self.reported_frames = self.heard_frames = self.recorded_frames = 0
        self.nu = 1.0  # of its last frame
        self.expected: tuple[int, Channels] | None = None  # in that frame
        self.steered = known.moving if known.moving and known.moving.steered.any() else None
        self.velocity_m_per_s: FloatArray | None = None
        self.flown_m = self.steered.steer(0, None) if self.steered else []  # the ends of legs, for the next answer

    def fits(self, until: int, heard: Terms | None) -> bool:
        frames = len(heard.first_slot) // self.spec.bands if heard and heard.first_slot.ndim else 0
        rows, part = frames * self.spec.bands, self.known.part
        if heard and heard.shapes != ((rows, len(part.devices)), (rows, len(part.pairs))):
            return False
        known = self.heard_frames + frames
        return known <= self.frame <= until <= self.motion.frames and until < self.slots.feedback_due(known + 1)

    def take_up(self, heard: Terms | None, inbox: Sequence[Received], reports: Sequence[Sounding]) -> None:
        """The others' sum completes the oldest frames' SINRs. The controller learns them when feedback is due."""
        if self.signalling:
            self.signalling.take_up(reports, (each for each in inbox if each.handover), self.radio.paused_until_s)
            inbox = [each for each in inbox if not each.handover]
        self.inbox += inbox
        if self.schedules and not self.time.modelled:
            self.lag = self._lag(self.time.measured_s * self.time.factor)
        if not heard:
            return
        radio, first_w, second_w, rows = self.radio, heard.first_slot, heard.second_slot, len(heard.first_slot)
        if bound := self.known.unheard:
            first_w, second_w = first_w + bound.interference_w, second_w + bound.relay_interference_w
        radio.first_heard_w[:rows], radio.second_heard_w[:rows] = first_w, second_w
        radio.hear(frames := rows // self.bands)
        self.heard_frames += frames
        if frames and not (self.adaptive or self.schedules):
            self._settle()

    def _lag(self, takes_s: float) -> int:
        """The age in frames of the newest pilots that leave so much time before a frame's middle."""
        return max(math.floor(takes_s / self.motion.frame_s + 0.5), 1)

    def report(self) -> dict[str, Any]:
        fields, radio = super().report(), self.radio
        if rows := (self.frame - self.reported_frames) * self.bands:
            first_w, second_w = _rows(radio.first_caused_w(), rows), _rows(radio.second_caused_w(), rows)
            fields["caused"], self.reported_frames = Terms(first_slot=first_w, second_slot=second_w), self.frame
        if self.heard_frames == self.motion.frames:  # the run's last frames count too
            self.radio.settle_due(self.slots.feedback_due(self.frame))
        if self.flown_m:
            fields["flown"], self.flown_m = Flown.of(self.flown_m), []
        if self.signalling and self.signalling.soundings:
            fields["soundings"], self.signalling.soundings = tuple(self.signalling.soundings), []
        if (settled := self.radio.settled_frames()) > self.recorded_frames:
            self._add_records(fields, settled)
        return fields

    def end(self) -> Remains:
        """A handover is about to change its devices. Its next report is its last, and covers all its frames."""
        self.remains = Remains(self.radio, self.context, self.frame, self.nu)
        return self.remains

    def go_on_from(self, before: Station, arrivals: Mapping[int, Progress]) -> None:
        super().go_on_from(before, arrivals)
        last = assumed_kind(before, Transmitter, "a role keeps its antennas")
        remains = assumed(last.remains, "a station is ended before it is replaced")
        self.radio = remains.next_radio(self.context, self.known.at(self.frame).local, arrivals)
        self.read = self.radio.observe  # type: ignore[method-assign]
        self.reported_frames = self.heard_frames = self.recorded_frames = self.frame
        self.nu, self.velocity_m_per_s = last.nu, last.velocity_m_per_s
        awaited = self.signalling.mobility.awaited if self.signalling else ()
        self.radio.paused_until_s[np.isin(self.known.part.devices, list(awaited))] = np.inf

    def _observation(self, frame: int, nu: float) -> Observation:
        if self.signalling:
            self.signalling.begin(frame)
        return super()._observation(frame, nu)

    def _expected(self, frame: int) -> Channels:
        if not self.expected or self.expected[0] != frame:
            lag = min(self.lag, frame)
            self.expected = frame, self.known.believed(frame - lag, lag)
        return self.expected[1]

    def _newest(self, frame: int, ahead_frames: float) -> Channels:
        return self.known.believed(frame, ahead_frames)

    def _carry_out(self, seen: Observation, action: Action) -> None:
        if self.signalling:
            self.letters += tuple(self.signalling.letters(seen.time_s, seen.time_s + self.horizon_s, action.handovers))
        if self.steered:
            if action.velocity_m_per_s is not None:
                self.velocity_m_per_s = action.velocity_m_per_s
            self.flown_m += self.steered.steer(self.frame, self.velocity_m_per_s)
        plan, nodes, announced_w, _, trusted = assumed_kind(
            action.beams, Transmission, "a transmitter is told what to send"
        )
        radio, error, self.nu = self.radio, None, seen.nu
        radio.q[...], radio.link[...], radio.relay_w[...] = plan.q, plan.link, plan.relay_w
        if nodes is not None:
            radio.wanted_nodes[...] = nodes
        if radio.take(self.frame, plan.nu, seen.nu, nodes is not None):
            radio.true_h[...], radio.true_g[...] = self.known.frames[self.frame]
            if self.adaptive:
                radio.expected_h[...], radio.expected_g[...], error = self._expected(self.frame)
                radio.announced_w[...] = 0.0 if announced_w is None else announced_w
                if error is not None:
                    radio.h_error[...] = error
        radio.air(error is not None, trusted)
        if self.adaptive and not self.schedules:
            self._settle()

    def _settle(self) -> None:
        radio, local = self.radio, self.known.local
        if len(local.h):
            plan = Plan(radio.q, radio.link, radio.relay_w, self.nu)
            settled = rates_and_cycles(local, self.spec.objective, plan, radio.allowed_bps, radio.shannon_bps)
            (radio.settled_bps[...], radio.settled_hz[...]), radio.carriers[...] = settled, carriers(local, plan)
        radio.fill()

    def _add_records(self, fields: dict[str, Any], last: int) -> None:
        radio, every, first, self.recorded_frames = self.radio, self.spec.keep_every, self.recorded_frames, last
        fields["record"] = _rows(radio.record(), last - first)
        if kept := (last - 1) // every - (first - 1) // every:
            bands, devices, antennas = radio.q.shape
            fields["q"] = np.ndarray((kept * bands * devices, antennas), complex, radio.kept_q())
            fields["pairs"] = _rows(radio.kept_pairs(), kept)
        if packets := radio.packets() + (self.remains.closed.tobytes() if self.remains else b""):
            fields["packets"] = _rows(packets, len(packets) // (8 * len(PACKET_COLUMNS)))


def _rows(numbers: bytes, count: int) -> FloatArray:
    return np.ndarray((count, len(numbers) // (8 * count)), float, numbers)
