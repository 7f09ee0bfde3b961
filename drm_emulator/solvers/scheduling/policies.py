"""Schedulers. Each says what one more bit/s is worth at each device in this frame; a device with 0 is not served."""

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray, IntArray
from drm_emulator.network.instance import Instance
from drm_emulator.physics.queues import Demand


class ProportionalFair:
    """A device's weight over the mean rate that it gets while it is served.

    With video it serves everyone who has data, as their queues soon empty. Full queues would get in each other's way
    for ever, so a platform serves one for every two antennas: those who have had the least air for their weight.
    """

    MEMORY = 0.95  # of a device's share of the air, from frame to frame

    def __init__(self, local: Instance, *, full_queues: bool) -> None:
        self.local, self.weight, self.full_queues = local, local.weights, full_queues
        antennas = np.bincount(local.node_platform[local.antenna_node], minlength=len(local.cpu_max_hz))
        self.streams = np.maximum(antennas // 2, 1).tolist()
        self.had: FloatArray = np.zeros(len(local.h))

    def priorities(self, demand: Demand, mean_bps: FloatArray, best_bps: FloatArray) -> FloatArray:
        """Each device's worth of its mean rate, about 1. `best_bps` is what it could get with the air to itself."""
        if not self.full_queues:
            return self._worth(demand, mean_bps, best_bps)
        chosen = self._first(np.flatnonzero(best_bps), self.had / self.weight)
        self.had = self.MEMORY * self.had + chosen
        return self.weight * chosen

    def _worth(self, demand: Demand, mean_bps: FloatArray, best_bps: FloatArray) -> FloatArray:
        return self.weight * (demand.backlog_bits > 0)

    def _first(self, waiting: IntArray, rank: FloatArray) -> BoolArray:
        """Each platform's of the lowest rank, as many as it has streams."""
        chosen, room = np.zeros(len(rank), bool), self.streams.copy()
        order = waiting[np.argsort(rank[waiting], kind="stable")]
        for device, platform in zip(order.tolist(), self.local.device_platform[order].tolist(), strict=True):
            chosen[device], room[platform] = room[platform] > 0, room[platform] - 1
        return chosen

    def served(self, demand: Demand, has_beam: BoolArray) -> BoolArray:
        """Whom to serve with beams that are given, and so were made to be used together."""
        return (demand.backlog_bits > 0) & has_beam


class Deadline(ProportionalFair):
    """The closer a device's usual rate comes to missing its deadlines, the more it counts.

    Nobody with data is kept waiting for that, as an empty queue is the best reserve against a fade. One that could not
    meet its deadlines even with the air to itself counts for little, so that it costs the others nothing. Without
    deadlines, this is proportional fairness.
    """

    WIDEST_LOAD = 1.5  # a device that needs more than so many times its usual rate counts no more for it
    REACH = 1.5  # fading, a cluster and a lull in the interference can give so many times the usual best rate
    HOPELESS = 1e-3

    def _worth(self, demand: Demand, mean_bps: FloatArray, best_bps: FloatArray) -> FloatArray:
        urgency = 1 + np.minimum(demand.needed_bps / mean_bps, self.WIDEST_LOAD) ** 2
        urgency[demand.needed_bps > self.REACH * best_bps] = self.HOPELESS
        return self.weight * urgency * (demand.backlog_bits > 0)


class RoundRobin(ProportionalFair):
    """Each platform serves those who have waited longest, one for every two of its antennas."""

    def priorities(self, demand: Demand, mean_bps: FloatArray, best_bps: FloatArray) -> FloatArray:
        return self.served(demand, best_bps > 0).astype(float)

    def served(self, demand: Demand, has_beam: BoolArray) -> BoolArray:
        chosen = self._first(np.flatnonzero(super().served(demand, has_beam)), self.had)
        self.had = np.argsort(np.argsort(self.had + len(chosen) * chosen, kind="stable")).astype(float)  # to the back
        return chosen


Policy = ProportionalFair
POLICIES: dict[str, type[Policy]] = {
    "deadline": Deadline,
    "proportional-fair": ProportionalFair,
    "round-robin": RoundRobin,
}
