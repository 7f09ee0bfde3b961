"""A solver for drm-emulator, to edit. It steers each beam to leak little, and shares out each node's power.

drm run paper --solver THIS_FILE.py     races it under CRM, DRM and priced DRM
drm conform --solver THIS_FILE.py       tests it

help(drm_emulator.PlatformView) and help(drm_emulator.Decision) give every field's shape and unit.
"""

import numpy as np

from drm_emulator import DIRECT, RELAYED, Decision, PlatformView

CAUTION = 1.0  # 0 gives the matched filter, and a large value zero-forcing


def solve(view: PlatformView) -> Decision:
    """Called once per round: on each platform under DRM, and on the whole network under CRM."""
    net = view.network  # K devices, P pairs and N antennas; device k receives net.h[k].conj() @ q[j] of message j
    snr = net.node_snr * net.may_serve  # (K, nodes)

    # Links: relay where both hops beat the direct way, under the interference that the others last caused.
    nats = np.log1p(snr.max(axis=1) / (1 + view.interference_w / net.noise_w))
    hop_nats = np.log1p(net.relay_snr / (1 + view.relay_interference_w / net.noise_w))
    relayed_nats = np.minimum(view.nu * nats[net.strong], (1 - view.nu) * hop_nats)
    relayed = view.allowed_links[:, RELAYED] & (relayed_nats > view.nu * nats[net.weak])
    link = np.where(relayed, RELAYED, view.allowed_links.argmax(axis=1))

    # A relayed message is sent to the strong device. Each message comes from the node that is heard best there.
    target = np.arange(len(net.h))
    target[net.weak[link == RELAYED]] = net.strong[link == RELAYED]
    node = snr[target].argmax(axis=1)

    # Powers: even shares, but a message that its partner must decode first is sent louder.
    weight = np.ones(len(net.h))
    weight[net.weak[link != DIRECT]] = 4
    power_w = view.transmit_power_w[node] * weight / np.bincount(node, weight)[node]

    # Beams: the most signal for the leakage to all that listen, ours and the other platforms'.
    listening = np.vstack([net.h[np.unique(target)], view.h_out])
    q = np.zeros_like(net.h)
    for k in range(len(net.h)):
        antennas = net.antenna_node == node[k]
        heard = listening[:, antennas]
        leakage = CAUTION * heard.T @ heard.conj() + np.eye(antennas.sum()) * net.noise_w / power_w[k]
        beam = np.linalg.solve(leakage, net.h[target[k], antennas])
        q[k, antennas] = beam * np.sqrt(power_w[k]) / np.linalg.norm(beam)

    # Relays send at full power unless relay_w says otherwise. Rates and cycles are set for you.
    return Decision(view.within_budgets(q), link)
