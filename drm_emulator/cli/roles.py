"""drm coordinator, drm agent, drm central and drm host."""

from argparse import Namespace
from pathlib import Path

from drm_emulator import system
from drm_emulator.cli.options import code_for
from drm_emulator.errors import InputError
from drm_emulator.network.plausibility import some
from drm_emulator.network.view import CENTRAL, COORDINATOR
from drm_emulator.records.bundle import KEYS, MANIFEST, Bundle, read_bundle, read_manifest
from drm_emulator.report.page import write_report
from drm_emulator.report.terminal import show_results
from drm_emulator.report.text import say
from drm_emulator.runtime.agent_process import run_agent
from drm_emulator.runtime.coordinator_process import CoordinatorProcess, listen, new_or_unfinished
from drm_emulator.runtime.forking import process_context
from drm_emulator.runtime.launcher import Launcher
from drm_emulator.runtime.signals import Interruption
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.address import Address


def _bundle(path: Path, command: str) -> Bundle:
    bundle = read_bundle(path)
    right = bundle.role if bundle.role in (COORDINATOR, CENTRAL) else "agent"
    if right != command:
        raise InputError(f"{path} is the bundle of {bundle.role}. Start it with `drm {right}`.")
    _warn_of_open_keys(path)
    return bundle


def _warn_of_open_keys(path: Path) -> None:
    if (path / KEYS).exists() and system.others_can_read(path / KEYS):
        say(f"warning: other users can read {path / KEYS}. Restrict it with chmod 600.")


def coordinator(arguments: Namespace) -> None:
    address = Address.parse(arguments.bind, "--bind", listening=True)
    bundle = _bundle(arguments.bundle, COORDINATOR)
    if arguments.solver or arguments.protocol:  # it runs no user's code, so the flags are only checked
        code_for(bundle.spec.settings.algorithm, arguments, bundle.path)
    system.allow_many_files()
    with listen(bundle, address, insecure=arguments.insecure) as hub:
        folder = new_or_unfinished(arguments.out, bundle.spec)
        for warning in bundle.spec.warnings:
            say(f"warning: {warning}")
        say(f"listening on {hub.address}")
        CoordinatorProcess(bundle.spec, hub, folder, quiet=arguments.quiet).run()
    show_results(folder.summary(), len(bundle.spec.layout.device_platform), all_notes=arguments.notes)
    write_report(folder)


def agent(arguments: Namespace, command: str = "agent") -> None:
    address = Address.parse(arguments.coordinator, "--coordinator")
    bundle = _bundle(arguments.bundle, command)
    if _takes_part(bundle.role, bundle.spec):
        code = code_for(bundle.spec.settings.algorithm, arguments, bundle.path)
        with Interruption() as interruption:
            run_agent(bundle, address, code, interruption)


def central(arguments: Namespace) -> None:
    agent(arguments, CENTRAL)


def _takes_part(role: str, spec: RunSpec) -> bool:
    if role not in spec.roles:
        say(f"{role}: nothing to do, as this run is of {', '.join(spec.settings.algorithm.protocols)} only")
    return role in spec.roles


def host(arguments: Namespace) -> None:
    address = Address.parse(arguments.coordinator, "--coordinator")
    process_context(arguments.solver)
    paths: dict[str, Path] = {}
    for folder in arguments.bundles:
        for path in sorted(each.parent for each in folder.glob(f"*/{MANIFEST}")) or [folder]:
            role, found, _ = read_manifest(path)
            if not paths:
                spec = found
            elif found is not spec:  # equal specs are read as one
                raise InputError(
                    f"{path} is of another scenario than {paths[min(paths)]}. Take all from one `drm split`."
                )
            _warn_of_open_keys(path)
            paths[role] = path
    paths = {role: path for role, path in paths.items() if role != COORDINATOR and _takes_part(role, spec)}
    code = code_for(spec.settings.algorithm, arguments, arguments.bundles[0])
    say(f"starting {len(paths)} agents for the coordinator at {address}: {some(list(paths))}")
    with Interruption() as interruption, Launcher(spec, paths, code, arguments.processes, interruption) as launcher:
        launcher.host(address)
    say("this host's agents have finished")
