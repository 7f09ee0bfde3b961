"""drm replay."""

from argparse import Namespace

from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError, RunError
from drm_emulator.network.view import View, view_of
from drm_emulator.protocol.messages import Order
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.records.bundle import read_bundle
from drm_emulator.records.message_log import LogReader
from drm_emulator.records.run_folder import RunFolder, versions
from drm_emulator.runtime.replay import replay as replay_log


def replay(arguments: Namespace) -> None:
    if not 0 <= arguments.tolerance < 1:
        raise InputError(f"--tolerance {arguments.tolerance}: give a relative difference, from 0 to below 1.")

    def pause(order: Order) -> None:
        if order.round == arguments.break_at:
            breakpoint()  # `order` is about to be carried out: step into Worker.execute

    folder = RunFolder.open(arguments.run)
    with LogReader(folder.log_path) as log:
        try:
            checked = replay_log(log, _views(arguments, folder, log.spec), arguments.tolerance, pause)
        except RunError as error:
            then = folder.summary().get("versions", {})
            changed = [f"{name} {then[name]}" for name, now in versions().items() if then.get(name, now) != now]
            raise RunError(f"{error}." + (f" The run was made with {', '.join(changed)}." if changed else "")) from None
    if not checked:
        raise RunError(f"{folder.log_path} holds no round to replay")
    print("every message was reproduced: " + ", ".join(f"{name} {count}" for name, count in checked.items()))


def _views(arguments: Namespace, folder: RunFolder, spec: RunSpec) -> dict[str, list[View]]:
    if arguments.bundle:
        bundle = read_bundle(arguments.bundle)
        if bundle.spec.digest != spec.digest or not bundle.views:
            raise InputError(
                f"--bundle {bundle.path}: not the bundle of an agent of this run. Give one that took part."
            )
        return {bundle.role: bundle.views}
    if arguments.agent not in (None, *spec.roles):
        hint = suggestion(arguments.agent, spec.roles)
        raise InputError(f"--agent {arguments.agent}: this run has no such agent. {hint}")
    networks = folder.networks(spec)
    return {role: [view_of(net, role) for net in networks] for role in spec.roles if arguments.agent in (None, role)}
