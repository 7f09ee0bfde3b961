"""A run folder's own CSV files, which hold numbers and our own words. An empty cell stands for never."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.errors import InputError
from drm_emulator.records.files import write_text


def _cell(value: float | str) -> str:
    return value if isinstance(value, str) else "" if value == math.inf else repr(value).removesuffix(".0")


def write_columns(path: Path, columns: Mapping[str, NDArray[Any]]) -> None:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    write_text(path, "\n".join([",".join(columns), *(",".join(map(_cell, row)) for row in rows), ""]))


def read_columns(path: Path, kinds: Mapping[str, type], row_count: int) -> dict[str, NDArray[Any]]:
    try:
        text = path.read_text("utf-8-sig") if path.exists() else ""
        head, *rows = [line.split(",") for line in text.splitlines() if line] or [[]]
        if len(rows) < row_count or not text.endswith("\n"):
            raise InputError(f"{path}: incomplete, as it ends within its {row_count:,} rows. Copy the file again.")
        return {
            name: np.array([kind(row[head.index(name)] or "inf") for row in rows], kind) for name, kind in kinds.items()
        }
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError):
        raise InputError(f"{path}: it is not as the run wrote it. Copy the file again.") from None
