"""Moves that add, drop or swap one of a device's BSs."""

import math
from collections.abc import Collection, Hashable

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray, IntArray, power_of
from drm_emulator.physics.allocation import DIRECT, RELAYED
from drm_emulator.solvers.common.rate_dual import MAX_NATS
from drm_emulator.solvers.fast.shadow_prices import Move, ShadowPrices

NEW_NODES = 3  # a device considers this many of the strongest nodes that do not serve it yet
OUT_OF_REACH_NATS = 0.2
RATE_FACTORS = np.vectorize(math.exp)([-1.2, -0.8, -0.55, -0.35, -0.2, -0.08, 0, 0.08, 0.2, 0.35, 0.55, 0.8, 1.2, 1.8])


class ClusterMoves:
    """Each candidate's value is its device's best response to the prices, with the interference as it is."""

    def __init__(self, shadow: ShadowPrices) -> None:
        self.shadow = shadow
        model, link = shadow.model, shadow.plan.link
        local, bound = model.local, shadow.bound
        # Each device's beam is aimed at two decodings, which are one and the same unless its link is CANCELLED.
        cancellation = model.devices + np.cumsum(link != DIRECT) - 1
        aimed = np.tile(np.arange(model.devices)[:, None], 2)
        aimed[local.weak[link == RELAYED], 0] = cancellation[link == RELAYED]
        aimed[local.weak[link != DIRECT], 1] = cancellation[link != DIRECT]
        spared_price = shadow.price[aimed]
        spared_price[:, 0] *= aimed[:, 0] != aimed[:, 1]
        spared_price[local.weak[link != DIRECT], 1] += shadow.price[local.strong[link != DIRECT]]
        receivers = bound.decodings.receiver[aimed]

        self.device, self.clusters = _neighbours(shadow, shadow.node_gain(receivers[:, 0]) * local.may_serve)
        device, aimed = self.device, aimed[self.device]
        rows = model.rows[receivers[device]]
        reward = ((shadow.multiplier / bound.signal)[aimed][:, None] @ bound.rows[aimed]).conj().transpose(0, 2, 1)
        beams = shadow.steer(self.clusters, rows, spared_price[device], reward)
        self.beams = beams[:, :, 0]
        self.beam_sinr = (power_of(rows @ beams)[:, :, 0] / bound.interference[aimed]).min(axis=1) + 1e-300
        cost_per_sinr = (reward.conj() * beams).real.sum(axis=(1, 2)) / self.beam_sinr

        first_mbps, second_mbps = model.slot_mbps(shadow.plan.nu)
        self.rates = shadow.rate_mbps[device, None] * RATE_FACTORS
        self.sinr = np.expm1(np.minimum(self.rates / first_mbps, MAX_NATS))
        self.utility = model.utility.of(device[:, None]).each(self.rates) - cost_per_sinr[:, None] * self.sinr
        hop = np.flatnonzero(np.isin(device, local.weak[link == RELAYED]))
        hop_sinr = np.expm1(np.minimum(self.rates[hop] / (second_mbps or 1), MAX_NATS))
        self.utility[hop] -= (shadow.multiplier / bound.sinr)[device[hop], None] * hop_sinr
        self.utility[self.beam_sinr < 1e-200] = -np.inf
        self.stays = np.searchsorted(device, device)  # each device's first candidate is its present cluster
        self.names: list[Hashable] = list(zip(device.tolist(), map(np.ndarray.tobytes, self.clusters), strict=True))

    def _gains(self, load: FloatArray, among: IntArray) -> tuple[FloatArray, IntArray, FloatArray]:
        """Gain, best rate and resulting fronthaul load of the candidates of whole devices."""
        shadow, device = self.shadow, self.device[among]
        without = load - shadow.rate_mbps[device, None] * shadow.usage_of(shadow.serves[device])
        loads = without[:, None] + self.rates[among, :, None] * shadow.usage_of(self.clusters[among])[:, None]
        value = self.utility[among] - shadow.congestion(loads)
        best, rows = value.argmax(axis=1), np.arange(len(among))
        value = value[rows, best]
        return value - value[np.searchsorted(among, self.stays[among])], best, loads[rows, best]

    def _move(self, candidate: int, gain: float, rate: int) -> Move:
        beam = self.beams[candidate] * np.sqrt(self.sinr[candidate, rate] / self.beam_sinr[candidate])
        return Move(self.names[candidate], gain, {int(self.device[candidate]): beam})

    def _open(self, barred: frozenset[Hashable]) -> BoolArray:
        return np.array([name not in barred for name in self.names], bool) & (self.stays != np.arange(len(self.stays)))

    def together(self, barred: frozenset[Hashable], least_gain: float, busy: Collection[int]) -> list[Move]:
        """Moves of different devices, each still worth it on the fronthaul load that those before it leave."""
        allowed, load = self._open(barred), self.shadow.load
        moves: list[Move] = []
        among = np.flatnonzero(~np.isin(self.device, list(busy)))
        while allowed[among].any():
            gain, rate, loads = self._gains(load, among)
            gain[~allowed[among]] = -np.inf
            best = int(gain.argmax())
            if not gain[best] > least_gain:
                break
            moves.append(self._move(among[best], float(gain[best]), rate[best]))
            load = loads[best]
            # Devices that are far from gaining anything are not asked again.
            hopeful = np.zeros(len(self.shadow.serves), bool)
            hopeful[self.device[among[gain > -OUT_OF_REACH_NATS]]] = True
            hopeful[self.device[among[best]]] = False
            among = among[hopeful[self.device[among]]]
        return moves


def _neighbours(shadow: ShadowPrices, gain: FloatArray) -> tuple[IntArray, BoolArray]:
    """List the candidates of each device with a choice: its cluster, then every cluster that is one move away."""
    serves = shadow.serves
    devices, nodes = serves.shape
    unused = np.where(serves, 0, gain)
    strongest = np.argsort(-unused, axis=1, kind="stable")[:, :NEW_NODES]
    may_add = np.zeros((devices, nodes + 1), bool)  # column 0 stands for no node
    np.put_along_axis(may_add[:, 1:], strongest, np.take_along_axis(unused, strongest, 1) > 0, 1)
    may_drop = np.hstack([np.ones((devices, 1), bool), serves & shadow.limited])
    may_add[:, 0] = True
    device, add, drop = np.nonzero(may_add[:, :, None] & may_drop[:, None, :])
    node = np.eye(nodes + 1, nodes, k=-1, dtype=bool)
    clusters = (serves[device] | node[add]) & ~node[drop]
    valid = clusters.any(axis=1)
    valid &= np.bincount(device[valid], minlength=devices)[device] > 1
    return device[valid], clusters[valid]
