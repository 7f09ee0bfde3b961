"""What a track file's numbers mean. What it leaves open is taken only if a single reading is plausible."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.config.scenario import Tables
from drm_emulator.errors import InputError
from drm_emulator.inputs.positions import MAX_SPAN_DEG
from drm_emulator.inputs.track_forms import Points

FASTEST_M_PER_S = 150  # of a device: a high-speed train's
UAV_ID = re.compile(r"(ec|uav)[ _-]?(\d{0,6})", re.I)
PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "100ns": 1e7, "ns": 1e9, "days": 1 / 86_400}
STEP_S = (0.0009, 3600)  # between two rows of a mover
THIS_CENTURY_S = (946_684_800, 4_102_444_800)  # since 1970
BEFORE_1970_S = {"100ns": 62_135_596_800, "days": 2_209_161_600}  # where .NET and spreadsheets count from
DEGREE_M = 111_000
HEAD_M = 3  # no headset is higher over its floor
GROUND_M = 5  # how far from the ground an altimeter may put it


class Track(NamedTuple):
    """One mover's rows, in the order of time."""

    lines: IntArray
    values: FloatArray  # as in `Points`


class Reading(NamedTuple):
    time_unit: str
    coordinates: str


def in_our_units(path: Path, points: Points, of: dict[str, Track], keys: Tables) -> Reading:
    """Changes the tracks to seconds from the first row, with y as north and the height over the ground."""
    if _has_y_up(path, points, of, keys):
        for _, values in of.values():
            values[:, 2:] = values[:, :1:-1].copy()
    reading, start = _reading(path, points, of, keys), points.values[:, 0].min()
    for name, (lines, values) in of.items():
        values[:, 0] = (values[:, 0] - start) / PER_SECOND[reading.time_unit]
        if UAV_ID.fullmatch(name) and not np.isnan(values[:, 3]).all():
            values[:, 3] -= _ground_m(f"{path}, line {lines[0]}: {name}", points, reading, values[:, 3], keys)
    return reading


def _has_y_up(path: Path, points: Points, of: dict[str, Track], keys: Tables) -> bool:
    """As game engines and headsets have it."""
    whole = {name: values for name, (_, values) in of.items() if not np.isnan(values[:, 3]).any()}
    if keys.track_up == "y" and (points.vertical != "z_m" or len(whole) < len(of)):
        raise InputError(f'{path}: tables.track_up is "y", but not every row has a z. Give one, or leave that key out.')
    if keys.track_up or points.vertical != "z_m" or points.coordinates == "degrees" or len(whole) < len(of):
        return keys.track_up == "y"
    walkers = [values for name, values in whole.items() if not UAV_ID.fullmatch(name)]
    y, z = np.concatenate(judged := walkers or list(whole.values()))[:, 2:].T
    along_y_m, along_z_m = np.sum([np.ptp(values[:, 2:], axis=0) for values in judged], axis=0)
    if walkers:
        plausible = along_z_m > max(along_y_m, 0.1) or (0 < abs(y).max() <= HEAD_M < abs(z).max())
    else:
        plausible = along_z_m > along_y_m and y.min() > HEAD_M and not points.coordinates
    if plausible:
        raise InputError(
            f"{path}: y runs from {y.min():g} to {y.max():g} and z from {z.min():g} to {z.max():g}, so either could "
            'point up. Set tables.track_up = "y", as in Unity and OpenXR, or "z".'
        )
    return False


def _reading(path: Path, points: Points, of: dict[str, Track], keys: Tables) -> Reading:
    steps = np.concatenate([np.diff(values[:, :3], axis=0) for _, values in of.values()])
    steps = steps[steps[:, 0] > 0]
    step = float(np.median(steps[:, 0])) if len(steps) else 1.0
    with np.errstate(over="ignore"):
        speeds = np.hypot(steps[:, 1], steps[:, 2]) / steps[:, 0]
    speed = np.quantile(speeds[speeds > 0], 0.95, method="lower") if speeds.any() else 0.0  # without a few jumps
    xy = np.concatenate([values[:, 1:3] for _, values in of.values()])
    fits_a_site = bool((abs(xy) <= (360, 90)).all() and np.ptp(xy, axis=0).max() < MAX_SPAN_DEG)
    said = keys.track_coordinates or points.coordinates
    if not (said or speed) and fits_a_site and 0 < np.ptp(xy, axis=0).max() < 0.1:
        raise InputError(
            f'{path}: x and y could be degrees or metres. Set tables.track_coordinates = "degrees" or "m".'
        )
    units, readings = _time_units(points, step, keys), []
    for unit in units if speed else units[:1]:  # where nothing moves, the unit changes no position
        # As metres, a speed that degrees make plausible is a millimetre a second.
        for coordinates in [said] if said else ["degrees", "m"] if fits_a_site and speed else ["m"]:
            if speed * PER_SECOND[unit] * (DEGREE_M if coordinates == "degrees" else 1) <= FASTEST_M_PER_S:
                readings.append(Reading(unit, coordinates))
                break
    if len(readings) > 1:
        span = np.ptp(points.values[:, 0])
        ways = " or ".join(f"{span / PER_SECOND[unit]:,.6g} s" for unit, _ in readings)
        choices = " or ".join(f'"{unit}"' for unit, _ in readings)
        raise InputError(
            f"{path}: its times have no unit, and could span {ways}. Set tables.track_time_unit = {choices}."
        )
    return readings[0] if readings else Reading(units[0], said or "m")  # whose speed is then refused, by its line


def _time_units(points: Points, step: float, keys: Tables) -> list[str]:
    """Those that the times could have, by their size and by how far the rows are apart."""
    if keys.track_time_unit:
        return [keys.track_time_unit]
    fitting = [unit for unit, per_second in PER_SECOND.items() if STEP_S[0] <= step / per_second <= STEP_S[1]]
    for unit, per_second in PER_SECOND.items():
        since_1970_s = points.values[0, 0] / per_second - BEFORE_1970_S.get(unit, 0)
        is_date = THIS_CENTURY_S[0] < since_1970_s < THIS_CENTURY_S[1] and step / per_second <= 60
        if is_date and not points.in_seconds:  # or it counts thousandths of that from a machine's start
            return [unit, *(each for each in fitting if PER_SECOND[each] == 1e3 * per_second)]
        if is_date and per_second > 1:  # whatever its heading says
            return [unit]
    return ["s"] if points.in_seconds else [unit for unit in fitting if unit != "days"] or ["s"]


def _ground_m(who: str, points: Points, reading: Reading, altitudes_m: FloatArray, keys: Tables) -> float:
    if keys.track_ground_m is not None:
        return keys.track_ground_m
    lowest_m = np.nanmin(altitudes_m)
    from_gps = points.vertical == "altitude_m" and reading.coordinates == "degrees"
    if points.vertical == "elevation_m" or (from_gps and not math.isclose(lowest_m, 0, abs_tol=GROUND_M)):
        raise InputError(
            f"{who} is at {lowest_m:g} m or more, which may be over the sea. Set tables.track_ground_m to the ground's "
            "altitude, or to 0 if these are heights over the ground."
        )
    return 0.0
