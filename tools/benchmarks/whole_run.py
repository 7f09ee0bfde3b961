"""`drm run` as the user waits for it: every protocol and every ν, from start-up to the report."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drm_emulator.errors import RunError
from drm_emulator.records.run_reader import RunReader
from tools.markdown import table

TIMEOUT_S = 3600
SEEDS = range(3000, 3003)
SCENARIOS = ("paper", "race")


class Cost(NamedTuple):
    whole_s: float
    protocols_s: float
    peak_mb: float  # of the largest process
    disk_mb: float

    def cells(self) -> list[str]:
        return [f"{self.whole_s:.1f}", f"{self.protocols_s:.1f}", f"{self.peak_mb:.0f}", f"{self.disk_mb:.0f}"]


HEADINGS = ["whole command (s)", "of it, the protocols (s)", "largest process (MB)", "run folder (MB)"]


def cost_of(*arguments: str) -> Cost:
    """Of `drm run`. Raises if it fails or hangs."""
    with tempfile.TemporaryDirectory() as folder:
        started_s = time.monotonic()
        command = [sys.executable, "-m", "drm_emulator", "run", *arguments, "--quiet", "--out", folder]
        done = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_S)
        if done.returncode:
            raise RunError(done.stderr)
        whole_s, summary = time.monotonic() - started_s, RunReader(Path(folder)).summary
        return Cost(
            whole_s,
            sum(each.wall_s for each in summary.results.values()),
            max(summary.peak_memory_bytes.values()) / 1e6,
            sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file()) / 1e6,
        )


def main() -> str:
    turns = [[cost_of(name, f"--seed={seed}") for name in SCENARIOS] for seed in SEEDS]
    rows = [[f"`{name}`", *Cost(*each).cells()] for name, each in zip(SCENARIOS, np.median(turns, axis=0), strict=True)]
    return table(["scenario", *HEADINGS], rows)
