"""The CPU time and memory of a run in memory, at each limit that the manual states."""

import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import drm_emulator as drm
from drm_emulator import system
from drm_emulator.report.text import say
from tools.benchmarks.city import city_of
from tools.markdown import table

SEED = 3000
ANTENNAS = {"cloud.bs_count": 8, "cloud.bs_antennas": 128, "uav.count": 0, "algorithm.nu": 0.8}


class Case(NamedTuple):
    limit: str
    scenario: str
    protocol: str
    keys: dict[str, Any]


CASES = (
    Case("1,024 antennas, 128 on each node, with 30 devices", "paper", "crm", ANTENNAS),
    Case("1,200 devices and 1,440 antennas, without neighbours", "city", "drm-priced", city_of(40, None)),
    Case("2,400 devices and 2,880 antennas, with neighbours", "city", "drm-priced", city_of(80, 40)),
    Case("the same", "city", "crm", city_of(80, 40)),
    Case("32 bands, for 1,000 frames", "xr", "drm-priced", {"radio.bands": 32, "motion.frames": 1000}),
    Case("200,000 frames", "xr-nr", "drm-priced", {"motion.frames": 200_000}),
)


def row(case: Case) -> list[str]:
    started_s = time.process_time()
    drm.run(case.scenario, case.protocol, seed=SEED, overrides=case.keys)
    cost = f"{time.process_time() - started_s:.0f}", f"{(system.peak_memory_bytes() or 0) / 1e6:.0f}"
    say(f"{case.limit}: {cost[0]} s, {cost[1]} MB")  # all cases together take minutes
    return [case.limit, f"`{case.scenario}`", case.protocol, *cost]


def main() -> str:
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:  # a process each, so that each has its own peak
        return table(["limit", "scenario", "protocol", "CPU time (s)", "peak MB"], list(pool.map(row, CASES)))
