"""Warm-up that no protocol pays for.

A process's first rounds load libraries, build decoders and touch fresh memory, which can take longer than a whole
protocol. So each process first runs the protocols for a few rounds on a toy network, in memory.
"""

import os
import threading
from functools import cache

from drm_emulator.config.plugins import PROTOCOLS, SOLVERS
from drm_emulator.config.scenario import Scenario
from drm_emulator.config.settings import Algorithm, Settings
from drm_emulator.network.draw import draw_instance
from drm_emulator.runtime.memory import Simulation

STAND_IN = "rzf"  # for a user's solver, which is called for real rounds only; this one takes the same path
TOY = {
    "cloud": {"bs_count": 2, "bs_antennas": 2, "fronthaul_bps": 2e7},  # a full fronthaul has code of its own
    "uav": {"count": 1},
    "devices": {"count": 4},
}
_lock = threading.Lock()  # agents may share a process


def rehearse(settings: Settings, *, solves: bool = True) -> None:
    """Run the toy network, once in each process for each solver and objective.

    A coordinator solves nothing, and loads no other solver.
    """
    algorithm = settings.algorithm
    solver = algorithm.solver if algorithm.solver in SOLVERS.built_in else STAND_IN
    chosen = (solver, algorithm.objective) if solves else (Algorithm().solver, Algorithm().objective)
    protocols = tuple(name for name in PROTOCOLS if name in algorithm.protocols)
    if protocols:
        with _lock:
            _run_toy(os.getpid(), *chosen, protocols, settings.exchange.bits)


@cache
def _run_toy(process: int, solver: str, objective: str, protocols: tuple[str, ...], bits: int | None) -> None:
    """`process` keeps a forked child from taking its parent's rehearsal for its own."""
    algorithm = {"solver": solver, "objective": objective, "protocols": protocols, "nu": 0.8, "max_rounds": 1}
    toy = Scenario.model_validate(TOY | {"algorithm": algorithm | {"effort": "low"}, "exchange": {"bits": bits}})
    simulation = Simulation(draw_instance(toy), Settings(algorithm=toy.algorithm, exchange=toy.exchange))
    while not simulation.coordinator.done:
        simulation.step()
