"""What a node may transmit under a scheduler. A UAV's beams and its processor share one supply."""

from collections.abc import Collection

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.network.instance import Instance

COMPUTING_SHARE = 0.1  # of a UAV's power, which its beams leave for rendering unless the video needs more
RESTING_SHARE = 1e-3  # the same while it has nothing to render
SPARE_CYCLES = 1.5  # times what the video needs on average


def transmit_budget_w(local: Instance, packets_per_s: float, resting: Collection[int] = ()) -> FloatArray:
    """`resting` platforms have nothing to render."""
    load_hz = np.bincount(
        local.device_platform, SPARE_CYCLES * packets_per_s * local.task_cycles, len(local.cpu_max_hz)
    )
    needed_w, most_w = (
        (local.cpu_coeff * hz**local.cpu_exponent)[local.node_platform] for hz in (load_hz, local.cpu_max_hz)
    )
    reserve_w = np.clip(needed_w, COMPUTING_SHARE * local.node_power_w, (1 - COMPUTING_SHARE) * local.node_power_w)
    reserve_w = np.where(np.isin(local.node_platform, list(resting)), RESTING_SHARE * local.node_power_w, reserve_w)
    return local.node_power_w - np.minimum(reserve_w, most_w)
