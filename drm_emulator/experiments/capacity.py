"""XR capacity by running it: the highest load at which 90% of the devices of all seeds are satisfied."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.errors import RunError
from drm_emulator.experiments.early_stop import STOPPED
from drm_emulator.experiments.ladder import is_carried, top
from drm_emulator.experiments.loads import Varied
from drm_emulator.experiments.metrics import Record
from drm_emulator.experiments.points import Point
from drm_emulator.experiments.store import Store
from drm_emulator.live.timeline import CAPACITY_SHARE

RESAMPLES = 2000
WIDENINGS = 2  # strides that are tried on each side for the interval's sake alone
CLEARLY_FAILED_SHARE = 0.5  # of one seed's devices. Nearer to the capacity, the interval needs each seed's true share


class Trial(NamedTuple):
    """One load, with an entry for each seed."""

    streams: FloatArray  # devices with video
    satisfied: FloatArray
    on_time_share: FloatArray
    stopped: BoolArray  # early, so that `satisfied` is the most that could have been

    @classmethod
    def of(cls, records: Sequence[Record]) -> "Trial":
        if not all(each.get("streams") for each in records):
            raise RunError("no video frame's deadline falls within a run, so nobody is satisfied. Give more --frames.")
        streams = np.array([each["streams"] for each in records], float)
        shares = np.array([[each["metrics"][key] for each in records] for key in ("satisfied_share", "on_time_share")])
        stopped = np.array([each["status"] == STOPPED for each in records])
        return cls(streams, (shares[0] * streams).round(), shares[1], stopped)

    @property
    def satisfied_share(self) -> float:
        return float(self.satisfied.sum() / self.streams.sum())


@dataclass(eq=False)
class Search:
    """One protocol's. `point_of` gives the run of a rung and a seed."""

    varied: Varied
    seeds: Sequence[int]
    point_of: Callable[[int, int], Point]
    trials: dict[int, Trial] = field(default_factory=dict)
    widened: list[int] = field(default_factory=list)  # the directions in which it has

    @property
    def carried(self) -> dict[int, bool]:
        return {rung: is_carried(trial.satisfied_share) for rung, trial in self.trials.items()}

    def next_points(self, store: Store) -> list[Point]:
        """Takes in whatever is stored, and returns the runs that it now waits for."""
        while (wanted := self._wanted()) is not None:
            rung, direction = wanted
            whole = [self.point_of(rung, seed) for seed in self.seeds]
            for points in ([replace(each, stop_below=CLEARLY_FAILED_SHARE) for each in whole], whole):
                if missing := [point for point in points if not store.has(point)]:
                    return missing
                trial = Trial.of([store.records[point.key] for point in points])
                if not is_carried(trial.satisfied_share):  # else the other seeds make up for it, and it must be exact
                    break
            self.trials[rung] = trial
            self.widened.append(direction)
        return []

    def _wanted(self) -> tuple[int, int] | None:
        """The load to run next. Once the capacity is found, loads farther out close its interval."""
        ladder = self.varied.ladder
        if (rung := ladder.next_rung(self.carried)) is not None:
            return rung, 0
        low, high = self.interval or (1.0, 1.0)
        ends = (-1, low == 0, ladder.below(min(self.trials))), (1, high == np.inf, ladder.above(max(self.trials)))
        for direction, is_open, rung in ends:
            if is_open and rung is not None and self.widened.count(direction) < WIDENINGS:
                return rung, direction
        return None

    @property
    def capacity(self) -> float:
        """The highest load that was run and carried; 0 if none was."""
        return 0 if (best := top(self.carried)) is None else self.varied.load(best)

    @property
    def at_the_top(self) -> bool:
        return top(self.carried) == self.varied.ladder.highest

    def resampled_shares(self) -> FloatArray:
        """(resamples, rungs), the lowest first. Every search draws the same seeds, so that leads are paired."""
        count = len(self.seeds)
        times = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES)
        trials = [self.trials[rung] for rung in sorted(self.trials)]
        return np.column_stack([(times @ each.satisfied) / (times @ each.streams) for each in trials])

    def resampled(self) -> FloatArray:
        """Each resample's capacity, interpolated between the loads that were run; 0 or infinite outside them."""
        shares, loads = self.resampled_shares(), np.log([self.varied.load(rung) for rung in sorted(self.trials)])
        carried, rows = shares >= CAPACITY_SHARE - 1e-9, np.arange(RESAMPLES)
        best = len(loads) - 1 - carried[:, ::-1].argmax(axis=1)
        above = np.minimum(best + 1, len(loads) - 1)
        part = np.clip((shares[rows, best] - CAPACITY_SHARE) / (shares[rows, best] - shares[rows, above] + 1e-12), 0, 1)
        between = np.exp(loads[best] + part * (loads[above] - loads[best]))
        return np.select([carried[:, -1], carried.any(axis=1)], [np.inf, between], 0)

    @property
    def interval(self) -> tuple[float, float] | None:
        """The capacity's 95% interval, from resampling the seeds. None for a single seed."""
        if len(self.seeds) == 1:
            return None
        low, high = central_95(self.resampled())
        return min(low, self.capacity), max(high, self.capacity)


def central_95(values: FloatArray) -> tuple[float, float]:
    low, high = np.quantile(values, [0.025, 0.975], method="nearest")
    return float(low), float(high)
