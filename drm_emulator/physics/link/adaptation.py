"""Link adaptation: each rate is chosen before its frame, and lost if the frame cannot carry it."""

import math

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.config.settings import Motion

NEPER_PER_DB = math.log(10) / 10
WIDEST_BACKOFF_DB = 20.0
FIRST_BACKOFF_DB = 3.0  # for a channel that is predicted, and interference that comes and goes
BIAS_WEIGHT, SPREAD_WEIGHT = 0.4, 0.2  # of each new report in their running means
BIAS_LEAK = 0.2  # so the bias takes up two thirds of a steady error, and chases the noise less
SLOW_SHARE = 0.1
WATERFALL_DB = 0.5  # above the SINR that an MCS needs, its blocks no longer fail
SPREADS_PER_NEPER = 0.5  # of the target error rate: the most back-off, in mean deviations


class LinkAdaptation:
    """A device's rate is that of the SINR which its beam is expected to give, corrected in two ways.

    The *bias* is the mean of reported over expected SINR, in dB. It soon takes up what the expectation gets wrong
    throughout, such as channels that have aged. The *back-off* covers what varies, as the usual outer loop: a failure
    adds `motion.backoff_step_db`, and a success takes off target / (1 − target) of that, so the share of failures
    settles at `motion.target_error_rate`. It stays within what the recent spread of the reports can explain, so
    that a burst of interference is soon forgotten; a second loop with a tenth of the step makes up what that leaves.
    Nothing changes while a device is idle.
    """

    def __init__(self, motion: Motion, devices: int, *, stepped: bool = False) -> None:
        """`stepped` rates are rounded down to a table, so only an ACK tells whether the back-off was enough."""
        self.stepped = stepped
        self.step_db, target = motion.backoff_step_db, motion.target_error_rate
        self.relief_db = self.step_db * target / (1 - target)
        self.bias_db, self.backoff_db = [0.0] * devices, [FIRST_BACKOFF_DB] * devices
        self.spread_db, self.widest_spreads = [FIRST_BACKOFF_DB] * devices, SPREADS_PER_NEPER * -math.log(target)
        self.slow_db = [0.0] * devices
        self.factor = np.full(devices, 10 ** (-FIRST_BACKOFF_DB / 10))

    def allowed_bps(self, expected_bps: FloatArray, per_nat_bps: FloatArray | float) -> FloatArray:
        """The corrections are on the SINR that would carry the expected rate in the first slot."""
        return per_nat_bps * np.log1p(np.expm1(np.minimum(expected_bps / per_nat_bps, 200)) * self.factor)

    def learn(self, device: int, expected_nats: float, carried_nats: float, *, failed: bool, limited: bool) -> None:
        """Update a device's bias and back-off from one transmission.

        If its queue `limited` its rate, a success proves nothing.
        """
        surprise_db = (_log_sinr(carried_nats) - _log_sinr(expected_nats)) / NEPER_PER_DB
        surprise_db = min(max(surprise_db - self.bias_db[device], -WIDEST_BACKOFF_DB), WIDEST_BACKOFF_DB)
        slow_db, failed_then = self.slow_db[device], failed
        if not limited:  # by today's corrections, or feedback that is late would count one fault several times
            spare_db = surprise_db + self.backoff_db[device] + slow_db
            failed = failed and spare_db < WATERFALL_DB if self.stepped else spare_db < 0
        slow_db += SLOW_SHARE * self._step_db(failed=failed_then, limited=limited)
        self.slow_db[device] = slow_db = min(max(slow_db, 0), WIDEST_BACKOFF_DB)
        self.bias_db[device] += BIAS_WEIGHT * surprise_db - BIAS_LEAK * self.bias_db[device]
        self.spread_db[device] += SPREAD_WEIGHT * (abs(surprise_db) - self.spread_db[device])
        backoff_db = self.backoff_db[device] + self._step_db(failed=failed, limited=limited)
        widest_db = min(self.step_db + self.widest_spreads * self.spread_db[device], WIDEST_BACKOFF_DB)
        self.backoff_db[device] = backoff_db = min(max(backoff_db, -WIDEST_BACKOFF_DB), widest_db)
        self.factor[device] = 10 ** (min(self.bias_db[device] - backoff_db - slow_db, 2 * WIDEST_BACKOFF_DB) / 10)

    def _step_db(self, *, failed: bool, limited: bool) -> float:
        return self.step_db if failed else 0.0 if limited else -self.relief_db


def _log_sinr(nats: float) -> float:
    return math.log(math.expm1(min(nats, 200)) + 1e-12)
