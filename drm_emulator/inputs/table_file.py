"""Tables with named columns, as spreadsheets, pandas and MATLAB save them, whatever their language."""

import difflib
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError
from drm_emulator.inputs import workbook
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.grid import Grid, read_grids, with_their_units
from drm_emulator.inputs.numbers import BYTES, PLAIN, UNITS, Row, unit_in, units_of, with_plain_numbers
from drm_emulator.inputs.text import MAX_TEXT_BYTES

LABELS = re.compile(r"(name|id|index|note)(_?\d+)?|unnamed_\d+|row|")  # skipped even if they hold numbers
OTHER_NAMES = {
    "weight": ("weights",),
    "lat": ("latitude", "lat_deg", "latitude_deg"),
    "lon": ("longitude", "lng", "long", "lon_deg", "longitude_deg"),
    "altitude_m": ("z_m", "height_m"),
    "z_m": ("height_m", "altitude_m"),
}
NO_VALUE = ("nan", "na", "n/a", "#n/a", "null", "none", "<missing>", "<undefined>", "-", "–", "—")
TOTAL = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|totale|totaal|average|mean|итого|合计|合計|합계)( ?[:(].*)?", re.I
)
CLOCK = re.compile(r"(t|time|timestamp|time_?step|date|date_?time|step|frame|epoch)(_(s|sec|ms|utc))?")
WHO = re.compile(r"(\w+_)?(id|name)|device|user|ue|node|vehicle|person")


class Cells(NamedTuple):
    """A table as it was typed."""

    line: int  # of the header
    headings: Sequence[str]
    header: Sequence[str]  # the column that each heading names
    units: Sequence[str]
    lines: list[int]  # of the rows
    columns: list[list[str]]  # under each heading
    separator: str

    def column(self, name: str) -> list[str]:
        """A cell that says that it has no value is empty."""
        cells = self.columns[self.header.index(name)]
        empty = {cell for cell in set(cells) if cell.lower() in (NO_VALUE[:1] if name == "pair" else NO_VALUE)}
        return ["" if cell in empty else cell for cell in cells] if empty else cells


def read_cells(path: Path, columns: Collection[str], found: Findings, most_bytes: int = MAX_TEXT_BYTES) -> Cells:
    """`columns` may map each to its other names."""
    grid = _chosen_grid(path, columns, found, most_bytes)
    (first, headings), *below = grid.rows
    headings = with_their_units(headings) if grid.separator == " " else headings
    header, units = zip(*(_column(cell, columns) for cell in headings), strict=True)
    named = next(place for place, name in enumerate(header) if name)  # pandas writes its index before that
    gaps = [place for place, name in enumerate(header) if place > named and not name]
    if below and (below_header := _units_row(header, below[0][1])):
        units = tuple(given or usual for given, usual in zip_longest(below_header, units, fillvalue=""))
        del below[0]
    lowered, rows = [each.lower() for each in headings], []
    for line, cells in below:
        is_remark = cells[0].startswith(("#", "```")) and (len(cells) == 1 or grid.separator == " ")
        is_header = cells[-1].lower() == lowered[-1] and list(map(str.lower, cells)) == lowered  # two tables, joined
        if (is_remark and not cells[0].isupper()) or is_header:
            continue
        cells += [""] * (len(header) - len(cells))
        if len(cells) > len(header) or any(cells[place] for place in gaps):
            raise InputError(
                f"{path}, line {line}: a value stands under no heading. Name its column, or put a cell that "
                f"holds {grid.separator!r} in quotes."
            )
        rows.append((line, cells))
    while rows and (totals := list(filter(TOTAL.fullmatch, rows[-1][1]))):
        found.warnings.append(f"{path}, line {rows.pop()[0]}: skipped, as {totals[0]!r} marks a row of totals")
    lines, by_column = [line for line, _ in rows], [[cells[place] for _, cells in rows] for place in range(len(header))]
    for name, cells in zip(header, by_column, strict=True):
        if name in columns and "#N/A" in cells:
            line = lines[cells.index("#N/A")]
            found.warnings.append(f"{path}, line {line}: {name} is #N/A, which is read as an empty cell")
    return Cells(first, headings, header, units, lines, by_column, grid.separator)


def known_columns(path: Path, cells: Cells, columns: Collection[str], numeric: Collection[str]) -> dict[str, list[str]]:
    """Those of these columns that the table has. Numbers come back with a decimal point, in their column's unit."""
    known = {name: cells.column(name) for name in cells.header if name in columns}
    for name, column in known.items():
        if cells.header.count(name) > 1:
            raise InputError(f"{path}, line {cells.line}: the column {name} appears twice. Keep one.")
        if broken := next((cell for cell in column if cell.startswith(workbook.BROKEN)), None):
            raise InputError(f"{path}: {name}, in {broken.removeprefix(workbook.BROKEN)}")
    if not cells.lines:
        raise InputError(f"{path}: no rows below the header. Add one for each entry.")
    numbers = {name: column for name, column in known.items() if name in numeric}
    units = dict(zip(cells.header, cells.units, strict=True))
    return known | with_plain_numbers(path, cells.lines, numbers, units, cells.separator)


def read_table(
    path: Path,
    columns: Collection[str],
    numeric: Collection[str],
    found: Findings,
    defaulted: Callable[[Row], Collection[str]] = lambda row: (),
) -> tuple[Collection[str], dict[int, Row]]:
    """A table of nodes or devices: its columns, and each row's filled cells by line number.

    `defaulted` names the columns in which a row takes the scenario's value.
    """
    cells = read_cells(path, columns, found)
    _refuse_track(path, cells, [name for name in cells.header if name not in columns])
    _check_header(f"{path}, line {cells.line}", cells, columns, numeric, found)
    known = known_columns(path, cells, columns, numeric)
    rows = {
        line: {name: column[row] for name, column in known.items() if column[row]}
        for row, line in enumerate(cells.lines)
    }
    for name, typed in zip(cells.header, cells.columns, strict=True):
        marked = [
            (line, cell)
            for line, cell in zip(cells.lines, typed, strict=True)
            if cell.lower() in NO_VALUE and cell != "#N/A" and name in defaulted(rows[line])
        ]
        for line, cell in marked[:1]:
            also = f", as in {len(marked) - 1} more rows" if len(marked) > 1 else ""
            found.warnings.append(
                f"{path}, line {line}: {name} is {cell!r}{also}, so it takes the scenario's value. "
                "If you mean no limit, write inf"
            )
    return known.keys(), rows


def _refuse_track(path: Path, cells: Cells, others: Sequence[str]) -> None:
    """A track has a row for each time and walker. Read as a table, each of those would become a device or a node."""
    clock, who = (next(filter(pattern.fullmatch, others), None) for pattern in (CLOCK, WHO))
    times, names = (set(cells.column(name)) if name else {""} for name in (clock, who))
    if len(times - {""}) > 1 and len(names) < len(cells.lines):
        raise InputError(
            f"{path}: this is a track, with {len(names)} positions at each of {len(times)} values of {clock}. "
            "A track belongs under tables.tracks. For a network that stands still, keep the rows of one time."
        )


def _column(heading: str, columns: Collection[str]) -> tuple[str, str]:
    """The column that a heading names, and its unit if that is not the column's own: X (km) is x_m, in km."""
    name = re.sub(r"\W+", "_", heading[:100].lower()).strip("_")
    for column in () if name in columns else columns:
        others = columns[column] if isinstance(columns, Mapping) else OTHER_NAMES.get(column, ())
        for spelling in (column, *others):
            if name == spelling:
                return column, ""
            stem = spelling.rpartition("_")[0]
            unit = name.removeprefix(f"{stem}_").replace("_", "/")
            if stem and name.startswith(f"{stem}_") and unit in units_of(column) and not BYTES.search(heading):
                return column, unit
    return name, ""


def _units_row(header: Sequence[str], cells: list[str]) -> list[str] | None:
    """Each column's unit, if the row holds some and no number."""
    bare = [cell.strip("[]() ") for cell in cells[: len(header)]]
    units = [cell * (cell.lower() in units_of(name)) for name, cell in zip(header, bare, strict=False)]
    others_empty = all(
        unit or not units_of(name) or cell in ("", "-") for name, cell, unit in zip(header, bare, units, strict=False)
    )
    return units if any(units) and others_empty and all(unit_in(cell) is None for cell in bare) else None


def _known(cells: Iterable[str], columns: Collection[str]) -> int:
    """The headings of a track count too, so that one is refused as what it is."""
    names = [_column(cell, columns)[0] for cell in cells if not PLAIN.fullmatch(cell)]
    return sum(name in columns for name in names) + all(any(map(kind.fullmatch, names)) for kind in (CLOCK, WHO))


def _chosen_grid(path: Path, columns: Collection[str], found: Findings, most_bytes: int) -> Grid:
    """One workbook may hold both tables. Only that of the nodes has the column kind."""
    grids = read_grids(path, lambda cells: _known(cells, columns), most_bytes)
    tables, of_nodes = [name for name, grid in grids.items() if grid.rows], "kind" in columns
    if not tables:
        raise InputError(f"{path}: no header. Name the columns in a first line, from: {', '.join(columns)}.")
    fitting = [name for name in tables if bool(_known(grids[name].rows[0][1], ["kind"])) == of_nodes] or tables
    word = "node" if of_nodes else "track" if "time_s" in columns else "device"
    chosen, *others = [name for name in fitting if word in name.lower()] or fitting
    if others:
        found.warnings.append(f"{path}: read the sheet {chosen!r}, not {others[0]!r}. Name only the right one {word}s")
    return grids[chosen]


def _check_header(
    where: str, cells: Cells, columns: Collection[str], numeric: Collection[str], found: Findings
) -> None:
    """Other columns of text are the user's own. One of quantities, or with a nearly right name, was meant for us."""
    labels, skipped = [], []
    for heading, name in zip(cells.headings, cells.header, strict=True):
        if name in columns:
            continue
        if LABELS.fullmatch(name):
            if any(cells.column(name)):
                labels.append(heading.strip() or "the unnamed first column")
            continue
        units = {unit.lower() for cell in cells.column(name) if (unit := unit_in(cell)) is not None}
        fitting = [column for column in columns if units & units_of(column).keys() and column not in ("lat", "lon")]
        if "" in units or fitting or any(units & UNITS[kind].keys() for kind in ("s", "dbm", "bps", "hz")):
            hint = f"Did you mean {' or '.join(fitting)}?" if fitting else suggestion(name, columns)
        elif difflib.get_close_matches(name, [each for each in columns if each not in numeric], cutoff=0.75):
            hint = suggestion(name, columns)
        else:
            skipped.append(heading.strip())
            continue
        typed = f" ({heading.strip():.60})" if heading.strip().lower() != name else ""
        raise InputError(f"{where}: unknown column {name}{typed}. {hint} Name it note to skip it.")
    if labels:
        found.notes.append(f"{where}: skipped as labels: {', '.join(labels)}")
    if skipped:
        found.warnings.append(f"{where}: skipped the columns {', '.join(skipped)}, which are none of ours")
