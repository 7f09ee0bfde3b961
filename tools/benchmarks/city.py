"""Priced DRM in `city`: its share of CRM's lead, the cost of the neighbour rule, and its growth up to the limits."""

import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from drm_emulator import evaluate, load, run, system
from tools.markdown import table

SEEDS = range(3000, 3010)
SIZES = ((8, "drm-priced", 40), (80, "drm-priced", 40), (32, "drm-priced", 40), (32, "drm-priced", None))


def measure(clouds: int, protocol: str, neighbours: int | None, seed: int = SEEDS[0]) -> dict[str, Any]:
    counts = {"cloud.count": 1, "cloud.bs_count": 4, "uav.count": 6, "devices.count": 30}
    keys: dict[str, Any] = {key: clouds * count for key, count in counts.items()}
    keys |= {"exchange.neighbours": neighbours, "algorithm.protocols": [protocol]}
    started_s = time.process_time()
    result = run("city", protocol, seed=seed, overrides=keys)
    spent = {"cpu_s": time.process_time() - started_s, "peak_bytes": system.peak_memory_bytes()}
    if broken := evaluate(load("city", seed=seed, overrides=keys), result.allocation).violations:
        raise SystemExit(f"{protocol} broke these limits: {broken}")
    return result.summary() | spent


def main() -> str:
    cases: tuple[tuple[str, int | None], ...] = ("crm", 40), ("drm", 40), ("drm-priced", 40), ("drm-priced", None)
    crm, plain, priced, exact = (
        np.array([measure(8, *case, seed=seed)["log_rate"] for seed in SEEDS]) for case in cases
    )
    lost = 1 - np.exp((priced - exact) / 240)
    text = (
        f"At 8 clouds the mean log-rates are {crm.mean():.1f} under CRM, {plain.mean():.1f} under DRM and "
        f"{priced.mean():.1f} under priced DRM, which closes {(priced - plain).mean() / (crm - plain).mean():.1%} "
        "of the "
        f"gap. The neighbour rule costs it {lost.mean():.2%} of the geometric-mean rate, and {lost.max():.2%} at worst."
    )
    rows = []
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:  # a process each, so that each has its own peak
        for size, each in zip(SIZES, pool.map(measure, *zip(*SIZES, strict=True)), strict=True):
            costs = f"{each['critical_path_s']:.2f}", f"{each['cpu_s']:.0f}", f"{each['needed_bytes'] / 1e6:.1f}"
            rows.append(
                [
                    *size[:2],
                    size[2] or "all",
                    f"{each['log_rate'] / size[0]:.1f}",
                    each["rounds"],
                    *costs,
                    f"{each['peak_bytes'] / 1e6:.0f}",
                ]
            )
    head = [
        "clouds",
        "protocol",
        "neighbours",
        "log-rate per cloud",
        "rounds",
        "critical path (s)",
        "CPU (s)",
        "needed MB",
        "peak MB",
    ]
    return f"{text}\n\n{table(head, rows)}"
