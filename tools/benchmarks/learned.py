"""The policy that PPO has trained, against our schedulers, on seeds that it has not seen."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import drm_emulator as drm
from drm_emulator.parts.scheduling.policies import POLICIES
from tools.markdown import table
from tools.results.data import with_interval

SEEDS = range(3000, 3010)
BITRATES_MBPS = (12, 3)  # the one that it was trained at, and the scenario's
LEARNED = Path(__file__).parents[2] / "docs/examples/learned.py"


class EasiestFirst(drm.Controller):
    """The less of its best rate a device needs to be on time, the more it counts."""

    def priorities(self, seen: drm.Observation) -> np.ndarray:
        return 0.01 ** seen.features[:, 3]


def on_time_percent(protocol: Any, scheduler: str, bitrate_mbps: float) -> pd.Series:
    keys = {"traffic.bitrate_bps": bitrate_mbps * 1e6, "motion.frames": 300, "mac.scheduler": scheduler}
    return 100 * pd.Series([drm.run("xr", protocol, seed=seed, overrides=keys).on_time_share for seed in SEEDS])


def main() -> str:
    rivals: dict[str, tuple[Any, str]] = {f"`{name}`": ("drm-priced", name) for name in POLICIES}
    rivals["easiest first"] = EasiestFirst, "deadline"
    head, rows = ["priorities"], [[name] for name in ("learned", *rivals)]
    for mbps in BITRATES_MBPS:
        head += [f"on time at {mbps} Mbit/s (%)", "the learned policy's lead"]
        learned = on_time_percent(LEARNED, "deadline", mbps)
        rows[0] += [with_interval(learned), ""]
        for row, rival in zip(rows[1:], rivals.values(), strict=True):
            theirs = on_time_percent(*rival, mbps)
            row += [with_interval(theirs), with_interval(learned - theirs, "+z.1f")]
    return table(head, rows)
