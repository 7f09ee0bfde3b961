"""What the launcher's processes run. Each is told the paths of its own bundles and nothing else of the network."""

import json
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

from drm_emulator import system
from drm_emulator.config.settings import Settings
from drm_emulator.errors import InputError, RunError
from drm_emulator.protocols.loading import check_controllers
from drm_emulator.records.bundle import Bundle, read_bundle
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.runtime.agent_process import run_agent
from drm_emulator.runtime.coordinator_process import CoordinatorProcess, listen
from drm_emulator.runtime.signals import Interruption
from drm_emulator.solvers.registry import find_solver
from drm_emulator.solvers.user_code import Code
from drm_emulator.wire.address import Address
from drm_emulator.wire.sockets import Hub

MAX_WORD_TEXT = 6000  # so that a word fits the pipe's buffer, and nobody has to be reading


class Site(NamedTuple):
    """Where a testbed's host runs its roles."""

    host: str = ""
    folder: Path | None = None  # with the files that a user's code reads


HERE = Site()


def _tell(pipe: Connection, **word: Any) -> None:
    pipe.send_bytes(json.dumps(word, ensure_ascii=False).encode(errors="backslashreplace"))


def coordinator(
    pipe: Connection, name: str, bundle_path: Path, folder: Path, choices: Sequence[Address], quiet: bool
) -> None:
    def first_free(bundle: Bundle) -> Hub:
        for address in choices[:-1]:
            with suppress(InputError):
                return listen(bundle, address)
        return listen(bundle, choices[-1])

    def serve() -> None:
        bundle = read_bundle(bundle_path)
        with first_free(bundle) as hub:
            _tell(pipe, address=str(hub.address))
            CoordinatorProcess(bundle.spec, hub, RunFolder(folder), quiet=quiet, launched=True).run()

    _supervised(pipe, name, serve)


def agents(pipe: Connection, name: str, bundle_paths: Sequence[Path], address: Address, code: Code, site: Site) -> None:
    """One agent, or several as threads that share the interpreter and the run spec, and no channel."""

    def serve() -> None:
        with Interruption() as interruption, ThreadPoolExecutor(len(bundle_paths)) as threads:
            bundles = [read_bundle(path) for path in bundle_paths]
            running = [
                threads.submit(run_agent, each, address, code, interruption, host=site.host, quiet=True)
                for each in bundles
            ]
            for agent in as_completed(running):
                if error := agent.exception():
                    if bundles[0].spec.settings.control.on_loss == "fail":
                        interruption.cause = "stopped with another agent of its process"
                    raise error

    _supervised(pipe, name, serve, site)


def trial(pipe: Connection, name: str, settings: Settings, code: Code, site: Site) -> None:
    def load() -> None:
        find_solver(settings.algorithm, code)
        check_controllers(code, settings)

    _supervised(pipe, name, load, site)


def _supervised(pipe: Connection, name: str, work: Callable[[], None], site: Site = HERE) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    system.name_process(f"drm-{name}")
    system.allow_many_files()
    threading.Thread(target=_die_with_launcher, daemon=True).start()
    try:
        if site.folder:
            os.chdir(site.folder)
        work()
    except (InputError, RunError, OSError) as error:
        _tell(pipe, error=str(error)[:MAX_WORD_TEXT], bad_input=isinstance(error, InputError))
        sys.exit(1)
    _tell(pipe, peak_memory_bytes=system.peak_memory_bytes())


def _die_with_launcher() -> None:
    if launcher := multiprocessing.parent_process():
        launcher.join()
        os._exit(1)
