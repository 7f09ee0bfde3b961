"""The files that a user's code imports or opens, such as helpers and weights. A stored point rests on them too."""

import os
import site
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from drm_emulator.experiments.points import file_digest
from drm_emulator.solvers.user_code import Code

INSTALLED = (sys.prefix, sys.base_prefix, site.getusersitepackages(), str(Path(__file__).parents[1]))
NOT_THEIRS = (*INSTALLED, "/proc", "/sys", "/dev")


class _Reads:
    """Kept for the life of the process, as a module that one point imported serves the later ones too."""

    def __init__(self) -> None:
        self.digests: dict[Path, str] = {}
        self.written: set[Path] = set()
        self.listening = self.hooked = False

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or not self.listening or isinstance(arguments[0], int):
            return
        name, _, flags = arguments
        path = Path(os.fsdecode(name)).absolute()
        if path.suffix == ".pyc":
            with suppress(ValueError):
                path = Path(source_from_cache(str(path)))
        if flags & (os.O_WRONLY | os.O_RDWR):
            self.written.add(path)
        elif not any(map(path.is_relative_to, NOT_THEIRS)) and path.is_file():
            self.listening = False  # hashing opens it too
            self.digests[path] = file_digest(path)
            self.listening = True


_READS = _Reads()


@contextmanager
def noting_reads(code: Code) -> Iterator[dict[str, str]]:
    """Afterwards, the dictionary has each such file's digest, by its path from the folder of the user's code."""
    found: dict[str, str] = {}
    if not code.files:
        yield found
        return
    if not _READS.hooked:
        sys.addaudithook(_READS.hear)
    _READS.listening = _READS.hooked = True
    try:
        yield found
    finally:
        _READS.listening = False
    folder = code.files[0].path.parent
    for path in _READS.digests.keys() - _READS.written - {file.path for file in code.files}:
        if path.exists():  # and so no scratch file
            found[os.path.relpath(path, folder) if path.anchor == folder.anchor else str(path)] = _READS.digests[path]


def changed_files(read: Mapping[str, str], code: Code, digest: Callable[[Path], str]) -> list[str]:
    """Those of a stored point's files that now hold other bytes."""
    return [name for name, stored in read.items() if digest(code.files[0].path.parent / name) != stored]
