"""The CPU time of one live frame in memory, over the number of bands."""

import time
from typing import Any

import drm_emulator as drm
from tools.markdown import table

SEED, SHORT, LONG, REPEATS = 3000, 100, 600, 2


def frame_s(scenario: str, keys: dict[str, Any]) -> float:
    """A long run's time less a short one's, which leaves out frame 0. The least of a few is the steadiest."""

    def run_s(frames: int) -> float:
        started_s = time.process_time()
        drm.run(scenario, "drm-priced", seed=SEED, overrides=keys | {"motion.frames": frames})
        return time.process_time() - started_s

    short_s, long_s = (min(run_s(frames) for _ in range(REPEATS)) for frames in (SHORT, LONG))
    return (long_s - short_s) / (LONG - SHORT)


def main() -> str:
    rows = []
    for scenario in ("xr", "xr-nr", "race"):
        one_s, eight_s = (frame_s(scenario, {"radio.bands": bands}) for bands in (1, 8))
        rows.append([f"`{scenario}`", f"{one_s * 1e3:.1f}", f"{eight_s * 1e3:.1f}", f"{eight_s / one_s:.1f}×"])
    return table(["scenario", "one band (ms)", "eight bands (ms)", "ratio"], rows)
