"""One frame's beams and powers for the devices that are served: a single step of interference pricing.

Each receiver has a price, the worth that it loses for each unit of interference. A beam has the direction that gives
the most signal for its cost, and the power whose cost its income just pays. All is in units of the noise power.
"""

from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, IntArray, power_of
from drm_emulator.physics.bands import over_bands
from drm_emulator.physics.link.models import LinkModel

TINY = 1e-200
FAINT = 1e-100  # a power that is as good as none, and whose inverse can still be multiplied
OUTSIDE_SHARE = 0.2  # of the others' prices that counts against power: they are old, and less power means longer bursts
HEADROOM = 10.0  # over the SINR that would empty a queue in this frame, for back-off and surprises
LEAST_SHARE = 1e-9  # so that no antenna's power is free


class Beams(NamedTuple):
    """The scheduler's beams, by band and by device that is served."""

    q: ComplexArray
    heard: FloatArray  # the power of each at every receiver, with its error
    enough: FloatArray  # the signal beyond which the device gains nothing in this frame


class Beamformer:
    def __init__(self, link: LinkModel, budget_w: FloatArray) -> None:
        """`budget_w` is what each node may transmit."""
        local = self.local = link.local
        self.link, self.budget_w = link, budget_w
        self.per_budget = local.antenna_in_node / budget_w
        self.nodes = np.zeros((0, 0), bool)
        self.antennas: IntArray  # (K, widest cluster), padded with antennas that `in_cluster` masks
        self.in_cluster: FloatArray
        self.antenna_share: FloatArray

    def use(self, nodes: BoolArray, snr: FloatArray) -> None:
        """(K, nodes): each device's cluster, and its mean SNR from each node."""
        if not np.array_equal(nodes, self.nodes):
            self.nodes, mask = nodes, nodes[:, self.local.antenna_node]
            self.antennas = np.argsort(~mask, axis=1, kind="stable")[:, : max(mask.sum(axis=1).max(initial=0), 1)]
            self.in_cluster = np.take_along_axis(mask, self.antennas, axis=1) * 1.0
            self.padded, self.whole = not self.in_cluster.all(), mask.all()
        share = (used := snr * nodes) / (used.sum(axis=1, keepdims=True) + TINY) + LEAST_SHARE
        self.antenna_share = (share / self.budget_w)[:, self.local.antenna_node]

    def beams(
        self,
        h: ComplexArray,
        error: FloatArray | None,
        price: FloatArray,
        served: IntArray,
        rows: IntArray,
        income: FloatArray,
        floor: FloatArray,
        wanted_nats: FloatArray,
        cancels: IntArray | None = None,
    ) -> Beams:
        """`h`, `error`, `price` and `floor` have the bands along their first axis.

        `h` and `price` are of all receivers. The rest is of the devices that are served: their `rows` in `h`, their
        `income` (the worth of a relative change in their SINR), their noise and interference, the rate that empties
        their queue, and a row that `cancels` them, or −1.
        """
        count, conjugate = np.arange(len(served)), h.conj()
        # At full power, a node's watt is worth about what its devices would lose with it.
        per_antenna = income @ self.antenna_share[served]
        gram = (h.swapaxes(1, 2) * price[:, None]) @ conjugate
        diagonal = gram.reshape(len(h), -1)[:, :: h.shape[2] + 1]
        diagonal += per_antenna if error is None else per_antenna + (price[:, None] @ error)[:, 0]
        if self.whole and cancels is None:
            q = np.linalg.solve(gram, h.take(rows, axis=1).swapaxes(1, 2)).swapaxes(1, 2)
        else:
            q = self._within_clusters(gram, h, price, served, rows, cancels)
        spent, heard = power_of(q), power_of(q @ conjugate.swapaxes(1, 2))
        signal = heard[:, count, rows] + FAINT
        if error is not None:
            heard += spent @ error.swapaxes(1, 2)
        own = heard[:, count, rows]
        heard[:, count, rows] = 0
        if cancels is not None:
            heard[:, count, cancels] *= cancels < 0
        at_all, at_own = heard @ price[:, :, None], heard[:, :, rows] @ price.take(rows, axis=1)[:, :, None]
        harm = (OUTSIDE_SHARE * at_all + (1 - OUTSIDE_SHARE) * at_own)[:, :, 0] + FAINT
        heard[:, count, rows] = own
        cost = harm + spent @ per_antenna
        if len(h) > 1:  # a device's income goes to the bands on which its SINR is cheap
            share = _water_filling(np.minimum(cost * floor / (signal * income + TINY), 1 / FAINT))
            income, wanted_nats = income * share, wanted_nats / over_bands(share > 0)
        enough = HEADROOM * np.expm1(np.minimum(wanted_nats, min(self.link.top_nats, 40))) * floor
        # Water-filling among the devices would switch some off, which then miss deadlines for the others' small gains.
        most = np.minimum(income / harm, enough / signal)  # if power were free
        power = self._filling_the_budgets(np.minimum(income / cost, most), most, spent @ self.per_budget)
        return Beams(q * np.sqrt(power)[:, :, None], heard * power[:, :, None], enough)

    def _within_clusters(
        self,
        gram: ComplexArray,
        h: ComplexArray,
        price: FloatArray,
        served: IntArray,
        rows: IntArray,
        cancels: IntArray | None,
    ) -> ComplexArray:
        antennas = self.antennas[served]
        grams, wanted = gram[:, antennas[:, :, None], antennas[:, None, :]], h[:, rows[:, None], antennas]
        if cancels is not None:
            spared = h[:, cancels[:, None], antennas] * np.sqrt(price[:, cancels] * (cancels >= 0))[:, :, None]
            grams -= spared[..., None] * spared[:, :, None].conj()
        if self.padded:
            inside, diagonal = self.in_cluster[served], np.arange(antennas.shape[1])
            grams *= inside[:, :, None] * inside[:, None, :]
            grams[:, :, diagonal, diagonal] += 1 - inside
            wanted = wanted * inside
        q = np.zeros((len(h), len(served), h.shape[2]), complex)
        q[:, np.arange(len(served))[:, None], antennas] = np.linalg.solve(grams, wanted[..., None])[..., 0]
        return q

    @staticmethod
    def _filling_the_budgets(power: FloatArray, most: FloatArray, usage: FloatArray) -> FloatArray:
        """Each beam is scaled by the room on its fullest node, so that no node goes over and no null is undone."""
        fullest = ((usage > 0) * over_bands(power[:, None] @ usage)).max(axis=2)
        return np.minimum(power / (fullest + FAINT), most)


def _water_filling(cost: FloatArray) -> FloatArray:
    """Each device's spending by band, as shares whose mean is 1. `cost` is the share that a SINR of 1 takes."""
    counts = np.arange(1, len(cost) + 1)[:, None]
    level = ((len(cost) + np.sort(cost, axis=0).cumsum(axis=0)) / counts).min(axis=0)
    spent = np.maximum(level - cost, 0) + 1e-12 * (cost == cost.min(axis=0))
    return spent / over_bands(spent)
