"""`drm run`: every role as a process of its own on this machine.

The processes are forked from a server that has loaded the libraries once and has never seen the network. So they
start in milliseconds, and none inherits a channel.
"""

import multiprocessing
import signal
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from drm_emulator.errors import RunError
from drm_emulator.inputs.source import Setup
from drm_emulator.network.view import COORDINATOR
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.protocol.worker import SOLVER_MODULES
from drm_emulator.records.bundle import write_bundles
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.report.text import say
from drm_emulator.runtime import role_main
from drm_emulator.runtime.signals import Interruption
from drm_emulator.transport.address import Address

MAX_RESTARTS = 3  # per role
GRACE_S = 2.0  # for a process to end by itself
POLL_S = 0.1


def launch(setup: Setup, spec: RunSpec, folder: RunFolder, *, quiet: bool = False) -> None:
    """Run to the end, or raise RunError with the cause. No process outlives the call."""
    folder.start(spec)
    folder.add_network(setup.instance, setup.scenario)
    try:
        # Bundles hold keys, so they stay out of the run folder.
        with Interruption() as interruption, tempfile.TemporaryDirectory(prefix="drm-") as bundles:
            write_bundles(setup.instance, spec, Path(bundles))
            launcher = Launcher(spec, Path(bundles), interruption)
            launcher.run(folder, quiet)
    except RunError as error:
        folder.update(status="failed", error=str(error))
        raise
    folder.update(peak_memory_bytes=launcher.peak_memory_bytes)
    folder.verify(spec)


class Launcher:
    def __init__(self, spec: RunSpec, bundles: Path, interruption: Interruption) -> None:
        self.spec, self.bundles, self.interruption = spec, bundles, interruption
        can_fork = "forkserver" in multiprocessing.get_all_start_methods()
        self.context: Any = multiprocessing.get_context("forkserver" if can_fork else "spawn")
        if can_fork:
            self.context.set_forkserver_preload([role_main.__name__, SOLVER_MODULES[spec.settings.algorithm.solver]])
        self.running: dict[str, tuple[BaseProcess, Connection]] = {}
        self.restart_s: dict[str, float] = {}
        self.restarts: Counter[str] = Counter()
        self.peak_memory_bytes: dict[str, int] = {}

    def run(self, folder: RunFolder, quiet: bool) -> None:
        try:
            self._start(COORDINATOR, role_main.coordinator, folder.path.resolve(), quiet)
            address = self._address()
            self.restart_s = dict.fromkeys(self.spec.roles, 0.0)
            while COORDINATOR in self.running:
                for role in [role for role, due_s in self.restart_s.items() if due_s <= time.monotonic()]:
                    del self.restart_s[role]
                    self._start(role, role_main.agent, address)
                wait([process.sentinel for process, _ in self.running.values()], POLL_S)
                self._check()
            self._await_agents()
        except (RunError, OSError, EOFError) as error:
            raise RunError(self.interruption.cause or str(error) or "the processes could not be started") from None
        finally:
            self._end_all()

    def _start(self, role: str, target: Callable[..., None], *arguments: object) -> None:
        ours, theirs = self.context.Pipe(duplex=False)
        process = self.context.Process(target=target, args=(theirs, self.bundles / role, *arguments), daemon=True)
        process.start()
        theirs.close()
        self.running[role] = process, ours

    def _address(self) -> Address:
        """The coordinator binds any free port and tells us which, so there is no race for it."""
        pipe = self.running[COORDINATOR][1]
        if not pipe.poll(self.spec.settings.control.join_timeout_s):
            raise RunError("the coordinator did not start in time")
        text = pipe.recv_bytes().decode()
        if not text.startswith("127.0.0.1:"):
            raise RunError(text)
        return Address.parse(text, "the coordinator's address")

    def _check(self) -> None:
        if self.interruption.cause:
            raise RunError(self.interruption.cause)
        settings = self.spec.settings
        for role, (process, pipe) in list(self.running.items()):
            if process.exitcode is None:
                continue
            del self.running[role]
            if process.exitcode == 0:
                self.peak_memory_bytes[role] = int(pipe.recv_bytes())
                continue
            cause = _cause(role, process.exitcode, pipe)
            delay_s = settings.link(role).restart_after_s
            if role == COORDINATOR:
                raise RunError(cause)
            if process.exitcode < 0 and delay_s is not None and self.restarts[role] < MAX_RESTARTS:
                self.restarts[role] += 1
                self.restart_s[role] = time.monotonic() + delay_s
                say(f"{cause}; restarting it in {delay_s:g} s")
            elif settings.control.on_loss == "continue":
                say(cause)
            else:
                raise RunError(cause.removeprefix(f"{role}: the run failed: "))

    def _await_agents(self) -> None:
        """The run is over, so one that is slow to leave is no failure."""
        deadline_s = time.monotonic() + GRACE_S
        for role, (_, pipe) in self.running.items():
            with suppress(EOFError, ValueError):
                if pipe.poll(max(deadline_s - time.monotonic(), 0)):
                    self.peak_memory_bytes[role] = int(pipe.recv_bytes())

    def _end_all(self) -> None:
        for process, _ in self.running.values():
            process.terminate()
        deadline_s = time.monotonic() + GRACE_S
        for process, _ in self.running.values():
            process.join(max(deadline_s - time.monotonic(), 0))
            if process.exitcode is None:
                process.kill()
                process.join(GRACE_S)


def _cause(role: str, exit_code: int, pipe: Connection) -> str:
    try:
        if pipe.poll():
            return pipe.recv_bytes().decode()
    except EOFError:
        pass
    return (
        f"{role} was killed by {signal.Signals(-exit_code).name}"
        if exit_code < 0
        else f"{role} exited with {exit_code}"
    )
