"""What relaying and cancellation add to a scheduler's frame, under the links of its last review."""

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray, IntArray, power_of
from drm_emulator.network.view import Part
from drm_emulator.parts.scheduling.beams import TINY
from drm_emulator.parts.scheduling.means import Means
from drm_emulator.parts.scheduling.topology import Topology
from drm_emulator.physics.allocation import CANCELLED, DIRECT, RELAYED


class Pairs:
    def __init__(self, topology: Topology, part: Part, nu: float) -> None:
        self.topology, self.local, self.part, self.nu = topology, topology.local, part, nu
        self.relayed = np.flatnonzero(topology.link == RELAYED).tolist()
        self.cancelling = np.flatnonzero(topology.may_cancel).tolist()

    def relaying(self, worth: FloatArray) -> list[int]:
        """The relayed pairs whose weak device is to be served."""
        return [pair for pair in self.relayed if worth[self.local.weak[pair]]]

    def _hop_nats(self, pair: int) -> float:
        """What a pair's second slot can carry, in nats of the first."""
        return float((1 - self.nu) / self.nu * self.topology.hop_nats[pair])

    def through_partners(
        self, relayed: list[int], worth: FloatArray, wanted_nats: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """A relayed message rides on its partner's beam."""
        worth, wanted_nats = worth.copy(), wanted_nats.copy()
        for pair in relayed:
            strong, weak = self.local.pairs[pair]
            own_nats = wanted_nats[strong] if worth[strong] else 0.0
            wanted_nats[strong] = own_nats + min(wanted_nats[weak], self._hop_nats(pair))
            worth[strong], worth[weak] = max(worth[strong], worth[weak]), 0
        return worth, wanted_nats

    def split_with_partners(
        self,
        relayed: list[int],
        q: ComplexArray,
        worth: FloatArray,
        wanted_nats: FloatArray,
        sinr: dict[int, FloatArray],
        means: Means,
    ) -> FloatArray:
        """Shares each such beam's power between its two messages, and returns the relays' powers."""
        relay_w = np.zeros((len(q), len(self.local.pairs)))
        for pair in relayed:
            strong, weak = self.local.pairs[pair].tolist()
            nats = np.log1p(sinr[strong])
            most_nats = min(self._hop_nats(pair), 2 * wanted_nats[weak])
            weak_nats = np.minimum(nats * worth[weak] / (worth[weak] + worth[strong]), most_nats)
            own_share = np.expm1(nats - weak_nats) / (sinr[strong] + TINY) if worth[strong] else 0 * nats
            own_share = np.minimum(np.maximum(own_share, 0.0), 1.0)[:, None]
            q[:, weak], q[:, strong] = q[:, strong] * np.sqrt(1 - own_share), q[:, strong] * np.sqrt(own_share)
            relay_w[:, pair] = self.local.relay_power_w[pair] * (weak_nats > 0)
            means.add_relayed(pair, weak, self.nu * weak_nats)
        return relay_w

    def cancelling_rows(self, served: IntArray, worth: FloatArray) -> IntArray | None:
        """Each served device's partner who may cancel its message, as a row, or −1."""
        strong, weak = self.local.strong, self.local.weak
        if not (both := [pair for pair in self.cancelling if worth[strong[pair]] and worth[weak[pair]]]):
            return None
        cancels = np.full(len(worth), -1)
        cancels[weak[both]] = self.part.devices[strong[both]]
        return cancels[served]

    def with_cancellation(self, h: ComplexArray, q: ComplexArray, outside_w: FloatArray, worth: FloatArray) -> IntArray:
        """A strong device cancels where its gain is worth more than what having to decode costs its partner."""
        strong, weak, link = self.local.strong, self.local.weak, self.topology.link
        heard = power_of(q @ h.take(self.part.devices, axis=1).conj().swapaxes(1, 2))
        total = heard.sum(axis=1) + outside_w + self.local.noise_w
        signal, partner = heard.diagonal(0, 1, 2), heard[:, weak, strong]
        nats = np.log(total / np.maximum(total - signal, self.local.noise_w))
        cleaned = np.maximum(total[:, strong] - partner, self.local.noise_w)
        gain = np.log(cleaned / np.maximum(cleaned - signal[:, strong], self.local.noise_w)) - nats[:, strong]
        loss = np.maximum(nats[:, weak] - np.log(total[:, strong] / cleaned), 0)
        return np.where((link == DIRECT) & (worth[strong] * gain > worth[weak] * loss), CANCELLED, link)
