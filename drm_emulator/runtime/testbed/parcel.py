"""A user's code, packed for hosts that do not have it, with the helpers and data that lie beside it."""

import ast
import glob
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from drm_emulator.errors import InputError
from drm_emulator.solvers.user_code import Code, UserFile

MOST_BYTES = 256 * 2**20
LONGEST_NAME = 200


def unpack(files: Mapping[str, bytes], folder: Path) -> Path:
    folder.mkdir(parents=True)
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


@dataclass(frozen=True)
class Parcel:
    code: Code
    beside: dict[Path, dict[str, bytes]]  # for each folder of the code, what it needs from there

    @classmethod
    def of(cls, code: Code) -> Self:
        needed: dict[Path, set[Path]] = {}
        for file in code.files:
            folder = file.path.parent
            _add_needs(file.source, folder, needed.setdefault(folder, set()))
        paths = [path for each in needed.values() for path in each]
        if sum(path.stat().st_size for path in paths) > MOST_BYTES:
            raise InputError(
                f"{max(paths, key=lambda path: path.stat().st_size)}: the files that your code names are over "
                f"{MOST_BYTES >> 20} MB. Copy this one to the hosts yourself, and name it by its full path."
            )
        beside = {
            folder: {path.relative_to(folder).as_posix(): path.read_bytes() for path in sorted(each)}
            for folder, each in needed.items()
        }
        return cls(code, beside)

    @property
    def names(self) -> list[str]:
        return [name for files in self.beside.values() for name in files]

    def unpacked(self, folder: Path) -> tuple[Code, Path | None]:
        """The code as it now lies, and the folder to run it in."""
        new = {old: unpack(files, folder / str(index)) for index, (old, files) in enumerate(self.beside.items())}

        def moved(each: Any) -> Any:
            return replace(each, path=new[each.path.parent] / each.path.name) if isinstance(each, UserFile) else each

        protocols = {name: moved(each) for name, each in self.code.protocols.items()}
        return Code(moved(self.code.solver), protocols), next(iter(new.values()), None)


def _add_needs(source: bytes, folder: Path, found: set[Path]) -> None:
    """The modules that it imports from this folder, and the files there that its strings name."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return  # loading it says more
    for pattern in set(_patterns(tree)):
        with suppress(OSError, ValueError, NotImplementedError):  # the string is no path
            for path in folder.glob(pattern):
                if path.is_file() and path not in found:
                    found.add(path)
                    if path.suffix == ".py":
                        _add_needs(path.read_bytes(), folder, found)


def _patterns(tree: ast.AST) -> Iterator[str]:
    texts = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            modules = [node.module or ""] if isinstance(node, ast.ImportFrom) else [each.name for each in node.names]
            for top in {module.partition(".")[0] for module in modules} - {"", "drm_emulator"}:  # hosts have their own
                yield from (f"{top}.py", f"{top}/**/*.py")
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            texts.append(glob.escape(node.value))
        elif isinstance(node, ast.JoinedStr):  # such as f"weights-{role}.npz"
            parts = (glob.escape(str(each.value)) if isinstance(each, ast.Constant) else "*" for each in node.values)
            texts += [text] if (text := "".join(parts)).rpartition(".")[0].strip("*/") else []
    names = [
        text
        for text in texts
        if len(text) <= LONGEST_NAME and (steps := Path(text).parts) and not any(each.startswith(".") for each in steps)
    ]
    yield from names
    yield from (f"{first}/{second}" for first in names if "." not in first for second in names if "." in second)
