"""The live clock's model of compute time, fitted to this machine: a fixed part and one for each entry."""

import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

from drm_emulator import run
from drm_emulator.config.settings import Motion
from drm_emulator.network.estimates import Estimator
from drm_emulator.parts.planner import Planner
from drm_emulator.parts.scheduling.scheduler import Scheduler
from tools.markdown import table

SEEDS = range(3)
NETWORKS: tuple[dict[str, int], ...] = ({"devices.count": 18, "cloud.bs_count": 2}, {}, {"devices.count": 42})
WORK: dict[str, tuple[type, str, Callable[[Any], int]]] = {
    "step": (Planner, "cycle", lambda planner: planner.context.local.h.size),
    "schedule": (Scheduler, "plan", lambda scheduler: scheduler.link.local.h.size),
    "predict": (Estimator, "belief", lambda estimator: estimator.receiver.size),
}


def timed(name: str, scenario: str, protocols: tuple[str, ...]) -> dict[int, float]:
    """The median CPU time of that work, by the number of entries."""
    (owner, method, entries_of), times_s = WORK[name], defaultdict(list)
    plain = getattr(owner, method)

    def measuring(self: Any, *arguments: Any) -> Any:
        started_s = time.process_time()
        answer = plain(self, *arguments)
        times_s[entries_of(self)].append(time.process_time() - started_s)
        return answer

    with mock.patch.object(owner, method, measuring):
        for seed, keys, protocol in ((s, k, p) for s in SEEDS for k in NETWORKS for p in protocols):
            run(scenario, protocol, seed=seed, nu=0.8, overrides=keys | {"motion.frames": 120})
    return {entries: float(np.median(each)) for entries, each in sorted(times_s.items())}


def main() -> str:
    rows, motion = [], Motion()
    for name, scenario in (("step", "race"), ("schedule", "xr"), ("predict", "race")):
        entries, times_s = np.array(list(timed(name, scenario, ("crm", "drm-priced")).items())).T
        fixed_s, each_s = np.linalg.lstsq(np.column_stack([1 / times_s, entries / times_s]), np.ones(len(entries)))[0]
        worst = abs((fixed_s + each_s * entries) / times_s - 1).max()
        usual = getattr(motion, f"{name}_s") * 1e3, getattr(motion, f"{name}_s_per_entry") * 1e6
        fitted = f"{fixed_s * 1e3:.3f}", f"{each_s * 1e6:.3f}", f"{worst:.0%}"
        rows.append([name, f"{entries.min():.0f} to {entries.max():.0f}", *fitted, "{:g} and {:g}".format(*usual)])
    return table(["work", "entries", "fixed (ms)", "per entry (µs)", "worst error", "the defaults"], rows)
