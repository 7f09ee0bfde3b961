"""What a live optimiser's weights tell it beyond the paper's problem: the queues, the other bands and the top rate."""

from collections.abc import Sequence

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.live.context import RoleContext
from drm_emulator.physics.bands import over_bands
from drm_emulator.physics.queues import Demand

QUEUE_GAIN = 5  # the weight that one waiting packet adds to a device's 1
QUEUE_SMOOTHING_S = 0.02  # beams follow a weight over several steps
MOST_PACKETS = 2
LEAST_WEIGHT = 0.05
TOP_MARGIN_NATS = 0.7  # over the top rate's SINR, for the back-off


class Weights:
    """The logarithm of a sum of rates is at least the sum of their logarithms, each weighted by its share of that sum.

    So with those weights, each band's step raises the device's log-rate over all bands.
    """

    def __init__(self, context: RoleContext) -> None:
        spec = self.spec = context.spec
        free = self.free = not spec.objective.steps_per_round  # the other objectives need the weights for themselves
        self.follow_queues = free and bool(spec.stream_bps) and spec.settings.traffic.follow_queues
        self.follow_rates = free and spec.plan.hands_over and (spec.bands > 1 or context.link.top_nats < np.inf)
        self.top_nats, self.per_nat_bps = context.link.top_nats, context.link.planned.bandwidth_hz / np.log(2)
        self.packets, self.time_s = np.zeros(len(context.local.h)), 0.0  # that wait, as a running mean
        self.share, self.wanted = np.ones((2, spec.bands, len(context.local.h)))

    def of_bands(self, demand: Demand, time_s: float, priorities: FloatArray | None) -> Sequence[FloatArray | None]:
        """The devices' weights in each band. None leaves the objective as it is."""
        if priorities is not None and self.free:
            return list(np.maximum(priorities * self.share * self.wanted, LEAST_WEIGHT))
        if self.follow_queues:
            waiting = np.minimum(demand.backlog_bits / (self.spec.stream_bps / self.spec.packets_per_s), MOST_PACKETS)
            self.packets += min((time_s - self.time_s) / QUEUE_SMOOTHING_S, 1) * (waiting - self.packets)
            self.time_s = time_s
        elif not self.follow_rates:
            return [None] * self.spec.bands
        return list((1 + QUEUE_GAIN * self.packets) * np.maximum(self.share * self.wanted, LEAST_WEIGHT))

    def learn(self, planned_bps: FloatArray, nu: float) -> None:
        """Update the weights from each band's rates.

        A device that is beyond the link's top rate loses weight until it no longer is.
        """
        nats = planned_bps / (nu * self.per_nat_bps)
        excess_nats = np.clip(nats - self.top_nats - TOP_MARGIN_NATS, -1, 1)
        self.wanted = np.clip(self.wanted * np.exp(-excess_nats / 2), LEAST_WEIGHT, 1)
        useful = np.minimum(nats, self.top_nats) + 1e-12
        self.share = useful / over_bands(useful)
