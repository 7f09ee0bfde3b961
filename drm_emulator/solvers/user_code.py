"""Code that a command line or an API call hands over: a solver, and controllers.

Settings hold its names and never a path to follow, so no scenario, bundle, sweep file or run folder can make us run a
file.
"""

import hashlib
import io
import linecache
import re
import sys
import tokenize
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from drm_emulator.config.plugins import PROTOCOLS, spelt
from drm_emulator.errors import InputError, encodable
from drm_emulator.solvers.adapter import their_traceback

MAX_FILE_BYTES = 2**20
RESERVED = ("control", "figures")  # in a log, and in a run folder

Solver = str | Path | Callable[..., Any] | None  # as a caller names one
Protocol = str | Path | type


@dataclass(frozen=True)
class UserFile:
    """A user's .py file. It is read once, so that every process and every Dask worker runs the same text."""

    flag: str  # --solver or --protocol
    path: Path
    source: bytes

    @classmethod
    def read(cls, flag: str, path: Path) -> "UserFile":
        try:
            with path.expanduser().open("rb") as file:
                source = file.read(MAX_FILE_BYTES + 1)
        except OSError as error:
            raise InputError(
                f"{flag} {path}: cannot read it ({error.strerror}). Check the path, or start one with "
                f"drm init {flag} {path}."
            ) from None
        if len(source) > MAX_FILE_BYTES:
            raise InputError(f"{flag} {path}: over 1 MB. Keep data out of it, or import that from a package.")
        return cls(flag, path.expanduser().resolve(), source)

    @property
    def name(self) -> str:
        return encodable(self.path.name)

    @property
    def digest(self) -> str:
        """Line ends do not count, as copying a file between systems may change them."""
        return hashlib.sha256(self.source.replace(b"\r\n", b"\n")).hexdigest()[:12]

    def _failed(self, error: BaseException) -> InputError:
        return InputError(f"{self.flag} {self.path.name}: it failed to load:\n{their_traceback(error)}")

    def load(self) -> ModuleType:
        """A module of its own each time, so that platforms in one process share no state."""
        module = sys.modules["drm_user_code"] = ModuleType("drm_user_code")
        module.__file__ = name = str(self.path)
        if str(self.path.parent) not in sys.path:
            sys.path.append(str(self.path.parent))  # for its own helper modules
        try:
            text = self.source.decode(tokenize.detect_encoding(io.BytesIO(self.source).readline)[0])
            linecache.cache[name] = len(text), None, text.splitlines(keepends=True), name
            exec(compile(text, name, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            raise self._failed(error) from None
        return module


@dataclass(frozen=True)
class Code:
    solver: UserFile | Callable[..., Any] | None = None  # None if it is installed
    protocols: Mapping[str, UserFile | type] = field(default_factory=dict)  # by the name that each has in the run

    @property
    def files(self) -> list[UserFile]:
        return [each for each in (self.solver, *self.protocols.values()) if isinstance(each, UserFile)]


NO_CODE = Code()


def is_file_name(name: object) -> bool:
    return isinstance(name, str | Path) and str(name).lower().endswith(".py")


def read_code(solver: Solver = None, protocols: Iterable[Protocol] | None = None) -> tuple[Code, dict[str, Any]]:
    """What was handed over, and the settings that name it. Nothing is run."""
    solver_code, named = _named_solver(solver)
    controllers, names = dict[str, UserFile | type](), list[str]()
    for protocol in protocols or ():
        if not (isinstance(protocol, type) or is_file_name(protocol)):
            names.append(protocol)  # type: ignore[arg-type]
            continue
        code = protocol if isinstance(protocol, type) else UserFile.read("--protocol", Path(protocol))
        name = _protocol_name(code.path.stem if isinstance(code, UserFile) else code.__name__)
        if controllers.setdefault(name, code) != code:
            raise InputError(f"--protocol {protocol}: another one is called {name} too. Rename one of them.")
        names.append(name)
    named |= {"algorithm.protocols": list(dict.fromkeys(names))} if names else {}
    return Code(solver_code, controllers), named


def _named_solver(solver: Solver) -> tuple[UserFile | Callable[..., Any] | None, dict[str, Any]]:
    if solver is None:
        return None, {}
    if callable(solver):
        name = f"{getattr(solver, '__name__', type(solver).__name__):.100}()"
        return solver, {"algorithm.solver": name, "algorithm.solver_digest": None}
    if is_file_name(solver):
        file = UserFile.read("--solver", Path(solver))
        return file, {"algorithm.solver": file.name, "algorithm.solver_digest": file.digest}
    return None, {"algorithm.solver": str(solver), "algorithm.solver_digest": None}


def _protocol_name(stem: str) -> str:
    name = re.sub(r"[^a-z0-9_]+", "-", stem.lower())[:28].strip("-") or "controller"
    return f"own-{name}" if spelt(name, PROTOCOLS) in (*PROTOCOLS, *RESERVED) else name
