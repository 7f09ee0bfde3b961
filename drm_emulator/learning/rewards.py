"""The default reward of each device in each step, from what its own platform sees."""

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.live.observation import Observation
from drm_emulator.spec.run_spec import RunSpec

LEAST_MBPS = 1e-6


class Rewards:
    """With video: 1 for each video frame on time, and −n for the n-th miss in a row. Otherwise, the objective's value
    at the devices' mean rates. Either way, what a starved device costs grows until it outweighs all the others' gains.
    """

    def __init__(self, spec: RunSpec, devices: np.ndarray) -> None:
        self.spec, self.weight = spec, spec.objective.weight[devices]
        self.counts, self.in_a_row = np.zeros((2, len(devices))), np.zeros(len(devices))
        self.has_reports, self.tally = False, b""

    def of_devices(self, seen: Observation) -> FloatArray:
        return self._of_video(seen) if self.spec.video else self._of_rates(seen)

    def _of_video(self, seen: Observation) -> FloatArray:
        if (tally := seen.tally) == self.tally:  # as in most steps
            return np.zeros(len(self.weight))
        self.tally, before, self.counts = tally, self.counts, np.frombuffer(tally).reshape(2, -1)
        delivered, missed = self.counts - before
        self.in_a_row = np.minimum(self.in_a_row * (delivered == 0) + missed, 2 * len(self.spec.layout.device_platform))
        return self.weight * (delivered - missed * self.in_a_row)

    def _of_rates(self, seen: Observation) -> FloatArray:
        self.has_reports |= any(self.spec.slots.carries_data(each.frame) for each in seen.feedback)
        if not (self.has_reports and len(self.weight)):
            return np.zeros(len(self.weight))
        value = self.spec.objective.value(np.maximum(seen.mean_rate_bps / 1e6, LEAST_MBPS), self.weight)
        return np.full(len(self.weight), value / len(self.weight))
