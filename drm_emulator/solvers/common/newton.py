"""A primal-dual interior-point method that minimises a smooth convex dual over non-negative multipliers."""

from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from drm_emulator.arrays import FloatArray

MAX_ITERATIONS = 120
MAX_HALVINGS = 25
MOST_SHRINK = 0.03  # per iteration, of any multiplier or slack


class DualPoint(Protocol):
    """The dual function at some multipliers. Its gradient is the slack of each constraint."""

    value: float
    gradient: FloatArray

    def hessian(self) -> FloatArray: ...


Point = TypeVar("Point", bound=DualPoint)


def descend(dual: Callable[[FloatArray], Point], x: FloatArray, gap: float) -> Iterator[tuple[FloatArray, Point]]:
    """Yield ever better multipliers, aiming at a duality gap of `gap`. Ends only if it stalls."""
    point = dual(x)
    count = len(x)
    barrier = max(0.1 * float(x @ abs(point.gradient)), 0.2 * gap) / count
    slack = np.maximum(point.gradient, barrier / x)
    for _ in range(MAX_ITERATIONS):
        yield x, point
        pull = barrier / x - point.gradient
        system = point.hessian()
        system.flat[:: count + 1] += slack / x
        direction = np.linalg.solve(system, pull)
        merit = point.value - barrier * np.log(x).sum()
        size = 1.0
        for _ in range(MAX_HALVINGS):
            # Each multiplier stops short of zero by itself, so one that is leaving does not hold up the rest.
            trial_x = np.maximum(x + size * direction, MOST_SHRINK * x)
            trial = dual(trial_x)
            if trial.value - barrier * np.log(trial_x).sum() <= merit + 1e-12 * abs(merit):
                break
            size *= 0.4
        else:
            return
        slack = np.maximum(slack + size * (barrier / x - slack - slack / x * direction), MOST_SHRINK * slack)
        x, point = trial_x, trial
        if size == 1:
            barrier = max(min(barrier, 0.03 * float(x @ abs(point.gradient)) / count), 0.2 * gap / count)
        slack = np.maximum(slack, 0.1 * barrier / x)
