#!/usr/bin/env python3
"""Sets up .venv from the lock file if need be, then runs a command in it. Needs only Python.

python3 tools/dev.py run paper    any drm command
python3 tools/dev.py install      all the libraries, of which a first run installs only a few
python3 tools/dev.py test         the tests, on every core; further arguments go to pytest
python3 tools/dev.py lint         ruff, mypy and the import rules
python3 tools/dev.py lock         resolve requirements.lock again, after a change to pyproject.toml
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
LOCK = ROOT / "requirements.lock"
KERNEL = ROOT / "drm_emulator/solvers/fast/kernel"
PIP = [str(BIN / "python"), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
LEVELS = {
    # Of plotly, only its script is used.
    "run": [
        "filelock msgpack msgspec numpy pydantic pyzmq rich threadpoolctl",
        "--no-compile --no-deps plotly -e .",
    ],
    "all": ["-e ."],
    "dev": ["-e .[dev]"],
}


def set_up(level: str) -> None:
    """Each level includes those before it."""
    sources = [LOCK, ROOT / "pyproject.toml", KERNEL / "kernel.cpp", *sorted(KERNEL.glob("*.h"))]
    wanted = hashlib.sha256(b"".join(map(Path.read_bytes, sources)) + bytes(ROOT)).hexdigest()
    stamps = [VENV / f"installed-{each}" for each in list(LEVELS)[list(LEVELS).index(level) :]]
    if any(stamp.exists() and stamp.read_text() == wanted for stamp in stamps):
        return
    print(f"Installing into {VENV}. This happens once.", file=sys.stderr, flush=True)
    compiling = subprocess.Popen([sys.executable, KERNEL / "build.py"])  # meanwhile; `-e .` would do it afterwards
    if not list(BIN.glob("pip*")) and subprocess.run([sys.executable, "-m", "venv", "--clear", VENV]).returncode:
        sys.exit("Python could not make a virtual environment. On Debian or Ubuntu, install python3-venv.")
    for packages in LEVELS[level]:
        if "-e ." in packages:
            compiling.wait()
        if subprocess.run([*PIP, "--constraint", LOCK.name, *packages.split()], cwd=ROOT).returncode:
            sys.exit("The installation failed; pip says why above.")
    # pip leaves an editable package uncompiled, and some systems tell Python never to write the result itself.
    subprocess.run([BIN / "python", "-m", "compileall", "-q", ROOT / "drm_emulator"])
    stamps[0].write_text(wanted)


def needs_little(arguments: list[str]) -> bool:
    """A run of a built-in scenario with a solver of ours that needs neither cvxpy nor scipy."""
    heavy = ("scs", "objective", ".py", ".toml", "channels.", "tables.")
    return arguments[0] == "run" and not any(word in argument.lower() for argument in arguments for word in heavy)


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 (this script is the first thing that an old Python meets)
        sys.exit("drm-emulator needs Python 3.11 or later.")
    if not arguments:
        sys.exit(__doc__)
    lock = "pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate --all-extras pyproject.toml"
    tasks = {
        "test": [["pytest", "--numprocesses=logical", "--dist=loadfile", *arguments[1:]]],
        "install": [],
        "lint": [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports", "--no-cache"]],
        "lock": [["pip", "install", "--quiet", "uv"], ["uv", *lock.split(), "--output-file", LOCK.name]],
    }
    if arguments[0] not in tasks:
        set_up("run" if needs_little(arguments) else "all")
        if os.name == "nt":
            sys.exit(subprocess.run([BIN / "drm", *arguments]).returncode)
        os.execv(BIN / "drm", ["drm", *arguments])  # so that signals reach drm itself
    set_up({"lock": "run", "install": "all"}.get(arguments[0], "dev"))
    for program, *rest in tasks[arguments[0]]:
        if status := subprocess.run([BIN / program, *rest], cwd=ROOT).returncode:
            sys.exit(status)


if __name__ == "__main__":
    main(sys.argv[1:])
