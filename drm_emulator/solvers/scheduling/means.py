"""What a scheduler remembers of its frames: sums since the last review, and the running means that they go into."""

import math

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.solvers.scheduling.beams import TINY

DELIVERED_SHARE = 0.6  # of a planned rate, after back-off and failures
LEAST_SHARE = 0.02  # of what a device could get with the air to itself
LEAST_NATS = 1e-3


class Means:
    """Interference and prices are in units of the noise power."""

    def __init__(self, devices: int, pairs: int, receivers: int, weight_per_frame: float) -> None:
        self.weight_per_frame = weight_per_frame
        self.nats, self.inside = np.zeros((2, devices))  # while it is served: its rate, and its own role's interference
        self.announced_price, self.caused, self.relaying = np.zeros(devices), np.zeros(receivers), np.zeros(pairs)
        self.usual_price = math.nan  # of a device that is served
        self.frames, self._of_devices = 0, np.zeros((5, devices))
        self._caused, self._relaying = np.zeros(receivers), np.zeros(pairs)

    @property
    def weight(self) -> float:
        """Of the frames since the last review."""
        return min(max(self.frames, 1) * self.weight_per_frame, 1)

    def add(self, served: IntArray, counts: FloatArray, figures: list[FloatArray], caused: FloatArray) -> None:
        """`figures` are of those served: nats, the price to announce, inside interference, and the price it used."""
        self._of_devices[0, served] += counts
        self._of_devices[1:, served] += counts * np.array(figures)
        self._caused += caused

    def add_relayed(self, pair: int, weak: int, nats: float) -> None:
        self._relaying[pair] += 1
        self._of_devices[:2, weak] += 1, nats

    def review(self, best_nats: FloatArray) -> None:
        (counted, nats, announced, inside, used), frames, weight = self._of_devices, max(self.frames, 1), self.weight
        share = np.minimum(counted * self.weight_per_frame, 1) ** 0.5 / (counted + TINY)
        self.nats += share * (DELIVERED_SHARE * nats - counted * self.nats)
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
            now, before = used.sum() / counted.sum(), self.usual_price
            self.usual_price = now if math.isnan(before) else before + weight * (now - before)
        self._of_devices[:] = self._caused[:] = self._relaying[:] = self.frames = 0
