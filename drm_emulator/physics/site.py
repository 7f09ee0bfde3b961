"""A role's network as the compiled parts are given it: the fields of kernel/frame/site.h."""

from typing import Any

import numpy as np

from drm_emulator.network.instance import Instance
from drm_emulator.network.view import Part

AS_THEY_ARE = (
    *("noise_w", "bandwidth_hz", "strong", "weak", "antenna_node", "node_platform", "device_platform", "may_serve"),
    *("node_power_w", "fronthaul_bps", "relay_power_w", "deadline_s", "task_cycles", "data_bits"),
    *("cpu_max_hz", "cpu_coeff", "cpu_exponent"),
)


def site_of(local: Instance, part: Part, bands: int) -> dict[str, Any]:
    """It holds no channel."""
    return {name: getattr(local, name) for name in AS_THEY_ARE} | {
        "bands": bands,
        "devices": len(part.devices),
        "pairs": len(part.pairs),
        "antennas": len(part.antennas),
        "nodes": len(local.node_platform),
        "platforms": len(part.platforms),
        "all_devices": len(part.layout.device_platform),
        "all_pairs": len(part.layout.pairs),
        "device_number": part.devices,
        "pair_number": part.pairs,
        "reached": len(part.own_first[0]),
        "reached_number": np.sort(part.own_first[0]),
        "platform_number": part.platforms,
        "weight": local.weights,
    }
