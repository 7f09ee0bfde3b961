"""drm kernel."""

import os
from argparse import Namespace

from drm_emulator.config.engines import SWITCH
from drm_emulator.errors import RunError
from drm_emulator.kernel import build
from drm_emulator.report.text import printable, say

WAYS_OUT = (
    "Install this release's wheel for your system; or `pip install ziglang`, a compiler that needs no rights, "
    "and run this again. The package's folder must be yours to write to"
)


def kernel(_: Namespace) -> None:
    try:
        library = build.load()._name
    except OSError as error:
        say(f"the kernel cannot be used, as {error}. Compiling it, which takes seconds, or minutes with Zig")
        try:
            library = str(build.build())
            build.load()
        except OSError as failure:
            raise RunError(f"the kernel was not compiled: {failure}. {WAYS_OUT}.") from None
    print(printable(f"the kernel is ready: {library}"))
    if os.environ.get(SWITCH) == "0":
        print(f"but the environment variable {SWITCH} is 0. Unset it for the solver to use the kernel")
