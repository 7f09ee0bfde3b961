"""Compiling the kernel, which happens when the package is built. This needs nothing but Python and a compiler."""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
# No fused or reordered arithmetic, so that compilers round alike.
FLAGS = ["-std=c++17", "-O3", "-ffp-contract=off", "-fno-math-errno", "-fPIC", "-shared"]
TIMEOUT_S = 300


def library_path() -> Path:
    """Named after its sources, so that one built from other sources is never loaded."""
    sources = sorted(path for path in FOLDER.iterdir() if path.suffix in (".h", ".cpp"))
    return FOLDER / f"kernel-{hashlib.sha256(b''.join(map(Path.read_bytes, sources))).hexdigest()[:12]}.so"


def build(target: Path) -> bool:
    """False, with a note, if there is no compiler or it fails."""
    compiler = shlex.split(os.environ.get("CXX", "")) or [*filter(shutil.which, ("c++", "g++", "clang++"))][:1]
    try:
        command = [*(compiler or ["c++"]), *FLAGS, str(FOLDER / "kernel.cpp"), "-o", str(target)]
        subprocess.run(command, check=True, timeout=TIMEOUT_S)
    except (OSError, subprocess.SubprocessError) as error:
        print(f"The kernel was not compiled, so the fast solver will run in numpy: {error}", file=sys.stderr)
        return False
    return True


def build_in_place() -> None:
    for other in set(FOLDER.glob("kernel-*.so")) - {library_path()}:
        other.unlink()
    if not library_path().exists():
        build(library_path())


if __name__ == "__main__":
    build_in_place()
