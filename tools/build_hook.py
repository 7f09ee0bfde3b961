"""Hatch's hook: which kernel a wheel gets, and the tag that is then true of it.

Without DRM_WHEEL it is this machine's. DRM_WHEEL names a tag below, or `any` for no kernel.
"""

import os
import runpy
import sys
import sysconfig
import tempfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

KERNEL = "drm_emulator/kernel"
# Each with its system, its machine, and Zig's name for the oldest such system.
TAGS = {
    "manylinux_2_17_x86_64": ("linux", "x86_64", "x86_64-linux-gnu.2.17"),
    "manylinux_2_17_aarch64": ("linux", "aarch64", "aarch64-linux-gnu.2.17"),
    "win_amd64": ("win32", "x86_64", "x86_64-windows-gnu"),
    "macosx_11_0_x86_64": ("darwin", "x86_64", "x86_64-macos.11.0"),
    "macosx_11_0_arm64": ("darwin", "aarch64", "aarch64-macos.11.0"),
}


def local_tag(system: str, machine: str) -> str:
    """On a Mac, Python's own platform may name two processors, or a version that pip does not know."""
    macs = {row[:2]: tag for tag, row in TAGS.items() if row[0] == "darwin"}
    return macs.get((system, machine)) or sysconfig.get_platform().replace("-", "_").replace(".", "_")


class KernelHook(BuildHookInterface):
    @property
    def kernel(self) -> SimpleNamespace:
        """Run and not imported: the package's libraries are not installed while it is built."""
        return SimpleNamespace(**runpy.run_path(str(Path(self.root, KERNEL, "build.py"))))

    def dependencies(self) -> list[str]:
        return [] if os.environ.get("DRM_WHEEL") else self.kernel.needed_packages()

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        kernel = self.kernel
        if (tag := os.environ.get("DRM_WHEEL")) == "any":
            return
        self.scratch = tempfile.TemporaryDirectory()  # the checkout may be read-only
        folder, here = Path(self.scratch.name), kernel.Target.here()
        if tag:
            system, machine, triple = TAGS[tag]
            compilers = kernel.compilers() if os.environ.get("CXX") else [[*kernel.ZIG, "-target", triple]]
            library = kernel.compile_into(folder, kernel.Target(system, machine), compilers)
        else:
            try:
                if version == "editable":
                    kernel.build()
                    return
                library = kernel.loadable() or kernel.compile_into(folder, here, kernel.compilers())
            except OSError as error:  # pip hides this, so a run says it again
                print(f"The kernel was not compiled: {error}", file=sys.stderr)
                return
        build_data["force_include"][str(library)] = f"{KERNEL}/{library.name}"
        build_data.update(pure_python=False, tag=f"py3-none-{tag or local_tag(*here)}")
