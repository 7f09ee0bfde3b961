"""The forms in which tracks come: a table, SUMO's floating car data (FCD), and ns-2's movement files."""

import gzip
import math
import re
import zlib
from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from drm_emulator.errors import InputError
from drm_emulator.inputs import workbook
from drm_emulator.inputs.clock_text import seconds_in
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.numbers import Row
from drm_emulator.inputs.table_file import OTHER_NAMES, known_cells, read_cells
from drm_emulator.inputs.text import read_text

MOST_POINTS = 1_000_000
MOST_XML_BYTES = 2**28
OF_SUMO = ("vehicle", "person")
COLUMNS = {
    "time_s": ("t", "t_s", "time", "timestamp", "timestamp_s", "time_stamp", "timestep_time", "seconds", "time_utc"),
    "id": ("name", "device", "user", "ue", "node", *OF_SUMO),
    "x_m": ("x", "pos_x", "x_pos", "east_m", "easting", *(f"{kind}_x" for kind in OF_SUMO)),
    "y_m": ("y", "pos_y", "y_pos", "north_m", "northing", *(f"{kind}_y" for kind in OF_SUMO)),
    "z_m": ("z", "alt", "alt_m", "altitude", *OTHER_NAMES["z_m"]),
    "lat": OTHER_NAMES["lat"],
    "lon": OTHER_NAMES["lon"],
}
COLUMNS["time_s"] += ("date", "datetime", "date_time")
COLUMNS["id"] += tuple(f"{each}{joint}id" for each in (*COLUMNS["id"], "track", "agent") for joint in ("_", ""))
LOCAL_DATE = re.compile(
    r"(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d\d),? (\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)?", re.I
)
NS2_START = re.compile(r"\$node_\((\d+)\)\s+set\s+([XYZ])_\s+(\S+)")
NS2_ORDER = re.compile(r'\$ns_?\s+at\s+(\S+)\s+"\s*\\?\$node_\((\d+)\)\s+(setdest|set)\s+([^"]*)"')
EPOCH_MS = 1e11  # no time in seconds is as large, and every one in milliseconds since 1970 is


class Point(NamedTuple):
    line: int
    time_s: float
    x: float  # or the longitude
    y: float
    z_m: float = math.nan


class Points(NamedTuple):
    """A track file's points by id, in the order of the file."""

    of: dict[str, list[Point]]
    in_degrees: bool = False
    come_and_go: bool = False  # as a simulator's vehicles do, whose ids are its own
    endless: bool = False  # everyone stays after the last order


def read_points(path: Path, found: Findings) -> Points:
    if path.suffix.lower() in workbook.SUFFIXES:
        return _from_table(path, found)
    if path.suffix.lower() in (".xml", ".gz") or (text := read_text(path)).lstrip().startswith("<"):
        return _from_sumo(path)
    return _from_ns2(path, text) if "$node_(" in text else _from_table(path, found)


def _number(text: str | None, where: str, name: str) -> float:
    with suppress(TypeError, ValueError):
        if abs(value := float(text)) < 1e18:  # type: ignore[arg-type]
            return value
    raise InputError(f"{where}: {name} is {'empty' if text is None else repr(text[:40])}. Write a number.")


def _from_table(path: Path, found: Findings) -> Points:
    cells = read_cells(path, COLUMNS, found)
    place = ("x_m", "y_m") if {"x_m", "y_m"} <= {*cells.header} or "lat" not in cells.header else ("lon", "lat")
    for name in ("time_s", "id", *place):
        if name not in cells.header:
            raise InputError(
                f"{path}, line {cells.line}: no column {name}. A track has time_s, id, and x_m and y_m or lat and lon."
            )
    if skipped := [typed for typed, name in zip(cells.headings, cells.header, strict=True) if name not in COLUMNS]:
        found.notes.append(f"{path}: skipped the columns {', '.join(each.strip() or 'unnamed' for each in skipped)}")
    if cells.rows and not re.search(r"\d", "".join(cells.rows[first := min(cells.rows)].values())):
        del cells.rows[first]  # units that are the usual ones, or a second line of headings
    dates_s = _dates_s(cells.rows)
    for line in dates_s:
        del cells.rows[line]["time_s"]
    points: dict[str, list[Point]] = defaultdict(list)
    for line, row in known_cells(path, cells, COLUMNS, COLUMNS.keys() - {"id"}).items():
        where = f"{path}, line {line}"
        if "id" not in row:
            raise InputError(f"{where}: id is empty. Say in every row whose position it is.")
        time_s = dates_s[line] if line in dates_s else _number(row.get("time_s"), where, "time_s")
        z_m = _number(row["z_m"], where, "z_m") if "z_m" in row else math.nan
        x, y = (_number(row.get(name), where, name) for name in place)
        point = Point(line, time_s / 1e3 if time_s > EPOCH_MS else time_s, x, y, z_m)
        points[re.sub(r"^(\d+)[.,]0+$", r"\1", row["id"])].append(point)
    of_sumo = any(heading.strip().lower() == "timestep_time" for heading in cells.headings)
    return Points(points, "lat" in place, come_and_go=of_sumo)


def _dates_s(rows: dict[int, Row]) -> dict[int, float]:
    """The time of each row that has a date or a clock time.

    Day and month are taken in the order that spans less time.
    """
    cells = {line: row.get("time_s", "").removesuffix(" UTC") for line, row in rows.items()}
    times_s = {line: time_s for line, cell in cells.items() if (time_s := seconds_in(cell)) is not None}
    local = {line: parts for line, cell in cells.items() if (parts := LOCAL_DATE.fullmatch(cell))}
    readings = []
    for day_first in (True, False) if local else ():
        with suppress(ValueError):
            readings.append({line: _local_s(parts, day_first=day_first) for line, parts in local.items()})
    return times_s | min(readings, key=lambda each: max(each.values()) - min(each.values()), default={})


def _local_s(parts: re.Match[str], *, day_first: bool) -> float:
    first, second, year, hour, minute = map(int, parts.groups()[:5])
    if parts[7]:
        hour = hour % 12 + (12 if parts[7].lower() == "pm" else 0)
    day, month = (first, second) if day_first else (second, first)
    moment = datetime(year + 2000 if year < 100 else year, month, day, hour, minute, tzinfo=UTC)
    return moment.timestamp() + float((parts[6] or "0").replace(",", "."))


def _from_sumo(path: Path) -> Points:
    """Read SUMO's floating car data. Its header, a comment, says whether x and y are degrees."""
    points: dict[str, list[Point]] = defaultdict(list)
    parser, comments, time_s, count = expat.ParserCreate(), list[str](), math.nan, 0

    def element(name: str, values: dict[str, str]) -> None:
        nonlocal time_s, count
        where = f"{path}, line {(line := parser.CurrentLineNumber)}"
        if name == "timestep":
            time_s = seconds_in(values.get("time", "")) or _number(
                values.get("time", "").replace(":", ""), where, "time"
            )
        elif name in OF_SUMO and "x" in values and not math.isnan(time_s):
            if (count := count + 1) > MOST_POINTS:
                raise InputError(f"{where}: over {MOST_POINTS:,} positions. Export fewer, with --device.fcd.period.")
            x, y = (_number(values.get(key), where, key) for key in "xy")
            points[f"{name} {values.get('id', '')}"].append(Point(line, time_s, x, y))

    def refuse_entities(*_: object) -> None:
        raise InputError(f"{path}, line {parser.CurrentLineNumber}: it defines entities. Give SUMO's own FCD export.")

    parser.StartElementHandler, parser.CommentHandler = element, comments.append
    parser.EntityDeclHandler = refuse_entities
    try:
        with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
            if len(data := file.read(MOST_XML_BYTES + 1)) > MOST_XML_BYTES:
                raise InputError(f"{path}: over {MOST_XML_BYTES >> 20} MB. Export a shorter time.")
        parser.Parse(data, True)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{path}: cannot read it ({getattr(error, 'strerror', None) or error}). Check the path."
        ) from None
    except (expat.ExpatError, LookupError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}, line {parser.ErrorLineNumber}: not whole XML ({error}). Export it again.") from None
    if not points:
        raise InputError(f"{path}: no vehicle or person in any timestep. Give the file of SUMO's --fcd-output.")
    kinds = {name.partition(" ")[0] for name in points}
    named = {name.partition(" ")[2] if len(kinds) == 1 else name: each for name, each in points.items()}
    return Points(named, any(re.search(r'fcd-output\.geo value="true"', each) for each in comments), come_and_go=True)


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
    return Points(points, come_and_go=True, endless=True)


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
