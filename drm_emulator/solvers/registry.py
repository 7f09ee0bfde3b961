"""Finding a run's solver and its users' controllers: installed, or among the code that was handed over."""

from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import EntryPoint
from typing import Any, NamedTuple

from drm_emulator.config.plugins import SOLVERS
from drm_emulator.config.settings import Algorithm
from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError, needs
from drm_emulator.physics.objectives import OBJECTIVES
from drm_emulator.solvers.adapter import Adapter, their_traceback
from drm_emulator.solvers.common.optimiser import Optimiser
from drm_emulator.solvers.common.passes import SCHEME_LINKS
from drm_emulator.solvers.driver import NewOptimiser
from drm_emulator.solvers.plan import SearchPlan
from drm_emulator.solvers.user_code import NO_CODE, Code, UserFile, is_file_name


def entry_point(name: str) -> EntryPoint:
    if not (found := SOLVERS.find(name)):
        hint = suggestion(name, SOLVERS.names())
        raise InputError(f"algorithm.solver is {name!r:.80}, and no such solver is installed. {hint}")
    return found


def check_available(algorithm: Algorithm, code: Code) -> None:
    """Raises unless all that the settings name is installed, or is what was handed over. It runs no code."""
    _check_solver(algorithm, code.solver)
    for name, own in algorithm.controllers.items():
        if not (handed := code.protocols.get(name)):
            raise InputError(
                f"the protocol {name} is the file {own.file!r:.80}, and code runs only if you ask for it. "
                "If you trust that file, give it with --protocol FILE.py."
            )
        if own.digest != getattr(handed, "digest", None):
            raise InputError(f"--protocol {own.file}: this run's {name} has another text. Give the very file.")


def _check_solver(algorithm: Algorithm, code: UserFile | Callable[..., Any] | None) -> None:
    name = algorithm.solver
    if isinstance(code, UserFile):
        if algorithm.solver_digest != code.digest:
            raise InputError(
                f"--solver {code.path.name}: this run's solver is {name}"
                + (
                    ", with another text. Give the very file."
                    if algorithm.solver_digest
                    else ". Split it again with --solver."
                )
            )
    elif code is None and (algorithm.solver_digest or is_file_name(name)):
        raise InputError(
            f"algorithm.solver names the file {name!r:.80}, and code runs only if you ask for it. "
            "If you trust that file, give it with --solver FILE.py."
        )
    elif code is None:
        entry_point(name)


class Found(NamedTuple):
    new: NewOptimiser
    plan: SearchPlan
    engine_name: Callable[[], str | None] = Optimiser.engine_name
    controllers: Mapping[str, UserFile | type] = {}
    reloaded: "Callable[[], Found] | None" = None  # of a user's file

    def anew(self) -> "Found":
        """Load the solver again for a further protocol, which must not find what an earlier one left in the module's
        variables.
        """
        return self.reloaded() if self.reloaded else self


def find_solver(algorithm: Algorithm, code: Code = NO_CODE) -> Found:
    """Runs the solver's module. Raises if it cannot do what the settings ask."""
    check_available(algorithm, code)
    target = _loaded(code.solver) if isinstance(code.solver, UserFile) else code.solver or _installed(algorithm.solver)
    plan = declared if isinstance(declared := getattr(target, "search", None), SearchPlan) else SearchPlan()
    if len(SCHEME_LINKS[algorithm.scheme]) > plan.most_links:
        raise InputError(
            f"algorithm.scheme is {algorithm.scheme}, but solver {algorithm.solver} weighs only {plan.most_links} "
            "links per pair. Choose another scheme or solver."
        )
    if OBJECTIVES[algorithm.objective].steps_per_round and not plan.reweights:
        raise InputError(
            f"algorithm.objective is {algorithm.objective}, but solver {algorithm.solver} maximises only the weighted "
            "log-rate. Choose another objective or solver."
        )
    reloaded = partial(find_solver, algorithm, code) if isinstance(code.solver, UserFile) else None
    if isinstance(target, type) and issubclass(target, Optimiser):
        return Found(target, plan, target.engine_name, code.protocols, reloaded)
    return Found(partial(Adapter, target=target), plan, controllers=code.protocols, reloaded=reloaded)


def known_plan(algorithm: Algorithm, code: Code = NO_CODE) -> SearchPlan:
    """What a solver declares, as far as that is known without running a user's code. Its agents will say the rest."""
    check_available(algorithm, code)
    return (
        find_solver(algorithm, code).plan if algorithm.solver in SOLVERS.built_in and not code.solver else SearchPlan()
    )


def step_bytes(name: str, devices: int, antennas: int, node_antennas: int) -> float:
    """The memory of one step of a solver of ours. Nothing is known of any other."""
    target = _installed(name) if name in SOLVERS.built_in else None
    is_optimiser = isinstance(target, type) and issubclass(target, Optimiser)
    return target.step_bytes(devices, antennas, node_antennas) if is_optimiser else 0.0  # type: ignore[union-attr]


def _loaded(file: UserFile) -> Callable[..., Any]:
    module = file.load()
    found = [getattr(module, each) for each in ("solve", "Solver") if callable(getattr(module, each, None))]
    if not found:
        raise InputError(
            f"--solver {file.path.name}: it defines no function solve(view) and no class Solver. "
            "drm init --solver FILE.py writes an example."
        )
    return found[0]


def _installed(name: str) -> Callable[..., Any]:
    found = entry_point(name)
    try:
        return found.load()
    except Exception as error:
        if name in SOLVERS.built_in and isinstance(error, ModuleNotFoundError):
            raise InputError(f"solver {name} {needs(error)}") from None
        raise InputError(f"solver {name}: {found.value} failed to load:\n{their_traceback(error)}") from None
