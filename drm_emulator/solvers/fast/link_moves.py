"""Moves that switch a pair's link. The two devices share the air so closely that they are valued together."""

from collections.abc import Hashable

import numpy as np

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, power_of
from drm_emulator.physics.allocation import DIRECT, RELAYED
from drm_emulator.solvers.fast.shadow_prices import Move, ShadowPrices

# What each device might spend on its beam, in nats per unit of its weight. An unhindered one spends 1 / ln(SINR).
SPENDING = [0.004 * (1.2 / 0.004) ** (step / 11) for step in range(12)]
STRONG_SPENDS, WEAK_SPENDS = (grid.ravel() for grid in np.meshgrid(SPENDING, SPENDING))


class PairValue:
    """A pair's best response to the prices on one kind of link, by a grid over its two beams' costs.

    By uplink-downlink duality, the SINRs that given costs buy follow from the 2 × 2 matrix of the pair's
    channels through the inverse cost.
    """

    def __init__(self, pairs: "LinkMoves", link: int, weak_cluster: BoolArray) -> None:
        shadow = pairs.shadow
        self.pairs, self.link = pairs, link
        strong_spends, weak_spends, local = pairs.strong_spends, pairs.weak_spends, shadow.model.local
        self.beams = shadow.steer(weak_cluster, pairs.rows, pairs.spared_price, pairs.targets)
        strong, weak = pairs.strong_gram, pairs.rows @ self.beams
        at_strong, at_weak = weak[:, :1, 0].real, weak[:, 1:, 1].real
        first_mbps, second_mbps = shadow.model.slot_mbps(shadow.plan.nu)

        # The weak message shields whichever receiver decodes it from the strong device's beam.
        shielded = 0 if link == RELAYED else 1
        leak = (
            weak_spends
            * power_of(strong[:, :1, shielded])
            / (1 + weak_spends * strong[:, shielded, shielded, None].real)
        )
        strong_sinr = strong_spends * np.maximum(strong[:, :1, 0].real - leak, 0)
        if link == DIRECT:
            weak_gain = at_weak - strong_spends * power_of(weak[:, :1, 1]) / (1 + strong_spends * at_strong)
        elif link == RELAYED:
            weak_gain = at_strong
        else:
            alike = np.minimum(abs(weak[:, :1, 1]) / np.sqrt(at_strong * at_weak + 1e-300), 1 - 1e-9)
            weak_gain = _multicast_gain(at_strong / (1 + strong_sinr), at_weak, alike)
        strong_mbps = first_mbps * np.log1p(strong_sinr)
        weak_mbps = first_mbps * np.log1p(weak_spends * np.maximum(weak_gain, 0))

        value = -strong_spends - weak_spends
        hop_power = np.zeros_like(weak_mbps)
        if link == RELAYED:
            weak_mbps = np.minimum(weak_mbps, second_mbps * np.log1p(pairs.hop_gain))
            hop_power = np.expm1(weak_mbps / second_mbps) / (pairs.hop_gain + 1e-300)
            value = value - pairs.hop_price * hop_power
        for devices, rate_mbps in ((local.strong, strong_mbps), (local.weak, weak_mbps)):
            value = value + shadow.model.utility.of(devices[:, None]).each(rate_mbps + 1e-300)
        if len(core := pairs.on_fronthaul):
            rates = np.stack([strong_mbps[core], weak_mbps[core]], axis=2)
            usage = shadow.usage_of(np.stack([pairs.strong_cluster[core], weak_cluster[core]], axis=1))
            value[core] -= shadow.congestion(rates @ usage + pairs.other_load[core, None])
        self.best = value.argmax(axis=1)
        self.value, self.strong_sinr, self.weak_sinr, self.hop_power = (
            array[np.arange(len(value)), self.best]
            for array in (value, strong_sinr, np.expm1(weak_mbps / first_mbps), hop_power)
        )

    def streams(self, pair: int) -> dict[int, ComplexArray]:
        """Beams that give the pair about the SINRs that it was valued at."""
        pairs, model = self.pairs, self.pairs.shadow.model
        rows = pairs.rows[pair]

        def avoiding(beams: ComplexArray, wanted: int, price: float) -> ComplexArray:
            leak = rows[1 - wanted] @ beams
            return beams[:, wanted] - beams[:, 1 - wanted] * (price * leak[wanted] / (1 + price * leak[1 - wanted]))

        strong = avoiding(
            pairs.strong_beams[pair], 0, 0 if self.link == RELAYED else pairs.weak_spends[pair, self.best[pair]]
        )
        strong = strong * np.sqrt(self.strong_sinr[pair] / power_of(rows[0] @ strong))
        interference = 1 + power_of(rows @ strong)
        beams = self.beams[pair]
        if self.link == DIRECT:
            weak, decoders = avoiding(beams, 1, pairs.strong_spends[pair, self.best[pair]]), [1]
        elif self.link == RELAYED:
            weak, decoders = beams[:, 0], [0]
        else:
            gram = rows @ beams
            in_phase = np.array([1, np.exp(1j * np.angle(gram[1, 0]))])
            weak, decoders = beams @ (in_phase * np.sqrt(interference) / gram.diagonal().real), [0, 1]
        weak = weak * np.sqrt(self.weak_sinr[pair] / (power_of(rows @ weak) / interference)[decoders].min())
        hop = np.zeros_like(weak)
        hop[model.antennas + pair] = np.sqrt(self.hop_power[pair])
        return {int(model.local.strong[pair]): strong, int(model.local.weak[pair]): weak, model.devices + pair: hop}


def _multicast_gain(first: FloatArray, second: FloatArray, alike: FloatArray) -> FloatArray:
    """The SINR per cost of one beam that two receivers, with these gains and this correlation, both decode."""
    low, high = np.minimum(first, second), np.maximum(first, second) + 1e-300
    both = low * high * (1 - alike**2) / (low + high - 2 * alike * np.sqrt(low * high))
    return np.where(alike**2 * high >= low, low, both)


class LinkMoves:
    def __init__(self, shadow: ShadowPrices) -> None:
        self.shadow = shadow
        model, local = shadow.model, shadow.model.local
        pairs = np.arange(model.pairs)
        self.strong_spends = shadow.slope[local.strong, None] * STRONG_SPENDS
        self.weak_spends = shadow.slope[local.weak, None] * WEAK_SPENDS
        heard = model.heard(shadow.streams)
        hops = model.devices + pairs
        hop_gain = power_of(model.rows[hops, model.antennas + pairs])
        heard[local.pairs[:, :, None], local.pairs[:, None, :]] = heard[hops, hops] = 0
        interference = shadow.noise + heard.sum(axis=1)  # from everyone but the pair itself
        price = np.bincount(shadow.bound.decodings.receiver, shadow.price, len(interference))

        self.rows = model.rows[local.pairs] / np.sqrt(interference[local.pairs])[:, :, None]
        self.targets = self.rows.conj().transpose(0, 2, 1)
        self.spared_price = (price * interference)[local.pairs]
        self.strong_cluster, self.weak_cluster = shadow.serves[local.strong], shadow.serves[local.weak]
        self.strong_beams = shadow.steer(self.strong_cluster, self.rows, self.spared_price, self.targets)
        self.strong_gram = self.rows @ self.strong_beams

        self.hop_gain = (hop_gain / interference[hops])[:, None]
        toward_others = power_of(model.rows[hops, model.antennas :]) * (1 - np.eye(model.pairs))
        self.hop_price = (price[hops] @ toward_others + shadow.harm_of_relays)[:, None]
        carried = (shadow.rate_mbps[:, None] * shadow.usage_of(shadow.serves))[local.pairs].sum(axis=1)
        self.other_load = shadow.load - carried
        self.on_fronthaul = np.flatnonzero(carried.any(axis=1))

    def ranked(self, usable: BoolArray, barred: frozenset[Hashable], least_gain: float) -> list[Move]:
        """The switches that gain enough, the most promising first."""
        shadow, local = self.shadow, self.shadow.model.local
        link = shadow.plan.link
        snr = np.where(local.may_serve[local.weak], shadow.node_gain(local.weak), -1)
        nearest = snr == snr.max(axis=1, keepdims=True)
        staying = np.zeros(len(link))
        options: list[tuple[int, PairValue]] = []
        for kind in np.flatnonzero(usable.any(axis=0)).tolist():
            # The weak beam keeps its BSs, or takes those that suit its new receiver.
            values = [PairValue(self, kind, self.weak_cluster)]
            suited = self.strong_cluster if kind != DIRECT else self.weak_cluster | nearest
            if (suited != self.weak_cluster)[link != kind].any():
                values.append(PairValue(self, kind, suited))
            staying = np.where(link == kind, values[0].value, staying)
            better = np.argmax([option.value for option in values], axis=0)
            switching = np.flatnonzero(usable[:, kind] & (link != kind)).tolist()
            options += [(pair, values[better[pair]]) for pair in switching]
        moves = []
        for pair, option in options:
            name, gain = (-1, pair, option.link), float(option.value[pair] - staying[pair])
            if gain > least_gain and name not in barred and min(option.strong_sinr[pair], option.weak_sinr[pair]) > 0:
                moves.append(Move(name, gain, option.streams(pair), (pair, option.link)))
        return sorted(moves, key=lambda move: -move.gain)
