"""The forms in which tracks come: a table, GPX, SUMO's floating car data (FCD), and ns-2's movement files."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple
from xml.parsers import expat

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.errors import InputError
from drm_emulator.inputs import workbook
from drm_emulator.inputs.clock_text import seconds_in
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.numbers import unit_in
from drm_emulator.inputs.table_file import OTHER_NAMES, Cells, known_columns, read_cells
from drm_emulator.inputs.text import read_bytes, read_text

MOST_POINTS = 2_000_000
MOST_BYTES = 2**28
OF_SUMO = ("vehicle", "person")
ALONE = "0"  # the id of a file's only mover, if it gives none
COLUMNS = {
    "time_s": ("t", "t_s", "time", "timestamp", "timestamp_s", "time_stamp", "timestep_time", "seconds", "time_utc"),
    "id": ("name", "device", "user", "ue", "node", *OF_SUMO),
    **{
        f"{axis}_m": (axis, f"pos_{axis}", f"{axis}_pos", f"position_{axis}", *(f"{kind}_{axis}" for kind in OF_SUMO))
        for axis in "xyz"
    },
    "height_m": ("height", "agl", "agl_m", "alt_agl", "alt_agl_m", "altitude_agl", "rel_alt", "relative_alt"),
    "altitude_m": ("alt", "alt_m", "altitude"),
    "elevation_m": ("ele", "elevation", "msl", "amsl", "alt_msl", "alt_msl_m", "altitude_msl", "altitude_msl_m"),
    "lat": OTHER_NAMES["lat"],
    "lon": OTHER_NAMES["lon"],
}
COLUMNS["time_s"] += ("date", "datetime", "date_time", "time_boot_s")
COLUMNS["id"] += tuple(f"{each}{joint}id" for each in (*COLUMNS["id"], "track", "agent") for joint in ("_", ""))
COLUMNS["x_m"] += ("east_m", "easting")
COLUMNS["y_m"] += ("north_m", "northing")
Vertical = Literal[
    "height_m", "z_m", "altitude_m", "elevation_m"
]  # over the ground; an axis; over either; over the sea
VERTICALS: tuple[Vertical, ...] = ("height_m", "z_m", "altitude_m", "elevation_m")
SAYS_SECONDS = re.compile(r"(\b|_)(s|sec|seconds)(\b|_)", re.I)
SAYS_METRES = re.compile(r"(\b|_)m\b|easting", re.I)
SUMO_GEO = re.compile(r'fcd-output\.geo value="(true|1|yes|on|x|t)"', re.I)
NS2_START = re.compile(r"\$node_\((\d+)\)\s+set\s+([XYZ])_\s+(\S+)")
NS2_ORDER = re.compile(r'\$ns_?\s+at\s+(\S+)\s+"\s*\\?\$node_\((\d+)\)\s+(setdest|set)\s+([^"]*)"')


@dataclass(frozen=True)
class Points:
    """A track file's numbers as it has them, and what it says of their meaning."""

    ids: list[str]
    lines: IntArray
    values: FloatArray  # rows of the time, x or the longitude, y, and the vertical or NaN
    in_seconds: bool = True
    coordinates: Literal["m", "degrees"] | None = None
    vertical: Vertical = "height_m"
    teleports: bool = False  # as SUMO's vehicles do out of a jam
    endless: bool = False  # everyone stays after the last order


def read_points(path: Path, found: Findings) -> Points:
    if path.suffix.lower() in workbook.SUFFIXES:
        return _from_table(path, found)
    if {".xml", ".gpx"} & {suffix.lower() for suffix in path.suffixes[-2:]}:
        return _Xml(path).points()
    if (text := read_text(path, MOST_BYTES)).lstrip().startswith("<"):
        return _Xml(path).points()
    return _from_ns2(path, text) if "$node_(" in text else _from_table(path, found)


def _number(text: str | None, where: str, name: str) -> float:
    with suppress(TypeError, ValueError):
        if abs(value := float(text)) < 1e20:  # type: ignore[arg-type]
            return value
    raise InputError(f"{where}: {name} is {repr(text[:40]) if text else 'empty'}. Write a number.")


def _numbers(path: Path, lines: list[int], cells: list[str], name: str, *, optional: bool = False) -> FloatArray:
    with suppress(ValueError):
        if (abs(values := np.array(cells, float)) < 1e20).all():
            return values
    return np.array(
        [
            math.nan if optional and not cell else _number(cell, f"{path}, line {line}", name)
            for line, cell in zip(lines, cells, strict=True)
        ]
    )


def _check_count(path: Path, count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(f"{path}: over {MOST_POINTS:,} positions. Export fewer, or a shorter time.")


def _from_table(path: Path, found: Findings) -> Points:
    cells = read_cells(path, COLUMNS, found, MOST_BYTES)
    _check_count(path, len(cells.lines))
    if of_sumo := "timestep_time" in map(str.lower, cells.headings) or {"lane", "slope"} <= set(cells.header):
        cells = _of_all_kinds(cells)
    if cells.lines and not re.search(r"\d", "".join(column[0] for column in cells.columns)):
        cells = _rows_of(cells, range(1, len(cells.lines)))  # units that are the usual ones, or more headings
    x, y = ("x_m", "y_m") if {"x_m", "y_m"} <= {*cells.header} or "lat" not in cells.header else ("lon", "lat")
    for name in ("time_s", x, y):
        if name not in cells.header:
            raise InputError(
                f"{path}, line {cells.line}: no column {name}. A track has time_s, id, and x_m and y_m or lat and lon."
            )
    vertical = next((name for name in VERTICALS if name in cells.header and not of_sumo), None)
    used, lines = {"time_s", "id", x, y, vertical}, cells.lines
    if skipped := [typed for typed, name in zip(cells.headings, cells.header, strict=True) if name not in used]:
        found.notes.append(f"{path}: skipped the columns {', '.join(each or 'unnamed' for each in skipped)}")

    def says(name: str, unit: re.Pattern[str]) -> bool:
        """Whether its heading, the row below that, or its cells give a column's unit."""
        place = cells.header.index(name)
        return bool(cells.units[place] or unit.search(cells.headings[place]) or unit_in(cells.columns[place][0]))

    dates_s = seconds_in(cells.column("time_s"))
    is_dated = len(lines) > 0 and not np.isnan(dates_s).any()
    named = [name for name in COLUMNS if name in used and not (is_dated and name == "time_s")]
    columns = known_columns(path, cells, named, set(named) - {"id"})
    values = [dates_s if is_dated else _times(path, lines, columns["time_s"], dates_s)]
    values += [_numbers(path, lines, columns[name], name) for name in (x, y)]
    values += [_numbers(path, lines, columns[vertical], vertical, optional=True) if vertical else values[0] * np.nan]
    if "" in (ids := columns.get("id", [ALONE] * len(lines))):
        raise InputError(f"{path}, line {lines[ids.index('')]}: id is empty. Say in every row whose position it is.")
    whole = {name: re.sub(r"^(\d+)[.,]0+$", r"\1", name) for name in set(ids)}
    return Points(
        [whole[name] for name in ids],
        np.array(lines),
        np.column_stack(values),
        in_seconds=is_dated or of_sumo or says("time_s", SAYS_SECONDS),
        coordinates="degrees" if x == "lon" else "m" if says(x, SAYS_METRES) else None,
        vertical=vertical or "height_m",
        teleports=of_sumo,
    )


def _times(path: Path, lines: list[int], cells: list[str], dates_s: FloatArray) -> FloatArray:
    """Each cell's number, unless it has a date."""
    if not (undated := np.isnan(dates_s)).all():
        cells = [cell if is_number else "0" for cell, is_number in zip(cells, undated, strict=True)]
    return np.where(undated, _numbers(path, lines, cells, "time_s"), dates_s)


def _rows_of(cells: Cells, rows: Sequence[int]) -> Cells:
    columns = [[column[row] for row in rows] for column in cells.columns]
    return cells._replace(lines=[cells.lines[row] for row in rows], columns=columns)


def _of_all_kinds(cells: Cells) -> Cells:
    """SUMO gives vehicles and persons columns of their own, and a timestep without either a row."""
    joined: dict[str, list[str]] = {}
    kinds = [
        each.lower().partition("_")[0] for each, name in zip(cells.headings, cells.header, strict=True) if name == "id"
    ]
    for heading, name, column in zip(cells.headings, cells.header, cells.columns, strict=True):
        if name == "id" and len(kinds) > 1:
            column = [cell and f"{heading.lower().partition('_')[0]} {cell}" for cell in column]
        joined[name] = [old or new for old, new in zip(joined.get(name, column), column, strict=True)]
    headings = [cells.headings[cells.header.index(name)] for name in joined]
    cells = cells._replace(headings=headings, header=list(joined), units=[""] * len(joined), columns=[*joined.values()])
    return _rows_of(cells, [row for row, cell in enumerate(joined.get("x_m", cells.lines)) if cell])


class _Xml:
    """SUMO's floating car data, or GPX. SUMO says in a comment, or in its metadata, whether x and y are degrees."""

    def __init__(self, path: Path) -> None:
        self.path, self.parser, self.open = path, expat.ParserCreate(), list[str]()
        self.rows: list[list[str]] = []  # the time, x, y and the elevation
        self.ids, self.lines = list[str](), list[int]()
        self.time, self.text, self.in_degrees = "", "", False
        self.names: list[str] = []  # of GPX's tracks

    def points(self) -> Points:
        parser, path = self.parser, self.path
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.CommentHandler = self._characters, self._comment
        parser.EntityDeclHandler = self._refuse_entities
        try:
            parser.Parse(read_bytes(path, MOST_BYTES), True)
        except InputError:
            raise
        except (expat.ExpatError, LookupError, ValueError) as error:
            line = parser.ErrorLineNumber
            raise InputError(f"{path}, line {line}: not whole XML ({error}). Export it again.") from None
        if not self.rows:
            raise InputError(f"{path}: no positions. Give the file of SUMO's --fcd-output, or GPX with a track.")
        times, xs, ys, elevations = map(list, zip(*self.rows, strict=True))
        values = [_times(path, self.lines, times, seconds_in(times))]
        values += [_numbers(path, self.lines, cells, name) for cells, name in ((xs, "x"), (ys, "y"))]
        values += [_numbers(path, self.lines, elevations, "ele", optional=True)]
        if self.names:
            ids = [self.names[int(number)] or number for number in self.ids]
        else:
            ids = self.ids
            if len({name.partition(" ")[0] for name in set(ids)}) == 1:
                ids = [name.partition(" ")[2] for name in ids]
        coordinates: Literal["degrees"] | None = "degrees" if self.in_degrees or self.names else None
        lines = np.array(self.lines)
        return Points(ids, lines, np.column_stack(values), True, coordinates, "elevation_m", teleports=not self.names)

    def _start(self, name: str, values: dict[str, str]) -> None:
        self.open.append(name)
        self.text = ""
        if name == "timestep":
            self.time = values.get("time", "")
        elif name in OF_SUMO and "x" in values and "timestep" in self.open[-2:]:
            self._add(f"{name} {values.get('id', '')}", [self.time, values["x"], values.get("y", ""), ""])
        elif name == "trk":
            self.names.append("")
        elif name == "trkpt" and self.names:
            self._add(str(len(self.names) - 1), ["", values.get("lon", ""), values.get("lat", ""), ""])
        elif name == "fcd-output.geo":
            self._comment(f'{name} value="{values.get("value")}"')

    def _end(self, _: str) -> None:
        match self.open[-2:]:
            case ["trk", "name"]:
                self.names[-1] = self.text.strip()
            case ["trkpt", "time" | "ele" as name] if self.names and self.rows:
                self.rows[-1][0 if name == "time" else 3] = self.text.strip()
        self.open.pop()

    def _add(self, mover: str, row: list[str]) -> None:
        self.rows.append(row)
        self.ids.append(mover)
        self.lines.append(self.parser.CurrentLineNumber)
        _check_count(self.path, len(self.rows))

    def _characters(self, text: str) -> None:
        self.text = (self.text + text)[:200]

    def _comment(self, text: str) -> None:
        self.in_degrees |= bool(SUMO_GEO.search(text))

    def _refuse_entities(self, *_: object) -> None:
        line = self.parser.CurrentLineNumber
        raise InputError(f"{self.path}, line {line}: it defines entities. Give the tool's own export.")


class Point(NamedTuple):
    line: int
    time_s: float
    x: float
    y: float


def _from_ns2(path: Path, text: str) -> Points:
    starts: dict[str, dict[str, float]] = defaultdict(dict)
    orders: dict[str, list[tuple[float, int, float, float, float]]] = defaultdict(list)
    lines: dict[str, int] = {}
    for line, typed in enumerate(text.split("\n"), 1):
        where, typed = f"{path}, line {line}", typed.strip()
        if start := NS2_START.match(typed):
            starts[start[1]][start[2]], lines[start[1]] = _number(start[3], where, f"{start[2]}_"), line
        elif order := NS2_ORDER.match(typed):
            time_s, values = _number(order[1], where, "the time"), order[4].split()
            if order[3] == "set" or len(values) != 3:
                raise InputError(f"{where}: a node moves by setdest, with x, y and a speed. Write that.")
            x, y, speed = (_number(each, where, "setdest") for each in values)
            orders[order[2]].append((time_s, line, x, y, speed))
    for node, (first, *_) in orders.items():
        lines.setdefault(node, first[1])
    if not lines:
        raise InputError(f"{path}: no node has a position. Start each with $node_(0) set X_ and set Y_.")
    points = {}
    for node, line in lines.items():
        if not {"X", "Y"} <= starts[node].keys():
            raise InputError(f"{path}, line {line}: node {node} has no start. Add $node_({node}) set X_ and set Y_.")
        points[node] = _walked(Point(line, 0.0, starts[node]["X"], starts[node]["Y"]), sorted(orders[node]))
    rows = np.array([(*point, math.nan) for each in points.values() for point in each])
    ids = [node for node, each in points.items() for _ in each]
    return Points(ids, rows[:, 0].astype(int), rows[:, 1:], coordinates="m", endless=True)


def _walked(start: Point, orders: list[tuple[float, int, float, float, float]]) -> list[Point]:
    """A node heads for each destination until it is there, or is given the next."""
    points = [start]
    for (time_s, line, x, y, speed), until_s in zip(
        orders, [*(each[0] for each in orders[1:]), math.inf], strict=False
    ):
        at = points[-1]
        if speed > 0 and until_s > time_s and (takes_s := math.hypot(x - at.x, y - at.y) / speed) > 1e-9:
            share = min((until_s - time_s) / takes_s, 1)
            points += [at._replace(line=line, time_s=time_s)] if time_s > at.time_s + 1e-9 else []
            points.append(Point(line, time_s + share * takes_s, at.x + share * (x - at.x), at.y + share * (y - at.y)))
    return points
