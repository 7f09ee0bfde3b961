"""Reading a CSV table as spreadsheets save it, whatever their language."""

import csv
import difflib
import io
import re
from collections.abc import Collection
from pathlib import Path

from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError
from drm_emulator.inputs.text import read_text

DELIMITERS = ",;\t|"
LABELS = ("name", "id", "index", "note")  # ignored even if they hold numbers
HEADER_SEARCH_LINES = 50
EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 is a fraction in English, and over a thousand in German

Row = dict[str, str]


def read_table(path: Path, columns: Collection[str], numeric: Collection[str]) -> dict[int, Row]:
    """Each row's filled cells, by line number. Numbers come back with a decimal point and no grouping."""
    lines = read_text(path).split("\n")
    try:
        first, delimiter = _find_header(path, lines, columns)
        reader = csv.reader(io.StringIO("\n".join(lines[first:])), delimiter=delimiter, skipinitialspace=True)
        header = [_column(cell) for cell in next(reader)]
        rows = {}
        for cells in reader:
            where, cells = first + reader.line_num, [cell.strip() for cell in cells]
            if not any(cells) or (cells[0].startswith("# ") and not any(cells[1:])):
                continue
            if any(cells[len(header) :]) or any(cell and not name for name, cell in zip(header, cells, strict=False)):
                raise InputError(
                    f"{path}, line {where}: a value stands under no heading. Name its column, or put a cell that "
                    f"holds {delimiter!r} in quotes."
                )
            rows[where] = {name: cell for name, cell in zip(header, cells, strict=False) if cell}
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV table ({error}). Save it as CSV.") from None
    _check_header(f"{path}, line {first + 1}", header, columns, rows.values())
    rows = {line: {name: row[name] for name in row if name in columns} for line, row in rows.items()}
    if not rows:
        raise InputError(f"{path}: no rows below the header. Add one for each entry.")
    return _with_plain_numbers(path, rows, numeric, delimiter)


def _column(cell: str) -> str:
    """The heading X (m) names the column x_m."""
    return re.sub(r"\W+", "_", cell.lower()).strip("_")


def _find_header(path: Path, lines: list[str], columns: Collection[str]) -> tuple[int, str]:
    """The line and delimiter that show the most known columns; what stands above is a title."""
    known = {
        (number, delimiter): sum(_column(cell) in columns for cell in next(csv.reader([line], delimiter=delimiter), []))
        for number, line in enumerate(lines[:HEADER_SEARCH_LINES])
        for delimiter in DELIMITERS
    }
    best = max(known, key=known.__getitem__)
    if not known[best]:
        raise InputError(f"{path}: no header. Name the columns in a first line, from: {', '.join(columns)}.")
    return best


def _check_header(where: str, header: list[str], columns: Collection[str], rows: Collection[Row]) -> None:
    """Other columns of text are the user's own. One of numbers, or with a nearly right name, was meant for us."""
    for name in filter(None, header):
        numbers = any(re.fullmatch(r"[-+.,\deE]*\d", row.get(name, "")) for row in rows)
        if name not in (*columns, *LABELS) and (numbers or difflib.get_close_matches(name, columns, cutoff=0.75)):
            raise InputError(f"{where}: unknown column {name}. {suggestion(name, columns)} Name it note to skip it.")
        if name in columns and header.count(name) > 1:
            raise InputError(f"{where}: the column {name} appears twice. Keep one.")


def _with_plain_numbers(path: Path, rows: dict[int, Row], numeric: Collection[str], delimiter: str) -> dict[int, Row]:
    texts = {
        (line, name): re.sub(r"(?<=\d)[\s'’](?=\d{3})", "", cell).replace("−", "-")
        for line, row in rows.items()
        for name, cell in row.items()
        if name in numeric
    }
    # The decimal mark is the one that the file's unambiguous numbers use.
    marks = {
        mark
        for text in texts.values()
        if not EITHER.fullmatch(text)
        for mark in re.findall(r"[.,]", text)[-1:]
        if text.count(mark) == 1
    }
    for (line, name), text in texts.items():
        if len(marks) == 1:
            decimal = min(marks)
        elif EITHER.fullmatch(text) and not (delimiter == "," and "." in text):
            whole, fraction = text.replace(",", ".").split(".")
            raise InputError(
                f"{path}, line {line}: {name} is {text}, which can be read two ways. "
                f"Write {whole}{fraction} or {whole}.{fraction}0."
            )
        else:
            comma_last = text.count(",") == 1 and text.rfind(",") > text.rfind(".")
            decimal = "," if comma_last or text.count(".") > 1 else "."
        group = ",."[decimal == ","]
        if re.fullmatch(rf"[+-]?\d{{1,3}}([{group}]\d{{3}})+([{decimal}]\d*)?", text):
            text = text.replace(group, "")
        rows[line][name] = text.replace(decimal, ".")
    return rows
