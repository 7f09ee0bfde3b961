"""Finding a solver. Code comes from an installed package, or from what a command line or an API call hands over.

Settings hold a solver's name and never a path to follow, so no scenario, bundle, sweep file or run folder can make us
run a file.
"""

import hashlib
import io
import linecache
import sys
import tokenize
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import EntryPoint
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from drm_emulator.config.plugins import SOLVERS
from drm_emulator.config.settings import Algorithm
from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError, encodable, needs
from drm_emulator.physics.objectives import OBJECTIVES
from drm_emulator.solvers.adapter import Adapter, their_traceback
from drm_emulator.solvers.common.optimiser import Optimiser
from drm_emulator.solvers.common.passes import SCHEME_LINKS
from drm_emulator.solvers.driver import NewOptimiser
from drm_emulator.solvers.plan import SearchPlan

MAX_FILE_BYTES = 2**20


@dataclass(frozen=True)
class SolverFile:
    """A user's file, read once, so that every process and every Dask worker runs the same text."""

    path: Path
    source: bytes

    @classmethod
    def read(cls, path: Path) -> "SolverFile":
        try:
            with path.expanduser().open("rb") as file:
                source = file.read(MAX_FILE_BYTES + 1)
        except OSError as error:
            raise InputError(
                f"--solver {path}: cannot read it ({error.strerror}). Check the path, or start one with "
                f"drm init --solver {path}."
            ) from None
        if len(source) > MAX_FILE_BYTES:
            raise InputError(f"--solver {path}: over 1 MB. Keep data out of it, or install the solver as a package.")
        return cls(path.expanduser().resolve(), source)

    @property
    def settings(self) -> dict[str, Any]:
        """Line ends do not count, as copying a file between systems may change them."""
        digest = hashlib.sha256(self.source.replace(b"\r\n", b"\n")).hexdigest()[:12]
        return {"algorithm.solver": encodable(self.path.name), "algorithm.solver_digest": digest}

    def load(self) -> Callable[..., Any]:
        """A module of its own each time, so that platforms in one process share no state."""
        module = sys.modules["drm_user_solver"] = ModuleType("drm_user_solver")
        module.__file__ = name = str(self.path)
        if str(self.path.parent) not in sys.path:
            sys.path.append(str(self.path.parent))  # for its own helper modules
        try:
            text = self.source.decode(tokenize.detect_encoding(io.BytesIO(self.source).readline)[0])
            linecache.cache[name] = len(text), None, text.splitlines(keepends=True), name
            exec(compile(text, name, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            raise InputError(f"--solver {self.path.name}: it failed to load:\n{their_traceback(error)}") from None
        found = [getattr(module, each) for each in ("solve", "Solver") if callable(getattr(module, each, None))]
        if not found:
            raise InputError(
                f"--solver {self.path.name}: it defines no function solve(view) and no class Solver. "
                "drm init --solver FILE.py writes an example."
            )
        return found[0]


Code = SolverFile | Callable[..., Any] | None  # what the caller handed over, if anything


def is_file_name(name: str) -> bool:
    return name.lower().endswith(".py")


def named_solver(solver: str | Path | Callable[..., Any] | None) -> tuple[Code, dict[str, Any]]:
    """What `--solver` or an API call hands over: its code unless it is installed, and the settings that name it."""
    if solver is None:
        return None, {}
    if callable(solver):
        name = f"{getattr(solver, '__name__', type(solver).__name__):.100}()"
        return solver, {"algorithm.solver": name, "algorithm.solver_digest": None}
    if is_file_name(str(solver)):
        file = SolverFile.read(Path(solver))
        return file, file.settings
    return None, {"algorithm.solver": str(solver), "algorithm.solver_digest": None}


def entry_point(name: str) -> EntryPoint:
    if not (found := SOLVERS.find(name)):
        hint = suggestion(name, SOLVERS.names())
        raise InputError(f"algorithm.solver is {name!r:.80}, and no such solver is installed. {hint}")
    return found


def check_available(algorithm: Algorithm, code: Code) -> None:
    """Raises unless the settings' solver is installed, or is the one that was handed over. It runs no code."""
    name = algorithm.solver
    if isinstance(code, SolverFile):
        if algorithm.solver_digest != code.settings["algorithm.solver_digest"]:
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
    reloaded: "Callable[[], Found] | None" = None  # of a user's file

    def anew(self) -> "Found":
        """For a further protocol, which must not find what an earlier one left in the module's variables."""
        return self.reloaded() if self.reloaded else self


def find_solver(algorithm: Algorithm, code: Code = None) -> Found:
    """Runs the solver's module. Raises if it cannot do what the settings ask."""
    check_available(algorithm, code)
    target = code.load() if isinstance(code, SolverFile) else code or _installed(algorithm.solver)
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
    reloaded = partial(find_solver, algorithm, code) if isinstance(code, SolverFile) else None
    if isinstance(target, type) and issubclass(target, Optimiser):
        return Found(target, plan, target.engine_name, reloaded)
    return Found(partial(Adapter, target=target), plan, reloaded=reloaded)


def known_plan(algorithm: Algorithm, code: Code = None) -> SearchPlan:
    """What a solver declares, as far as that is known without running a user's code. Its agents will say the rest."""
    check_available(algorithm, code)
    return find_solver(algorithm).plan if algorithm.solver in SOLVERS.built_in and not code else SearchPlan()


def _installed(name: str) -> Callable[..., Any]:
    found = entry_point(name)
    try:
        return found.load()
    except Exception as error:
        if name in SOLVERS.built_in and isinstance(error, ModuleNotFoundError):
            raise InputError(f"solver {name} {needs(error)}") from None
        raise InputError(f"solver {name}: {found.value} failed to load:\n{their_traceback(error)}") from None
