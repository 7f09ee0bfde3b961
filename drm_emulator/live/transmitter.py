"""The station of a role with antennas. Only this sees the truth, which it hands to kernel/frame/radio.h."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray, power_of
from drm_emulator.errors import assumed_kind
from drm_emulator.kernel.compiled import Compiled
from drm_emulator.live.action import Action, Transmission
from drm_emulator.live.context import RoleContext
from drm_emulator.live.controller import Controller
from drm_emulator.live.flight_log import Flown
from drm_emulator.live.letters import Received
from drm_emulator.live.messages import NEVER_S, NO_RATE_WILL_DO_BPS, PACKET_COLUMNS
from drm_emulator.live.observation import Observation
from drm_emulator.live.settlement import rates_and_cycles
from drm_emulator.live.station import Station
from drm_emulator.network.instance import Instance
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import Channels
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.bands import carriers
from drm_emulator.physics.evaluation import LEAST_RATE_BPS, TOLERANCE
from drm_emulator.physics.link.models import new_adaptation
from drm_emulator.physics.queues import queues_for
from drm_emulator.physics.site import site_of
from drm_emulator.solvers.common.settle import BACKOFF
from drm_emulator.solvers.recording import Notebook
from drm_emulator.wire.messages import Terms


def new_radio(context: RoleContext, local: Instance) -> Compiled:
    """`local` has frame 0's channels."""
    spec, settings, devices, queues = context.spec, context.spec.settings, len(local.h), None
    if spec.video:
        streams = [spec.video.packets(device, settings) for device in context.part.devices.tolist()]
        servers: tuple[IntArray, int, int] = (
            np.arange(devices),
            devices,
            devices,
        )  # in the paper, each device has its own cycles and fronthaul
        if settings.mac.schedules:
            servers = local.device_platform, len(local.cpu_max_hz), len(local.node_platform)
        queues = queues_for(streams, local.task_cycles, local.deadline_s, *servers)
    # Video waits at a device's strongest node until it has a beam, or a controller that serves queues never would.
    gain = power_of(local.h) @ local.antenna_in_node * local.may_serve
    adaptive = settings.motion.rates == "adaptive"
    return Compiled(
        "Radio",
        **site_of(local, context.part, spec.bands),
        home=(gain == gain.max(axis=1, keepdims=True, initial=0)) & local.may_serve & bool(spec.video),
        queues=queues,
        link_model=context.link.compiled(),
        adaptation=new_adaptation(settings.motion, devices, stepped=context.link.stepped) if adaptive else None,
        slotted=settings.mac.schedules,
        harq_attempts=settings.mac.harq_attempts,
        frame_s=settings.motion.frame_s,
        last_frame=settings.motion.frames,
        slots=len(spec.slots.pattern),
        airtime=spec.slots.airtimes,
        feedback_lag=spec.slots.feedback_lags,
        keep_every=spec.keep_every,
        never_s=NEVER_S,
        no_rate_will_do_bps=NO_RATE_WILL_DO_BPS,
        least_rate_bps=LEAST_RATE_BPS,
        tolerance=TOLERANCE,
        backoff=BACKOFF,
    )


class Transmitter(Station):
    def __init__(self, controller: Controller, known: Knowledge, notebook: Notebook) -> None:
        super().__init__(controller, known, notebook)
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

    def take_up(self, heard: Terms | None, inbox: Sequence[Received]) -> None:
        """The others' sum completes the oldest frames' SINRs. The controller learns them when feedback is due."""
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
        if (settled := self.radio.settled_frames()) > self.recorded_frames:
            self._add_records(fields, settled)
        return fields

    def _expected(self, frame: int) -> Channels:
        if not self.expected or self.expected[0] != frame:
            lag = min(self.lag, frame)
            self.expected = frame, self.known.believed(frame - lag, lag)
        return self.expected[1]

    def _newest(self, frame: int, ahead_frames: float) -> Channels:
        return self.known.believed(frame, ahead_frames)

    def _carry_out(self, seen: Observation, action: Action) -> None:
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
        if packets := radio.packets():
            fields["packets"] = _rows(packets, len(packets) // (8 * len(PACKET_COLUMNS)))


def _rows(numbers: bytes, count: int) -> FloatArray:
    return np.ndarray((count, len(numbers) // (8 * count)), float, numbers)
