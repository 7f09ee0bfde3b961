"""Extrapolation between convex steps, as in extrapolated WMMSE.

A step depends on the last point through one auxiliary a per decoding, and any a gives a valid bound. Where the
iteration crawls, ln|a| moves the same way step after step, so the next bound is built further along that way.
"""

from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import FloatArray

LONGEST_LEAD = 0.5  # in ln|a|; from ln 2 on, the bound would be negative at the last point


class Momentum(NamedTuple):
    last: FloatArray | None = None  # the tight ln|a| of the step before
    streak: int = 0  # steps since links or clusters changed, or one failed

    @property
    def weight(self) -> float:
        return self.streak / (self.streak + 2)  # Nesterov's

    def lead(self, tight: FloatArray) -> FloatArray:
        if self.last is None:
            return tight
        return tight + np.clip(self.weight * (tight - self.last), -LONGEST_LEAD, LONGEST_LEAD)

    def after(self, tight: FloatArray) -> "Momentum":
        return Momentum(tight, self.streak + 1)
