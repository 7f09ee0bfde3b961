"""From a file's points to the tracks of a network's devices and UAVs."""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.config.scenario import MAX_LISTED_DEVICES, Scenario
from drm_emulator.config.validation import validated
from drm_emulator.errors import InputError
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.table_file import read_cells
from drm_emulator.inputs.tables import DeviceRow, Table
from drm_emulator.inputs.track_forms import Point, read_points
from drm_emulator.network.movement import TRACKS, TRACKS_END
from drm_emulator.network.plausibility import some

FASTEST_M_PER_S = 150  # of a device: a high-speed train's
UAV_ID = re.compile(r"(ec|uav)[ _-]?(\d{0,6})", re.I)
SLACK = 1.01  # for positions that were rounded


def _in_natural_order(name: str) -> tuple[str, str]:
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name.casefold()), name


class Tracks:
    """Time 0 is the file's earliest."""

    def __init__(self, path: Path, found: Findings) -> None:
        self.path, self.found, self.read = path, found, read_points(path, found)
        self.start_s = min(point.time_s for points in self.read.of.values() for point in points)
        self.of = {
            name: self._in_time(name, self.read.of[name]) for name in sorted(self.read.of, key=_in_natural_order)
        }
        self.uav_ids = [name for name in self.of if UAV_ID.fullmatch(name)]
        self.device_ids = [name for name in self.of if name not in self.uav_ids]
        self.devices: dict[int, str] = {}  # each row of the device table that has a track, with its id
        self.nodes: dict[int, str] = {}

    def _where(self, point: Point) -> str:
        return f"{self.path}, line {point.line}"

    def _in_time(self, name: str, points: list[Point]) -> list[Point]:
        kept: list[Point] = []
        for point in sorted(points, key=lambda each: each.time_s):
            if not kept or point.time_s > kept[-1].time_s:
                kept.append(point)
            elif (point.x, point.y) != (kept[-1].x, kept[-1].y):
                raise InputError(
                    f"{self._where(point)}: {name:.40} is elsewhere at the same time in line {kept[-1].line}. "
                    "Keep one of the two, or write the times with more digits."
                )
        return kept

    def _numbers(self) -> list[int] | None:
        """The device ids, if all are whole numbers. A table's must follow each other, or rows may have been lost."""
        if not all(re.fullmatch(r"[0-9]{1,18}", name) for name in self.device_ids):
            return None
        numbers = list(map(int, self.device_ids))
        for before, number, name in zip(numbers, numbers[1:], self.device_ids[1:], strict=False):
            if number != before + 1 and not self.read.come_and_go:
                raise InputError(
                    f"{self._where(self.of[name][0])}: the ids go from {before} to {name}. Number them without a gap, "
                    "or give them names, such as ue7."
                )
        return numbers

    def _placed(self, name: str) -> dict[str, float | None]:
        point, (x, y) = self.of[name][0], ("lon", "lat") if self.read.in_degrees else ("x_m", "y_m")
        validated(DeviceRow, {x: point.x, y: point.y}, lambda key: self._where(point))
        return {"x_m": None, "y_m": None, "lon": None, "lat": None, x: point.x, y: point.y}

    def device_table(self, listed: Table | None) -> Table:
        """The device table with each tracked device at its first position. Without a table, the ids are the devices."""
        if listed is None:
            if not 0 < len(self.device_ids) <= MAX_LISTED_DEVICES:
                raise InputError(f"{self.path}: it has {len(self.device_ids):,} devices. List them in tables.devices.")
            self._numbers()
            lines = [self.of[name][0].line for name in self.device_ids]
            listed, self.devices = (
                Table(str(self.path), [DeviceRow()] * len(lines), lines),
                dict(enumerate(self.device_ids)),
            )
            self.found.notes.append(f"{self.path}: devices 0 to {len(lines) - 1} are its ids {some(self.device_ids)}")
        else:
            self.devices = dict(zip(self._rows_in(listed), self.device_ids, strict=True))
        rows = list(listed.rows)
        for index, name in self.devices.items():
            rows[index] = rows[index].model_copy(update=self._placed(name))
        return Table(listed.origin, rows, listed.lines)

    def _rows_in(self, listed: Table) -> Sequence[int]:
        """Match the tracks' ids to the table's rows: by its own labels, or else by number, or else in order."""
        cells = read_cells(Path(listed.origin), list(DeviceRow.model_fields), Findings()).rows
        for column in ("id", "name"):
            rows = {cells[line].get(column, "").casefold(): index for index, line in enumerate(listed.lines)}
            if all(name.casefold() in rows for name in self.device_ids):
                return [rows[name.casefold()] for name in self.device_ids]
        numbers = self._numbers()
        if len(self.device_ids) == len(listed):
            self.found.notes.append(f"{self.path}: its ids {some(self.device_ids)} are the rows of {listed.origin}")
            return range(len(listed))
        if numbers is not None and max(numbers, default=0) < len(listed) and len(set(numbers)) == len(numbers):
            return numbers
        name = self.device_ids[-1]
        raise InputError(
            f"{self._where(self.of[name][0])}: {name:.40} is none of the {len(listed)} devices of {listed.origin}. "
            "Count them from 0, or give that table a column id."
        )

    def node_table(self, nodes: Table) -> Table:
        """ec1 is the first UAV. So is uav1, unless there is a uav0."""
        uavs, rows = [index for index, row in enumerate(nodes.rows) if row.kind == "uav"], list(nodes.rows)
        numbers = [int(re.sub(r"\D", "", name) or 1) for name in self.uav_ids]
        for name, number in zip(self.uav_ids, numbers, strict=True):
            place, first = number - min(*numbers, 1), self.of[name][0]
            if place >= len(uavs) or uavs[place] in self.nodes:
                raise InputError(
                    f"{self._where(first)}: {name} is no further UAV of the {len(uavs)}. Name them ec1, ec2, …."
                )
            self.nodes[index := uavs[place]] = name
            altitude = {} if math.isnan(first.z_m) else {"altitude_m": max(first.z_m, 0.1)}
            rows[index] = rows[index].model_copy(update=self._placed(name) | altitude)
        return Table(nodes.origin, rows, nodes.lines)

    def arrays(
        self, scenario: Scenario, kept: IntArray, altitudes_m: FloatArray, in_metres: Callable[[FloatArray], FloatArray]
    ) -> dict[str, FloatArray]:
        """`kept` are the rows of the device table that take part."""
        movers = {number: self.devices[row] for number, row in enumerate(kept.tolist()) if row in self.devices}
        movers |= {len(kept) + node: name for node, name in self.nodes.items()}
        tracks = [np.zeros((0, 5))]
        for mover, name in movers.items():
            rows = np.array(self.of[name])
            rows[:, 1] -= self.start_s
            rows[:, 2:4], rows[:, 0] = in_metres(rows[:, 2:4]), mover
            if mover < len(kept):
                rows[:, 4] = 0
                self._check_speed(name, rows, FASTEST_M_PER_S, "Check the units of its times and positions")
            else:
                self._check_flight(name, rows, scenario, float(altitudes_m[mover - len(kept)]))
            tracks.append(rows)
        return {TRACKS: np.vstack(tracks), TRACKS_END: np.array(self._end_s(list(movers.values()), scenario))}

    def _check_flight(self, name: str, rows: FloatArray, scenario: Scenario, usual_m: float) -> None:
        """Check a UAV's track against its limits, and fill in the altitudes that the file leaves out."""
        limits, given = scenario.flight, ~np.isnan(rows[:, 4])
        for index in np.flatnonzero((rows[:, 4] < limits.min_altitude_m) | (rows[:, 4] > limits.max_altitude_m))[:1]:
            raise InputError(
                f"{self._where(self.of[name][index])}: {name} is at {rows[index, 4]:g} m. Keep it from "
                f"flight.min_altitude_m = {limits.min_altitude_m:g} to flight.max_altitude_m = "
                f"{limits.max_altitude_m:g}, or set those."
            )
        rows[:, 4] = np.interp(rows[:, 1], rows[given, 1], rows[given, 4]) if given.any() else usual_m
        self._check_speed(name, rows, limits.max_speed_m_per_s, "Raise flight.max_speed_m_per_s, or check the units")

    def _check_speed(self, name: str, rows: FloatArray, most_m_per_s: float, fix: str) -> None:
        steps = np.diff(rows, axis=0)
        speeds = np.linalg.norm(steps[:, 2:], axis=1) / np.maximum(steps[:, 1], 1e-12)
        for index in np.flatnonzero(speeds > SLACK * most_m_per_s)[:1]:
            raise InputError(
                f"{self._where(self.of[name][index + 1])}: {name:.40} gets here at {speeds[index]:,.0f} m/s, and the "
                f"most is {most_m_per_s:g}. {fix}."
            )

    def _end_s(self, names: list[str], scenario: Scenario) -> float:
        """The time until which the tracks are known. An id with a single row stands still."""
        motion, moving = scenario.motion, [name for name in names if len(self.of[name]) > 1]
        if self.read.endless or not moving:
            return math.inf
        name = (max if self.read.come_and_go else min)(moving, key=lambda name: self.of[name][-1].time_s)
        end_s = round(self.of[name][-1].time_s - self.start_s, 6)
        if end_s < motion.duration_s * (1 - 1e-9):
            raise InputError(
                f"{self._where(self.of[name][-1])}: the track of {name:.40} ends after {end_s:g} s, and the run lasts "
                f"{motion.duration_s:g} s. Give --frames {int(end_s / motion.frame_s + 1e-9)}, or a longer track."
            )
        until_s = self.start_s + motion.duration_s * (1 - 1e-9)
        away = [each for each in moving if self.of[each][0].time_s > self.start_s or self.of[each][-1].time_s < until_s]
        if away and motion.frames:
            self.found.warnings.append(
                f"{self.path}: these are served throughout, and stand still before their first row and after their "
                f"last: {some(away)}"
            )
        return end_s
