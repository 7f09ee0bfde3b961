"""The air of a live run, in two steps: what a role's beams cause everywhere, and what its own messages then carry.

Each step needs that role's channels alone. Arrays have bands along a first axis, and may have frames before that.
`rates.py` has the same formulas for a whole network, and checks these.
"""

from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray, IntArray, power_of
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import Part
from drm_emulator.physics.allocation import DIRECT, RELAYED, Plan


class Powers(NamedTuple):
    """The power of each message or relay at each receiver, in W."""

    first_slot: FloatArray  # (…, own devices, receivers)
    second_slot: FloatArray  # (…, own pairs, receiving pairs)


class Reception(NamedTuple):
    """How a role's own messages are received. The SINRs of the pairs are None if all of them are served directly."""

    sinr: FloatArray  # (…, devices), in the first slot
    partner_sinr: FloatArray | None  # (…, pairs), of the weak device's message at the strong one
    hop_sinr: FloatArray | None  # (…, pairs), in the second slot
    shannon_bps: FloatArray  # (…, devices): the most that is decoded wherever its link needs, if a band were all
    airtime: float = 1.0  # the share of the frame that carries data, which `shannon_bps` allows for


class Heard(NamedTuple):
    """By device: the decoding that limits its message, as means over the bands that carry it. Powers are in W."""

    signal_w: FloatArray
    inside_w: FloatArray  # interference from the role's own transmitters
    outside_w: FloatArray
    receiver: IntArray  # where that is: a device of the network, or after those a pair's second slot
    loudest: IntArray  # of the role's platforms, the one with the most of `inside_w`
    loudest_w: FloatArray


def powers(h: ComplexArray, g: ComplexArray, q: ComplexArray, relay_w: FloatArray) -> Powers:
    return Powers(power_of(q @ h.conj().swapaxes(-1, -2)), power_of(g) * relay_w[..., None])


class Air:
    def __init__(self, local: Instance, part: Part) -> None:
        self.local, self.part = local, part
        self.per_nat_bps = local.bandwidth_hz / np.log(2)
        self.other_messages, self.other_relays = 1 - np.eye(len(local.h)), 1 - np.eye(len(local.pairs))
        self.unless_cancelled = self.other_messages.copy()
        self.unless_cancelled[local.weak, local.strong] = 0

    def caused_w(self, sent: Powers) -> tuple[FloatArray, FloatArray]:
        """The power that a transmission causes at every receiver of the network, with zeros at the role's own."""
        first, second = sent.first_slot.sum(axis=-2), sent.second_slot.sum(axis=-2)
        first[..., self.part.devices] = second[..., self.part.pairs] = 0
        return first, second

    def own(self, sent: Powers) -> Powers:
        return Powers(sent.first_slot[..., self.part.devices], sent.second_slot[..., self.part.pairs])

    def reception(
        self, own: Powers, link: IntArray, nu: float, outside_w: FloatArray, relay_outside_w: FloatArray, airtime: float
    ) -> Reception:
        heard, floor_w = own.first_slot, self.local.noise_w + outside_w
        per_nat_bps = self.per_nat_bps * airtime
        wanted = heard.diagonal(0, -2, -1)
        if not np.count_nonzero(link):
            sinr = wanted / ((heard * self.other_messages).sum(axis=-2) + floor_w)
            return Reception(sinr, None, None, nu * per_nat_bps * np.log1p(sinr), airtime)
        strong, weak = self.local.strong, self.local.weak
        rest, partner = (heard * self.unless_cancelled).sum(axis=-2) + floor_w, heard[..., weak, strong]
        partner_sinr = partner / (rest[..., strong] + wanted[..., strong])
        rest[..., strong] += partner * (link == DIRECT)
        nats = nu * np.log1p(sinr := wanted / rest)
        hop_rest = (own.second_slot * self.other_relays).sum(axis=-2) + self.local.noise_w + relay_outside_w
        hop_sinr = own.second_slot.diagonal(0, -2, -1) / hop_rest
        at_weak = np.where(link == RELAYED, (1 - nu) * np.log1p(hop_sinr), nats[..., weak])
        nats[..., weak] = np.where(link == DIRECT, at_weak, np.minimum(at_weak, nu * np.log1p(partner_sinr)))
        return Reception(sinr, partner_sinr, hop_sinr, per_nat_bps * nats, airtime)

    def heard(
        self,
        own: Powers,
        got: Reception,
        plan: Plan,
        outside_w: FloatArray,
        relay_outside_w: FloatArray,
        all_devices: int,
    ) -> Heard:
        """A message that a partner must decode too is as good as the worse of its two decodings."""
        signal_w, sinr, receiver = own.first_slot.diagonal(0, -2, -1), got.sinr, self.part.devices
        carried = signal_w > 0
        if got.partner_sinr is not None and got.hop_sinr is not None:
            signal_w, sinr, outside_w, receiver = signal_w.copy(), sinr.copy(), outside_w.copy(), receiver.copy()
            strong, weak, link = self.local.strong, self.local.weak, plan.link.max(axis=0)
            by_relay = (1 - plan.nu) * np.log1p(got.hop_sinr)
            last_hop = np.where(link == RELAYED, by_relay, plan.nu * np.log1p(sinr[:, weak])).sum(axis=0)
            at_partner = (link != DIRECT) & (plan.nu * np.log1p(got.partner_sinr).sum(axis=0) < last_hop)
            for pairs, *decoding, place in (
                (
                    link == RELAYED,
                    own.second_slot.diagonal(0, -2, -1),
                    got.hop_sinr,
                    relay_outside_w,
                    all_devices + self.part.pairs,
                ),
                (at_partner, own.first_slot[:, weak, strong], got.partner_sinr, outside_w[:, strong], receiver[strong]),
            ):
                receiver[weak[pairs]] = place[pairs]
                for values, there in zip((signal_w, sinr, outside_w), decoding, strict=True):
                    values[:, weak[pairs]] = there[:, pairs]
            carried[:, weak] |= own.first_slot[:, weak, strong] > 0
        inside_w = np.maximum(signal_w / (sinr + 1e-300) - outside_w - self.local.noise_w, 0)
        share = carried / np.maximum(carried.sum(axis=0), 1)
        signal_w, inside_w, outside_w = (np.array([signal_w, inside_w, outside_w]) * share).sum(axis=1)
        if len(platforms := self.part.platforms) == 1:
            return Heard(signal_w, inside_w, outside_w, receiver, np.full(len(receiver), platforms[0]), inside_w)
        # Only a role that has the whole network has several, so its receivers are all there are.
        of_platform = self.local.device_platform == platforms[:, None]
        first_w = of_platform @ (own.first_slot * self.unless_cancelled).sum(axis=0)
        second_w = of_platform[:, self.local.strong] @ (own.second_slot * self.other_relays).sum(axis=0)
        caused_w = np.hstack([first_w, second_w])[:, receiver]
        loudest_w = inside_w * caused_w.max(axis=0) / (caused_w.sum(axis=0) + 1e-300)
        return Heard(signal_w, inside_w, outside_w, receiver, caused_w.argmax(axis=0), loudest_w)
