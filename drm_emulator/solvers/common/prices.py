"""The interference prices that a platform publishes."""

from typing import NamedTuple

from drm_emulator.arrays import FloatArray

FULL_STEPS = 10


class Prices(NamedTuple):
    """They follow the multipliers at once for a few rounds, and then with a step that shrinks as 1 / n.

    Full steps find better links and clusters, and end weakly coupled networks. Strongly coupled ones, and stale
    terms, can make them ring; a diminishing step stills that whatever the coupling, so there is nothing to tune.
    """

    per_w: FloatArray
    updates: int = 0

    def restarted(self) -> "Prices":
        return Prices(self.per_w)

    def following(self, per_w: FloatArray | None) -> "Prices":
        if per_w is None:
            return self
        step = min(1, FULL_STEPS / (self.updates + 1))
        return Prices(per_w if step == 1 else (1 - step) * self.per_w + step * per_w, self.updates + 1)
