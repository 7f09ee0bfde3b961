"""drm conform."""

from argparse import Namespace

from drm_emulator.errors import InputError, RunError
from drm_emulator.experiments import conformance, controller_checks
from drm_emulator.inputs.source import read_recipe
from drm_emulator.protocols.loading import check_controllers, named_code
from drm_emulator.report.text import printable
from drm_emulator.solvers.registry import find_solver


def conform(arguments: Namespace) -> None:
    if not (tested := arguments.protocol or arguments.solver):
        raise InputError("conform needs something to test. Give --solver FILE.py or --protocol FILE.py.")
    code, named = named_code(arguments.solver, [arguments.protocol] if arguments.protocol else None)
    settings = read_recipe("tiny", named).scenario
    find_solver(settings.algorithm, code)
    check_controllers(code, settings)
    checks, failed = controller_checks.CHECKS if arguments.protocol else conformance.CHECKS, 0
    for name, check in checks.items():
        try:
            check(conformance.Candidate(code, named))
        except RunError as error:
            failed += 1
            print(printable(f"FAILED  {name}: {error}"), flush=True)
        else:
            print(f"ok      {name}", flush=True)
    if failed:
        raise RunError(f"{tested} failed {failed} of {len(checks)} checks")
