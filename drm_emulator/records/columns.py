"""A run folder's own CSV files, which hold numbers and our own words. An empty cell stands for never."""

import math
from collections.abc import Collection, Mapping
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


def read_columns(
    path: Path, kinds: Mapping[str, type], row_count: int, optional: Collection[str] = ()
) -> dict[str, NDArray[Any]]:
    """`optional` columns are left out where the file lacks them."""
    try:
        text = path.read_text("utf-8-sig") if path.exists() else ""
        head, *rows = [line.split(",") for line in text.splitlines() if line] or [[]]
        if len(rows) < row_count or not text.endswith("\n"):
            raise InputError(f"{path}: incomplete, as it ends within its {row_count:,} rows. Copy the file again.")
        places = {name: head.index(name) for name in kinds if name in head or name not in optional}
        empty = {name: "" if kinds[name] is str else "inf" for name in places}
        return {
            name: np.array([kinds[name](row[place] or empty[name]) for row in rows], kinds[name])
            for name, place in places.items()
        }
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError):
        raise InputError(f"{path}: it is not as the run wrote it. Copy the file again.") from None
