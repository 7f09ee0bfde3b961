"""The default reward of each device in each step, from what its own platform sees."""

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.protocol.controllers.public import Observation
from drm_emulator.protocol.spec import RunSpec

MEMORY = 0.9  # of a device's mean rate, from one report to the next
LEAST_MBPS = 1e-6


class Rewards:
    """With video: 1 for each video frame on time, and −n for the n-th miss in a row. Otherwise, the objective's value
    at the devices' mean rates. Either way, what a starved device costs grows until it outweighs all the others' gains.
    """

    def __init__(self, spec: RunSpec, devices: np.ndarray) -> None:
        self.spec, self.weight = spec, spec.objective.weight[devices]
        self.on_time, self.missed, self.in_a_row = np.zeros((3, len(devices)))
        self.rate_mbps, self.reports = np.zeros(len(devices)), 0.0

    def of_devices(self, seen: Observation) -> FloatArray:
        return self._of_video(seen) if self.spec.video else self._of_rates(seen)

    def _of_video(self, seen: Observation) -> FloatArray:
        delivered, missed = seen.on_time - self.on_time, seen.missed - self.missed
        self.on_time[:], self.missed[:] = seen.on_time, seen.missed
        self.in_a_row = np.minimum(self.in_a_row * (delivered == 0) + missed, 2 * len(self.spec.layout.device_platform))
        return self.weight * (delivered - missed * self.in_a_row)

    def _of_rates(self, seen: Observation) -> FloatArray:
        for feedback in (each for each in seen.feedback if self.spec.slots.carries_data(each.frame)):
            self.reports = MEMORY * self.reports + 1
            self.rate_mbps += (feedback.rate_bps * ~feedback.failed / 1e6 - self.rate_mbps) / self.reports
        if not (self.reports and len(self.weight)):
            return np.zeros(len(self.weight))
        value = self.spec.objective.value(np.maximum(self.rate_mbps, LEAST_MBPS), self.weight)
        return np.full(len(self.weight), value / len(self.weight))
