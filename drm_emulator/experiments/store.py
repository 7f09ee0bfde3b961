"""A sweep's finished points: one JSON line each, appended as it arrives."""

import json
import math
import os
from functools import cache
from pathlib import Path
from typing import Self

from drm_emulator.errors import InputError, writing
from drm_emulator.experiments.code_inputs import changed_files
from drm_emulator.experiments.early_stop import STOPPED
from drm_emulator.experiments.metrics import ACHIEVED, Record
from drm_emulator.experiments.points import Point, file_digest
from drm_emulator.inputs.array_file import check_version
from drm_emulator.records.files import Appending, new_folder, without_infinities
from drm_emulator.records.migrations import current_point
from drm_emulator.version import __version__

FORMAT_VERSION = 2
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
                check_version(version := record.pop("format_version"), FORMAT_VERSION, path)
                record["metrics" if record["status"] == "ok" else "error"]
                for name, sign in record.pop("infinite", {}).items():
                    record["metrics"][name] = sign * math.inf
                records[record.pop("key")] = current_point(record, version, ACHIEVED)
            except InputError:
                raise
            except (ValueError, KeyError, TypeError, AttributeError):
                raise InputError(f"{path}: line {number} is damaged. Delete it, and its point is run again.") from None
            size_bytes += len(line)
    return records, size_bytes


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
        self._added: set[str] = set()
        self._digest = cache(file_digest)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def has(self, point: Point) -> bool:
        """A failed point does not count, so it is tried again. Nor does one whose code would now read other bytes."""
        status = self.records.get(point.key, {}).get("status")
        return (status == "ok" or (status == STOPPED and point.stop_below > 0)) and not self.changed_files(point)

    def changed_files(self, point: Point) -> list[str]:
        read = {} if point.key in self._added else self.records.get(point.key, {}).get("read", {})
        return changed_files(read, point.code, self._digest)

    def add(self, key: str, record: Record) -> None:
        self.records[key] = record = record | {"release": __version__}
        self._added.add(key)
        # JSON has no infinity, and null also stands for a figure that a point does not have.
        infinite = {name: 1 if x > 0 else -1 for name, x in record.get("metrics", {}).items() if x and math.isinf(x)}
        line = {"format_version": FORMAT_VERSION, "key": key, **without_infinities(record), "infinite": infinite}
        self.write(json.dumps(line).encode() + b"\n")
        self.flush()
        with writing(self.path):
            os.fsync(self.file.fileno())
