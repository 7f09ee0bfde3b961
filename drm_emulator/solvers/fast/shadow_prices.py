"""What a solved step's multipliers say that things cost, so that a move can be valued without solving."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, IntArray, power_of
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.allocation import DIRECT
from drm_emulator.solvers.common.bounds import Decodings, SinrBound
from drm_emulator.solvers.common.model import Model
from drm_emulator.solvers.common.settle import Settled
from drm_emulator.solvers.fast.dual import Multipliers


@dataclass(frozen=True, eq=False)
class Move:
    name: Hashable  # tells it from other moves, across rounds
    gain: float  # estimated, in nats; on the low side, as the other beams have not adapted yet
    streams: dict[int, ComplexArray]  # the streams that it replaces
    link: tuple[int, int] | None = None  # a pair and its new link


class ShadowPrices:
    def __init__(self, model: Model, settled: Settled, multipliers: Multipliers, external: ExternalTerms) -> None:
        self.model, self.plan, self.rate_mbps = model, settled.plan, settled.rate_mbps
        plan = settled.plan
        self.streams = model.streams(plan)
        self.noise = model.noise(external)
        self.bound = SinrBound(model, Decodings.of_links(model, plan.link, plan.nu), self.streams, self.noise)
        cancelling = np.flatnonzero(plan.link != DIRECT)
        self.multiplier = multipliers.decoding[np.concatenate([np.arange(model.devices), model.devices + cancelling])]
        self.price = self.multiplier / self.bound.interference  # per decoding, of a unit of interference
        self.serves = model.serves(self.streams)[: model.devices, : model.nodes]

        # Sending stream x costs xᴴ · cost · x, before leaving out the decodings that it does not hurt.
        harm = model.harm_rows(external)
        self.cost = (self.bound.rows.conj().T * self.multiplier) @ self.bound.rows + harm.conj().T @ harm
        self.cost.flat[:: len(self.cost) + 1] += multipliers.power[model.budget] + 1e-6
        if self.bound.errors is not None:
            self.cost.flat[:: len(self.cost) + 1] += self.multiplier @ self.bound.errors
        self.harm_of_relays = power_of(harm[:, model.antennas :]).sum(axis=0)

        # A fronthaul's price rises with its load, as fast as its devices are unwilling to give way.
        self.limited = np.isfinite(model.local.fronthaul_bps)
        self.per_mbps = 1e6 / model.local.fronthaul_bps[self.limited]
        usage = self.usage_of(self.serves)
        self.load = self.rate_mbps @ usage
        self.fronthaul_price = multipliers.fronthaul[self.limited]
        bill = self.rate_mbps * (usage @ self.fronthaul_price)
        self.slope = np.full(model.devices, model.utility.slope(self.rate_mbps))
        stiffness = (
            self.slope * (1 - model.utility.exponent)
            + np.maximum(self.slope - bill, 0) * self.rate_mbps / model.slot_mbps(plan.nu)[0]
        )
        self.give = (self.rate_mbps**2 / stiffness) @ usage**2 + 0.02

    def usage_of(self, clusters: BoolArray) -> FloatArray:
        """(..., BSs): the share of each fronthaul that 1 Mbit/s takes on these clusters (..., nodes)."""
        return clusters[..., self.limited] * self.per_mbps

    def congestion(self, load: FloatArray) -> FloatArray:
        """What fronthaul loads (..., BSs) cost everyone, up to a constant."""
        excess = load - (1 - self.fronthaul_price * self.give)
        np.maximum(excess, 0, out=excess)
        excess *= excess
        return excess @ (0.5 / self.give)

    def steer(
        self, clusters: BoolArray, spared: ComplexArray, spared_price: FloatArray, targets: ComplexArray
    ) -> ComplexArray:
        """(C, antennas, T): cost⁻¹ · targets on each candidate's cluster (C, nodes).

        `spared` (C, 2, antennas) are receivers whose price `spared_price` (C, 2) the stream does not pay.
        """
        support = clusters[:, self.model.local.antenna_node]
        sizes = support.sum(axis=1)
        beams = np.zeros(targets.shape, complex)
        for size in np.unique(sizes):
            which = np.flatnonzero(sizes == size)[:, None]
            antennas = np.nonzero(support[which[:, 0]])[1].reshape(-1, size)
            rows = spared[which, :, antennas]  # (c, size, 2)
            cost = self.cost[antennas[:, :, None], antennas[:, None, :]]
            cost -= (rows.conj() * spared_price[which]) @ rows.transpose(0, 2, 1)
            beams[which, antennas] = np.linalg.solve(cost, targets[which, antennas])
        return beams

    def node_gain(self, receivers: IntArray) -> FloatArray:
        """(receivers, nodes): the SNR from each node at full power."""
        return power_of(self.model.rows[receivers]) @ self.model.in_budget[:, : self.model.nodes]
