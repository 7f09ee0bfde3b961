"""Running on a testbed. The coordinator runs here, beside the run folder, and Dask starts the agents on the hosts."""

import secrets
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from distributed import Client, Future, Semaphore

from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError, RunError, needs
from drm_emulator.inputs.source import Setup
from drm_emulator.network.plausibility import some
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.records.versions import NUMERICAL, installed
from drm_emulator.report.text import say
from drm_emulator.runtime.launcher import GRACE_S, Failures, Launcher, bundled
from drm_emulator.runtime.testbed import tasks
from drm_emulator.runtime.testbed.credentials import Credentials
from drm_emulator.runtime.testbed.dialling import (
    CONNECT_TIMEOUT_S,
    RELEASE,
    knock,
    listening_host,
    own_address,
    set_up_dask,
)
from drm_emulator.runtime.testbed.parcel import Parcel
from drm_emulator.runtime.testbed.placement import placed, read_places
from drm_emulator.solvers.user_code import Code
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.address import Address

POLL_S, ROLL_CALL_S = 0.02, 0.5
ABSENCE_S = 5.0  # that a run waits for a host which may only just have been started
LONGEST_TURN_S = 24 * 3600.0  # that it waits for other runs


class Testbed:
    def __init__(self, credentials: Credentials, places: Mapping[str, str]) -> None:
        self.credentials, self.places = credentials, places
        self.checked: set[object] = set()
        self.parcels: dict[tuple[Path, ...], Parcel] = {}

    @classmethod
    def of(cls, head: Path, place_flags: Sequence[str]) -> Self:
        """It is checked, and not yet dialled."""
        credentials = Credentials.of_head(head)
        return cls(credentials, read_places(place_flags, credentials.hosts))

    @property
    def key(self) -> str:
        """What a sweep's point depends on."""
        return f"{self.credentials.testbed} {sorted(self.places.items())}"

    def __enter__(self) -> Self:
        set_up_dask()
        head = knock(self.credentials)
        self.client = Client(f"tls://{head}", security=self.credentials.security(), set_as_default=False)
        return self

    def __exit__(self, *_: object) -> None:
        self.client.close(GRACE_S)

    def roll(self) -> dict[str, Any]:
        """The head's release and interface, and the facts of each host that is up."""
        if self.client.status == "running":
            with suppress(OSError):
                return dict(self.client.sync(self.client.scheduler.roll, callback_timeout=CONNECT_TIMEOUT_S))
        raise RunError(f"the head at {self.credentials.address} is gone. Start it again")

    def await_hosts(self, hosts: Collection[str], patience_s: float) -> dict[str, Any]:
        """The roll, once they are all up or the time is over."""
        deadline_s = time.monotonic() + patience_s
        while set(hosts) - (roll := self.roll())["hosts"].keys() and time.monotonic() < deadline_s:
            time.sleep(ROLL_CALL_S / 5)
        return roll

    def check_hosts(self, hosts: Collection[str], roll: Mapping[str, Any]) -> None:
        if absent := [host for host in hosts if host not in roll["hosts"]]:
            named = f"hosts {some(absent)} are" if len(absent) > 1 else f"host {absent[0]} is"
            raise RunError(f"{named} not up. Start `drm testbed up DIR/{absent[0]}` there")
        releases = {"the head": roll["release"]} | {
            f"host {host}": roll["hosts"][host].get("release") for host in hosts
        }
        if others := [f"{name} has release {each}" for name, each in releases.items() if each != RELEASE]:
            raise RunError(f"{some(others)}, and this is {RELEASE}. Install one release on all, and start them again")

    def check_roles(self, networks: Iterable[Collection[str]]) -> None:
        """Raises unless each role that the user has placed is among those of some network."""
        roles: dict[str, None] = {}
        for each in networks if self.places else ():
            roles |= dict.fromkeys(each)
            if self.places.keys() <= roles.keys():
                return
        for role in (each for each in self.places if each not in roles):
            raise InputError(f"--place {role}={self.places[role]}: there is no role {role}. {suggestion(role, roles)}")

    def prepare(self, spec: RunSpec, code: Code) -> None:
        """Raises unless every host of this run is up, and can load its solver and controllers."""
        hosts, settings = list(placed(spec, self.credentials.hosts, self.places)), spec.settings
        roll = self.await_hosts(hosts, settings.control.silence_timeout_s if self.checked else ABSENCE_S)
        self.check_hosts(hosts, roll)
        loaded = settings.algorithm.solver, tuple(code.files)
        if not (new := [host for host in hosts if (host, loaded) not in self.checked]):
            return
        with self._turn():
            arguments = settings.as_data(), self.parcel(code)
            futures = {host: self._submit(host, tasks.check, *arguments) for host in new}
            _await(futures.values(), settings.control.join_timeout_s + GRACE_S)
        for host, future in futures.items():
            if future.status != "finished":
                raise InputError(f"host {host}: {_failure(future)}")
            theirs = roll["hosts"][host]["libraries"]
            others = [
                f"{name} {theirs[name]}"
                for name in NUMERICAL
                if name in theirs and theirs[name] != installed().get(name)
            ]
            if others and host not in self.checked:
                say(f"warning: host {host} has {', '.join(others)}, unlike this machine, so last digits may differ")
            self.checked |= {host, (host, loaded)}

    def launch(
        self, setup: Setup, spec: RunSpec, folder: RunFolder, code: Code, processes: int | None, *, quiet: bool = False
    ) -> None:
        """Run to the end, or raise RunError with the cause."""
        head, parcel = self.credentials.address, self.parcel(code)
        with self._turn(), bundled(setup, spec, folder) as (coordinator, paths, interruption):
            here = own_address(head)
            apart = here != self.roll()["interface"]  # this is not the head's machine
            # One known port lets a firewall be opened for the agents.
            choices = [
                Address(here if apart else listening_host(head), port) for port in (head.port + 1, 0) if port < 2**16
            ]
            with _Hosts(self, spec) as hosts, Launcher(spec, {}, code, processes, interruption) as launcher:
                address = launcher.start_coordinator(coordinator, folder, choices, quiet)
                for host, roles in hosts.roles.items():
                    bundles = {role: {each.name: each.read_bytes() for each in paths[role].iterdir()} for role in roles}
                    arguments = bundles, parcel, processes, here if apart else None, address.port
                    hosts.futures[host] = self._submit(host, tasks.run_roles, *arguments)
                launcher.see_through(address, hosts.failures)

    def parcel(self, code: Code) -> Parcel:
        if (key := tuple(file.path for file in code.files)) not in self.parcels:
            self.parcels[key] = parcel = Parcel.of(code)
            if parcel.names:
                say(f"note: with your code, the hosts get {some(parcel.names)}")
        return self.parcels[key]

    def _submit(self, host: str, task: Callable[..., None], *arguments: object) -> Future:
        # As one object, or Dask would search the arguments for its own keys.
        call, key = partial(task, *arguments), f"{task.__name__}-{secrets.token_hex(16)}"
        return self.client.submit(call, key=key, resources={tasks.resource_of(host): 1})

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """A run has the whole testbed to itself, as any other would change its times."""
        lock = Semaphore(name="drm-turn", scheduler_rpc=self.client.scheduler, loop=self.client.loop)
        if not lock.acquire(timeout=ROLL_CALL_S):
            say("waiting for another run to leave the testbed")
            if not lock.acquire(timeout=LONGEST_TURN_S):
                raise RunError(f"other runs have kept the testbed for {LONGEST_TURN_S / 3600:g} hours")
        try:
            yield
        finally:
            if self.client.status == "running":
                lock.release()


class _Hosts:
    """The hosts of one run. When it ends, so do their roles."""

    def __init__(self, testbed: Testbed, spec: RunSpec) -> None:
        self.testbed, self.patience_s = testbed, spec.settings.control.silence_timeout_s
        self.roles = placed(spec, testbed.credentials.hosts, testbed.places)
        self.futures: dict[str, Future] = {}
        self.gone: set[str] = set()
        self.roll_call_s = time.monotonic() + ROLL_CALL_S

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        _await([each for host, each in self.futures.items() if host not in self.gone], GRACE_S / (4 if error else 1))
        for future in self.futures.values():
            future.release()  # which calls off one that still runs
        if type(error) is RunError and self.gone:
            raise RunError(f"{error}; host {some(sorted(self.gone))} had not come back") from None

    def failures(self) -> Failures:
        if time.monotonic() >= self.roll_call_s:
            self.roll_call_s = time.monotonic() + ROLL_CALL_S
            gone = self.futures.keys() - self.testbed.roll()["hosts"].keys()
            for host in sorted(gone - self.gone):
                roles = some(self.roles[host])
                say(f"host {host} is gone, with {roles}. The run goes on if it is back within {self.patience_s:g} s")
            for host in sorted(self.gone - gone):
                say(f"host {host} is back")
            self.gone = gone
        failed = [host for host, future in self.futures.items() if future.status == "error"]
        return [(host, RunError(f"host {host}: {_failure(self.futures.pop(host))}")) for host in failed]


def _await(futures: Collection[Future], patience_s: float) -> None:
    deadline_s = time.monotonic() + patience_s
    while not all(future.done() for future in futures) and time.monotonic() < deadline_s:
        time.sleep(POLL_S)


def _failure(future: Future) -> str:
    if future.status != "error":
        return "it gave no answer"
    error = future.exception(CONNECT_TIMEOUT_S)
    if isinstance(error, ModuleNotFoundError):
        return f"it {needs(error)}"
    return str(error) if isinstance(error, InputError | RunError) else f"{type(error).__name__}: {error}"
