#!/usr/bin/env python3
"""Sets up .venv from the lock file if need be, then runs a command in it. Needs only Python.

python3 tools/dev.py run paper    any drm command
python3 tools/dev.py install      all the libraries, of which a first run installs only a few
python3 tools/dev.py kernel       check the compiled kernel. The set-up makes it, with Zig if need be
python3 tools/dev.py test         the tests, on every core; --quick takes two minutes, and pytest takes any argument
python3 tools/dev.py lint         ruff, mypy and the import rules
python3 tools/dev.py wheels       a release's wheels and sdist, into dist/
python3 tools/dev.py lock         resolve requirements.lock again, after a change to pyproject.toml
"""

from __future__ import annotations

import hashlib
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
LOCK = ROOT / "requirements.lock"
KERNEL = ROOT / "drm_emulator/kernel"
LEVELS = ("run", "all", "dev")  # each includes those before it
FOR_A_RUN = "charset-normalizer filelock msgpack msgspec numpy pydantic pyzmq rich threadpoolctl"


def kernel() -> dict[str, Any]:
    return runpy.run_path(str(KERNEL / "build.py"))


def pip(*packages: str, quiet: bool = False) -> bool:
    """Wheels only: compiling a library would need more than Python."""
    flags = "install --quiet --disable-pip-version-check --no-warn-conflicts --only-binary=:all:"
    command = [str(BIN / "python"), "-m", "pip", *flags.split()]
    errors = subprocess.DEVNULL if quiet else None
    environment = os.environ | {"DRM_WHEEL": "any"}  # the kernel is compiled here, and not by the package's build
    command += ["--constraint", LOCK.name, *packages]
    return not subprocess.run(command, cwd=ROOT, env=environment, stderr=errors).returncode


def declared(level: str) -> list[str]:
    import tomllib  # an old Python lacks it, and must get as far as being told that it is old

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    return [*project["dependencies"], *(project["optional-dependencies"]["dev"] if level == "dev" else [])]


def state() -> str:
    """What an installation depends on. A compiler that has appeared since, or a lost kernel, changes it."""
    build = kernel()
    sources, found = (
        [LOCK, ROOT / "pyproject.toml", *build["sources"]()],
        (ROOT, build["loadable"]() or build["compilers"]()),
    )
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources)) + repr(found).encode()).hexdigest()


def set_up(level: str, *, again: bool = False) -> None:
    stamps, wanted = [VENV / f"installed-{each}" for each in LEVELS[LEVELS.index(level) :]], state()
    if not again and any(stamp.exists() and stamp.read_text() == wanted for stamp in stamps):
        return
    print(f"Installing into {VENV}. This happens once.", file=sys.stderr, flush=True)
    if not list(BIN.glob("pip*")) and subprocess.run([sys.executable, "-m", "venv", "--clear", VENV]).returncode:
        sys.exit("Python could not make a virtual environment. On Debian or Ubuntu, install python3-venv.")
    if zig := kernel()["needed_packages"]():
        print("There is no C++ compiler, so Zig from PyPI compiles the kernel. That takes minutes.", file=sys.stderr)
        pip(*zig)
    compiling = subprocess.Popen([BIN / "python", KERNEL / "build.py"])  # meanwhile
    installed, missing = pip(*FOR_A_RUN.split()), []
    if installed and level != "run" and not pip(*declared(level), quiet=True):
        missing = [re.split("[<>;]", library)[0] for library in declared(level) if not pip(library, quiet=True)]
    compiling.wait()
    if not (installed and pip("--no-compile", "--no-deps", "plotly", "-e", ".")):  # of plotly, only its script is used
        sys.exit("The installation failed; pip says why above.")
    # pip leaves an editable package uncompiled, and some systems tell Python never to write the result itself.
    subprocess.run([BIN / "python", "-m", "compileall", "-q", ROOT / "drm_emulator"])
    if missing:
        print(f"Could not get a wheel of {', '.join(missing)}. Whatever needs one will say so.", file=sys.stderr)
        if level == "dev":
            sys.exit("The tests and the linters need every library.")
    stamps[0].write_text(state())


def needs_little(arguments: list[str]) -> bool:
    """A plain run of a built-in scenario. An argument with a dot, a file or a key, can need any library."""
    heavy = ("scs", "objective", "testbed", ".")
    return arguments[0] in ("run", "kernel") and not any(word in argument for argument in arguments for word in heavy)


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 (this script is the first thing that an old Python meets)
        sys.exit("drm-emulator needs Python 3.11 or later.")
    if not arguments:
        sys.exit(__doc__)
    lock = "pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate --all-extras pyproject.toml"
    tasks = {
        "test": [["pytest", "--numprocesses=logical", "--dist=loadfile", "--no-loadscope-reorder", *arguments[1:]]],
        "install": [],
        "lint": [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports", "--no-cache"]],
        "wheels": [["python", "-m", "tools.wheels", *arguments[1:]]],
        "lock": [["pip", "install", "--quiet", "uv"], ["uv", *lock.split(), "--output-file", LOCK.name]],
    }
    if arguments[0] not in tasks:
        set_up("run" if needs_little(arguments) else "all")
        if os.name == "nt":
            sys.exit(subprocess.run([BIN / "drm", *arguments]).returncode)
        os.execv(BIN / "drm", ["drm", *arguments])  # so that signals reach drm itself
    if arguments[0] == "test" and sys.version_info >= (3, 15):
        sys.exit("The tests need cvxpy and h5py, which have no wheels for this Python. Use Python 3.11 to 3.14.")
    set_up({"lock": "run", "wheels": "run", "install": "all"}.get(arguments[0], "dev"), again=arguments[0] == "install")
    if arguments[0] == "wheels" and not pip("hatchling", kernel()["ZIG_PACKAGE"]):
        sys.exit("The installation failed; pip says why above.")
    for program, *rest in tasks[arguments[0]]:
        if status := subprocess.run([BIN / program, *rest], cwd=ROOT).returncode:
            sys.exit(status)


if __name__ == "__main__":
    main(sys.argv[1:])
