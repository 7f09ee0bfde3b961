"""Who hears what, and the rate that each message can carry."""

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray, power_of
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.allocation import DIRECT, RELAYED, Plan


def received_w(channels: ComplexArray, beams: ComplexArray, error: FloatArray | None = None) -> FloatArray:
    """Power of each message at each receiver, shaped (messages, receivers): its mean, if the channels have an error."""
    heard = power_of(beams @ channels.conj().T)
    return heard if error is None else heard + power_of(beams) @ error.T


def relayed_w(channels: ComplexArray, relay_w: FloatArray) -> FloatArray:
    """Power of each relay at each weak device in the second slot, shaped (relays, receivers)."""
    return power_of(channels) * relay_w[:, None]


def node_power_w(net: Instance, beams: ComplexArray) -> FloatArray:
    """Power that each node spends on each message, shaped (messages, nodes)."""
    return power_of(beams) @ net.antenna_in_node


def capacities_bps(net: Instance, plan: Plan, external: ExternalTerms) -> FloatArray:
    """The highest rate at which each device's message is decoded everywhere that its link needs: (6) to (16)."""
    strong, weak = net.strong, net.weak
    heard = received_w(net.h, plan.q)
    # Wanted powers are taken out before summing: subtracting them afterwards would lose a weak noise floor.
    wanted, partner = heard.diagonal().copy(), heard[weak, strong]
    if net.h_error is not None:  # what an error adds to a message counts only where that message interferes
        heard = received_w(net.h, plan.q, net.h_error)
    from_weak, from_strong = heard[weak, strong], heard[strong, strong]
    np.fill_diagonal(heard, 0)
    heard[weak, strong] = 0
    rest = heard.sum(axis=0) + net.noise_w + external.interference_w  # (6)

    first_hz = plan.nu * net.bandwidth_hz / np.log(2)
    rest[strong] += np.where(plan.link == DIRECT, from_weak, 0)
    capacity = first_hz * np.log1p(wanted / rest)  # (8) and (12); (9) and (13)
    if not plan.link.any():
        return capacity

    hops = relayed_w(net.g, plan.relay_w)
    hop = hops.diagonal().copy()
    np.fill_diagonal(hops, 0)
    hop_sinr = hop / (hops.sum(axis=0) + net.noise_w + external.relay_interference_w)  # (10)
    second = (1 - plan.nu) * net.bandwidth_hz / np.log(2) * np.log1p(hop_sinr)  # (14)
    at_strong = first_hz * np.log1p(partner / (rest[strong] + from_strong))  # (7) and (11)
    at_weak = np.where(plan.link == RELAYED, second, capacity[weak])
    capacity[weak] = np.where(plan.link == DIRECT, at_weak, np.minimum(at_weak, at_strong))  # (16)
    return capacity
