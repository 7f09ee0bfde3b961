"""Reading a table, CSV or .xlsx, as spreadsheets, pandas and MATLAB save it, whatever their language."""

import csv
import difflib
import io
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError
from drm_emulator.inputs import workbook
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.numbers import BYTES, UNITS, Row, unit_in, units_of, with_plain_numbers
from drm_emulator.inputs.text import readings

DELIMITERS = ",;\t| "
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
NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # from the full-width forms of East Asian keyboards
HEADER_SEARCH_LINES = 50
CLOCK = re.compile(r"(t|time|timestamp|time_?step|date|date_?time|step|frame|epoch)(_(s|sec|ms|utc))?")
WHO = re.compile(r"(\w+_)?(id|name)|device|user|ue|node|vehicle|person")

Lines = list[tuple[int, list[str]]]  # each row's line number and cells


class Cells(NamedTuple):
    """A table as it was typed."""

    line: int  # of the header
    headings: Sequence[str]
    header: Sequence[str]  # the column that each heading names
    units: Sequence[str]
    rows: dict[int, Row]  # each row's filled cells, by line number
    delimiter: str


def read_cells(
    path: Path, columns: Collection[str], found: Findings, defaulted: Callable[[Row], Collection[str]] = lambda row: ()
) -> Cells:
    """`columns` may map each to its other names. `defaulted` names those in which a row takes the scenario's value."""
    is_workbook = path.suffix.lower() in workbook.SUFFIXES
    lines, delimiter = (_from_workbook(path, columns, found), ";") if is_workbook else _from_csv(path, columns)
    (first, headings), *below = lines
    header, units = zip(*(_column(cell, columns) for cell in headings), strict=True)
    unnamed = next(index for index, name in enumerate(header) if name)  # pandas writes its index there
    rows: dict[int, Row] = {}
    marked: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for line, cells in below:
        cells = [cell.translate(NARROW).strip() for cell in cells]
        if not rows and (below_header := _units_row(header, cells)):
            units = tuple(given or usual for given, usual in zip_longest(below_header, units, fillvalue=""))
            continue
        if not any(cells) or (cells[0].startswith(("#", "```")) and not any(cells[1:]) and not cells[0].isupper()):
            continue
        if all(
            _column(cell, columns)[0] == name for cell, name in zip_longest(cells, header, fillvalue="")
        ):  # two tables, joined
            continue
        if any(cells[len(header) :]) or any(
            cell and not name for name, cell in list(zip(header, cells, strict=False))[unnamed:]
        ):
            raise InputError(
                f"{path}, line {line}: a value stands under no heading. Name its column, or put a cell that "
                f"holds {delimiter!r} in quotes."
            )
        if failed := [name for name, cell in zip(header, cells, strict=False) if cell == "#N/A" and name in columns]:
            found.warnings.append(f"{path}, line {line}: {failed[0]} is #N/A, which is read as an empty cell")
        rows[line] = {
            name: cell
            for name, cell in zip(header, cells, strict=False)
            if cell and cell.lower() not in (NO_VALUE[:1] if name == "pair" else NO_VALUE)
        }
        for name, cell in zip(header, cells, strict=False):
            if cell.lower() in NO_VALUE and cell != "#N/A" and name in defaulted(rows[line]):
                marked[name].append((line, cell))
    for name, ((line, cell), *more) in marked.items():
        also = f", as in {len(more)} more rows" if more else ""
        found.warnings.append(
            f"{path}, line {line}: {name} is {cell!r}{also}, so it takes the scenario's value. "
            "If you mean no limit, write inf"
        )
    while rows and (totals := list(filter(TOTAL.fullmatch, rows[max(rows)].values()))):
        found.warnings.append(f"{path}, line {rows.popitem()[0]}: skipped, as {totals[0]!r} marks a row of totals")
    return Cells(first, headings, header, units, rows, delimiter)


def read_table(
    path: Path,
    columns: Collection[str],
    numeric: Collection[str],
    found: Findings,
    defaulted: Callable[[Row], Collection[str]] = lambda row: (),
) -> dict[int, Row]:
    """Read a table of nodes or devices: each row's filled cells, by line number."""
    cells = read_cells(path, columns, found, defaulted)
    _refuse_track(path, [name for name in cells.header if name not in columns], cells.rows.values())
    names = dict(zip(cells.headings, cells.header, strict=True))
    _check_header(f"{path}, line {cells.line}", names, columns, numeric, cells.rows.values(), found)
    return known_cells(path, cells, columns, numeric)


def known_cells(path: Path, cells: Cells, columns: Collection[str], numeric: Collection[str]) -> dict[int, Row]:
    """Keep the cells of these columns. Numbers come back with a decimal point, in their column's unit."""
    first, _, header, units, rows, delimiter = cells
    for name in columns:
        if header.count(name) > 1:
            raise InputError(f"{path}, line {first}: the column {name} appears twice. Keep one.")
    if not rows:
        raise InputError(f"{path}: no rows below the header. Add one for each entry.")
    rows = {line: {name: row[name] for name in row if name in columns} for line, row in rows.items()}
    for row in rows.values():
        for name, cell in row.items():
            if cell.startswith(workbook.BROKEN):
                raise InputError(f"{path}: {name}, in {cell.removeprefix(workbook.BROKEN)}")
    in_units = {name: unit for name, unit in zip(header, units, strict=True) if name in numeric}
    return with_plain_numbers(path, rows, in_units, delimiter)


def _refuse_track(path: Path, others: Sequence[str], rows: Collection[Row]) -> None:
    """A track has a row for each time and walker. Read as a table, each of those would become a device or a node."""
    clock, who = (next(filter(pattern.fullmatch, others), None) for pattern in (CLOCK, WHO))
    times = {row.get(clock or "") for row in rows} - {None}
    names = {row.get(who or "") for row in rows}
    if len(times) > 1 and len(names) < len(rows):
        raise InputError(
            f"{path}: this is a track, with {len(names)} positions at each of {len(times)} values of {clock}. "
            "A track belongs under tables.tracks. For a network that stands still, keep the rows of one time."
        )


def _column(heading: str, columns: Collection[str]) -> tuple[str, str]:
    """The column that a heading names, and its unit if that is not the column's own: X (km) is x_m, in km."""
    name = re.sub(r"\W+", "_", heading[:100].translate(NARROW).lower()).strip("_")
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
    names = [_column(cell, columns)[0] for cell in cells]
    return sum(name in columns for name in names) + all(any(map(kind.fullmatch, names)) for kind in (CLOCK, WHO))


def _no_header(path: Path, columns: Collection[str]) -> InputError:
    return InputError(f"{path}: no header. Name the columns in a first line, from: {', '.join(columns)}.")


def _from_csv(path: Path, columns: Collection[str]) -> tuple[Lines, str]:
    """Read a CSV file, in the encoding that gives the fewest rows of another width than the header."""

    def ragged(table: tuple[Lines, str]) -> int:
        header, *rows = (len(cells) for _, cells in table[0] if cells)
        return sum(width != header for width in rows)

    likeliest, *others = readings(path)
    tables = [_split(path, likeliest, columns)]
    for text in others if ragged(tables[0]) else ():
        with suppress(InputError):
            tables.append(_split(path, text, columns))
    return min(tables, key=ragged)


def _split(path: Path, whole: str, columns: Collection[str]) -> tuple[Lines, str]:
    """Split text into cells, from the line and with the delimiter that show the most known columns.

    What stands above that line is a title.
    """
    lines = whole.split("\n")

    def split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        return ((reader.line_num, cells) for cells in reader)

    try:
        known = {
            (number, delimiter): sum(_known(cells[:200], columns) for _, cells in split(line, delimiter))
            for number, line in enumerate(lines[:HEADER_SEARCH_LINES])
            for delimiter in DELIMITERS
        }
        first, delimiter = max(known, key=lambda each: (known[each], each[1] != " "))  # a title has spaces too
        if not known[first, delimiter]:
            raise _no_header(path, columns)
        return [(first + line, cells) for line, cells in split("\n".join(lines[first:]), delimiter)], delimiter
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV table ({error}). Save it as CSV.") from None


def _from_workbook(path: Path, columns: Collection[str], found: Findings) -> Lines:
    """One workbook may hold both tables. Only that of the nodes has the column kind."""
    tables, of_nodes = {}, "kind" in columns
    for name, rows in workbook.read_sheets(path).items():
        known = [_known(cells[:200], columns) for cells in rows[:HEADER_SEARCH_LINES]]
        if any(known):
            tables[name] = list(enumerate(rows, 1))[known.index(max(known)) :]
    if not tables:
        raise _no_header(path, columns)
    fitting = [name for name, lines in tables.items() if bool(_known(lines[0][1], ["kind"])) == of_nodes] or list(
        tables
    )
    word = "node" if of_nodes else "track" if "time_s" in columns else "device"
    chosen, *others = [name for name in fitting if word in name.lower()] or fitting
    if others:
        found.warnings.append(f"{path}: read the sheet {chosen!r}, not {others[0]!r}. Name only the right one {word}s")
    return tables[chosen]


def _check_header(
    where: str,
    names: dict[str, str],
    columns: Collection[str],
    numeric: Collection[str],
    rows: Collection[Row],
    found: Findings,
) -> None:
    """Other columns of text are the user's own. One of quantities, or with a nearly right name, was meant for us."""
    labels, skipped = [], []
    for heading, name in names.items():
        if name in columns:
            continue
        if LABELS.fullmatch(name):
            if any(name in row for row in rows):
                labels.append(heading.strip() or "the unnamed first column")
            continue
        units = {unit.lower() for row in rows if (unit := unit_in(row.get(name, ""))) is not None}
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
