"""What a scheduler remembers of its frames: sums since the last review, and the running means that they go into."""

import math

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.parts.scheduling.beams import TINY
from drm_emulator.physics.bands import over_bands

DELIVERED_SHARE = 0.6  # of a planned rate, after back-off and failures
LEAST_SHARE = 0.02  # of what a device could get with the air to itself
LEAST_NATS = 1e-3


class Means:
    """Interference and prices are in units of the noise power, and by band."""

    def __init__(self, bands: int, devices: int, pairs: int, receivers: int, weight_per_frame: float) -> None:
        self.weight_per_frame = weight_per_frame
        self.nats = np.zeros(devices)  # while it is served
        self.inside = np.zeros((bands, devices))  # its own role's interference meanwhile
        self.announced_price, self.caused = np.zeros((bands, devices)), np.zeros((bands, receivers))
        self.relaying = np.zeros((bands, pairs))
        self.usual_price = math.nan  # of a device that is served
        self.frames, self._counted, self._figures = 0, np.zeros(devices), np.zeros((4, bands, devices))
        self._caused, self._relaying = np.zeros((bands, receivers)), np.zeros((bands, pairs))

    @property
    def weight(self) -> float:
        """The weight in the running means of the frames since the last review."""
        return min(max(self.frames, 1) * self.weight_per_frame, 1)

    def add(self, served: IntArray, counts: FloatArray, figures: list[FloatArray], caused: FloatArray) -> None:
        """`figures` are of those served: nats, the price to announce, inside interference, and the price it used."""
        self._counted[served] += counts
        self._figures[:, :, served] += counts * np.array(figures)
        self._caused += caused

    def add_relayed(self, pair: int, weak: int, nats: FloatArray) -> None:
        self._relaying[:, pair] += nats > 0 if len(nats) > 1 else 1
        self._counted[weak] += 1
        self._figures[0, :, weak] += nats

    def review(self, best_nats: FloatArray) -> None:
        (nats, announced, inside, used), counted = self._figures, self._counted
        frames, weight = max(self.frames, 1), self.weight
        share = np.minimum(counted * self.weight_per_frame, 1) ** 0.5 / (counted + TINY)
        self.nats += share * (DELIVERED_SHARE * over_bands(nats) - counted * self.nats)
        self.inside += share * (inside - counted * self.inside)
        # A blockage or its end changes what a device can get sooner than its mean would show.
        self.nats = np.minimum(np.maximum(self.nats, LEAST_SHARE * best_nats), DELIVERED_SHARE * best_nats)
        self.nats += LEAST_NATS**2
        if not self.frames:
            self.nats += DELIVERED_SHARE / 2 * best_nats
        self.announced_price += weight * (announced / frames - self.announced_price)
        self.caused += weight * (self._caused / frames - self.caused)
        self.relaying += weight * (self._relaying / frames - self.relaying)
        if counted.any():
            now, before = over_bands(used).sum() / counted.sum(), self.usual_price
            self.usual_price = now if math.isnan(before) else before + weight * (now - before)
        self._counted[:] = self._figures[:] = self._caused[:] = self._relaying[:] = self.frames = 0
