"""Where things stand: hexagonal cells, pairs inside them, and pairs in a belt beyond them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.config.scenario import Cloud, Scenario, rings_of
from drm_emulator.errors import InputError

MAX_TRIES = 20_000
_ANGLES = np.arange(6) * np.pi / 3
NEIGHBOURS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])  # also the normals of a cell's six sides


@dataclass(frozen=True)
class Cells:
    centres_m: FloatArray  # (BSs, 2)
    spacing_m: float

    def beyond_m(self, point_m: FloatArray) -> float:
        """How far a point lies outside the nearest cell; negative inside it."""
        if not len(self.centres_m):
            return float(np.hypot(*point_m))
        return float(((point_m - self.centres_m) @ NEIGHBOURS.T).max(axis=1).min() - self.spacing_m / 2)

    def anywhere(self, rng: np.random.Generator, count: int) -> FloatArray:
        """(count, 2) points that are uniform over the cells. A hexagon is three rhombi."""
        corners = np.exp(1j * (np.pi / 6 + 2 * np.pi / 3 * (rng.integers(3, size=(count, 1)) + np.arange(2))))
        offsets_m = (corners * rng.random((count, 2))).sum(axis=1) * self.spacing_m / math.sqrt(3)
        return rng.choice(self.centres_m, count) + np.column_stack([offsets_m.real, offsets_m.imag])

    def to_nearest_bs_m(self, point_m: FloatArray) -> float:
        return float(np.linalg.norm(point_m - self.centres_m, axis=1).min(initial=np.inf))


def hexagonal_cells(count: int, spacing_m: float) -> Cells:
    """The most compact cells of a hexagonal lattice: outwards from one, ring by ring."""
    reach = range(-math.isqrt(count) - 1, math.isqrt(count) + 2)
    lattice = np.array([i * NEIGHBOURS[0] + j * NEIGHBOURS[1] for i in reach for j in reach])
    angle = np.arctan2(lattice[:, 1], lattice[:, 0]).round(9) % (2 * np.pi)
    order = np.lexsort((angle, np.linalg.norm(lattice, axis=1).round(9)))
    return Cells(lattice[order[:count]] * spacing_m, spacing_m)


def period_m(cloud: Cloud) -> complex:
    """The shift by which the cells repeat, as x + iy, and likewise in every 60° from it. 0 without wrap-around."""
    if not cloud.wrap_around or (rings := rings_of(cloud.bs_count)) is None:
        return 0
    return complex(*((rings + 1) * NEIGHBOURS[0] + rings * NEIGHBOURS[1]) * cloud.bs_spacing_m)


def lengths_m(offsets_m: FloatArray, period_m: complex = 0) -> FloatArray:
    """Of (…, 2) offsets. If the cells repeat, each is that to the nearest copy."""
    if not period_m:
        return np.linalg.norm(offsets_m, axis=-1)
    turn, periods = np.exp(1j * np.pi / 3), (offsets_m[..., 0] + 1j * offsets_m[..., 1]) / period_m
    rows = np.round(periods.imag / turn.imag)
    rest = periods - rows * turn - np.round((periods - rows * turn).real)
    return abs(rest[..., None] - np.append(0, turn ** np.arange(6))).min(axis=-1) * abs(period_m)


def distances_m(rows_xy_m: FloatArray, columns_xy_m: FloatArray, period_m: complex = 0) -> FloatArray:
    return lengths_m(rows_xy_m[:, None] - columns_xy_m, period_m)


def compact_groups(xy_m: FloatArray, groups: int) -> IntArray:
    """Each point's group. The points are halved across their longer side, again and again, so sizes stay even."""
    if groups == 1:
        return np.zeros(len(xy_m), int)
    along = int(np.ptp(xy_m[:, 1]) > np.ptp(xy_m[:, 0]))
    order = np.lexsort((xy_m[:, 1 - along].round(6), xy_m[:, along].round(6)))
    first, second = np.split(order, [len(xy_m) * (groups // 2) // groups])
    group = np.empty(len(xy_m), int)
    group[first] = compact_groups(xy_m[first], groups // 2)
    group[second] = groups // 2 + compact_groups(xy_m[second], groups - groups // 2)
    return group


def place_pair(scenario: Scenario, cells: Cells, rng: np.random.Generator, *, at_edge: bool) -> FloatArray:
    """(2, 2) positions in metres. Both devices are inside the cells, or both outside."""
    margin_m = cells.spacing_m / math.sqrt(3) + (2 * scenario.uav.belt_m if at_edge else 0)
    low, high = cells.centres_m.min(0, initial=0) - margin_m, cells.centres_m.max(0, initial=0) + margin_m

    def on_its_side(point_m: FloatArray) -> bool:
        outside = cells.beyond_m(point_m) > 0
        return outside == at_edge and cells.to_nearest_bs_m(point_m) >= scenario.cloud.bs_clearance_m

    def partner_offset_m() -> FloatArray:
        angle = rng.uniform(0, 2 * np.pi)
        distance_m = rng.uniform(scenario.devices.pair_distance_min_m, scenario.devices.pair_distance_max_m)
        return distance_m * np.array([np.cos(angle), np.sin(angle)])

    first = _accept(
        lambda: rng.uniform(low, high), lambda p: on_its_side(p) and cells.beyond_m(p) <= scenario.uav.belt_m
    )
    return np.array([first, _accept(lambda: first + partner_offset_m(), on_its_side)])


def _accept(propose: Callable[[], FloatArray], allowed: Callable[[FloatArray], bool]) -> FloatArray:
    for _ in range(MAX_TRIES):
        if allowed(point := propose()):
            return point
    raise InputError(
        "no room to place a device pair. Raise cloud.bs_spacing_m or uav.belt_m, "
        "or lower cloud.bs_clearance_m or devices.pair_distance_min_m."
    )
