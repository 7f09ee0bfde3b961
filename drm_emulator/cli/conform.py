"""drm conform."""

from argparse import Namespace

from drm_emulator.errors import RunError
from drm_emulator.experiments.conformance import CHECKS, Candidate
from drm_emulator.inputs.source import read_recipe
from drm_emulator.report.text import printable
from drm_emulator.solvers.registry import find_solver, named_solver


def conform(arguments: Namespace) -> None:
    code, named = named_solver(arguments.solver)
    find_solver(read_recipe("tiny", named).scenario.algorithm, code)
    failed = 0
    for name, check in CHECKS.items():
        try:
            check(Candidate(code, named))
        except RunError as error:
            failed += 1
            print(printable(f"FAILED  {name}: {error}"), flush=True)
        else:
            print(f"ok      {name}", flush=True)
    if failed:
        raise RunError(f"{arguments.solver} failed {failed} of {len(CHECKS)} checks")
