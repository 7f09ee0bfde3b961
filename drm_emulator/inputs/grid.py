"""The one reader of tables: rows of cells, from text or a workbook. What they mean is for its callers to say."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from drm_emulator.errors import InputError
from drm_emulator.inputs import workbook
from drm_emulator.inputs.text import MAX_TEXT_BYTES, read_text

SEPARATORS = ";\t,| "  # by preference, as a comma may be a decimal mark
REMARK = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|```)")  # a spreadsheet's error, such as #REF!, is a broken row
NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # from the full-width forms of East Asian keyboards
FIRST_LINES = 200  # among which a table begins
JUDGED_CELLS = 200

Lines = list[tuple[int, list[str]]]  # each row's line number and cells
Score = Callable[[list[str]], float]  # how much a row looks like the table's first


class Grid(NamedTuple):
    """The rows that are not empty, each without the empty cells at its end."""

    above: Lines  # titles and remarks, each split by its own separator
    rows: Lines  # from the first with the best score; none if no row scores
    separator: str


def read_grids(path: Path, score: Score, most_bytes: int = MAX_TEXT_BYTES) -> dict[str, Grid]:
    """By sheet. A text file has one, without a name."""
    if path.suffix.lower() not in workbook.SUFFIXES:
        return {"": grid_of(path, read_text(path, most_bytes), score)}
    grids = {}
    for name, sheet in workbook.read_sheets(path).items():
        rows = _filled(enumerate(sheet, 1))
        first = _best(rows[:FIRST_LINES], score)
        grids[name] = Grid(rows[:first], [] if first is None else rows[first:], ";")
    return grids


def grid_of(path: Path, text: str, score: Score) -> Grid:
    texts = text.split("\n", FIRST_LINES)
    try:
        lines = _filled(enumerate(map(cells_of, texts[:FIRST_LINES]), 1))
        if (first := _best(lines, score)) is None:
            return Grid(lines, [], ",")
        skipped = lines[first][0] - 1
        separator = _separator(texts[skipped])
        reader = csv.reader(io.StringIO("\n".join(texts[skipped:])), delimiter=separator, skipinitialspace=True)
        return Grid(lines[:first], _filled((skipped + reader.line_num, cells) for cells in reader), separator)
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV table ({error}). Save it as CSV.") from None


def cells_of(line: str) -> list[str]:
    return next(csv.reader([line], delimiter=_separator(line), skipinitialspace=True), [])


def _separator(line: str) -> str:
    sniffer = csv.Sniffer()
    sniffer.preferred = list(SEPARATORS)
    with suppress(csv.Error):  # of a single column
        return sniffer.sniff(line[:500], SEPARATORS).delimiter
    return ","


def _best(lines: Lines, score: Score) -> int | None:
    scores = [score(cells[:JUDGED_CELLS]) for _, cells in lines]
    return scores.index(max(scores)) if any(scores) else None


def _filled(lines: Iterable[tuple[int, Sequence[str]]]) -> Lines:
    filled = []
    for number, typed in lines:
        cells = [(cell if cell.isascii() else cell.translate(NARROW)).strip() for cell in typed]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            filled.append((number, cells))
    return filled


def with_their_units(words: list[str]) -> list[str]:
    """Between spaces, a unit in brackets belongs to the heading before it."""
    return re.split(r" (?![(\[])", " ".join(words)) if " " not in "".join(words) else words
