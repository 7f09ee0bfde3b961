"""`drm run` and `drm host`: roles as processes on this machine. No process outlives the call."""

import json
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, NamedTuple, Self

from drm_emulator import system
from drm_emulator.config.settings import Settings
from drm_emulator.errors import InputError, InterruptedRunError, RunError
from drm_emulator.inputs.source import Setup
from drm_emulator.network.motion import later_networks
from drm_emulator.network.view import CENTRAL, COORDINATOR
from drm_emulator.records.audit import audit_and_complete
from drm_emulator.records.bundle import bundle_paths, shares, write_bundles
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.records.run_reader import RunReader
from drm_emulator.report.text import say
from drm_emulator.runtime import role_main
from drm_emulator.runtime.forking import process_context
from drm_emulator.runtime.role_main import HERE, Site
from drm_emulator.runtime.signals import Interruption
from drm_emulator.solvers.user_code import Code
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.address import Address

MAX_RESTARTS = 3  # per process
GRACE_S = 2.0  # for a process to end by itself
POLL_S = 0.1

Failures = list[tuple[str, Exception]]  # of processes or hosts, by their names


class Bundled(NamedTuple):
    coordinator: Path
    agents: dict[str, Path]
    interruption: Interruption  # so that a signal does not leave them behind


def launch(
    setup: Setup, spec: RunSpec, folder: RunFolder, code: Code, processes: int | None, *, quiet: bool = False
) -> None:
    """Run to the end, or raise RunError with the cause."""
    with bundled(setup, replace(spec, local=True), folder) as (coordinator, paths, interruption):
        with Launcher(spec, paths, code, processes, interruption) as launcher:
            launcher.see_through(launcher.start_coordinator(coordinator, folder, [Address("127.0.0.1", 0)], quiet))
        folder.update(peak_memory_bytes=launcher.peak_memory_bytes)


@contextmanager
def bundled(setup: Setup, spec: RunSpec, folder: RunFolder) -> Iterator[Bundled]:
    """Begins the run's folder, lends the coordinator's bundle and the agents', and then audits the results."""
    networks = [setup.instance, *later_networks(setup.instance, spec.settings)]
    folder.start(spec)
    with folder.failing_on_error():
        folder.add_network(networks, setup.scenario)
        # Bundles hold keys, so they stay out of the run folder.
        with Interruption() as interruption, tempfile.TemporaryDirectory(prefix="drm-") as scratch:
            paths = {role: path for role, path in bundle_paths(spec, Path(scratch)).items() if role in spec.roles}
            write_bundles(networks, spec, paths | {COORDINATOR: Path(scratch, COORDINATOR)})
            yield Bundled(Path(scratch, COORDINATOR), paths, interruption)
        audit_and_complete(RunReader(folder.path), networks)


class Launcher:
    def __init__(
        self,
        spec: RunSpec,
        bundles: Mapping[str, Path],
        code: Code,
        processes: int | None,
        interruption: Interruption,
        site: Site = HERE,
    ) -> None:
        """Each agent gets a process, unless `processes` makes the platforms share so many."""
        self.site = site
        self.spec, self.bundles, self.code, self.interruption = spec, bundles, code, interruption
        self.context = process_context(spec.settings.algorithm.solver)
        platforms = [role for role in bundles if role != CENTRAL]
        groups = shares(spec, platforms, processes) if processes else [[role] for role in platforms]
        if CENTRAL in bundles:
            groups.append([CENTRAL])
        self.groups = {group[0] + (f"+{len(group) - 1}" if len(group) > 1 else ""): group for group in groups}
        self.running: dict[str, tuple[BaseProcess, Connection]] = {}
        self.start_s = dict.fromkeys(self.groups, 0.0)
        self.restarts: Counter[str] = Counter()
        self.peak_memory_bytes: dict[str, int] = {}
        system.allow_many_files()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        for process, _ in self.running.values():
            process.terminate()
        deadline_s = system.now_s() + GRACE_S
        for process, _ in self.running.values():
            process.join(max(deadline_s - system.now_s(), 0))
            if process.exitcode is None:
                process.kill()
                process.join(GRACE_S)
        if isinstance(error, RunError | OSError | EOFError):
            if self.interruption.cause:
                raise InterruptedRunError(self.interruption.cause) from None
            raise RunError(str(error) or "the processes could not be started") from None

    def start_coordinator(self, bundle: Path, folder: RunFolder, choices: Sequence[Address], quiet: bool) -> Address:
        """It binds the first address that is free and tells us which, so there is no race for a port."""
        self._start(COORDINATOR, role_main.coordinator, bundle, folder.path.resolve(), choices, quiet)
        word = _word(self.running[COORDINATOR][1], self.spec.settings.control.join_timeout_s)
        if "address" not in word:
            raise RunError(word.get("error", "the coordinator did not start"))
        return Address.parse(word["address"], "the coordinator's address")

    def see_through(self, address: Address, elsewhere: Callable[[], Failures] = list) -> None:
        """Run until the coordinator ends. `elsewhere` gives the new failures of agents that others have started."""
        while COORDINATOR in self.running:
            for name, error in self._turn(address) + elsewhere():
                if name == COORDINATOR or self.spec.settings.control.on_loss == "fail":
                    raise RunError(str(error).rpartition(": the run failed: ")[2])
                say(str(error))
        deadline_s = system.now_s() + GRACE_S  # the run is over, so one that is slow to leave is no failure
        for name, (_, pipe) in self.running.items():
            if size_bytes := _word(pipe, max(deadline_s - system.now_s(), 0)).get("peak_memory_bytes"):
                self.peak_memory_bytes[name] = size_bytes

    def host(self, address: Address, *, all_or_none: bool = False) -> None:
        """Run the agents until the last has ended.

        The coordinator decides what one's failure means for the others, unless they are `all_or_none`.
        """
        errors: list[Exception] = []
        while self.running or self.start_s:
            for _, error in self._turn(address):
                if isinstance(error, InputError) or all_or_none:
                    raise error
                if not errors and self.running:
                    say(str(error))
                errors.append(error)
        if errors:
            raise RunError(f"{len(errors)} of this host's {len(self.groups)} processes failed. The first: {errors[0]}")

    def _start(self, name: str, target: Callable[..., None], *arguments: object) -> None:
        ours, theirs = self.context.Pipe(duplex=False)
        process = self.context.Process(target=target, args=(theirs, name, *arguments), daemon=True)
        process.start()
        theirs.close()
        self.running[name] = process, ours

    def _turn(self, address: Address) -> Failures:
        """Start what is due, wait a little, and return the processes that have failed for good."""
        for name in [name for name, due_s in self.start_s.items() if due_s <= system.now_s()]:
            del self.start_s[name]
            self._start(
                name,
                role_main.agents,
                [self.bundles[role] for role in self.groups[name]],
                address,
                self.code,
                self.site,
            )
        # Windows waits for at most 63 things at once; the others are looked at after the pause.
        wait([process.sentinel for process, _ in self.running.values()][:60], POLL_S)
        if self.interruption.cause:
            raise RunError(self.interruption.cause)
        ended = [name for name, (process, _) in self.running.items() if process.exitcode is not None]
        return [(name, error) for name in ended if (error := self._ended(name))]

    def _ended(self, name: str) -> Exception | None:
        process, pipe = self.running.pop(name)
        with pipe:
            word = _word(pipe, 0)
        if "error" in word:
            return (InputError if word["bad_input"] else RunError)(word["error"])
        if not process.exitcode:
            self.peak_memory_bytes[name] = word.get("peak_memory_bytes", 0)
            return None
        killed = system.how_killed(process.exitcode)
        delays_s = [self.spec.settings.link(role).restart_after_s for role in self.groups.get(name, ())]
        delay_s = max((each for each in delays_s if each is not None), default=None)
        if not killed or delay_s is None or self.restarts[name] >= MAX_RESTARTS:
            return RunError(f"{name} {killed or f'exited with {process.exitcode}'}")
        self.restarts[name] += 1
        self.start_s[name] = system.now_s() + delay_s
        say(f"{name} {killed}; restarting it in {delay_s:g} s")
        return None


def _word(pipe: Connection, timeout_s: float) -> dict[str, Any]:
    """What a process has said, if anything. The pipe of a dead one is at its end, or on Windows broken."""
    try:
        return dict(json.loads(pipe.recv_bytes())) if pipe.poll(timeout_s) else {}
    except (EOFError, BrokenPipeError):
        return {}


def check_code(settings: Settings, code: Code, site: Site) -> None:
    """Raises InputError unless a role could load its solver and controllers here. None of them enters this process."""
    context = process_context(settings.algorithm.solver)
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=role_main.trial, args=(theirs, "trial", settings, code, site), daemon=True)
    with ours:
        with theirs:
            process.start()
        word = _word(ours, settings.control.join_timeout_s)
    process.kill()
    process.join(GRACE_S)
    if "error" in word or not word:
        raise InputError(word.get("error", "the solver or a controller ended its process, or took too long to load"))
