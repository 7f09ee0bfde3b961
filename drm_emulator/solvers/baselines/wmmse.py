"""`--solver wmmse`: Shi, Razaviyayn, Luo and He, IEEE Trans. Signal Process. 59(9), 2011, with per-node budgets.

Receivers u, weights w and beams are updated in turn. A platform needs only w·|u|² of the others' devices, which they
send it as messages, by device number.
"""

import numpy as np
from numpy.typing import NDArray

from drm_emulator import Decision, PlatformView
from drm_emulator.solvers.baselines import joint_rzf
from drm_emulator.solvers.baselines.links import linear_links

Beams = NDArray[np.complexfloating]
Reals = NDArray[np.floating]
Mask = NDArray[np.bool_]
ITERATIONS = 10  # per round
MULTIPLIER_STEPS, BUDGET_TOLERANCE = 30, 1e-2
TINY = 1e-150


def _weighted_gram(h: Beams, error: Reals | None, cost: Reals) -> Beams:
    """The mean of Σ cost · h hᴴ, for channels with this variance of their error."""
    gram: Beams = (h.T * cost) @ h.conj()
    return gram if error is None else gram + np.diag(cost @ error).astype(complex)


class Wmmse:
    def __init__(self) -> None:
        self.multiplier: Reals | None = None  # of each node's budget, as of the last iteration

    def __call__(self, view: PlatformView) -> Decision:
        link, h = linear_links(view)
        if view.previous is None:
            self.antennas = view.clusters(lambda mask: self._iterated(view, h, mask, joint_rzf.beams(view, mask)), link)
        q = joint_rzf.beams(view, self.antennas) if view.previous is None else view.previous.q
        q = self._iterated(view, h, self.antennas, q)
        cost, _ = self._receivers(view, h, q)
        return Decision(q, link, message={"devices": view.devices, "cost": cost})

    def _iterated(self, view: PlatformView, h: Beams, antennas: Mask, q: Beams) -> Beams:
        told = {
            key: cost
            for each in view.messages.values()
            for key, cost in zip(each["devices"], each["cost"], strict=True)
        }
        their_cost = np.array([told.get(key, 0.0) for key in view.other_devices])
        leakage = _weighted_gram(view.h_out, view.h_out_error, their_cost)
        for _ in range(ITERATIONS):
            cost, gain = self._receivers(view, h, q)
            q = self._beams(view, antennas, _weighted_gram(h, view.network.h_error, cost) + leakage, gain[:, None] * h)
        return q

    @staticmethod
    def _receivers(view: PlatformView, h: Beams, q: Beams) -> tuple[Reals, Beams]:
        """Each device's w·|u|² and w·u, where w is the utility's slope over the mean squared error."""
        heard = h.conj() @ q.T
        signal = heard.diagonal()
        rest_w = (abs(heard - np.diag(signal)) ** 2).sum(axis=1) + view.network.noise_w + view.interference_w
        rest_w += view.network.h_error @ (abs(q) ** 2).sum(axis=0)  # a channel's error lets some of every beam in
        sinr = abs(signal) ** 2 / rest_w
        slope = view.network.weights if view.objective == "sum-rate" else view.weights / (np.log1p(sinr) + TINY)
        return slope * sinr / (rest_w * (1 + sinr)), slope * signal / rest_w

    def _beams(self, view: PlatformView, antennas: Mask, gram: Beams, target: Beams) -> Beams:
        """The least weighted error. Clusters couple the nodes' multipliers, so all of them move at once."""
        net, budget_w, q = view.network, view.transmit_power_w, np.zeros_like(target)
        groups = [(np.ix_((antennas == each).all(axis=1), each), each) for each in np.unique(antennas, axis=0)]
        least = 1e-12 * gram.diagonal().real @ net.antenna_in_node + TINY
        multiplier = 1 / budget_w if self.multiplier is None else self.multiplier
        for _ in range(MULTIPLIER_STEPS):
            loaded = gram + np.diag(multiplier[net.antenna_node])
            for place, cluster in groups:
                q[place] = np.linalg.solve(loaded[np.ix_(cluster, cluster)], target[place].T).T
            used = (abs(q) ** 2).sum(axis=0) @ net.antenna_in_node / budget_w
            if used.max() < 1 + BUDGET_TOLERANCE and (multiplier * budget_w) @ abs(1 - used) < BUDGET_TOLERANCE:
                break
            multiplier = np.maximum(multiplier * np.clip(used, 0.01, 100) ** 0.7, least)
        self.multiplier = np.maximum(multiplier, 1e-6 / budget_w)
        return view.within_budgets(q)
