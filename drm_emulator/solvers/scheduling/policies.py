"""Schedulers. Each says what one more bit/s is worth at each device in this frame; a device with 0 is not served."""

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.network.instance import Instance
from drm_emulator.physics.queues import Demand


class ProportionalFair:
    """A device's weight over the mean rate that it gets while it has data."""

    def __init__(self, local: Instance) -> None:
        self.local, self.weight = local, local.weights

    def priorities(self, demand: Demand, mean_bps: FloatArray, best_bps: FloatArray) -> FloatArray:
        """Each device's worth of its mean rate, about 1. `best_bps` is what it could get with the air to itself."""
        return self.weight * (demand.backlog_bits > 0)

    def served(self, demand: Demand, has_beam: BoolArray) -> BoolArray:
        """Whom to serve with beams that are given."""
        return self.priorities(demand, np.ones(len(has_beam)), np.where(has_beam, np.inf, 0)) > 0


class Deadline(ProportionalFair):
    """The closer a device's usual rate comes to missing its deadlines, the more it counts.

    Nobody with data is kept waiting, as an empty queue is the best reserve against a fade.
    One that could not meet them even with the air to itself counts for little, so that it costs the others nothing.
    Without deadlines, this is proportional fairness.
    """

    WIDEST_LOAD = 1.5  # a device that needs more than so many times its usual rate counts no more for it
    REACH = 1.5  # fading, a cluster and a lull in the interference can give so many times the usual best rate
    HOPELESS = 1e-3

    def priorities(self, demand: Demand, mean_bps: FloatArray, best_bps: FloatArray) -> FloatArray:
        urgency = 1 + np.minimum(demand.needed_bps / mean_bps, self.WIDEST_LOAD) ** 2
        urgency[demand.needed_bps > self.REACH * best_bps] = self.HOPELESS
        return self.weight * urgency * (demand.backlog_bits > 0)


class RoundRobin(ProportionalFair):
    """Each platform serves those who have waited longest, one for every two of its antennas."""

    def __init__(self, local: Instance) -> None:
        super().__init__(local)
        self.turn, self.last_turn = 0, np.zeros(len(local.h), int)
        antennas = np.bincount(local.node_platform[local.antenna_node], minlength=len(local.cpu_max_hz))
        self.streams = np.maximum(antennas // 2, 1).tolist()

    def priorities(self, demand: Demand, mean_bps: FloatArray, best_bps: FloatArray) -> FloatArray:
        chosen, waiting = np.zeros(len(mean_bps)), np.flatnonzero((demand.backlog_bits > 0) & (best_bps > 0))
        self.turn, room = self.turn + 1, self.streams.copy()
        for device in waiting[np.argsort(self.last_turn[waiting], kind="stable")].tolist():
            if room[platform := self.local.device_platform[device]]:
                room[platform] -= 1
                chosen[device], self.last_turn[device] = 1, self.turn
        return chosen


Policy = ProportionalFair
POLICIES: dict[str, type[Policy]] = {
    "deadline": Deadline,
    "proportional-fair": ProportionalFair,
    "round-robin": RoundRobin,
}
