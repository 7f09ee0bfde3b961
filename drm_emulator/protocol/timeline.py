"""Every frame of a live run, without its beams."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.network.view import Layout


@dataclass(frozen=True, eq=False)
class Timeline:
    rate_bps: FloatArray  # (frames, K), as delivered
    failed: BoolArray  # (frames, K): the frame could not carry the rate that was chosen for it
    link: NDArray[np.int8]  # (frames, P)

    @classmethod
    def blank(cls, frames: int, layout: Layout) -> Self:
        shape = frames, len(layout.device_platform)
        return cls(np.zeros(shape), np.zeros(shape, bool), np.zeros((frames, len(layout.pairs)), np.int8))

    @property
    def failed_share(self) -> float:
        """Of the transmissions that were tried."""
        return float(self.failed.sum() / max((self.failed | (self.rate_bps > 0)).sum(), 1))
