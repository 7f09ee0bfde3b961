"""A sweep's finished points: one JSON line each, appended as it arrives."""

import json
import os
from pathlib import Path
from typing import Self

from drm_emulator.errors import InputError, writing
from drm_emulator.experiments.measure import Record
from drm_emulator.inputs.array_file import check_version
from drm_emulator.records.files import Appending, new_folder
from drm_emulator.version import __version__

FORMAT_VERSION = 1
POINTS = "points.jsonl"


def read_points(path: Path) -> tuple[dict[str, Record], int]:
    """Each point's latest record, and the size of the whole lines. A kill may leave half a line after them."""
    records, size_bytes = {}, 0
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if not line.endswith(b"\n"):
                break
            try:
                record = json.loads(line)
                check_version(record.pop("format_version"), FORMAT_VERSION, path)
                record["metrics" if record["status"] == "ok" else "error"]
                records[record.pop("key")] = record
            except InputError:
                raise
            except (ValueError, KeyError, TypeError, AttributeError):
                raise InputError(f"{path}: line {number} is damaged. Delete it, and its point is run again.") from None
            size_bytes += len(line)
    return records, size_bytes


def release_of(record: Record) -> str:
    return str(record.get("release", "0.1.0"))  # which did not note it


class Store(Appending):
    def __init__(self, folder: Path) -> None:
        path = folder / POINTS
        if not path.is_file():
            new_folder(folder)
        super().__init__(path, "another sweep")
        try:
            self.records, size_bytes = read_points(path)
        except InputError:
            self.close()
            raise
        self.file.truncate(size_bytes)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def has(self, key: str) -> bool:
        """A failed point does not count, so it is tried again."""
        return self.records.get(key, {}).get("status") == "ok"

    def add(self, key: str, record: Record) -> None:
        self.records[key] = record = record | {"release": __version__}
        self.write(json.dumps({"format_version": FORMAT_VERSION, "key": key, **record}).encode() + b"\n")
        self.flush()
        with writing(self.path):
            os.fsync(self.file.fileno())
