"""The one container that sees the whole network: it hands out bundles, and brings the run folder to the host."""

import itertools
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from drm_emulator import system
from drm_emulator.errors import InputError, RunError, writing
from drm_emulator.inputs.source import Setup
from drm_emulator.network.motion import later_networks
from drm_emulator.records.audit import audit_and_complete
from drm_emulator.records.bundle import write_bundles
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.records.run_reader import RunReader
from drm_emulator.report.page import write_report
from drm_emulator.report.text import say
from drm_emulator.runtime.compose_file import ROLE_UID, services_of
from drm_emulator.runtime.signals import Interruption
from drm_emulator.solvers.registry import known_plan
from drm_emulator.solvers.user_code import Code
from drm_emulator.spec.needs import check_needs
from drm_emulator.spec.run_spec import RunSpec

PROJECT, BUNDLES, RECORD = Path("/project"), Path("/bundles"), Path("/record")
POLL_S = 0.2


@contextmanager
def _acting_as(uid: int, gid: int) -> Iterator[None]:
    system.act_as(uid, gid)
    try:
        yield
    finally:
        system.act_as(0, 0)


def set_up_and_collect(load: Callable[[], tuple[Setup, Code]], names: list[str], hosts: int | None) -> None:
    """`names` are the Compose file's other services."""
    if not (PROJECT.is_dir() and RECORD.is_dir()):
        raise InputError("steward runs inside the containers of `drm compose` only.")
    owner = PROJECT.stat()
    with _acting_as(owner.st_uid, owner.st_gid):
        setup, code = load()
        spec = RunSpec.of(setup, known_plan(setup.scenario.algorithm, code))
    check_needs(setup.instance, spec)
    if names != list(services := services_of(spec, hosts)):
        raise InputError("the scenario's roles are no longer this Compose file's. Write it again with `drm compose`.")
    networks = [setup.instance, *later_networks(setup.instance, spec.settings)]
    with _acting_as(ROLE_UID, ROLE_UID):
        if (RECORD / "ready").exists():
            raise InputError("containers of an earlier run are still up. Run `docker compose down` first.")
        paths = {role: BUNDLES / name / (role * (role != name)) for name, roles in services.items() for role in roles}
        write_bundles(networks, replace(spec, local=True), paths)
        for file, name in itertools.product(code.files, names[1:]):
            (BUNDLES / name / file.path.name).write_bytes(file.source)
        (RECORD / "ready").touch()
    system.act_as(owner.st_uid, owner.st_gid, for_good=True)

    folder = RunFolder.create_under(PROJECT / "runs", setup.scenario.name)
    folder.add_network(networks, setup.scenario)
    say(f"run folder: {folder.path.relative_to(PROJECT)}")
    control = spec.settings.control
    with folder.failing_on_error():
        _mirror_to_the_end(RunFolder(RECORD / "run"), folder, control.join_timeout_s + control.silence_timeout_s)
        audit_and_complete(RunReader(folder.path), networks)
    write_report(folder)


def _mirror_to_the_end(live: RunFolder, copy: RunFolder, patience_s: float) -> None:
    grown_s, status = time.monotonic(), "running"
    with Interruption() as interruption:
        while status == "running":
            time.sleep(POLL_S)
            status = live.summary().status if live.summary_path.exists() else "running"
            if _mirror(live, copy, final=status != "running"):
                grown_s = time.monotonic()
            silent = time.monotonic() > grown_s + patience_s
            if status == "running" and (interruption.cause or silent):
                raise RunError(interruption.cause or f"the coordinator has been silent for {patience_s:g} s")
    if status != "finished":
        raise RunError(copy.summary().error)


def _mirror(live: RunFolder, copy: RunFolder, *, final: bool) -> bool:
    """Bring the copy up to date, and say whether the log grew. The summary goes last: it tells readers the end."""
    grew = False
    if live.log_path.exists():
        with writing(copy.log_path), live.log_path.open("rb") as source, copy.log_path.open("ab") as target:
            if final:  # a restarted coordinator may have cut off a half-written entry
                target.truncate(0)
            copied = source.seek(0 if final else target.tell())
            shutil.copyfileobj(source, target)
            grew = source.tell() > copied
    with suppress(FileNotFoundError):  # it goes when its protocol ends
        changed_ns = live.under_way_path.stat().st_mtime_ns
        if not copy.under_way_path.exists() or copy.under_way_path.stat().st_mtime_ns < changed_ns:
            Path(shutil.copyfile(live.under_way_path, f"{copy.under_way_path}.partial")).replace(copy.under_way_path)
    if final and not live.under_way_path.exists():
        copy.under_way_path.unlink(missing_ok=True)
    for path in [*live.path.glob("*/*"), *live.path.glob(live.summary_path.name)]:
        target_path = copy.path / path.relative_to(live.path)
        if path.suffix != ".partial" and (final or path == live.summary_path or not target_path.exists()):
            target_path.parent.mkdir(exist_ok=True)
            Path(shutil.copyfile(path, f"{target_path}.partial")).replace(target_path)
    return grew
