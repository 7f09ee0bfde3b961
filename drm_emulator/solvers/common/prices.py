"""The interference prices that a platform publishes."""

import numpy as np

from drm_emulator.arrays import FloatArray

FULL_STEPS = 10


class PriceDamper:
    """Follows the multipliers at once for a few rounds, and then with a step that shrinks as 1 / n.

    Full steps find better links and clusters, and end weakly coupled networks. Strongly coupled ones, and stale
    terms, can make them ring; a diminishing step stills that whatever the coupling, so there is nothing to tune.
    """

    def __init__(self, receivers: int) -> None:
        self.price_per_w: FloatArray = np.zeros(receivers)
        self.updates = 0

    def restart(self) -> None:
        self.updates = 0

    def follow(self, price_per_w: FloatArray | None) -> FloatArray:
        if price_per_w is not None:
            self.updates += 1
            step = min(1, FULL_STEPS / self.updates)
            self.price_per_w = (1 - step) * self.price_per_w + step * price_per_w
        return self.price_per_w
