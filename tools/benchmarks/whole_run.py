"""`drm run paper` as the user waits for it: every protocol and every ν, from start-up to the report."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

from drm_emulator.errors import RunError
from drm_emulator.records.run_folder import RunFolder
from tools.benchmarks.checkout import both_releases
from tools.markdown import table

TIMEOUT_S = 300
SEEDS = range(7)


def timed_run(*arguments: str, environment: dict[str, str] | None = None) -> tuple[float, dict[str, Any]]:
    """The whole process's seconds, and the run's summary. Raises if it fails or hangs."""
    with tempfile.TemporaryDirectory() as folder:
        started_s = time.monotonic()
        command = [sys.executable, "-P", "-m", "drm_emulator", "run", *arguments, "--quiet", "--out", folder]
        done = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_S, env=environment)
        if done.returncode:
            raise RunError(done.stderr)
        return time.monotonic() - started_s, RunFolder(Path(folder)).summary()


def main() -> str:
    with both_releases() as releases:
        turns = [
            [timed_run("paper", f"--seed={seed}", environment=each) for each in releases.values()] for seed in SEEDS
        ]
    rows = []
    for name, runs in zip(releases, zip(*turns, strict=True), strict=True):
        whole_s = median(seconds for seconds, _ in runs)
        solving_s = median(sum(each["wall_s"] for each in summary["results"].values()) for _, summary in runs)
        peak_mb = max(max(summary["peak_memory_bytes"].values()) for _, summary in runs) / 1e6
        rows.append([name, f"{whole_s:.1f}", f"{solving_s:.1f}", f"{peak_mb:.0f}"])
    ratio = median(now[0] / then[0] for then, now in turns)
    return (
        table(["release", "whole command (s)", "of it, the protocols (s)", "largest process (MB)"], rows)
        + f"\n\nThe median ratio is {ratio:.2f}."
    )
