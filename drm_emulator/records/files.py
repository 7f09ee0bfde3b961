"""Small JSON files and output folders."""

import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

from drm_emulator.errors import InputError, writing
from drm_emulator.inputs.array_file import check_version, replacing
from drm_emulator.inputs.text import read_bytes


def read_json(path: Path, version: int) -> dict[str, Any]:
    try:
        data = json.loads(read_bytes(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}). Copy the file again.") from None
    check_version(data.pop("format_version", None) if isinstance(data, dict) else None, version, path)
    return dict(data)


def write_text(path: Path, text: str, mode: int = 0o666) -> None:
    with replacing(path, mode) as file:
        file.write(text.encode(errors="backslashreplace"))


def without_infinities(data: Any) -> Any:
    """JSON has none, so they are stored as null."""
    if isinstance(data, dict):
        return {key: without_infinities(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return list(map(without_infinities, data))
    return None if isinstance(data, float) and math.isinf(data) else data


def write_json(path: Path, version: int, data: dict[str, Any], mode: int = 0o666, *, compact: bool = False) -> None:
    text = json.dumps({"format_version": version, **data}, indent=None if compact else 1, allow_nan=False)
    write_text(path, text + "\n", mode)


def overwrite_json(path: Path, version: int, data: dict[str, Any]) -> None:
    """Rewrite a file in place, for a full disk: without indentation, the text fits in the blocks that it has."""
    text = json.dumps({"format_version": version, **data}, separators=(",", ":"))
    with writing(path), path.open("r+b") as file:
        file.write(text.encode().ljust(path.stat().st_size))


class Appending:
    """A file that one process at a time appends to. The lock ends with the process, however that ends."""

    def __init__(self, path: Path, holder: str) -> None:
        from filelock import FileLock, Timeout  # most commands only read

        self.lock = FileLock(path.with_name(f".{path.name}.lock"), thread_local=False)
        try:
            self.lock.acquire(blocking=False)
        except Timeout:
            raise InputError(f"{path.parent}: {holder} is running on it. Choose another --out.") from None
        self.path, self.file = path, path.open("ab")

    def write(self, data: bytes) -> None:
        with writing(self.path):
            self.file.write(data)

    def flush(self) -> None:
        with writing(self.path):
            self.file.flush()

    def close(self) -> None:
        with suppress(OSError):  # whatever mattered was flushed, and a failure was reported then
            self.file.close()
        self.lock.release()


def new_folder(path: Path) -> None:
    """Make a folder, or take an empty one. Nothing is ever written over."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        if any(path.iterdir()):
            raise InputError(f"{path} already holds files, and nothing is overwritten. Choose another --out.")
    except OSError as error:
        raise InputError(f"{path}: cannot make this folder ({error.strerror}). Choose another --out.") from None


def new_file(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} already exists, and nothing is overwritten. Choose another name, or remove it.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot make its folder ({error.strerror}). Choose another name.") from None
