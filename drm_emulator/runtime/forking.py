"""Where the roles' processes come from: a server that has loaded the libraries once and has never seen a network.

So they start in milliseconds, and none inherits a channel. Nothing heavy is imported here: the server loads its
libraries while the caller loads its own.
"""

import multiprocessing
import os
from functools import cache
from typing import Any

from drm_emulator.config.plugins import SOLVERS


@cache
def process_context(solver: str | None = None) -> Any:
    """Windows cannot fork, so each process there loads the libraries for itself."""
    os.environ["PYTHONSAFEPATH"] = "1"  # or a file in the working folder could pose as a library
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    from multiprocessing import forkserver

    context = multiprocessing.get_context("forkserver")
    module = SOLVERS.built_in.get(solver or "", "").partition(":")[0]
    context.set_forkserver_preload(["drm_emulator.runtime.preload", *filter(None, [module])])
    forkserver.ensure_running()
    return context
