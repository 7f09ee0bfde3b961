"""Link adaptation: each rate is chosen before its frame, from the quality that its device last reported."""

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.config.settings import Motion

WIDEST_BACKOFF_DB = 20


class OuterLoop:
    """A failure raises a device's back-off by one step, and successes take it back so that the target holds."""

    def __init__(self, motion: Motion, slot_hz: float, first_bps: FloatArray) -> None:
        self.motion, self.per_nat_bps = motion, slot_hz / np.log(2)
        self.reported_bps, self.backoff_db = first_bps, np.zeros(len(first_bps))

    @property
    def allowed_bps(self) -> FloatArray:
        """The back-off is on the SINR that would carry the reported rate in the first slot."""
        sinr = np.expm1(np.minimum(self.reported_bps / self.per_nat_bps, 200))
        return self.per_nat_bps * np.log1p(sinr * 10 ** (-self.backoff_db / 10))

    def failed(self, rate_bps: FloatArray, capacity_bps: FloatArray) -> BoolArray:
        """Learns from a frame, and says whose rates it could not carry."""
        failed, target = rate_bps > capacity_bps, self.motion.target_error_rate
        change_db = self.motion.backoff_step_db * np.where(failed, 1, -target / (1 - target)) * (rate_bps > 0)
        self.backoff_db = np.clip(self.backoff_db + change_db, -WIDEST_BACKOFF_DB, WIDEST_BACKOFF_DB)
        self.reported_bps = capacity_bps
        return failed
