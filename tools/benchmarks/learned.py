"""The policy that PPO has trained, against our schedulers, on seeds that it has not seen."""

from pathlib import Path

import numpy as np
from scipy.stats import sem, t

import drm_emulator as drm
from tools.markdown import table

SEEDS = range(3000, 3012)
LOAD = {"traffic.bitrate_bps": 6e6, "motion.frames": 400}
LEARNED = Path(__file__).parents[2] / "docs/examples/learned.py"


def on_time_percent(protocol: str | Path, scheduler: str) -> np.ndarray:
    runs = (drm.run("xr", protocol, seed=seed, overrides=LOAD | {"mac.scheduler": scheduler}) for seed in SEEDS)
    return 100 * np.array([each.on_time_share for each in runs])


def with_interval(values: np.ndarray, sign: str = "") -> str:
    return f"{values.mean():{sign}.1f} ± {t.ppf(0.975, len(values) - 1) * sem(values):.1f}"


def main() -> str:
    learned = on_time_percent(LEARNED, "deadline")
    rows = [["learned", with_interval(learned), ""]]
    for scheduler in ("round-robin", "proportional-fair", "deadline"):
        ours = on_time_percent("drm-priced", scheduler)
        rows.append([f"`{scheduler}`", with_interval(ours), with_interval(learned - ours, "+")])
    return table(["priorities", "video frames on time (%)", "the learned policy's lead"], rows)
