"""From a file's points to the tracks of a network's devices and UAVs."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.config.scenario import MAX_LISTED_DEVICES, Scenario, Tables
from drm_emulator.config.validation import suggestion, validated
from drm_emulator.errors import InputError
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.table_file import read_cells
from drm_emulator.inputs.tables import DeviceRow, Table
from drm_emulator.inputs.track_forms import read_points
from drm_emulator.inputs.track_units import FASTEST_M_PER_S, GROUND_M, UAV_ID, Track, in_our_units
from drm_emulator.network.movement import TRACKS, TRACKS_END
from drm_emulator.network.plausibility import some

SLACK = 1.01  # for positions that were rounded
LOWEST_M = 0.1  # a UAV on the ground, as the path loss needs a height
BY_KEYS = "Check the units, and give them with tables.track_time_unit and tables.track_coordinates"


def _in_natural_order(name: str) -> tuple[str, str]:
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name.casefold()), name


class Tracks:
    """Time 0 is the file's earliest."""

    def __init__(self, path: Path, keys: Tables, found: Findings) -> None:
        self.path, self.found, self.read = path, found, read_points(path, found)
        numbers = {name: number for number, name in enumerate(sorted(set(self.read.ids), key=_in_natural_order))}
        mover = np.array([numbers[name] for name in self.read.ids])
        rows = np.split(np.lexsort((self.read.values[:, 0], mover)), np.bincount(mover).cumsum()[:-1])
        self.of = {name: self._without_repeats(name, each) for name, each in zip(numbers, rows, strict=True)}
        self._check_spellings()
        self.reading = in_our_units(path, self.read, self.of, keys)
        self.uav_ids = [name for name in self.of if UAV_ID.fullmatch(name)]
        self.device_ids = [name for name in self.of if not UAV_ID.fullmatch(name)]
        self.devices: dict[int, str] = {}  # each row of the device table that has a track, with its id
        self.nodes: dict[int, str] = {}

    def _where(self, name: str, row: int = 0) -> str:
        return f"{self.path}, line {self.of[name].lines[row]}"

    def _without_repeats(self, name: str, rows: IntArray) -> Track:
        lines, values = self.read.lines[rows], self.read.values[rows]
        steps = np.diff(values[:, :3], axis=0)
        for row in np.flatnonzero((steps[:, 0] == 0) & steps.any(axis=1))[:1]:
            raise InputError(
                f"{self.path}, line {lines[row + 1]}: {name:.40} is elsewhere at the same time in line {lines[row]}. "
                "Keep one of the two, write the times with more digits, or tell the movers apart in a column id."
            )
        kept = np.append(True, steps[:, 0] > 0)
        return Track(lines[kept], values[kept])

    def _check_spellings(self) -> None:
        """Ids that are nearly alike, and never there at the same time, may be one mover or two."""
        first: dict[str, str] = {}
        for name, track in self.of.items():
            other = first.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
            if other != name and not np.isin(track.values[:, 0], self.of[other].values[:, 0]).any():
                raise InputError(
                    f"{self._where(name)}: {name!r:.40} is nearly the {other!r:.40} of line {self.of[other].lines[0]}. "
                    "Spell them alike, or rename one."
                )

    def _placed(self, name: str) -> dict[str, float | None]:
        columns = ("lon", "lat") if self.reading.coordinates == "degrees" else ("x_m", "y_m")
        place = dict(zip(columns, self.of[name].values[0, 1:3].tolist(), strict=True))
        validated(DeviceRow, place, lambda key: self._where(name))
        return {"x_m": None, "y_m": None, "lon": None, "lat": None, **place}

    def device_table(self, listed: Table | None) -> Table:
        """The device table with each tracked device at its first position. Without a table, the ids are the devices."""
        if listed is None:
            if not 0 < len(self.device_ids) <= MAX_LISTED_DEVICES:
                raise InputError(f"{self.path}: it has {len(self.device_ids):,} devices. List them in tables.devices.")
            lines = [int(self.of[name].lines[0]) for name in self.device_ids]
            listed = Table(str(self.path), [DeviceRow()] * len(lines), lines)
            self.devices = dict(enumerate(self.device_ids))
            self.found.notes.append(f"{self.path}: devices 0 to {len(lines) - 1} are its ids {some(self.device_ids)}")
        else:
            self.devices = dict(zip(self._rows_in(listed), self.device_ids, strict=True))
            if len(self.devices) < len(self.device_ids):
                raise InputError(f"{self.path}: two of its ids name one row of {listed.origin}. Spell them alike.")
        rows = list(listed.rows)
        for index, name in self.devices.items():
            rows[index] = rows[index].model_copy(update=self._placed(name))
        return Table(listed.origin, rows, listed.lines, listed.columns)

    def _rows_in(self, listed: Table) -> Sequence[int]:
        """An id is a label in the table's column id or name. If none is, ids may be its rows' numbers."""
        cells, ids = read_cells(Path(listed.origin), list(DeviceRow.model_fields), Findings()), self.device_ids
        by_column = [
            {label.casefold(): row for row, label in enumerate(cells.column(column))}
            for column in ("id", "name")
            if column in cells.header
        ]
        rows = max(by_column, key=lambda each: sum(name.casefold() in each for name in ids), default={})
        if not (unknown := [name for name in ids if name.casefold() not in rows]):
            return [rows[name.casefold()] for name in ids]
        if unknown == ids and all(re.fullmatch(r"[0-9]{1,18}", name) for name in ids):
            first = int(list(map(int, ids)) == list(range(1, len(listed) + 1)))
            if not (unknown := [name for name in ids if int(name) - first >= len(listed)]):
                self.found.notes.append(f"{self.path}: its ids are the rows of {listed.origin}, counted from {first}")
                return [int(name) - first for name in ids]
        fix = suggestion(unknown[0], rows) if rows else "Give that table a column id, or count its rows from 0."
        raise InputError(
            f"{self._where(unknown[0])}: {unknown[0]:.40} is none of the devices of {listed.origin}. {fix}"
        )

    def node_table(self, nodes: Table) -> Table:
        """ec1 is the first UAV. So is uav1, unless there is a uav0."""
        uavs, rows = [index for index, row in enumerate(nodes.rows) if row.kind == "uav"], list(nodes.rows)
        numbers = [int(re.sub(r"\D", "", name) or 1) for name in self.uav_ids]
        for name, number in zip(self.uav_ids, numbers, strict=True):
            place, height_m = number - min(*numbers, 1), float(self.of[name].values[0, 3])
            if place >= len(uavs) or uavs[place] in self.nodes:
                raise InputError(
                    f"{self._where(name)}: {name} is no further UAV of the {len(uavs)}. Name them ec1, ec2, …."
                )
            self.nodes[index := uavs[place]] = name
            altitude = {} if math.isnan(height_m) else {"altitude_m": max(height_m, LOWEST_M)}
            rows[index] = rows[index].model_copy(update=self._placed(name) | altitude)
        return Table(nodes.origin, rows, nodes.lines)

    def arrays(
        self, scenario: Scenario, kept: IntArray, altitudes_m: FloatArray, in_metres: Callable[[FloatArray], FloatArray]
    ) -> dict[str, FloatArray]:
        """`kept` are the rows of the device table that take part."""
        movers = {number: self.devices[row] for number, row in enumerate(kept.tolist()) if row in self.devices}
        movers |= {len(kept) + node: name for node, name in self.nodes.items()}
        tracks, jumpers = list[FloatArray](), []
        for mover, name in movers.items():
            rows = np.insert(self.of[name].values, 0, mover, axis=1)
            rows[:, 2:4] = in_metres(rows[:, 2:4])
            if mover >= len(kept):
                self._check_flight(name, rows, scenario, float(altitudes_m[mover - len(kept)]))
            else:
                rows[:, 4] = 0
                if not self.read.teleports:
                    self._check_speed(name, rows, FASTEST_M_PER_S, BY_KEYS)
                elif (rows[:-1, 1][_speeds(rows) > FASTEST_M_PER_S] < scenario.motion.duration_s).any():
                    jumpers.append(name)
            tracks.append(rows)
        if jumpers:
            self.found.warnings.append(
                f"{self.path}: these are teleported, and cross the gap in a line: {some(jumpers)}"
            )
        self._describe(tracks)
        end_s = self._end_s(list(movers.values()), scenario)
        return {TRACKS: np.vstack([np.zeros((0, 5)), *tracks]), TRACKS_END: np.array(end_s)}

    def _describe(self, tracks: Sequence[FloatArray]) -> None:
        span_s = max((rows[-1, 1] for rows in tracks), default=0)
        way_m = max((np.linalg.norm(np.diff(rows[:, 2:], axis=0), axis=1).sum() for rows in tracks), default=0)
        top_m_per_s = max((_speeds(rows).max(initial=0) for rows in tracks), default=0)
        self.found.notes.append(
            f"{self.path}: {len(tracks)} mover{'s' * (len(tracks) != 1)} over {span_s:,.6g} s, going up to "
            f"{way_m:,.4g} m at up to {top_m_per_s:.3g} m/s; "
            f"read in {self.reading.time_unit} and {self.reading.coordinates}"
        )

    def _check_flight(self, name: str, rows: FloatArray, scenario: Scenario, usual_m: float) -> None:
        """Check a UAV's track against its limits, and fill in the altitudes that the file leaves out. It may land."""
        limits, given = scenario.flight, ~np.isnan(rows[:, 4])
        for row in np.flatnonzero((rows[:, 4] < -GROUND_M) | (rows[:, 4] > limits.max_altitude_m))[:1]:
            raise InputError(
                f"{self._where(name, row)}: {name} is at {rows[row, 4]:g} m. Keep it from the ground to "
                f"flight.max_altitude_m = {limits.max_altitude_m:g}, or set that or tables.track_ground_m."
            )
        rows[:, 4] = np.interp(rows[:, 1], rows[given, 1], rows[given, 4].clip(LOWEST_M)) if given.any() else usual_m
        self._check_speed(name, rows, limits.max_speed_m_per_s, "Raise flight.max_speed_m_per_s, or check the units")

    def _check_speed(self, name: str, rows: FloatArray, most_m_per_s: float, fix: str) -> None:
        for row in np.flatnonzero((speeds := _speeds(rows)) > SLACK * most_m_per_s)[:1]:
            raise InputError(
                f"{self._where(name, row + 1)}: {name:.40} gets here at {speeds[row]:,.0f} m/s, and the "
                f"most is {most_m_per_s:g}. {fix}."
            )

    def _end_s(self, names: list[str], scenario: Scenario) -> float:
        """The time until which the tracks are known. An id with a single row stands still."""
        times_s = {name: self.of[name].values[:, 0] for name in names if len(self.of[name].lines) > 1}
        if self.read.endless or not times_s:
            return math.inf
        motion, last = scenario.motion, max(times_s, key=lambda name: times_s[name][-1])
        end_s, until_s = round(times_s[last][-1], 6), motion.duration_s * (1 - 1e-9)
        if end_s < until_s:
            raise InputError(
                f"{self._where(last, -1)}: the track of {last:.40} ends after {end_s:g} s, and the run lasts "
                f"{motion.duration_s:g} s. Give --frames {int(end_s / motion.frame_s + 1e-9)}, or a longer track."
            )
        away = [name for name, each in times_s.items() if each[0] > 0 or round(each[-1], 6) < until_s]
        if away and motion.frames:
            self.found.warnings.append(
                f"{self.path}: these are served throughout, and stand still before their first row and after their "
                f"last: {some(away)}"
            )
        return end_s


def _speeds(rows: FloatArray) -> FloatArray:
    steps = np.diff(rows, axis=0)
    return np.linalg.norm(steps[:, 2:], axis=1) / np.maximum(steps[:, 1], 1e-12)
