"""drm coordinator, drm agent and drm central."""

import os
from argparse import Namespace
from pathlib import Path

from drm_emulator.errors import InputError
from drm_emulator.network.view import CENTRAL, COORDINATOR
from drm_emulator.records.bundle import KEYS, Bundle, read_bundle
from drm_emulator.report.page import write_report
from drm_emulator.report.table import run_table
from drm_emulator.report.text import say
from drm_emulator.runtime.agent_process import run_agent
from drm_emulator.runtime.coordinator_process import CoordinatorProcess, listen, new_or_unfinished
from drm_emulator.transport.address import Address


def _bundle(path: Path, command: str) -> Bundle:
    bundle = read_bundle(path)
    right = bundle.role if bundle.role in (COORDINATOR, CENTRAL) else "agent"
    if right != command:
        raise InputError(f"{path} is the bundle of {bundle.role}. Start it with `drm {right}`.")
    if bundle.keys and os.name == "posix" and (path / KEYS).stat().st_mode & 0o077:
        say(f"warning: other users can read {path / KEYS}. Restrict it with chmod 600.")
    return bundle


def coordinator(arguments: Namespace) -> None:
    address = Address.parse(arguments.bind, "--bind", listening=True)
    bundle = _bundle(arguments.bundle, COORDINATOR)
    with listen(bundle, address, insecure=arguments.insecure) as hub:
        folder = new_or_unfinished(arguments.out, bundle.spec)
        say(f"listening on {hub.address}")
        CoordinatorProcess(bundle.spec, hub, folder, quiet=arguments.quiet).run()
    print(run_table(folder.summary()), flush=True)
    write_report(folder)


def agent(arguments: Namespace, command: str = "agent") -> None:
    address = Address.parse(arguments.coordinator, "--coordinator")
    bundle = _bundle(arguments.bundle, command)
    if bundle.role in bundle.spec.roles:
        run_agent(bundle, address)
    else:
        protocols = ", ".join(bundle.spec.settings.algorithm.protocols)
        say(f"{bundle.role}: nothing to do, as this run is of {protocols} only")


def central(arguments: Namespace) -> None:
    agent(arguments, CENTRAL)
