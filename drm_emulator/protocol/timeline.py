"""Every frame of a live run, without its beams, and the video that got through."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import BoolArray, FloatArray, IntArray
from drm_emulator.config.settings import Settings
from drm_emulator.network.video import Video
from drm_emulator.network.view import Layout
from drm_emulator.physics.queues import delivered_s

SATISFYING_SHARE = 0.99  # of a device's packets, as in 3GPP's XR studies
CAPACITY_SHARE = 0.9  # of the devices
CAPACITY_OCTAVES, CAPACITY_PRECISION = 12.0, 0.01  # around the run's own bit rate


class Deliveries(NamedTuple):
    """The columns of packets.csv."""

    device: IntArray
    arrival_s: FloatArray
    bits: FloatArray
    delivered_s: FloatArray  # infinite if never

    def on_time_shares(self) -> FloatArray:
        """Of each device up to the last that has packets; NaN for one without."""
        with np.errstate(invalid="ignore"):
            return np.bincount(self.device, np.isfinite(self.delivered_s)) / np.bincount(self.device)

    def figures(self) -> dict[str, float]:
        if not len(self.device):
            return {}
        shares = self.on_time_shares()
        return {
            "on_time_share": float(np.isfinite(self.delivered_s).mean()),
            "satisfied_share": float((shares[~np.isnan(shares)] >= SATISFYING_SHARE).mean()),
            "streams": int((~np.isnan(shares)).sum()),
            "packets": len(self.device),
        }


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each array has a row per frame, and a column per device; `link` has one per pair."""

    rate_bps: FloatArray  # as delivered
    cpu_hz: FloatArray
    fronthaul_bps: FloatArray
    failed: BoolArray  # the frame could not carry the rate that was chosen for it
    link: NDArray[np.int8]

    @classmethod
    def blank(cls, frames: int, layout: Layout) -> Self:
        shape, links = (frames, len(layout.device_platform)), np.zeros((frames, len(layout.pairs)), np.int8)
        return cls(np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape, bool), links)

    @property
    def failed_share(self) -> float:
        """Of the transmissions that were tried."""
        return float(self.failed.sum() / max((self.failed | (self.rate_bps > 0)).sum(), 1))

    def carrying(self, video: Video, settings: Settings, scale: float = 1) -> Deliveries:
        """The packets whose deadline falls within the run, with their sizes scaled."""
        rows, motion = [], settings.motion
        for device, (cycles, deadline_s) in enumerate(zip(video.task_cycles, video.deadline_s, strict=True)):
            arrival_s, bits = video.packets(device, settings).until(motion.duration_s - deadline_s)
            speeds = (each[:, device] for each in (self.cpu_hz, self.fronthaul_bps, self.rate_bps))
            stages = list(zip((np.full(len(bits), cycles), scale * bits, scale * bits), speeds, strict=True))
            done_s = delivered_s(arrival_s, deadline_s, stages, motion.frame_s)
            rows.append((np.full(len(bits), device), arrival_s, scale * bits, done_s))
        return Deliveries(*map(np.concatenate, zip(*rows, strict=True)))

    def capacity_bps(self, video: Video, settings: Settings) -> float | None:
        """The highest bit rate of such streams at which these cycles and rates satisfy 90% of the devices."""
        if not len((packets := self.carrying(video, settings)).device):
            return None
        low, high = -CAPACITY_OCTAVES, CAPACITY_OCTAVES
        while high - low > CAPACITY_PRECISION:
            shares = self.carrying(video, settings, 2 ** (middle := (low + high) / 2)).figures()
            low, high = (middle, high) if shares["satisfied_share"] >= CAPACITY_SHARE else (low, middle)
        return float(2**low * packets.bits.mean() * video.per_s(settings)) if low > -CAPACITY_OCTAVES else 0.0
