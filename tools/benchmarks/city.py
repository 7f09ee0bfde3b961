"""Priced DRM in `city`: the cost of the neighbour rule, and its growth up to the limits."""

from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from drm_emulator import evaluate, load, run, system
from tools.markdown import table

SEEDS = range(3000, 3010)
SIZES, GROWTH_SEEDS = ((8, 40), (80, 40), (32, 40), (32, None)), SEEDS[:2]  # clouds, and neighbours


def city_of(clouds: int, neighbours: int | None) -> dict[str, Any]:
    """The keys that give `city` this many clouds, each with the paper's nodes and devices."""
    counts = {"cloud.count": 1, "cloud.bs_count": 4, "uav.count": 6, "devices.count": 30}
    return {key: clouds * count for key, count in counts.items()} | {"exchange.neighbours": neighbours}


def measure(clouds: int, neighbours: int | None, seed: int, protocol: str = "drm-priced") -> dict[str, Any]:
    keys = city_of(clouds, neighbours) | {"algorithm.protocols": [protocol]}
    result = run("city", protocol, seed=seed, overrides=keys)
    spent = {"peak_bytes": system.peak_memory_bytes()}
    if broken := evaluate(load("city", seed=seed, overrides=keys), result.allocation).violations:
        raise SystemExit(f"{protocol} broke these limits: {broken}")
    return result.summary() | spent


def main() -> str:
    near, exact = (np.array([measure(8, count, seed)["log_rate"] for seed in SEEDS]) for count in (40, None))
    lost = 1 - np.exp((near - exact) / 240)
    cost = f"{lost.mean():.2%} of the geometric-mean rate, and {lost.max():.2%} at worst"
    return f"At 8 clouds the neighbour rule costs {cost}.\n\n{growth()}"


def growth() -> str:
    cases = [(clouds, neighbours, seed) for seed in GROWTH_SEEDS for clouds, neighbours in SIZES]
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:  # a process each, so that each has its own peak
        runs = list(pool.map(measure, *zip(*cases, strict=True)))
    rows = []
    for index, (clouds, neighbours) in enumerate(SIZES):
        alike = runs[index :: len(SIZES)]
        columns = [
            ([each["log_rate"] / clouds for each in alike], 1),
            ([len(each["late_devices"]) for each in alike], 1),
            ([each["rounds"] for each in alike], 1),
            ([each["needed_bytes"] / 1e6 for each in alike], 1),
            ([each["peak_bytes"] / 1e6 for each in alike], 0),
        ]
        rows.append([clouds, neighbours or "all", *(f"{np.mean(values):.{digits}f}" for values, digits in columns)])
    costs = "rounds", "needed MB", "peak MB"
    return table(["clouds", "neighbours", "log-rate per cloud", "late devices", *costs], rows)
