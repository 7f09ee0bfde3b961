"""A sweep's finished points: one JSON line each, appended as it arrives."""

import json
import math
import os
from functools import cache
from pathlib import Path
from typing import Self

from drm_emulator.errors import InputError, writing
from drm_emulator.experiments.code_inputs import changed_files
from drm_emulator.experiments.metrics import ACHIEVED, FRAME_0, Record
from drm_emulator.experiments.points import Point, file_digest
from drm_emulator.inputs.array_file import check_version
from drm_emulator.records.files import Appending, new_folder, without_infinities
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
                if version == 1 and record["status"] == "ok":
                    record["metrics"] = _of_version_1(record["metrics"])
                records[record.pop("key")] = record
            except InputError:
                raise
            except (ValueError, KeyError, TypeError, AttributeError):
                raise InputError(f"{path}: line {number} is damaged. Delete it, and its point is run again.") from None
            size_bytes += len(line)
    return records, size_bytes


def _of_version_1(metrics: Record) -> Record:
    """Its sums of logarithms left out the starved, and a live point had frame 0's figures under the plain names."""
    if live := metrics.get("live_log_rate") is not None:
        metrics |= {f"{FRAME_0}{name}": metrics.get(name) for name in ACHIEVED}
        metrics |= {name: metrics.get(f"live_{name}") for name in ACHIEVED}
    if metrics.get("starved_devices"):
        sums = ["log_rate", *(["objective"] if metrics.get("objective_mbps") == 0 and metrics["objective"] else [])]
        sums += [f"live_{name}" for name in sums] if live else ["strong_log_rate", "weak_log_rate"]
        metrics |= dict.fromkeys(sums, -math.inf)
    return metrics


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
        self._added: set[str] = set()
        self._digest = cache(file_digest)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def has(self, point: Point) -> bool:
        """A failed point does not count, so it is tried again. Nor does one whose code would now read other bytes."""
        return self.records.get(point.key, {}).get("status") == "ok" and not self.changed_files(point)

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
