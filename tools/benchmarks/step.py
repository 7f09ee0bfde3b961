"""One convex step, from a cold start, on the dual solver and on cvxpy with SCS and with Clarabel."""

import time
from collections.abc import Callable

import numpy as np

from drm_emulator import load, run
from drm_emulator.arrays import ComplexArray
from drm_emulator.network.knowledge import view_of
from drm_emulator.network.view import CENTRAL, ExternalTerms
from drm_emulator.solvers.common.conic import DEADLINE_MARGIN, ConicSolver, solve_conic
from drm_emulator.solvers.common.model import Model
from drm_emulator.solvers.common.step import Step
from drm_emulator.solvers.fast.dual import solve_dual
from tools.markdown import table

SEEDS = range(5)
SOLVERS: dict[str, Callable[[Step], ComplexArray]] = {
    "fast": lambda step: solve_dual(step, gap=1e-4).streams,
    "SCS": lambda step: solve_conic(step, ConicSolver())[0],
    "Clarabel": lambda step: solve_conic(step, ConicSolver("CLARABEL", {}))[0],
}


def main() -> str:
    rows = []
    for devices in (14, 30, 50):
        seconds, objective = np.zeros((2, len(SEEDS), len(SOLVERS)))
        for seed in SEEDS:
            net = load("dense", seed=seed, overrides={"devices.count": devices})
            early = run(net, "crm", nu=0.6, effort="low", overrides={"algorithm.max_rounds": 1}).allocation
            step = Step(Model(view_of(net, CENTRAL)), early, ExternalTerms.silent(net), DEADLINE_MARGIN)
            for index, solve in enumerate(SOLVERS.values()):
                started_s = time.process_time()
                streams = solve(step)
                seconds[seed, index] = time.process_time() - started_s
                objective[seed, index] = step.value(streams).utility
        fast_ms, *conic_ms = np.median(seconds, axis=0) * 1e3
        apart = abs(objective[:, 1:] - objective[:, :1]).max(axis=0)
        times = (f"{each:.0f} ({each / fast_ms:.0f}×)" for each in conic_ms)
        rows.append([devices, f"{fast_ms:.1f}", *times, *(f"{each:.0e}" for each in apart)])
    return table(["K", "fast, in numpy (ms)", "SCS (ms)", "Clarabel (ms)", "objective apart, SCS", "Clarabel"], rows)
