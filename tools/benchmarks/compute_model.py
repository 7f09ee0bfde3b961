"""The live clock's model of compute time, fitted to this machine: a fixed part and one for each entry."""

import itertools
import time
from collections import defaultdict
from collections.abc import Callable
from statistics import fmean, median
from typing import Any, NamedTuple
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


class Work(NamedTuple):
    scenario: str
    frames: int
    owner: type
    method: str
    entries_of: Callable[[Any], int]
    typical: Callable[[list[float]], float] = fmean


WORK = {
    # A cycle that also chooses links is charged for that by itself.
    "step": Work("race", 120, Planner, "cycle", lambda planner: planner.context.local.h.size, median),
    "schedule": Work("xr", 1000, Scheduler, "plan", lambda scheduler: scheduler.link.local.h.size),
    "predict": Work("xr", 1000, Estimator, "belief", lambda estimator: estimator.receiver.size),
}


def timed(work: Work) -> dict[int, float]:
    """Its CPU time, by the number of entries. Drawing the fading and the noise is no platform's work."""
    times_s, drawing_s = defaultdict(list), [0.0]
    plain, draw = getattr(work.owner, work.method), Estimator._estimate

    def drawing(*arguments: Any) -> None:
        started_s = time.process_time()
        draw(*arguments)
        drawing_s[0] += time.process_time() - started_s

    def measuring(self: Any, *arguments: Any) -> Any:
        started_s = time.process_time() - drawing_s[0]
        answer = plain(self, *arguments)
        times_s[work.entries_of(self)].append(time.process_time() - drawing_s[0] - started_s)
        return answer

    with mock.patch.object(work.owner, work.method, measuring), mock.patch.object(Estimator, "_estimate", drawing):
        for seed, keys, protocol in itertools.product(SEEDS, NETWORKS, ("crm", "drm-priced")):
            run(work.scenario, protocol, seed=seed, nu=0.8, overrides=keys | {"motion.frames": work.frames})
    return {entries: work.typical(each) for entries, each in sorted(times_s.items())}


def main() -> str:
    rows, motion = [], Motion()
    for name, work in WORK.items():
        entries, times_s = np.array(list(timed(work).items())).T
        fixed_s, each_s = np.linalg.lstsq(np.column_stack([1 / times_s, entries / times_s]), np.ones(len(entries)))[0]
        worst = abs((fixed_s + each_s * entries) / times_s - 1).max()
        usual = getattr(motion, f"{name}_s") * 1e3, getattr(motion, f"{name}_s_per_entry") * 1e6
        fitted = f"{fixed_s * 1e3:.3f}", f"{each_s * 1e6:.3f}", f"{worst:.0%}"
        rows.append([name, f"{entries.min():.0f} to {entries.max():.0f}", *fitted, "{:g} and {:g}".format(*usual)])
    return table(["work", "entries", "fixed (ms)", "per entry (µs)", "worst error", "the defaults"], rows)
