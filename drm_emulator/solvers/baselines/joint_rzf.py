"""`--solver joint-rzf`: regularised zero-forcing over all the antennas of a device's cluster at once."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from drm_emulator import Decision, PlatformView
from drm_emulator.solvers.baselines.links import linear_links


def beams(view: PlatformView, antennas: NDArray[np.bool_]) -> NDArray[np.complexfloating]:
    """Equal powers on each platform, as large as its fullest node allows. Scaling by node would undo the nulls."""
    net, (_, h) = view.network, linear_links(view)
    listening, q = np.vstack([h, view.h_out]), np.zeros_like(h)
    beam_w = net.may_serve @ view.transmit_power_w / np.bincount(net.device_platform)[net.device_platform]
    for cluster in np.unique(antennas, axis=0):
        mine, heard = (antennas == cluster).all(axis=1), listening[:, cluster]
        gram = heard.T @ heard.conj() + np.eye(cluster.sum()) * net.noise_w / beam_w[mine].mean()
        q[np.ix_(mine, cluster)] = np.linalg.solve(gram, h[np.ix_(mine, cluster)].T).T
    q /= np.linalg.norm(q, axis=1, keepdims=True)
    used = (abs(q) ** 2).sum(axis=0) @ net.antenna_in_node / view.transmit_power_w
    return q / np.sqrt((net.may_serve * used).max(axis=1, keepdims=True))


def solve(view: PlatformView) -> Decision:
    link, _ = linear_links(view)
    return Decision(beams(view, view.clusters(partial(beams, view), link)), link)
