"""From a command's arguments to the network, the settings and the solver that they name."""

from argparse import Namespace
from typing import Any

from drm_emulator.config.settings import Algorithm
from drm_emulator.errors import InputError
from drm_emulator.inputs.source import SHORT_KEYS, Setup, load_setup
from drm_emulator.inputs.toml_file import parse_assignments
from drm_emulator.protocols.loading import named_code
from drm_emulator.report.text import say
from drm_emulator.solvers.registry import check_available
from drm_emulator.solvers.user_code import Code, read_code

FLAGS = {"seed": "seed", "frames": "motion.frames", **SHORT_KEYS}


def overrides_of(arguments: Namespace) -> dict[str, Any]:
    overrides = parse_assignments(arguments.set)
    overrides |= {key: value for flag, key in FLAGS.items() if (value := getattr(arguments, flag, None)) is not None}
    return overrides


def code_of(arguments: Namespace) -> tuple[Code, dict[str, Any]]:
    return named_code(getattr(arguments, "solver", None), getattr(arguments, "protocol", None))


def setup_of(arguments: Namespace, *, warn: bool = True) -> tuple[Setup, Code]:
    code, named = code_of(arguments)
    setup = load_setup(arguments.source, overrides_of(arguments) | named)
    if hasattr(arguments, "solver"):
        try:
            check_available(setup.scenario.algorithm, code)
        except InputError as error:
            raise InputError(f"{arguments.source}: {error}") from None
    for warning in setup.warnings if warn else ():
        say(f"warning: {warning}")
    for note in setup.notes if warn else ():
        say(f"note: {note}")
    return setup, code


def code_for(algorithm: Algorithm, arguments: Namespace, where: object) -> Code:
    """Load the user's code for a run whose solver and protocols are already fixed, in bundles or in a log."""
    code, named = read_code(arguments.solver, arguments.protocol)
    try:
        for name in set(named.get("algorithm.protocols", ())) - set(algorithm.protocols):
            raise InputError(f"--protocol {name}: this run has {', '.join(algorithm.protocols)}. Give one of those.")
        if arguments.solver and not code.solver and arguments.solver != algorithm.solver:
            raise InputError(f"--solver {arguments.solver}: this run's solver is {algorithm.solver}. Give that one.")
        check_available(algorithm, code)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return code
