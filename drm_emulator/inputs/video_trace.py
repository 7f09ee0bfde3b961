"""A measured video stream: a table of sizes, with each frame's time or the time until the next."""

import csv
import re
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.errors import InputError
from drm_emulator.inputs import workbook
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.matrix_text import REMARK, SAMPLE_LINES, Lines
from drm_emulator.inputs.numbers import UNITS, unit_in, with_plain_numbers
from drm_emulator.inputs.table_file import NARROW
from drm_emulator.inputs.text import read_text
from drm_emulator.network.instance import Instance
from drm_emulator.network.video import TRACE, checked_trace

NAME_KEY = f"{TRACE}_key"
MOST_ROWS = 100_000  # every role gets them
SECONDS = UNITS["s"] | {"seconds": 1, "secs": 1, "milliseconds": 1e-3, "microseconds": 1e-6, "ns": 1e-9}
BITS = UNITS["bits"] | {
    prefix + unit: 8 * worth for prefix, worth in (("", 1), ("k", 1e3), ("m", 1e6)) for unit in ("b", "byte", "bytes")
}
SIZE, GAP, TIME = "size_bits", "gap_s", "time_s"
WORDS = {  # the first that a heading has a word of
    SIZE: {"size", "sizes", "framesize", "length", "len", *BITS},
    GAP: {"next", "gap", "interval", "inter", "interarrival", "iat", "ifi", "delta", "dt"},
    TIME: {"time", "times", "timestamp", "arrival", "pts", "dts", "t", *SECONDS},
}
EXAMPLE = "Give a table with the columns time_s and bytes, or bytes and gap_s."


def with_trace(net: Instance, name: str, folder: Path, found: Findings) -> Instance:
    """An instance keeps the trace that it was given under this name, so other machines need no file."""
    key = zlib.crc32(name.encode(errors="replace"))
    if TRACE in net.extras and np.array_equal(net.extras.get(NAME_KEY, -1), key):
        checked_trace(net.extras[TRACE])
        return net
    trace = read_trace(folder / Path(name).expanduser(), found)
    return replace(net, extras=net.extras | {TRACE: trace, NAME_KEY: np.array(key)})


def read_trace(path: Path, found: Findings) -> FloatArray:
    """A row for each video frame: its bits, and the seconds until the next."""
    lines, delimiter = _lines(path)
    rows = [(line, cells) for line, cells in lines if not REMARK.match(cells[0])]
    first = next((line for line, cells in rows if _numbers(cells) >= 2 and not _columns(cells)), None)
    if first is None:
        raise InputError(f"{path}, line {rows[-1][0] if rows else 1}: no row has a time and a size. {EXAMPLE}")
    above = [(line, cells) for line, cells in lines if line < first]
    rows = [(line, cells) for line, cells in rows if line >= first and not _columns(cells)][:MOST_ROWS]
    header_line, columns = next(((line, got) for line, cells in reversed(above) if (got := _columns(cells))), (0, {}))
    for line, cells in above:
        if line > header_line and not REMARK.match(cells[0]) and _numbers(cells) and len(cells) > 1:
            raise InputError(f"{path}, line {line}: this row lacks a number. Give it a time and a size.")
    columns = columns or _guessed(path, rows)
    values = _values(path, rows, columns, delimiter)
    gaps_s = values[GAP] if GAP in values else np.diff(values[TIME])
    for index in np.flatnonzero(gaps_s < 0)[:1]:
        raise InputError(f"{path}, line {rows[index + 1][0]}: the time goes back. Sort the rows by time.")
    if not gaps_s.sum() > 0:
        raise InputError(f"{path}, line {rows[-1][0]}: the trace ends at the time at which it starts. {EXAMPLE}")
    bits, gaps_s = values[SIZE], gaps_s if GAP in values else np.append(gaps_s, gaps_s.mean())
    said = f"{len(bits):,} video frames, {1 / gaps_s.mean():.3g} a second, {bits.sum() / gaps_s.sum() / 1e6:.3g} Mbit/s"
    if all(worth for _, worth in columns.values()):
        found.notes.append(f"{path}: {said}")
    else:
        found.warnings.append(f"{path}: a column without a unit is read as bytes or seconds, which gives {said}")
    return np.column_stack([bits, gaps_s])


def _lines(path: Path) -> tuple[Lines, str]:
    if path.suffix.lower() in workbook.SUFFIXES:
        sheet = max(workbook.read_sheets(path).values(), key=len, default=[])
        return _filled(list(enumerate(sheet, 1))), ";"
    texts = read_text(path).translate(NARROW).split("\n")
    sample = [text for text in texts if not REMARK.match(text)][:SAMPLE_LINES]
    # A comma may be the decimal mark, so it separates only where nothing else gives as many rows of numbers.
    mark = max(";\t|, ", key=lambda mark: sum(_numbers(_cells(text, mark)) >= 2 for text in sample))
    return _filled([(line, _cells(text, mark)) for line, text in enumerate(texts, 1)]), mark


def _cells(text: str, mark: str) -> list[str]:
    if mark == " ":  # a unit in brackets, and the mark of a remark, belong to their heading
        return re.sub(r"(?<=^[#%])\s+|\s+(?=[(\[])", "", text.strip()).split()
    return next(csv.reader([text[:10_000]], delimiter=mark, skipinitialspace=True), [])


def _filled(lines: Lines) -> Lines:
    return [(line, [cell.strip() for cell in cells]) for line, cells in lines if "".join(cells).strip()]


def _numbers(cells: list[str]) -> int:
    return sum(unit_in(cell.strip()) is not None for cell in cells)


def _columns(headings: list[str]) -> dict[str, tuple[int, float | None]]:
    """If these are headings: the place of the sizes and of the times or gaps, with what their units are worth."""
    columns: dict[str, tuple[int, float | None]] = {}
    for place, heading in enumerate(() if _numbers(headings) else headings):
        split = re.sub(r"(?<=[A-Za-z][a-z])(?=[A-Z])", " ", heading.rpartition(":")[2][:100])
        words = re.findall(r"[^\W\d_]+", split.lower())
        if name := next((name for name, known in WORDS.items() if known.intersection(words)), None):
            units = BITS if name == SIZE else SECONDS
            columns.setdefault(name, (place, next((units[word] for word in words[::-1] if word in units), None)))
    if TIME in columns:
        columns.pop(GAP, None)
    return columns if SIZE in columns and len(columns) == 2 else {}


def _guessed(path: Path, rows: Lines) -> dict[str, tuple[int, float | None]]:
    """Without headings, a column that keeps rising holds times; else the smaller numbers are the gaps."""
    line, cells = rows[0]
    places = [place for place, cell in enumerate(cells) if unit_in(cell) is not None]
    if len(places) != 2:
        raise InputError(f"{path}, line {line}: no headings say which of these columns count. {EXAMPLE}")
    both = _values(path, rows, dict(zip((TIME, GAP), ((place, 1) for place in places), strict=True)), ",").values()
    rising = [len(each) > 2 and (np.diff(each) >= 0).all() and (np.diff(each) > 0).mean() > 0.5 for each in both]
    clock = rising.index(True) if sum(rising) == 1 else int(np.argmin([each.mean() for each in both]))
    return {TIME if rising[clock] else GAP: (places[clock], None), SIZE: (places[1 - clock], None)}


def _values(
    path: Path, rows: Lines, columns: dict[str, tuple[int, float | None]], delimiter: str
) -> dict[str, FloatArray]:
    typed = {line: {name: "".join(cells[at : at + 1]) for name, (at, _) in columns.items()} for line, cells in rows}
    own_unit = {name: [bool(unit_in(row[name])) for row in typed.values()] for name in columns}
    width, values = int(np.median([len(cells) for _, cells in rows]) + 0.5), {name: list[float]() for name in columns}
    plain = with_plain_numbers(path, typed, dict.fromkeys(columns, ""), delimiter)
    for line, cells in rows:
        if _numbers(cells[width:]):
            raise InputError(f"{path}, line {line}: it has more numbers than the other rows. Give one frame a line.")
        for name, text in plain[line].items():
            value = float(text) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) else np.nan
            if not (abs(value) < 1e30 and (value >= 0 or name == TIME)):
                what = f"the {'size' if name == SIZE else 'time'} is {text!r:.40}"
                raise InputError(f"{path}, line {line}: {what}. Write a number that is not negative.")
            values[name].append(value)
    return {
        name: np.array(values[name]) * np.where(own_unit[name], 1, worth or (8 if name == SIZE else 1))
        for name, (_, worth) in columns.items()
    }
