"""Weights that follow the queues. A decider reckons them from the packets so far and the rates that it planned."""

from collections.abc import Sequence

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.network.video import Packets

GAIN = 5  # the weight that one waiting packet adds to a device's 1
SMOOTHING_S = 0.02  # beams follow a weight over several steps, and link adaptation follows the beams
DELIVERED_SHARE = 0.7  # of a planned rate, after back-off and failures
MOST_PACKETS = 2  # older ones have been dropped


class Backlog:
    def __init__(self, streams: Sequence[Packets]) -> None:
        self.streams, self.now_s = streams, 0.0
        self.came = np.zeros(len(streams), int)
        self.bits, self.total_bits, self.packets = np.zeros((3, len(streams)))

    def weights(self, now_s: float, planned_bps: FloatArray) -> FloatArray:
        elapsed_s, self.now_s = max(now_s - self.now_s, 0), max(now_s, self.now_s)
        self.bits = np.maximum(self.bits - DELIVERED_SHARE * planned_bps * elapsed_s, 0)
        for device, (arrival_s, bits) in enumerate(self.streams):
            while (index := self.came[device]) < len(bits) and arrival_s[index] <= now_s:
                self.bits[device] += bits[index]
                self.total_bits[device] += bits[index]
                self.came[device] += 1
        mean_bits = np.maximum(self.total_bits / np.maximum(self.came, 1), 1)
        self.bits = np.minimum(self.bits, MOST_PACKETS * mean_bits)
        self.packets += min(elapsed_s / SMOOTHING_S, 1) * (self.bits / mean_bits - self.packets)
        return 1 + GAIN * self.packets
