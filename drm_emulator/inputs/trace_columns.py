"""Which columns of a video trace hold its sizes and its times: by the keys, by the headings, and by the values."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.config.settings import Traffic
from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError
from drm_emulator.inputs.clock_text import seconds_in
from drm_emulator.inputs.numbers import QUANTITY, unit_in, with_plain_numbers
from drm_emulator.inputs.trace_forms import EXAMPLE, MOST_COLUMNS, TraceTable, is_number
from drm_emulator.inputs.trace_headings import BITS, SECONDS, Heading

PLAIN_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
SAMPLE_ROWS = 400  # by which a column is judged before it is chosen
ALIKE = 0.02  # two columns that differ by less describe the same stream
BY_KEYS = (
    "Choose them with traffic.trace_size_column and trace_time_column (or trace_gap_column), counting from 1, "
    "and their units with trace_size_unit and trace_time_unit."
)


class Column:
    def __init__(self, path: Path, table: TraceTable, place: int) -> None:
        self.path, self.table, self.place = path, table, place
        self.heading = Heading("".join(table.headings[place : place + 1]))
        self.cells = {line: "".join(cells[place : place + 1]) for line, cells in table.rows}

    def __str__(self) -> str:
        return f"{self.heading.text!r}" if self.heading.text else f"column {self.place + 1}"

    @cached_property
    def sample(self) -> FloatArray:
        """The column's first numbers, read roughly: only the chosen columns must be sound."""
        cells, values = list(self.cells.values())[:SAMPLE_ROWS], []
        for cell, clock_s in zip(cells, seconds_in(cells), strict=True):
            found = QUANTITY.fullmatch(cell)
            text = re.sub(r"[\s'’]|[.,](?=.*[.,])", "", found[1]).replace(",", ".") if found else ""
            if not np.isnan(clock_s) or PLAIN_NUMBER.fullmatch(text):
                values.append(min(max(float(text), -1e30), 1e30) if np.isnan(clock_s) else clock_s)
        return np.array(values)

    @property
    def rises(self) -> bool:
        """Whether the column rises as a clock does, though frames in decoding order step back a little."""
        values = self.sample
        if len(values) < 2 or not np.ptp(values):
            return False
        trend = np.corrcoef(values, np.arange(len(values)))[0, 1] if len(values) > 5 else 0
        return bool((np.diff(values) >= 0).all() or trend > 0.9)

    @property
    def is_running_total(self) -> bool:
        steps = np.diff(self.sample)
        named = bool(self.heading.words & {"total", "cumulative", "cum", "sum", "accumulated", "running", "sent"})
        return len(steps) > (1 if named else 30) and bool((steps > 0).all()) and self.sample[-1] > 3 * np.median(steps)

    def values(self, what: str, *, signed: bool = False) -> tuple[FloatArray, FloatArray]:
        """The column's numbers, and what each cell's unit is worth in bits or seconds; NaN where it has none."""
        cells = list(self.cells.values())
        values = seconds_in(cells) if what == "time" else np.full(len(cells), np.nan)
        worth = np.where(np.isnan(values), np.nan, 1.0)
        for row, cell in enumerate(cells):
            if worth[row] == 1:
                cells[row] = ""
            elif text := unit_in(cell):
                unit = Heading(text)
                if known := BITS.get(unit.size_unit or "") if what == "size" else SECONDS.get(unit.time_unit or ""):
                    worth[row], cells[row] = known, cell[: cell.rindex(text[0], 0, len(cell) - len(text) + 1)].strip()
        for row, (line, text) in enumerate(zip(self.cells, self._plain(cells, what), strict=True)):
            if PLAIN_NUMBER.fullmatch(text):
                values[row] = float(text)
            if not (abs(values[row]) < 1e30 and (signed or values[row] >= 0)):
                raise InputError(
                    f"{self.path}, {self.table.unit} {line}: the {what} is {text!r:.40}. "
                    "Write a number that is not negative."
                )
        return values, worth

    def _plain(self, cells: list[str], what: str) -> list[str]:
        """The other columns' first rows help to tell which mark is the decimal one."""
        others: dict[str, list[str]] = defaultdict(lambda: [""] * len(cells))
        for row, typed in enumerate(dict(self.table.rows[:SAMPLE_ROWS]).values()):
            for number, cell in enumerate(typed[:MOST_COLUMNS], 1):
                others[f"column {number}"][row] = cell if unit_in(cell) == "" else ""
        return with_plain_numbers(self.path, list(self.cells), {what: cells} | others, {}, self.table.separator)[what]


def chosen_columns(path: Path, table: TraceTable, traffic: Traffic) -> tuple[Column, Column, bool]:
    """The sizes, the times, and whether those are a clock's; otherwise they are gaps."""
    width = max(len(table.headings), len(table.rows[0][1]))
    columns = [Column(path, table, place) for place in range(min(width, MOST_COLUMNS))]
    size, clock, gap = (_by_key(path, columns, traffic, f"trace_{kind}_column") for kind in ("size", "time", "gap"))
    time, is_clock = clock or gap, clock is not None
    numeric = [each for each in columns if any(map(is_number, list(each.cells.values())[:SAMPLE_ROWS]))]
    size = size or _size_among(path, [each for each in numeric if each.heading.names_size and each is not time])
    if not time:
        time, is_clock = _time_among(path, [each for each in numeric if each.heading.names_time and each is not size])
    if size and time:
        return size, time, is_clock
    # What is left must be the only choice, and no heading may call it something else.
    rest = [each for each in numeric if each not in (size, time)]
    unnamed = [each for each in rest if not (each.heading.names_other or each.heading.names_frame_number)]
    if len(unnamed) != len(rest) or len(rest) != (not size) + (not time):
        lacking = " and ".join(what for what, found in (("sizes", size), ("times", time)) if not found)
        listed = f" among {', '.join(map(str, columns))}" if table.headings else ""
        raise InputError(
            f"{path}, {table.unit} {table.rows[0][0]}: no heading says which column{listed} holds the {lacking}. "
            f"{BY_KEYS if len(numeric) > 1 else EXAMPLE}"
        )
    if time:
        return rest[0], time, is_clock
    # A column that keeps rising holds times; else the smaller numbers are the gaps.
    rising = [each for each in rest if each.rises and len(each.sample) > 2]
    time = rising[0] if len(rising) == 1 else min(rest, key=lambda each: each.sample.sum())
    return size or next(each for each in rest if each is not time), time, time in rising


def _by_key(path: Path, columns: Sequence[Column], traffic: Traffic, key: str) -> Column | None:
    if (wanted := getattr(traffic, key)) is None:
        return None
    known = {str(number): each for number, each in enumerate(columns, 1)}
    known |= {each.heading.text: each for each in columns if each.heading.text}
    by_lower = {name.lower(): each for name, each in known.items()}
    if not (found := known.get(str(wanted)) or by_lower.get(str(wanted).strip().lower())):
        raise InputError(
            f"{path}: traffic.{key} is {wanted!r}, and it has no such column. {suggestion(str(wanted), known)}"
        )
    return found


def _preferring(columns: list[Column], *tests: Callable[[Column], object]) -> list[Column]:
    for test in tests:
        columns = list(filter(test, columns)) or columns
    return columns


def _only(path: Path, columns: list[Column], kind: str, measure: Callable[[Column], float]) -> Column:
    first, *others = columns
    for other in others:
        if not abs(measure(other) - measure(first)) <= ALIKE * measure(first):
            raise InputError(
                f"{path}: both {first} and {other} could be the video frames' {kind}s. "
                f'Choose one, as in traffic.trace_{kind}_column = "{other.heading.text}".'
            )
    return first


def _size_among(path: Path, columns: list[Column]) -> Column | None:
    columns = _preferring(
        columns,
        lambda each: not each.is_running_total,
        lambda each: not each.heading.words & {"packet", "pkt", "fragment"} or "frame" in each.heading.words,
    )
    if not columns:
        return None
    return _only(path, columns, "size", lambda each: each.sample.sum() * BITS[each.heading.size_unit or "byte"])


def _time_among(path: Path, columns: list[Column]) -> tuple[Column | None, bool]:
    def unit_s(column: Column) -> float:
        return SECONDS[column.heading.time_unit or "s"]

    if clocks := [each for each in columns if each.rises and not each.heading.names_gap]:
        whole = max(len(each.sample) for each in clocks)  # ffprobe has no decoding time for some frames
        clocks = _preferring(clocks, lambda each: len(each.sample) == whole, lambda each: each.heading.time_unit)
        clocks = _preferring(clocks, lambda each: (np.diff(each.sample) >= 0).all())
        return _only(path, clocks, "time", lambda each: float(np.ptp(each.sample)) * unit_s(each)), True
    gaps = [each for each in columns if each.heading.names_gap] or [
        each for each in columns if each.heading.names_duration
    ]
    if gaps:
        gaps = _preferring(gaps, lambda each: each.heading.time_unit)
        return _only(path, gaps, "gap", lambda each: each.sample.sum() * unit_s(each)), False
    return next(iter(_preferring(columns, lambda each: not each.heading.names_other)), None), True
