"""Builds a release into dist/: an sdist, and a wheel with the kernel for each system.

python3 tools/dev.py wheels [TAG ...]

Zig compiles them all on any one machine. Its first build for a system takes minutes.
"""

import os
import subprocess
import sys
from pathlib import Path

from tools.build_hook import TAGS

ROOT = Path(__file__).resolve().parents[1]
TIMEOUT_S = 3600
ALL = ("sdist", *TAGS)


def build(tag: str, out: Path, compiler: str = "") -> None:
    """A `compiler` of one's own must be one for that system."""
    command = [sys.executable, "-m", "hatchling", "build", "-t", "sdist" if tag == "sdist" else "wheel", "-d", str(out)]
    environment = os.environ | {"DRM_WHEEL": tag, "CXX": compiler}
    subprocess.run(command, cwd=ROOT, env=environment, check=True, timeout=TIMEOUT_S)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(ALL):
        sys.exit(f"{min(unknown)}: no such tag. Choose from {', '.join(ALL)}.")
    for each in sys.argv[1:] or ALL:
        build(each, ROOT / "dist")
