"""One frame's beams and powers for the devices that are served: a single step of interference pricing.

Each receiver has a price, the worth that it loses for each unit of interference. A beam has the direction that gives
the most signal for its cost, and the power whose cost its income just pays. All is in units of the noise power.
"""

import numpy as np

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, IntArray, power_of
from drm_emulator.network.instance import Instance

TINY = 1e-200
FAINT = 1e-100  # a power that is as good as none, and whose inverse can still be multiplied
OUTSIDE_SHARE = 0.2  # of the others' prices that counts against power: they are old, and less power means longer bursts
LEAST_SHARE = 1e-9  # so that no antenna's power is free


class Beamformer:
    def __init__(self, local: Instance, budget_w: FloatArray) -> None:
        """`budget_w` is what each node may transmit."""
        self.local, self.budget_w = local, budget_w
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
        enough_sinr: FloatArray,
        cancels: IntArray | None = None,
    ) -> tuple[ComplexArray, FloatArray]:
        """(served, N) beams, and (served, receivers) the power of each that arrives, with its error.

        `h` and `price` are of all receivers. The rest is of the devices that are served: their `rows` in `h`, their
        `income` (the worth of a relative change in their SINR), their noise and interference, the SINR that empties
        their queue, and a row that `cancels` them, or −1.
        """
        count, conjugate = np.arange(len(served)), h.conj()
        # At full power, a node's watt is worth about what its devices would lose with it.
        per_antenna = income @ self.antenna_share[served]
        gram = (h.T * price) @ conjugate
        gram.flat[:: len(gram) + 1] += per_antenna if error is None else per_antenna + price @ error
        if self.whole and cancels is None:
            q = np.linalg.solve(gram, h[rows].T).T
        else:
            q = self._within_clusters(gram, h, price, served, rows, cancels)
        spent, heard = power_of(q), power_of(q @ conjugate.T)
        signal = heard[count, rows] + FAINT
        if error is not None:
            heard += spent @ error.T
        own = heard[count, rows]
        heard[count, rows] = 0
        if cancels is not None:
            heard[count, cancels] *= cancels < 0
        harm = OUTSIDE_SHARE * (heard @ price) + (1 - OUTSIDE_SHARE) * (heard[:, rows] @ price[rows]) + FAINT
        heard[count, rows] = own
        # Water-filling would switch devices off, which then miss deadlines for the others' small gains.
        most = np.minimum(income / harm, enough_sinr * floor / signal)  # if power were free
        power = np.minimum(income / (harm + spent @ per_antenna), most)
        power = self._filling_the_budgets(power, most, spent @ self.per_budget)
        return q * np.sqrt(power)[:, None], heard * power[:, None]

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
        grams, wanted = gram[antennas[:, :, None], antennas[:, None, :]], h[rows[:, None], antennas]
        if cancels is not None:
            spared = h[cancels[:, None], antennas] * np.sqrt(price[cancels] * (cancels >= 0))[:, None]
            grams -= spared[:, :, None] * spared[:, None, :].conj()
        if self.padded:
            inside = self.in_cluster[served]
            grams *= inside[:, :, None] * inside[:, None, :]
            grams.reshape(len(served), -1)[:, :: antennas.shape[1] + 1] += 1 - inside
            wanted = wanted * inside
        q = np.zeros((len(served), h.shape[1]), complex)
        q[np.arange(len(served))[:, None], antennas] = np.linalg.solve(grams, wanted[:, :, None])[:, :, 0]
        return q

    @staticmethod
    def _filling_the_budgets(power: FloatArray, most: FloatArray, usage: FloatArray) -> FloatArray:
        """Each beam is scaled by the room on its fullest node, so that no node goes over and no null is undone."""
        fullest = ((usage > 0) * (power @ usage)).max(axis=1)
        return np.minimum(power / (fullest + FAINT), most)
