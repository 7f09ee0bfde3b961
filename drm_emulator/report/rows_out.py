"""Writing rows one at a time, as text, CSV or JSON Lines."""

import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

from drm_emulator.errors import writing
from drm_emulator.records.files import without_infinities
from drm_emulator.report.text import printable

WIDTHS = {
    "protocol": 10,
    "sender": 11,
    "receiver": 11,
    "kind": 9,
    "status": 14,
    "time_s": 9,
    "from_device": 11,
    "stage": 8,
    "rate_bps": 10,
    "link": 9,
    "to": 24,
}
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_json_lines(rows: Iterable[Mapping[str, Any]], out: TextIO) -> None:
    for row in rows:
        out.write(json.dumps(without_infinities(row)) + "\n")


def write_csv(rows: Iterable[Mapping[str, Any]], columns: Sequence[str], out: TextIO) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_csv_cell, columns))
    for row in rows:
        writer.writerow(_csv_cell(row.get(column)) for column in columns)


def save_csv(rows: Iterable[Mapping[str, Any]], columns: Sequence[str], path: Path) -> None:
    with writing(path), path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        write_csv(rows, columns, file)


def _csv_cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; a leading apostrophe keeps it text."""
    if isinstance(value, list):
        value = " ".join(map(_listed, value))
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS) else value


def write_text(rows: Iterable[Mapping[str, Any]], columns: Sequence[str], out: TextIO) -> None:
    """Fixed widths, since a stream cannot be measured first."""
    widths = [WIDTHS.get(column, max(len(column), 7)) for column in columns]

    def line(cells: Iterable[str]) -> None:
        out.write(
            printable(" ".join(f"{cell:>{width}}" for cell, width in zip(cells, widths, strict=True))).rstrip() + "\n"
        )

    line(columns)
    for row in rows:
        line(_text_cell(column, row[column]) for column in columns)


def _text_cell(column: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:g}" if column == "nu" else f"{value:.3f}"
    return "" if value is None else ",".join(map(_listed, value)) if isinstance(value, list) else str(value)


def _listed(item: Any) -> str:
    return "-" if item is None else str(item)
