"""Why a video frame was late: the time before its deadline is booked, frame by frame, to what took it."""

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray, IntArray
from drm_emulator.live.timeline import CAUSES, STAGES, Deliveries, Misses, Stages, Timeline
from drm_emulator.network.blockage import blocked_share
from drm_emulator.spec.run_spec import RunSpec

BLOCKED_DB = 3.0  # from this loss on, a frame without a beam or with a failed block is put down to the blockage
INTERFERENCE, QUEUE = CAUSES.index("interference"), CAUSES.index("queue")


def blockage_db(spec: RunSpec, timeline: Timeline, device: int) -> FloatArray:
    """A device's loss in each frame. Only weak devices are ever blocked."""
    if device not in spec.layout.pairs[:, 1]:
        return np.zeros(len(timeline.nu))
    share = blocked_share(spec.settings, spec.layout, np.array([device]))[: len(timeline.nu), 0]
    return spec.settings.blockage.loss_db * share


def misses_of(spec: RunSpec, timeline: Timeline, packets: Deliveries, stages: Stages, deadline_s: FloatArray) -> Misses:
    missed = np.isinf(packets.delivered_s)
    device, arrival_s, bits = packets.device[missed], packets.arrival_s[missed], packets.bits[missed]
    due_s = arrival_s + deadline_s[device]
    spent_s = np.diff([arrival_s, *(np.minimum(each[missed], due_s) for each in stages), due_s], axis=0)
    lost_s, cause = np.zeros((len(CAUSES), len(device))), np.zeros(len(device), int)
    interferer = np.full(len(device), "", object)
    delay_s = packets.delivered_s - packets.arrival_s
    for each in np.unique(device).tolist():
        rows, ledger = np.flatnonzero(device == each), _Ledger(spec, timeline, each)
        usual_s = next(
            (np.median(delay_s[some]) for some in (~missed & (packets.device == each), ~missed) if some.any()), 0.0
        )
        # An optimiser gives few cycles to a device whose link is too slow anyway, so that queue is no cause.
        too_slow = ledger.was_too_slow(arrival_s[rows], due_s[rows], bits[rows])
        ready_s = np.where(too_slow, arrival_s[rows], due_s[rows] - spent_s[-1, rows])
        lost_s[:, rows], hopeless = ledger.book(arrival_s[rows], ready_s, due_s[rows], bits[rows], usual_s)
        cause[rows] = np.where(hopeless | ~lost_s[:, rows].any(axis=0), QUEUE, lost_s[:, rows].argmax(axis=0))
        for row, from_s in zip(rows.tolist(), ready_s.tolist(), strict=True):
            if cause[row] == INTERFERENCE:
                interferer[row] = spec.layout.platform_names[ledger.interferer(from_s, due_s[row])]
    stage = np.array(STAGES)[spent_s.argmax(axis=0)]
    return Misses._make([device, arrival_s, *spent_s, np.array(CAUSES)[cause], interferer.astype(str), *lost_s, stage])


class _Ledger:
    """One device's frames, each as the shares of its time that went to each cause.

    A frame that carried a third of what it would have without blockage and interference has lost two thirds to them.
    """

    def __init__(self, spec: RunSpec, timeline: Timeline, device: int) -> None:
        self.frame_s, self.interferers = spec.settings.motion.frame_s, timeline.interferer[:, device]
        signal_w, interference_w = (
            each[:, device].astype(float) for each in (timeline.signal_w, timeline.interference_w)
        )
        served, failed = timeline.served[:, device], timeline.failed[:, device]
        loss_db = blockage_db(spec, timeline, device)  # it counts while relayed too, as that only makes up for it
        nats, quiet_nats = np.log1p(signal_w / (interference_w + spec.noise_w)), np.log1p(signal_w / spec.noise_w)
        clean_nats = np.log1p(signal_w * 10 ** (loss_db / 10) / spec.noise_w) + 1e-300
        carried, blocked = served & ~failed & (nats > 0), loss_db >= BLOCKED_DB
        with_data = np.resize(spec.slots.airtimes, len(served)) > 0
        self.blockage = carried * (1 - quiet_nats / clean_nats) + (~carried & blocked)
        self.interference = carried * (quiet_nats - nats) / clean_nats
        self.failed = 1.0 * (failed & ~blocked)
        self.waiting = 1.0 * (~carried & ~blocked & ~failed & with_data)
        self.useful, self.rate_bps = carried * nats / clean_nats, timeline.rate_bps[:, device] * carried

    def _integral(self, by_frame: FloatArray, from_s: FloatArray, to_s: FloatArray) -> FloatArray:
        edges_s, sums = np.arange(len(by_frame) + 1) * self.frame_s, np.append(0, by_frame.cumsum()) * self.frame_s
        return np.interp(to_s, edges_s, sums) - np.interp(from_s, edges_s, sums)

    def was_too_slow(self, arrival_s: FloatArray, due_s: FloatArray, bits: FloatArray) -> BoolArray:
        """Whether the device had a beam all along, and still could not have received the packet."""
        waiting_s, carried_bits = (self._integral(each, arrival_s, due_s) for each in (self.waiting, self.rate_bps))
        return (waiting_s < self.frame_s) & (carried_bits < bits)

    def book(
        self, arrival_s: FloatArray, ready_s: FloatArray, due_s: FloatArray, bits: FloatArray, usual_s: float
    ) -> tuple[FloatArray, BoolArray]:
        """The time lost to each of CAUSES, and whether a packet would have been late on a clean link too.

        Packets on time queue as well, so only the time beyond their `usual_s` is lost in queues.
        """
        blockage_s, interference_s, failed_s, waiting_s, useful_s, carried_bits = (
            self._integral(each, ready_s, due_s)
            for each in (self.blockage, self.interference, self.failed, self.waiting, self.useful, self.rate_bps)
        )
        waiting_s += ready_s - arrival_s
        clean_s = useful_s * np.maximum(bits / np.where(carried_bits, carried_bits, np.inf), 1)
        lost_s = np.array([blockage_s, interference_s, np.maximum(waiting_s + useful_s - usual_s, 0), failed_s])
        return lost_s.round(9), waiting_s + clean_s >= due_s - arrival_s

    def interferer(self, from_s: float, to_s: float) -> int:
        frames = slice(int(from_s / self.frame_s), int(to_s / self.frame_s) + 1)
        platforms: IntArray = np.maximum(self.interferers[frames], 0)
        return int(np.bincount(platforms, self.interference[frames]).argmax())
