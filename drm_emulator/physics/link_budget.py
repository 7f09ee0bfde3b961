"""One device's link budget: what each decoding of its message hears, and from whom."""

from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import FloatArray, power_of
from drm_emulator.network.instance import Instance
from drm_emulator.physics.allocation import DIRECT, RELAYED, Plan


class Decoding(NamedTuple):
    receiver: int  # the device that decodes
    slot: int
    airtime: float  # that slot's share of the time
    signal_w: float
    interference_w: FloatArray  # by device: from its message in the first slot, and from its relaying in the second
    noise_w: float
    bandwidth_hz: float

    @property
    def sinr(self) -> float:
        return float(self.signal_w / (self.interference_w.sum() + self.noise_w))

    @property
    def capacity_bps(self) -> float:
        return float(self.airtime * self.bandwidth_hz * np.log2(1 + self.sinr))


def limiting_decoding(net: Instance, plan: Plan, device: int) -> Decoding:
    """Of those that its message needs, the one that carries the least: (6) to (16)."""
    strong, weak = net.pairs.T
    link = plan.link[weak == device].sum()
    decodings = [] if link == RELAYED else [_in_first_slot(net, plan, device, device)]
    for pair in np.flatnonzero((weak == device) & (plan.link != DIRECT)):
        decodings.append(_in_first_slot(net, plan, device, int(strong[pair])))
        if link == RELAYED:
            heard_w = np.zeros(len(net.h))
            heard_w[strong] = power_of(net.g[:, pair]) * plan.relay_w
            signal_w, heard_w[strong[pair]] = heard_w[strong[pair]], 0
            decodings.append(Decoding(device, 2, 1 - plan.nu, signal_w, heard_w, net.noise_w, net.bandwidth_hz))
    return min(decodings, key=lambda each: each.capacity_bps)


def _in_first_slot(net: Instance, plan: Plan, message: int, receiver: int) -> Decoding:
    heard_w = power_of(plan.q @ net.h[receiver].conj())
    signal_w, heard_w[message] = heard_w[message], 0
    heard_w[net.weak[(net.strong == receiver) & (plan.link != DIRECT)]] = 0  # it has cancelled its partner's
    return Decoding(receiver, 1, plan.nu, signal_w, heard_w, net.noise_w, net.bandwidth_hz)
