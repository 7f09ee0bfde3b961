"""Where the policy `optimise` takes a UAV, against the best place on a grid."""

import itertools
from typing import Any

import numpy as np

import drm_emulator as drm
from tools.markdown import table

SEEDS = range(3000, 3006)
SMALL: dict[str, Any] = {
    "devices.count": 4,
    "uav.count": 1,
    "cloud.bs_count": 1,
    "cloud.bs_antennas": 4,
    "uav.shadowing_db": 0,
}
SMALL |= {"algorithm.scheme": "sdma", "flight.min_altitude_m": 125, "flight.max_altitude_m": 125}
GRID_M = np.arange(-120, 121, 40)
FADES = {"motion.frames": 12, "motion.frame_s": 1}  # the same ones at every place


def rate_mbps(keys: dict[str, Any], xy_m: Any) -> float:
    """The geometric mean over the devices and the frames, with the UAV at rest there."""
    result = drm.run("paper", "drm-priced", overrides=keys | FADES | {"uav.xy_m": [list(map(float, xy_m))]})
    return float(np.exp(np.mean([np.log(each.allocation.rate_bps / 1e6) for each in result.frames])))


def main() -> str:
    rows = []
    for seed in SEEDS:
        keys = SMALL | {"seed": seed}
        middle_m = drm.load(overrides=keys).device_xy_m[-2:].mean(axis=0)
        start_m = middle_m * 0.3
        flight = {"motion.frames": 40, "motion.frame_s": 1, "flight.policy": "optimise", "uav.xy_m": [start_m.tolist()]}
        positions = drm.run("paper", "drm-priced", overrides=keys | flight).positions
        started, flown = (
            rate_mbps(keys, xy_m) for xy_m in (start_m, positions.node_xy_m[-1, -1] if positions else start_m)
        )
        best = max(rate_mbps(keys, middle_m + offset) for offset in itertools.product(GRID_M, GRID_M))
        rows.append([str(seed), f"{started:.1f}", f"{flown:.1f}", f"{best:.1f}", f"{flown / best - 1:+z.1%}"])
    return table(["seed", "at the start (Mbit/s)", "where it ends", "best on the grid", "difference"], rows)
