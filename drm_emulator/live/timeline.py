"""Every frame of a live run, without its beams, and the video that got through."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import BoolArray, FloatArray, IntArray
from drm_emulator.network.view import Layout
from drm_emulator.physics.allocation import Allocation

SATISFYING_SHARE = 0.99  # of a device's packets, as in 3GPP's XR studies
CAPACITY_SHARE = 0.9  # of the devices
TELLING_PACKETS = 100  # for each device; with fewer, 99% cannot be told from 100%
STAGES = ("rendering", "fronthaul", "radio")
CAUSES = ("blockage", "interference", "queue", "failed blocks")


class Deliveries(NamedTuple):
    """The columns of packets.csv."""

    device: IntArray
    arrival_s: FloatArray
    bits: FloatArray
    delivered_s: FloatArray  # infinite if never

    def on_time_shares(self) -> FloatArray:
        """Each device's share of packets on time, up to the last device that has packets; NaN for one without."""
        with np.errstate(invalid="ignore"):
            return np.bincount(self.device, np.isfinite(self.delivered_s)) / np.bincount(self.device)

    def figures(self) -> dict[str, float]:
        if not len(self.device):
            return {}
        shares = self.on_time_shares()
        return {
            "on_time_share": float(np.isfinite(self.delivered_s).mean()),
            "satisfied_share": float((shares[~np.isnan(shares)] >= SATISFYING_SHARE).mean()),
            "worst_on_time_share": float(np.nanmin(shares)),
            "median_delay_s": float(np.quantile(self.delivered_s - self.arrival_s, 0.5, method="inverted_cdf")),
            "streams": int((~np.isnan(shares)).sum()),
            "packets": len(self.device),
        }


class Tally(NamedTuple):
    """Each device's packets so far that were delivered or dropped."""

    on_time: IntArray
    missed: IntArray

    @property
    def on_time_share(self) -> float | None:
        return float(self.on_time.sum() / count) if (count := self.on_time.sum() + self.missed.sum()) else None


class Stages(NamedTuple):
    """When each of those packets was rendered, and had crossed the fronthaul; infinite if never."""

    rendered_s: FloatArray
    crossed_s: FloatArray


class Misses(NamedTuple):
    """The columns of misses.csv: a row for each packet that missed its deadline."""

    device: IntArray
    arrival_s: FloatArray
    rendering_s: FloatArray  # the time that it spent in each of STAGES
    fronthaul_s: FloatArray
    radio_s: FloatArray
    cause: NDArray[np.str_]  # of CAUSES, the one that cost it the most time
    interferer: NDArray[np.str_]  # the platform, if that is interference
    blockage_s: FloatArray  # the time that each of CAUSES cost it
    interference_s: FloatArray
    queue_s: FloatArray
    failed_blocks_s: FloatArray
    stage: NDArray[np.str_]  # of STAGES, the one that took the most time

    @property
    def due_s(self) -> FloatArray:
        return self.arrival_s + self.rendering_s + self.fronthaul_s + self.radio_s

    def counts(self) -> dict[str, dict[str, int]]:
        return {
            "missed_in": {stage: int((self.stage == stage).sum()) for stage in STAGES},
            "missed_for": {cause: int((self.cause == cause).sum()) for cause in CAUSES},
        }


class Grounds(NamedTuple):
    """A row for each message on which a role's decisions rested, from that frame until the same sender's next."""

    frame: IntArray
    role: NDArray[np.str_]
    sender: NDArray[np.str_]
    sent_s: FloatArray
    arrived_s: FloatArray
    bytes: IntArray

    def at(self, frame: int) -> "Grounds":
        latest = {(self.role[row], self.sender[row]): row for row in np.flatnonzero(self.frame <= frame).tolist()}
        return Grounds(*(column[[latest[key] for key in sorted(latest)]] for column in self))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each array has a row per frame, and a column per device; `link` has one per pair."""

    rate_bps: FloatArray  # as delivered
    cpu_hz: FloatArray
    fronthaul_bps: FloatArray
    failed: BoolArray  # the frame could not carry the rate that was chosen for it
    link: NDArray[np.int8]
    served: BoolArray  # it had a beam
    queue_bits: FloatArray  # what waited for the air as the frame began
    nu: FloatArray  # one for each frame
    bands: NDArray[np.int8]  # on how many it had a beam
    attempt: NDArray[np.int8]  # at sending its block, from 1; 0 if none was sent
    mcs: NDArray[np.int8]  # of that block under NR's link with adaptive rates, and otherwise −1
    late: BoolArray  # the paper's task would miss its deadline
    signal_w: NDArray[np.float32]  # of the decoding that limited its message; 0 without a beam
    interference_w: NDArray[np.float32]  # there, from all platforms
    interferer: NDArray[np.int16]  # the platform that caused the most of it, which may be its own; or −1
    interferer_w: NDArray[np.float32]
    platform: NDArray[np.int16]  # its own

    @classmethod
    def blank(cls, frames: int, layout: Layout) -> Self:
        shape = frames, len(layout.device_platform)
        kinds = dict.fromkeys(("rate_bps", "cpu_hz", "fronthaul_bps"), "f8") | dict.fromkeys(("bands", "attempt"), "i1")
        kinds |= dict.fromkeys(("queue_bits", "signal_w", "interference_w", "interferer_w"), "f4")
        kinds |= dict.fromkeys(("failed", "served", "late"), "?")
        return cls(
            **{name: np.zeros(shape, kind) for name, kind in kinds.items()},
            link=np.zeros((frames, len(layout.pairs)), np.int8),
            nu=np.ones(frames),
            mcs=np.full(shape, -1, np.int8),
            interferer=np.full(shape, -1, np.int16),
            platform=np.broadcast_to(layout.device_platform.astype(np.int16), shape),
        )

    @property
    def failed_share(self) -> float:
        """The share that failed, of the transmissions that were tried."""
        return float(self.failed.sum() / max((self.failed | (self.rate_bps > 0)).sum(), 1))


class FramesSoFar(NamedTuple):
    """The record of a live run's first frames, or of all."""

    timeline: Timeline
    packets: Deliveries | None
    misses: Misses | None
    grounds: Grounds | None


@dataclass(frozen=True, eq=False)
class FrameRecord:
    """What was delivered in one frame of moving channels."""

    frame: int
    allocation: Allocation
    platform: NDArray[np.int16]  # of each device
    late_devices: list[int]
    unreachable_devices: list[int]
    rounds: int = 0  # of its own, which it has only if the channel waits
    critical_path_s: float = 0.0
    kept_earlier_round: bool = False
    failed_devices: list[int] = field(default_factory=list)  # whose adaptive rate it could not carry
