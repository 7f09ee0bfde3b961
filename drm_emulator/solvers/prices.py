"""What interference costs a platform or a district, as the others are told it."""

from typing import Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from drm_emulator.arrays import FloatArray
from drm_emulator.network.view import ExternalTerms

FULL_STEPS = 10


class NoPrices(Struct, frozen=True):
    """What a platform publishes beside its terms: by default, nothing."""

    per_w: FloatArray | None = None

    def restarted(self) -> Self:
        return self

    def following(self, per_w: FloatArray | None, heard: ExternalTerms) -> Self:
        return self


class Prices(NoPrices, frozen=True, kw_only=True):
    """Published prices, which equal the multipliers for a few rounds and then follow with a step that shrinks as 1 / n.

    Full steps find better links and clusters, and end weakly coupled networks. Strongly coupled ones, and stale
    terms, can make them oscillate; a diminishing step damps that whatever the coupling, so there is nothing to tune.
    """

    noise_w: float
    cap_nats: float  # on what all of a receiver's interference is worth; without a deadline it is under 2
    per_w: FloatArray
    updates: int = 0

    @classmethod
    def zero(cls, receivers: int, noise_w: float, cap_nats: float) -> Self:
        return cls(per_w=np.zeros(receivers), noise_w=noise_w, cap_nats=cap_nats)

    def restarted(self) -> Self:
        return replace(self, updates=0)

    def following(self, per_w: FloatArray | None, heard: ExternalTerms) -> Self:
        if per_w is None:
            return self
        heard_w = np.concatenate([heard.interference_w, heard.relay_interference_w]) + self.noise_w
        per_w, step = np.minimum(per_w, self.cap_nats / heard_w), min(1, FULL_STEPS / (self.updates + 1))
        return replace(self, per_w=(1 - step) * self.per_w + step * per_w, updates=self.updates + 1)
