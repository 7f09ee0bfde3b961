"""Distributed resource management for cloud/UAV Co-NOMA networks. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING, Any

from drm_emulator.errors import InputError, RunError
from drm_emulator.version import __version__

if TYPE_CHECKING:
    from drm_emulator.api import evaluate, load, load_allocation, run, save
    from drm_emulator.network.instance import Instance
    from drm_emulator.physics.allocation import CANCELLED, DIRECT, RELAYED, Allocation
    from drm_emulator.physics.evaluation import Evaluation
    from drm_emulator.protocol.result import Result
    from drm_emulator.solvers.interface import Decision, PlatformView

__all__ = [
    "CANCELLED",
    "DIRECT",
    "RELAYED",
    "Allocation",
    "Decision",
    "Evaluation",
    "InputError",
    "Instance",
    "PlatformView",
    "Result",
    "RunError",
    "__version__",
    "evaluate",
    "load",
    "load_allocation",
    "run",
    "save",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that each role imports only what it needs, and pins its threads before numpy loads.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from drm_emulator import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__
