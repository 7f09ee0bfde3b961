"""A matrix of real or complex numbers, as MATLAB, numpy, pandas and spreadsheets write it as text."""

import csv
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.errors import InputError
from drm_emulator.inputs import workbook
from drm_emulator.inputs.text import read_text

Lines = list[tuple[int, list[str]]]
REMARK = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|```)")  # a spreadsheet's error, such as #REF!, is a broken row
SAMPLE_LINES = 60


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
    if path.suffix.lower() in workbook.SUFFIXES:
        sheets = {name: rows for name, rows in workbook.read_sheets(path).items() if any(map(_holds_numbers, rows))}
        if len(sheets) > 1:
            raise InputError(f"{path}: the sheets {', '.join(sheets)} all hold numbers. Save one on its own.")
        lines = list(enumerate(next(iter(sheets.values()), []), 1))
    else:
        texts = [(number, text) for number, text in enumerate(read_text(path).split("\n"), 1) if text.strip()]
        texts = [(number, text) for number, text in texts if not REMARK.match(text)]
        # A comma may be the decimal mark, so it separates only where nothing else gives rows of numbers.
        splits = ([(number, _cells(text, mark)) for number, text in texts] for mark in ";\t| ,")
        lines = max(splits, key=lambda lines: sum(_all_numbers(cells) for _, cells in lines[:SAMPLE_LINES]))
    for _, cells in lines:
        while cells and not cells[-1].strip():
            cells.pop()
    return [(number, cells) for number, cells in lines if cells]


def _cells(text: str, mark: str) -> list[str]:
    if mark == " ":
        return re.sub(r"\s+([-+])\s+", r"\1", text).split()
    return next(csv.reader([text], delimiter=mark, skipinitialspace=True))


def _all_numbers(cells: list[str]) -> bool:
    """Whether the cells are all numbers, after a first one that may be a label."""
    numbers = [_number(cell) for cell in cells[1:] if cell.strip()]
    return bool(numbers) and None not in numbers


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
