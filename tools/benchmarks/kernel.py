"""The same runs on the kernel and in numpy."""

import numpy as np

from drm_emulator import run, system
from drm_emulator.config.engines import KERNEL, NUMPY
from drm_emulator.solvers.fast.binding import using
from tools.markdown import table

SEEDS = range(3000, 3010)


def measure(protocol: str, seed: int, engine: str) -> tuple[float, float]:
    with using(engine):
        started_s, result = system.cpu_s(), run("paper", protocol, seed=seed)
    if set(result.engines.values()) != {engine}:
        raise SystemExit("This benchmark needs the kernel. Run `drm kernel`.")
    return system.cpu_s() - started_s, result.log_rate


def main() -> str:
    rows = []
    for protocol in ("crm", "drm", "drm-priced"):
        runs = np.array([[measure(protocol, seed, engine) for engine in (KERNEL, NUMPY)] for seed in SEEDS])
        (kernel_s, numpy_s), apart = runs[:, :, 0].mean(axis=0), np.ptp(runs[:, :, 1], axis=1).max()
        rows.append([protocol, f"{kernel_s:.2f}", f"{numpy_s:.2f}", f"{numpy_s / kernel_s:.1f}×", f"{apart:.0e}"])
    return table(["protocol", "kernel (s)", "numpy (s)", "ratio", "log-rates apart, at most"], rows)
