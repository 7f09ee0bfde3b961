"""Compiling the kernel, and finding it again. This needs nothing but Python and a compiler."""

import ctypes
import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).resolve().parent
# No fused or reordered arithmetic, so that compilers round alike.
FLAGS = ["-std=c++17", "-O3", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden"]
OLDEST_MACOS = "11.0"
SYSTEM_FLAGS = {
    "win32": ["-static"],  # ctypes does not look for MinGW's own libraries on PATH
    "darwin": [f"-mmacosx-version-min={OLDEST_MACOS}"],
}
ZIG = [sys.executable, "-m", "ziglang", "c++", "-s", "-w", "-mcpu=baseline"]
ZIG_PACKAGE = "ziglang==0.17.1"  # 400 MB, so it is fetched only if there is no other compiler
TIMEOUT_S = 1800  # Zig first builds its own C++ library


class Target(NamedTuple):
    system: str
    machine: str

    @classmethod
    def here(cls) -> "Target":
        """This Python's target, which under emulation is not the processor's."""
        machine = sysconfig.get_platform().rpartition("-")[2] if sys.platform == "win32" else platform.machine()
        return cls(sys.platform, {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine))

    def libraries(self) -> list[Path]:
        return sorted(FOLDER.glob(f"kernel-{self.system}-{self.machine}-*.so"))

    def name_of(self, library: Path) -> str:
        """A library's name, from the sources and its own bytes, so that an outdated or damaged one is never loaded."""
        text = b"".join(map(Path.read_bytes, sources())).replace(b"\r\n", b"\n")
        return f"kernel-{self.system}-{self.machine}-{hashlib.sha256(text + library.read_bytes()).hexdigest()[:12]}.so"


def sources() -> list[Path]:
    return sorted((path for path in FOLDER.rglob("*") if path.suffix in (".h", ".cpp")), key=Path.as_posix)


def load() -> ctypes.CDLL:
    """Raises OSError with the reason."""
    here = Target.here()
    for path in (libraries := here.libraries()):
        if path.name == here.name_of(path):
            return ctypes.CDLL(str(path))
    raise OSError("it is outdated or damaged" if libraries else f"none was built for {here.system} on {here.machine}")


def loadable() -> Path | None:
    try:
        return Path(load()._name)
    except OSError:
        return None


def compilers() -> list[list[str]]:
    if named := os.environ.get("CXX"):
        return [[named] if shutil.which(named) else shlex.split(named)]
    found = [[name] for name in ("g++", "clang++") if shutil.which(name)]
    return [*found, ZIG] if importlib.util.find_spec("ziglang") else found


def needed_packages() -> list[str]:
    """From PyPI, before there can be a library."""
    return [] if loadable() or compilers() else [ZIG_PACKAGE]


def compile_into(folder: Path, target: Target, candidates: list[list[str]]) -> Path:
    """Compile the kernel with the first compiler that works. Raises OSError if none does."""
    reason = "no C++ compiler was found"
    flags = [*SYSTEM_FLAGS.get(target.system, ["-fPIC"]), *FLAGS]
    with tempfile.TemporaryDirectory(dir=folder) as scratch:  # so that an interrupted build leaves no library
        library = Path(scratch, "kernel.dll")
        for compiler in candidates:
            try:
                _compile([*compiler, *flags], library)
            except (OSError, subprocess.SubprocessError) as error:
                reason = f"{shlex.join(compiler)} " + ("could not be run" if isinstance(error, OSError) else "failed")
            else:
                return library.replace(folder / target.name_of(library))
    raise OSError(reason)


def _compile(command: list[str], library: Path) -> None:
    def run(*arguments: str | Path) -> None:
        subprocess.run([*command, *arguments], check=True, timeout=TIMEOUT_S)

    objects = {path: library.with_name(f"{path.stem}.o") for path in sources() if path.suffix == ".cpp"}
    with ThreadPoolExecutor() as side_by_side:
        list(side_by_side.map(lambda source: run("-c", source, "-o", objects[source]), objects))
    run("-shared", *objects.values(), "-o", library)  # Zig makes an archive if -static follows -shared


def build() -> Path:
    """The library for this Python, beside its sources. Raises OSError."""
    if not (library := loadable()):
        library = compile_into(FOLDER, here := Target.here(), compilers())
        for outdated in set(here.libraries()) - {library}:
            outdated.unlink()
    return library


if __name__ == "__main__":
    try:
        build()
    except OSError as failure:
        print(f"The kernel was not compiled, so only static runs will work, and slowly: {failure}", file=sys.stderr)
