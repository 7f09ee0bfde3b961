"""What the baselines share: each pair's link, and one serving node per device with an even share of its power."""

import numpy as np
from numpy.typing import NDArray

from drm_emulator import DIRECT, RELAYED, PlatformView


def plain_links(view: PlatformView) -> NDArray[np.intp]:
    """(P,): relayed where that beats the direct link even without interference, and else the first allowed kind."""
    net = view.network
    nats = np.log1p((net.node_snr * net.may_serve).max(axis=1))
    relayed = np.minimum(view.nu * nats[net.strong], (1 - view.nu) * np.log1p(net.relay_snr))
    better = view.allowed_links[:, RELAYED] & (relayed > view.nu * nats[net.weak] * view.allowed_links[:, DIRECT])
    return np.where(better, RELAYED, view.allowed_links.argmax(axis=1))


def linear_links(view: PlatformView) -> tuple[NDArray[np.intp], NDArray[np.complexfloating]]:
    """The (P,) links, direct wherever allowed, and the (K, N) channel that each beam aims at, for designs that cancel
    nothing.
    """
    link = view.allowed_links.argmax(axis=1)
    return link, view.network.h[aims(view, link)[0]]


def aims(view: PlatformView, link: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float64]]:
    """Each (K,): the device that a message's beam is aimed at, the node that sends it, and its power in W."""
    net = view.network
    target = np.arange(len(net.h))
    target[net.weak[link == RELAYED]] = net.strong[link == RELAYED]
    # One node each: every further one would carry the device's whole rate on its fronthaul too.
    node = (net.node_snr * net.may_serve)[target].argmax(axis=1)
    # A message that is decoded and cancelled is sent over its partner's, and needs the larger share to be heard.
    weight = np.ones(len(net.h))
    weight[net.strong[link != DIRECT]], weight[net.weak[link != DIRECT]] = 0.4, 1.6
    return target, node, view.transmit_power_w[node] * weight / np.bincount(node, weight)[node]
