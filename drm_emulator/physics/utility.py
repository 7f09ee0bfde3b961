"""What a rate is worth to one convex step. kernel/solver/utility.h is the same in C++."""

from typing import Any, NamedTuple

import numpy as np

from drm_emulator.arrays import FloatArray

WIDEST_LOG_RATIO = 80.0  # keeps the powers finite at a dead link


class Utility(NamedTuple):
    """Σ w ln(r / r₀), or with an exponent β < 1, the α-fair Σ w ((r / r₀)^β − 1) / β. Rates are in Mbit/s."""

    weight: Any = 1.0  # one for each device, or for all
    reference_mbps: Any = 1.0
    exponent: float = 0.0

    def _log_ratio(self, rate_mbps: FloatArray) -> FloatArray:
        return np.maximum(np.log(rate_mbps / self.reference_mbps), -WIDEST_LOG_RATIO)

    def each(self, rate_mbps: FloatArray) -> FloatArray:
        if not self.exponent:
            return self.weight * np.log(rate_mbps / self.reference_mbps)
        return self.weight * np.expm1(self.exponent * self._log_ratio(rate_mbps)) / self.exponent

    def __call__(self, rate_mbps: FloatArray) -> float:
        return float(self.each(rate_mbps).sum())

    def slope(self, rate_mbps: FloatArray) -> Any:
        """Each device's gain per unit of ln r."""
        return self.weight * np.exp(self.exponent * self._log_ratio(rate_mbps)) if self.exponent else self.weight

    def rate_at(self, cost_per_mbps: FloatArray) -> FloatArray:
        """The rates that are worth just this much at the margin."""
        if not self.exponent:
            return self.weight / cost_per_mbps
        return self.reference_mbps * (self.weight / (cost_per_mbps * self.reference_mbps)) ** (1 / (1 - self.exponent))

    def of(self, devices: Any) -> "Utility":
        """The utility of these devices, in the index's shape."""
        weight, reference = (each[devices] if np.ndim(each) else each for each in self[:2])
        return Utility(weight, reference, self.exponent)


LOG = Utility()
