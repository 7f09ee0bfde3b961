"""Hatch's hook: a wheel gets the compiled kernel if this machine has a C++ compiler, and is pure Python if not."""

import runpy
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class KernelHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # Run and not imported: the package's libraries are not installed while it is built.
        script = runpy.run_path(str(Path(self.root, "drm_emulator/solvers/fast/kernel/build.py")))
        library = script["build"]()
        if library and version != "editable":
            build_data["artifacts"].append(library.name)
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data.update(pure_python=False, tag=f"py3-none-{platform}")
