"""`--solver mrt`: maximum-ratio transmission, the matched filter. It ignores all interference."""

import numpy as np

from drm_emulator import Decision, PlatformView
from drm_emulator.solvers.baselines.links import aims, plain_links


def solve(view: PlatformView) -> Decision:
    net, link = view.network, plain_links(view)
    target, node, power_w = aims(view, link)
    q = net.h[target] * (net.antenna_node == node[:, None])
    return Decision(q * np.sqrt(power_w)[:, None] / np.linalg.norm(q, axis=1, keepdims=True), link)
