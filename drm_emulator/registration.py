"""Making `gymnasium.make("drm_emulator:DrmEmulator-v0")` work, without every run having to load Gymnasium."""

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

LIBRARY, ENVIRONMENT = "gymnasium", "DrmEmulator-v0"


def register_environment() -> None:
    """Now if Gymnasium is loaded, and otherwise as soon as it is."""
    if library := sys.modules.get(LIBRARY):
        _register(library)
    else:
        sys.meta_path.insert(0, _OnImport())


def _register(library: ModuleType) -> None:
    if ENVIRONMENT not in library.registry:
        library.register(ENVIRONMENT, "drm_emulator:gym_env")


class _OnImport:
    def __init__(self) -> None:
        self.searching = False

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name != LIBRARY or self.searching:
            return None
        self.searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self.searching = False
        if spec:
            load = spec.loader.exec_module

            def load_and_register(module: ModuleType) -> None:
                load(module)
                _register(module)

            spec.loader.exec_module = load_and_register
        return spec
