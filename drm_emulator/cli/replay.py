"""drm replay."""

from argparse import Namespace
from collections.abc import Callable

from drm_emulator.cli.options import code_for
from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError, RunError
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import COORDINATOR
from drm_emulator.records.audit import audit
from drm_emulator.records.bundle import read_bundle
from drm_emulator.records.message_log import LogReader
from drm_emulator.records.run_reader import RunReader
from drm_emulator.report.progress import Occasional
from drm_emulator.report.text import printable
from drm_emulator.runtime.replay import check_answers
from drm_emulator.runtime.replay import replay as replay_log
from drm_emulator.version import __version__
from drm_emulator.wire.messages import Order


def replay(arguments: Namespace) -> None:
    if not 0 <= arguments.tolerance < 1:
        raise InputError(f"--tolerance {arguments.tolerance}: give a relative difference, from 0 to below 1.")

    progress = Occasional()

    def before(order: Order) -> None:
        progress.say(f"replaying {order.protocol}, round {order.round}")
        if order.round == arguments.break_at:
            breakpoint()  # `order` is about to be carried out: step into Role.execute

    run = RunReader(arguments.run)
    with run.log() as log:
        knowledge = _knowledge(arguments, run)
        run.check_records()
        if run.summary.release != __version__:
            return _check_other_release(run, log)
        code = code_for(log.spec.settings.algorithm, arguments, run.path)
        checked = replay_log(log, knowledge(), code, arguments.tolerance, before)
    ends = run.log_ends(log)
    if not checked:
        raise RunError(f"{log.path} holds no round to replay")
    counts = ", ".join(f"{name} {count}" for name, count in checked.items())
    print(printable("\n".join([f"every message{' in the log' if ends else ''} was reproduced: {counts}", *ends])))
    return None


def _check_other_release(run: RunReader, log: LogReader) -> None:
    checked = f"{check_answers(log)} answers are whole and answer their orders"
    ends = run.log_ends(log)
    if run.has_network:
        audit(run, run.networks())
        checked += ", and each allocation holds its limits and gives its stated log-rate"
    said = (
        f"release {run.summary.release} made this run, and this is {__version__}, whose solvers may answer otherwise. "
        "So nothing was solved again."
    )
    print(printable("\n".join([said, f"checked: {checked}", *ends])))


def _knowledge(arguments: Namespace, run: RunReader) -> Callable[[], dict[str, Knowledge]]:
    """The flags are checked at once, and the network is read when it is asked for."""
    spec = run.spec
    if arguments.bundle:
        bundle = read_bundle(arguments.bundle)
        if bundle.digest != spec.role_digests.get(bundle.role, spec.digest) or bundle.role == COORDINATOR:
            raise InputError(
                f"--bundle {bundle.path}: not the bundle of an agent of this run. Give one that took part."
            )
        return lambda: {bundle.role: bundle.knowledge()}
    if arguments.agent not in (None, *spec.roles):
        hint = suggestion(arguments.agent, spec.roles)
        raise InputError(f"--agent {arguments.agent}: this run has no such agent. {hint}")
    return lambda: spec.knowledge(run.networks(), [arguments.agent] if arguments.agent else spec.roles)
