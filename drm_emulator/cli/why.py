"""drm log --round N --device K --why."""

import sys
from argparse import Namespace
from functools import partial

from drm_emulator.delivery.events import ACCEPTED
from drm_emulator.errors import InputError, RunError
from drm_emulator.protocols.loading import named_code
from drm_emulator.records.run_reader import RunReader
from drm_emulator.report.log_rows import Logged, Row, is_free, logged_in
from drm_emulator.report.rows_out import write_json_lines
from drm_emulator.report.text import printable
from drm_emulator.report.why_round import Budget, as_text, explained, from_terms
from drm_emulator.runtime.moments import moments
from drm_emulator.solvers.registry import check_available, find_solver
from drm_emulator.version import __version__


def explain_round(arguments: Namespace, run: RunReader) -> None:
    """Under each protocol that has that round."""
    number, device = arguments.round, arguments.device
    if number is None or device is None:
        raise InputError("--why needs --round N and --device K, or for a live run --frame N.")
    with run.log() as log:
        answers: dict[str, Logged] = {
            each.entry.protocol: each
            for each in logged_in(log)
            if each.entry.round == number
            and each.entry.status == ACCEPTED
            and arguments.protocol in (None, each.entry.protocol)
        }
        if not answers:
            has = ", ".join(f"{name} has {last}" for name, last in log.last_round.items()) or "it has none yet"
            raise InputError(f"--round {number}: no protocol that was asked for has that round in the log; {has}.")
    if not (protocols := [name for name, each in answers.items() if not is_free(each.body)]):
        raise InputError(f"--round {number}: it only moves the run's clock on. Ask about a live frame with --frame N.")
    for protocol in protocols:
        layout = answers[protocol].spec.layout
        platform = layout.platform_names[layout.device_platform[device]]
        why = {"protocol": protocol, "device": device, "platform": platform} | _why(arguments, run, protocol)
        if arguments.json:
            write_json_lines([why], sys.stdout)
        else:
            print(printable(as_text(why)), end="\n" if protocol == protocols[-1] else "\n\n")


def _why(arguments: Namespace, run: RunReader, protocol: str) -> Row:
    if not run.has_network:
        lacking = (
            f"This folder has no channels; add them with: drm draw SOURCE --seed N --out {run.folder.instance_path}."
        )
    elif run.summary.release != __version__:
        lacking = (
            f"Release {run.summary.release} made this run, and this one's solvers may not find the same beams again."
        )
    else:
        try:
            return _on_the_true_channels(arguments, run, protocol)
        except RunError as error:
            lacking = f"Solving the rounds again gave other beams ({error})."
    with run.log() as log:
        return from_terms(logged_in(log), run.spec, protocol, arguments.round, arguments.device, lacking)


def _on_the_true_channels(arguments: Namespace, run: RunReader, protocol: str) -> Row:
    # A user's controller acts only in the live frames, so it is not needed here.
    code, algorithm = named_code(arguments.solver)[0], run.spec.settings.algorithm.model_copy(update={"own": {}})
    check_available(algorithm, code)
    networks = run.networks()
    known = run.spec.knowledge(networks, run.spec.protocols[protocol].participants)
    with run.log() as log:
        found = moments(log, known, partial(find_solver, algorithm, code), protocol, arguments.round)
    flown = run.as_met(protocol, networks)
    budgets = {number: Budget.of(flown, each, arguments.device) for number, each in found.items()}
    if arguments.round not in budgets:
        return {
            "round": arguments.round,
            "interference": [],
            "before": None,
            "reason": "No solver holds beams in this round.",
        }
    return explained(budgets[arguments.round], budgets.get(arguments.round - 1))
