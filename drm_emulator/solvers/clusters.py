"""Clusters for a solver that only designs beams. Each node of a cluster carries the device's whole rate."""

from collections.abc import Callable

import numpy as np

from drm_emulator.arrays import BoolArray, IntArray
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.objectives import Objective
from drm_emulator.solvers.common.coverage import deliver

MARGINS_DB = (np.inf, 0, 3, 6, 10, 15, 20)  # below a device's best node, within which a node joins its cluster


def best_clusters(
    net: Instance, external: ExternalTerms, objective: Objective, design: Callable[[BoolArray], Plan], target: IntArray
) -> BoolArray:
    """(K, N). `target` has the device that each message's beam is aimed at."""
    snr = (net.node_snr * net.may_serve)[target]
    if np.isinf(net.fronthaul_bps).all():
        return net.may_serve[:, net.antenna_node]
    wanted = (net.may_serve & (snr >= snr.max(axis=1, keepdims=True) * 10 ** (-each / 10)) for each in MARGINS_DB)
    distinct = {nodes.tobytes(): nodes[:, net.antenna_node] for nodes in wanted}

    def rank(antennas: BoolArray) -> tuple[int, float]:
        delivery = deliver(net, design(antennas), external, objective=objective)
        return -delivery.late, delivery.value

    return max(distinct.values(), key=rank)
