"""Making a transmitter's compiled radio: at the start, and after a handover from what remains of the last."""

from collections.abc import Mapping

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray, power_of
from drm_emulator.errors import assumed
from drm_emulator.handover.messages import Progress, endless, finite
from drm_emulator.kernel.compiled import Compiled
from drm_emulator.live.context import RoleContext
from drm_emulator.live.messages import NO_RATE_WILL_DO_BPS, PACKET_COLUMNS
from drm_emulator.live.readings import Readings, readout_of
from drm_emulator.network.instance import Instance
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.evaluation import LEAST_RATE_BPS, TOLERANCE
from drm_emulator.physics.link.models import new_adaptation
from drm_emulator.physics.queues import Demand, Resumed, UnderWay, queues_for
from drm_emulator.physics.site import site_of
from drm_emulator.solvers.common.settle import BACKOFF
from drm_emulator.wire.messages import NEVER_S

ADAPTATION = "bias_db", "backoff_db", "spread_db", "slow_db", "factor"
COUNTS = "on_time", "missed", "missed_in_a_row", "next_number"


def new_radio(
    context: RoleContext, local: Instance, earlier_frames: int = 0, resumed: Resumed | None = None
) -> Compiled:
    """`local` has the channels that it starts with. After a handover it has had `earlier_frames`."""
    spec, settings, devices, queues = context.spec, context.spec.settings, len(local.h), None
    if spec.video:
        streams = [spec.video.packets(device, settings) for device in context.part.devices.tolist()]
        queues = queues_for(streams, local.task_cycles, local.deadline_s, *_servers(context), resumed)
    # Video waits at a device's strongest node until it has a beam, or a controller that serves queues never would.
    gain = power_of(local.h) @ local.antenna_in_node * local.may_serve
    adaptive = settings.motion.rates == "adaptive"
    adaptation = new_adaptation(settings.motion, devices, stepped=context.link.stepped) if adaptive else None
    radio = Compiled(
        "Radio",
        **site_of(local, context.part, spec.bands),
        home=(gain == gain.max(axis=1, keepdims=True, initial=0)) & local.may_serve & bool(spec.video),
        queues=queues,
        link_model=context.link.compiled(earlier_frames),
        adaptation=adaptation,
        slotted=settings.mac.schedules,
        harq_attempts=settings.mac.harq_attempts,
        frame_s=settings.motion.frame_s,
        earlier_frames=earlier_frames,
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
    radio.queues, radio.adaptation = queues, adaptation
    return radio


def _servers(context: RoleContext) -> tuple[IntArray, int, int]:
    """Each device's processor, and the number of processors and of fronthaul links. In the paper, each has its own."""
    local = context.local
    if context.spec.settings.mac.schedules:
        return local.device_platform, len(local.cpu_max_hz), len(local.node_platform)
    return np.arange(len(local.h)), len(local.h), len(local.h)


class Remains:
    """What a radio has of its devices when a handover ends it. It takes no lesson from feedback that is not yet due."""

    def __init__(self, radio: Compiled, context: RoleContext, frames: int, nu: float) -> None:
        """It has aired and heard so many `frames`. This settles them all."""
        self.part, self.frames, self.now_s = context.part, frames, frames * context.spec.settings.motion.frame_s
        self.readings, self.numbers = Readings(context), np.frombuffer(radio.observe(frames + 1))
        self.adaptation = {name: getattr(radio.adaptation, name).copy() for name in ADAPTATION if radio.adaptation}
        self.plan = Plan(radio.q, radio.link, radio.relay_w, nu)
        radio.settle_early()
        self.paused_until_s, self.counts = radio.paused_until_s, np.zeros((len(COUNTS), len(self.part.devices)), int)
        rows = np.zeros((0, UnderWay.LINKS + _servers(context)[2]))
        if queues := radio.queues:
            rows = np.frombuffer(queues.under_way()).reshape(-1, rows.shape[1])
            self.counts[...] = [getattr(queues, name) for name in COUNTS]
        on_time = rows[:, UnderWay.DELIVERED_S] < np.inf
        missed = ~on_time & (rows[:, UnderWay.DUE_S] <= self.now_s)
        self.counts[1:3] += np.bincount(rows[missed, UnderWay.DEVICE].astype(int), minlength=len(self.part.devices))
        self.closed, self.open = finite(rows[on_time | missed, : len(PACKET_COLUMNS)]), rows[~(on_time | missed)]

    def _own(self, device: int) -> int:
        return int(np.searchsorted(self.part.devices, device))

    def _packets(self, device: int) -> FloatArray:
        return self.open[self.open[:, UnderWay.DEVICE] == self._own(device)]

    def progress(self, device: int) -> Progress:
        own, at, weak = self._own(device), self.readings, self.part.layout.pairs[self.part.pairs, 1] == device
        first_w = self.numbers[at.interference].reshape(at.by_device)[:, own]
        second_w = self.numbers[at.relay_interference].reshape(at.by_pair)[:, weak].sum(axis=1)
        return Progress(
            mean_rate_bps=self.numbers[at.mean_rate].item(own),
            interference_w=np.array([first_w, second_w]),
            counts=tuple(self.counts[:, own].tolist()),
            packets=finite(self._packets(device)[:, : UnderWay.LINKS]),
        )

    def rendered_bits(self, device: int) -> float:
        """Its video that has to be forwarded. The rest is rendered anew."""
        packets = self._packets(device)
        return float(packets[packets[:, UnderWay.RENDERED_S] < np.inf, UnderWay.WAITING_BITS].sum())

    def next_radio(self, context: RoleContext, local: Instance, arrivals: Mapping[int, Progress]) -> Compiled:
        """For the context's devices, which are those that have arrived and some of its own."""
        devices, bands = context.part.devices.tolist(), context.spec.bands
        progress = [arrivals.get(device) or self.progress(device) for device in devices]
        counts = np.array([each.counts for each in progress], int).reshape(-1, len(COUNTS)).T
        packets = [self._resumed(context, own, each, devices[own] in arrivals) for own, each in enumerate(progress)]
        resumed = Resumed(
            np.vstack([np.zeros((0, UnderWay.LINKS + _servers(context)[2])), *packets]), counts[-1], self.now_s
        )
        radio = new_radio(context, local, self.frames, resumed)
        for name, values in zip(COUNTS, counts, strict=True) if radio.queues else ():
            getattr(radio.queues, name)[...] = values
        stayed = [own for own, device in enumerate(devices) if device not in arrivals]
        before = np.searchsorted(self.part.devices, context.part.devices[stayed])
        radio.paused_until_s[stayed] = self.paused_until_s[before]
        for name, values in self.adaptation.items():
            getattr(radio.adaptation, name)[stayed] = values[before]
        first_w, second_w = np.reshape([each.interference_w for each in progress], (-1, 2, bands)).transpose(1, 2, 0)
        readout = readout_of(Demand.endless(len(devices)), first_w, second_w[:, local.weak], len(local.cpu_max_hz))
        numbers = np.frombuffer(readout).copy()
        numbers[Readings(context).mean_rate] = [each.mean_rate_bps for each in progress]
        radio.recall(numbers.tobytes())
        return radio

    def _resumed(self, context: RoleContext, own: int, progress: Progress, has_arrived: bool) -> FloatArray:
        """A device's packets for the next queues. A new platform starts on its rendering and its fronthaul afresh."""
        packets = endless(assumed(progress.packets, "a device's progress lists its packets"))
        packets[:, UnderWay.DEVICE], crossing = own, np.full((len(packets), _servers(context)[2]), -1.0)
        if has_arrived:
            packets[:, UnderWay.CYCLES_LEFT], packets[:, UnderWay.CROSSED_S] = context.local.task_cycles[own], np.inf
        elif context.spec.settings.mac.schedules:
            crossing = self._packets(context.part.devices[own])[:, UnderWay.LINKS :]
        else:
            device = context.part.devices[own]
            crossing[:, own] = self._packets(device)[:, UnderWay.LINKS + self._own(device)]
        return np.hstack([packets, crossing])
