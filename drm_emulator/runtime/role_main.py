"""What the launcher's processes run. Each is told the path of its own bundle and nothing else."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from drm_emulator.errors import InputError, RunError
from drm_emulator.records.bundle import read_bundle
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.runtime.agent_process import run_agent
from drm_emulator.runtime.coordinator_process import CoordinatorProcess, listen
from drm_emulator.transport.address import Address


def coordinator(pipe: Connection, bundle_path: Path, folder: Path, quiet: bool) -> None:
    def serve() -> None:
        bundle = read_bundle(bundle_path)
        with listen(bundle, Address("127.0.0.1", 0)) as hub:
            pipe.send_bytes(str(hub.address).encode())
            CoordinatorProcess(bundle.spec, hub, RunFolder(folder), quiet=quiet, launched=True).run()

    _supervised(pipe, bundle_path.name, serve)


def agent(pipe: Connection, bundle_path: Path, address: Address) -> None:
    _supervised(pipe, bundle_path.name, lambda: run_agent(read_bundle(bundle_path), address, quiet=True))


def _supervised(pipe: Connection, role: str, work: Callable[[], None]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(OSError):
        Path("/proc/self/comm").write_text(f"drm-{role}")  # the name that ps and top show, on Linux
    threading.Thread(target=_die_with_launcher, daemon=True).start()
    try:
        work()
    except (InputError, RunError, OSError) as error:
        pipe.send_bytes(str(error)[:2000].encode())
        sys.exit(1)
    pipe.send_bytes(str(_peak_memory_bytes()).encode())


def _peak_memory_bytes() -> int:
    """Resident, shared libraries included; 0 where the system does not say."""
    if sys.platform == "win32":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _die_with_launcher() -> None:
    if launcher := multiprocessing.parent_process():
        launcher.join()
        os._exit(1)
