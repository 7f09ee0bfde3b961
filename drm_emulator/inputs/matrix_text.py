"""A matrix of real or complex numbers, as MATLAB, numpy, pandas and spreadsheets write it as text."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.errors import InputError
from drm_emulator.inputs import workbook
from drm_emulator.inputs.grid import REMARK, Lines, read_grids


def read_matrix(path: Path) -> NDArray[Any]:
    """Titles, headings and a column of labels or of row numbers are left out."""
    lines = _lines(path)
    width = max((len(cells) for _, cells in lines if _holds_numbers(cells)), default=0)
    while lines and (_counts(lines[0][1], width) or not _holds_numbers(lines[0][1])):
        del lines[0]
    if not lines:
        raise InputError(f"{path}: holds no numbers. Write a row per line, with entries such as 1e-6+2e-6i.")
    first_column = [cells[0] for _, cells in lines]
    skipped = int(width > 1 and (_counts(first_column) or all(_number(cell) is None for cell in first_column)))
    matrix = np.empty((len(lines), width - skipped), complex)
    for row, (line, cells) in zip(matrix, lines, strict=True):
        for column, cell in enumerate((cells + [""] * width)[skipped:width]):
            if (value := _number(cell)) is None:
                raise InputError(
                    f"{path}, line {line}: entry {column + skipped + 1} is {cell.lstrip(workbook.BROKEN)!r:.60}. "
                    "Write a number such as 1e-6+2e-6i, or 0 where there is no path."
                )
            row[column] = value
    return matrix if matrix.imag.any() else matrix.real


def _lines(path: Path) -> Lines:
    grids = {name: grid for name, grid in read_grids(path, _numbers).items() if grid.rows}
    if len(grids) > 1:
        raise InputError(f"{path}: the sheets {', '.join(grids)} all hold numbers. Save one on its own.")
    return [
        (line, re.sub(r" ([-+]) ", r"\1", " ".join(cells)).split() if grid.separator == " " else cells)
        for grid in grids.values()
        for line, cells in grid.above + grid.rows
        if not REMARK.match(cells[0])
    ]


def _numbers(cells: list[str]) -> int:
    return 0 if REMARK.match(cells[0]) else sum(_number(cell) is not None for cell in cells)


def _holds_numbers(cells: list[str]) -> bool:
    return 2 * sum(_number(cell) is not None for cell in cells) >= max(sum(map(bool, cells)), 1)


def _counts(cells: list[str], length: int | None = None) -> bool:
    """Whether these are 0, 1, 2, … or 1, 2, 3, …, as pandas numbers its rows and columns, perhaps after a label."""
    numbers = [cell.strip() for cell in (cells[1:] if length and _number(cells[0]) is None else cells)]
    return any(numbers == [str(first + step) for step in range(len(numbers))] for first in (0, 1))


def _number(cell: str) -> complex | None:
    text = re.sub(r"(?<=[-+])\s+|\s+(?=[-+])", "", cell.strip("()[] \xa0").lower().replace("−", "-"))
    with suppress(ValueError):
        return complex(re.sub(r"\*?(im|i)$", "j", text).replace("+-", "-").replace(",", "."))
    return None
