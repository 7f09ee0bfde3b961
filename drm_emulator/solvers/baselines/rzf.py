"""`--solver rzf`: regularised zero-forcing on each node, against every device that the platform has a channel to."""

import numpy as np

from drm_emulator import RELAYED, Decision, PlatformView
from drm_emulator.solvers.baselines.links import aims, plain_links


def solve(view: PlatformView) -> Decision:
    net, link = view.network, plain_links(view)
    target, node, power_w = aims(view, link)
    listening = np.vstack([np.delete(net.h, net.weak[link == RELAYED], axis=0), view.h_out])
    q = np.zeros_like(net.h)
    for each in np.unique(node):
        mine, antennas = np.flatnonzero(node == each), np.flatnonzero(net.antenna_node == each)
        heard = listening[:, antennas]
        # The usual regulariser: the noise over the power of one beam.
        gram = heard.T @ heard.conj() + np.eye(len(antennas)) * net.noise_w / power_w[mine].mean()
        q[np.ix_(mine, antennas)] = np.linalg.solve(gram, net.h[np.ix_(target[mine], antennas)].T).T
    return Decision(q * np.sqrt(power_w)[:, None] / np.linalg.norm(q, axis=1, keepdims=True), link)
