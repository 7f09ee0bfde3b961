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

    def carrying(self, video: Video, settings: Settings) -> Deliveries:
        rows = []
        for device, cycles in enumerate(video.task_cycles):
            arrival_s, bits = video.packets(device, settings)
            speeds = (each[:, device] for each in (self.cpu_hz, self.fronthaul_bps, self.rate_bps))
            stages = list(zip((np.full(len(bits), cycles), bits, bits), speeds, strict=True))
            done_s = delivered_s(arrival_s, video.deadline_s[device], stages, settings.motion.frame_s)
            rows.append((np.full(len(bits), device), arrival_s, bits, done_s))
        return Deliveries(*map(np.concatenate, zip(*rows, strict=True)))
