"""Compiling the kernel, which happens when the package is built. This needs nothing but Python and a compiler."""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
# No fused or reordered arithmetic, so that compilers round alike.
FLAGS = ["-std=c++17", "-O3", "-ffp-contract=off", "-fno-math-errno", "-fPIC", "-shared"]
TIMEOUT_S = 300


def library_path() -> Path:
    """Named after its sources, so that one built from other sources is never loaded."""
    sources = sorted(path for path in FOLDER.iterdir() if path.suffix in (".h", ".cpp"))
    return FOLDER / f"kernel-{hashlib.sha256(b''.join(map(Path.read_bytes, sources))).hexdigest()[:12]}.so"


def build() -> Path | None:
    """The library, beside its sources. None, with a note, if there is no compiler or it fails."""
    target = library_path()
    if target.exists():
        return target
    compiler = shlex.split(os.environ.get("CXX", "")) or [next(filter(shutil.which, ("g++", "clang++")), "c++")]
    try:
        for outdated in FOLDER.glob("kernel-*.so"):
            outdated.unlink()
        with tempfile.TemporaryDirectory(dir=FOLDER) as folder:  # so that an interrupted build leaves no library
            unfinished = Path(folder, target.name)
            subprocess.run([*compiler, *FLAGS, FOLDER / "kernel.cpp", "-o", unfinished], check=True, timeout=TIMEOUT_S)
            unfinished.replace(target)
    except (OSError, subprocess.SubprocessError) as error:
        print(f"The kernel was not compiled, so the fast solver will run in numpy: {error}", file=sys.stderr)
        return None
    return target


if __name__ == "__main__":
    build()
