"""Distributed resource management for cloud/UAV Co-NOMA networks. Only the names in `__all__` are public."""

import importlib
from typing import TYPE_CHECKING, Any

from drm_emulator.errors import InputError, RunError
from drm_emulator.registration import register_environment
from drm_emulator.version import __version__

if TYPE_CHECKING:
    from drm_emulator.api import (
        evaluate,
        gym_env,
        load,
        load_allocation,
        open_run,
        pairs,
        parallel_env,
        run,
        run_processes,
        save,
        score,
        sweep,
        teach,
    )
    from drm_emulator.live.action import Action, Message
    from drm_emulator.live.controller import Controller
    from drm_emulator.live.observation import Observation
    from drm_emulator.network.instance import Instance
    from drm_emulator.physics.allocation import CANCELLED, DIRECT, RELAYED, Allocation
    from drm_emulator.physics.evaluation import Evaluation
    from drm_emulator.report.stored_run import StoredRun
    from drm_emulator.rounds.result import Result
    from drm_emulator.solvers.interface import Decision, PlatformView
    from drm_emulator.solvers.plan import SearchPlan

__all__ = [
    "CANCELLED",
    "DIRECT",
    "RELAYED",
    "Action",
    "Allocation",
    "Controller",
    "Decision",
    "Evaluation",
    "InputError",
    "Instance",
    "Message",
    "Observation",
    "PlatformView",
    "Result",
    "RunError",
    "SearchPlan",
    "StoredRun",
    "__version__",
    "evaluate",
    "gym_env",
    "load",
    "load_allocation",
    "open_run",
    "pairs",
    "parallel_env",
    "run",
    "run_processes",
    "save",
    "score",
    "sweep",
    "teach",
]


_HOMES = {
    "network.instance": ("Instance",),
    "physics.allocation": ("CANCELLED", "DIRECT", "RELAYED", "Allocation"),
    "physics.evaluation": ("Evaluation",),
    "live.action": ("Action", "Message"),
    "live.controller": ("Controller",),
    "live.observation": ("Observation",),
    "rounds.result": ("Result",),
    "report.stored_run": ("StoredRun",),
    "solvers.interface": ("Decision", "PlatformView"),
    "solvers.plan": ("SearchPlan",),
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that each role imports only what it needs, and pins its threads before numpy loads.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names), "api")
    return getattr(importlib.import_module(f"{__name__}.{home}"), name)


def __dir__() -> list[str]:
    return __all__


register_environment()
