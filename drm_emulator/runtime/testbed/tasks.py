"""What Dask runs on a host. A task tells only how it ended, so that nobody ever has to dial a host."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distributed import Reschedule, WorkerPlugin, get_worker

from drm_emulator.config.settings import Settings
from drm_emulator.errors import RunError
from drm_emulator.records.bundle import read_manifest
from drm_emulator.report.text import say
from drm_emulator.runtime.launcher import Launcher, check_code
from drm_emulator.runtime.role_main import Site
from drm_emulator.runtime.signals import Interruption
from drm_emulator.runtime.testbed.credentials import Credentials
from drm_emulator.runtime.testbed.parcel import Parcel, unpack
from drm_emulator.wire.address import Address


def resource_of(host: str) -> str:
    """Only that host has it, so Dask keeps its task for it while it is away."""
    return f"host {host}"


class Duty(WorkerPlugin):
    """Dask cannot stop a task that runs. This tells the task when nobody wants it any more."""

    name = "drm-duty"

    def __init__(self, credentials: Credentials) -> None:
        self.credentials = credentials
        self.scratch_prefix = f"drm-{credentials.testbed}-{credentials.name}@"
        self.interruption, self.running = Interruption(), None

    def transition(self, key: Any, start: str, finish: str, **_: Any) -> None:
        if finish == "executing":
            self.interruption, self.running = Interruption(), key
        elif start == "executing" and key == self.running:
            self.interruption.cause = "the run was called off"

    def teardown(self, worker: Any) -> None:
        self.interruption.cause = "the host is going down"


@contextmanager
def _on_duty() -> Iterator[tuple[Duty, Path]]:
    duty = get_worker().plugins[Duty.name]
    with tempfile.TemporaryDirectory(prefix=duty.scratch_prefix) as scratch:
        yield duty, Path(scratch)


def check(settings: Mapping[str, Any], parcel: Parcel) -> None:
    with _on_duty() as (duty, scratch):
        code, folder = parcel.unpacked(scratch / "code")
        check_code(Settings.model_validate(settings), code, Site(duty.credentials.name, folder))


def run_roles(
    bundles: Mapping[str, Mapping[str, bytes]], parcel: Parcel, processes: int | None, host: str | None, port: int
) -> None:
    """`bundles` has each role's files. Without a `host`, the coordinator is on the head's machine."""
    with _on_duty() as (duty, scratch):
        interruption, name = duty.interruption, duty.credentials.name
        code, folder = parcel.unpacked(scratch / "code")
        paths = {role: unpack(files, scratch / role) for role, files in bundles.items()}
        spec = read_manifest(next(iter(paths.values())))[1]
        say(f"{name} runs {', '.join(paths)} of {spec.settings.name}")
        try:
            with Launcher(spec, paths, code, processes, interruption, Site(name, folder)) as launcher:
                address = Address(host or duty.credentials.address.host, port)
                launcher.host(address, all_or_none=spec.settings.control.on_loss == "fail")
        except RunError:
            if interruption.cause:
                raise Reschedule from None  # if the run still wants these roles, it gets them when the host is back
            raise
