"""`drm testbed up`: the head is a Dask scheduler, and a host is a Dask worker with one thread."""

import asyncio
import shutil
import tempfile
from pathlib import Path
from typing import Any

from distributed import Scheduler, SchedulerPlugin, Status, Worker
from distributed.semaphore import SemaphoreExtension

from drm_emulator.errors import InputError, RunError
from drm_emulator.records.versions import installed
from drm_emulator.report.text import say
from drm_emulator.runtime.forking import process_context
from drm_emulator.runtime.signals import Interruption
from drm_emulator.runtime.testbed.credentials import HEAD, Credentials
from drm_emulator.runtime.testbed.dialling import (
    CONNECT_TIMEOUT_S,
    RELEASE,
    knock,
    listening_host,
    own_address,
    set_up_dask,
)
from drm_emulator.runtime.testbed.tasks import Duty, resource_of
from drm_emulator.wire.address import Address

POLL_S, REDIAL_S = 0.1, 0.5


class WithoutHttp:
    """Dask would also serve HTTP, which asks for no certificate."""

    def start_http_server(self, *_: object, **__: object) -> None:
        pass


class Head(WithoutHttp, Scheduler):
    pass


class Host(WithoutHttp, Worker):
    pass


class Doorman(SchedulerPlugin):
    def __init__(self) -> None:
        self.names: dict[str, str] = {}

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        self.names[worker] = str(scheduler.workers[worker].name)
        say(f"host {self.names[worker]} is up")

    def remove_worker(self, scheduler: Scheduler, worker: str, **_: Any) -> None:
        say(f"host {self.names.pop(worker, worker)} is gone")


def stay_up(credentials: Credentials) -> None:
    """Until Ctrl-C or SIGTERM."""
    set_up_dask()
    with Interruption() as interruption:
        asyncio.run((_head if credentials.name == HEAD else _host)(credentials, interruption))
    say(f"{credentials.name} was {interruption.cause}")


async def _head(credentials: Credentials, interruption: Interruption) -> None:
    address = credentials.address
    listening = Address(listening_host(address), address.port)
    head = Head(
        host=f"tls://{listening}",
        security=credentials.security(),
        extensions={"semaphores": SemaphoreExtension},
        plugins=[Doorman()],
    )
    head.handlers["roll"] = lambda: {
        "release": RELEASE,
        "interface": own_address(address),
        "hosts": {str(worker.name): worker.extra for worker in head.workers.values()},
    }
    try:
        await head
    except RuntimeError as error:
        why = getattr(error.__cause__, "strerror", error)
        raise InputError(f"{credentials.path}: cannot listen on {listening} ({why}). Is the head up already?") from None
    say(f"the head is listening on {listening}, for the hosts {', '.join(credentials.hosts)}")
    while not interruption.cause:
        await asyncio.sleep(POLL_S)
    await head.close()


async def _host(credentials: Credentials, interruption: Interruption) -> None:
    """A Dask worker ends with its connection, so each time that the head comes back gets a new one."""
    process_context()  # the roles' libraries are then loaded before any run
    said = ""
    while not interruption.cause:
        try:
            await _serve(credentials, await asyncio.to_thread(knock, credentials), interruption)
            said = ""
        except RunError as error:
            if said != (said := str(error)):
                say(f"{credentials.name} is waiting: {said}")
        await asyncio.sleep(0 if interruption.cause else REDIAL_S)


async def _serve(credentials: Credentials, head: Address, interruption: Interruption) -> None:
    name, duty = credentials.name, Duty(credentials)
    left_by_a_kill = list(Path(tempfile.gettempdir()).glob(f"{duty.scratch_prefix}*"))
    facts = {"release": RELEASE, "libraries": installed()}
    host = Host(
        f"tls://{head}",
        name=name,
        host=Address(own_address(head), 0).host_in_url,
        protocol="tls",
        nthreads=1,
        resources={resource_of(name): 1},
        security=credentials.security(),
        memory_limit=0,
        death_timeout=CONNECT_TIMEOUT_S,
        extensions={},
        plugins=(duty,),
        startup_information={key: lambda _, fact=fact: fact for key, fact in facts.items()},
    )
    try:
        await host
    except (RuntimeError, TimeoutError) as error:
        taken = "name taken" in str(error.__cause__)
        raise RunError(f"another process is up as {name}" if taken else str(error.__cause__ or error)) from None
    for path in left_by_a_kill:  # only now is it certain that no other process has this name
        shutil.rmtree(path, ignore_errors=True)
    say(f"{name} is up, and takes roles from the head at {credentials.address}")
    while not interruption.cause and host.status is not Status.closed:
        await asyncio.sleep(POLL_S)
    await host.close()
