"""The three delays of (21) as queues: a packet is rendered, crosses the fronthaul, and is sent over the air."""

import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.network.instance import Instance
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.evaluation import fronthaul_delay_s
from drm_emulator.physics.rates import node_power_w

NO_FRONTHAUL_BPS = 1e13  # stands for infinity, and still leaves a running sum the precision of single bits


def fronthaul_share_bps(net: Instance, plan: Plan) -> FloatArray:
    """The rate at which a device's data gets to all of its BSs, so that the paper's task takes the time of (22)."""
    serves = node_power_w(net, plan.q) > 0
    share_bps = np.minimum(net.data_bits / (fronthaul_delay_s(net, serves) + 1e-200), NO_FRONTHAUL_BPS)
    return np.where(serves.any(axis=1), share_bps, 0.0)


class Server:
    """It works on one packet after the other, at a speed that is constant within each frame."""

    def __init__(self, speed_per_s: FloatArray, frame_s: float) -> None:
        self.done, self.frame_s, self.free_s = [0.0, *(speed_per_s.cumsum() * frame_s).tolist()], frame_s, 0.0

    def finish_s(self, ready_s: float, work: float, due_s: float) -> float:
        """Infinite if that is after the deadline, at which it gives the packet up."""
        if (start_s := max(ready_s, self.free_s)) > due_s:
            return math.inf
        done, frame = self.done, min(int(start_s / self.frame_s), len(self.done) - 2)
        wanted = done[frame] + (start_s / self.frame_s - frame) * (done[frame + 1] - done[frame]) + work
        last, end_s = bisect_left(done, wanted, frame + 1), math.inf
        if last < len(done):
            part = (wanted - done[last - 1]) / ((done[last] - done[last - 1]) or 1)
            end_s = max((last - 1 + part) * self.frame_s, start_s)
        self.free_s = min(end_s, due_s)
        return end_s if end_s <= due_s else math.inf


def delivered_s(
    arrival_s: FloatArray, deadline_s: float, stages: Sequence[tuple[FloatArray, FloatArray]], frame_s: float
) -> FloatArray:
    """Of one device's packets; infinite if dropped. Each stage has the packets' work, and its speed in each frame."""
    ready_s, due_s = arrival_s.tolist(), (arrival_s + deadline_s).tolist()
    for work, speed_per_s in stages:
        ready_s = list(map(Server(speed_per_s, frame_s).finish_s, ready_s, work.tolist(), due_s))
    return np.array(ready_s, float)
