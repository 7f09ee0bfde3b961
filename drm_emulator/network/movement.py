"""Where the devices and nodes of a run are at any time, as far as that is known before it. It holds no channel."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray, IntArray
from drm_emulator.config.settings import Motion, Settings
from drm_emulator.errors import InputError
from drm_emulator.network.instance import Instance
from drm_emulator.network.propagation import PROPAGATION, Propagation
from drm_emulator.network.walk import waypoints

# Optional arrays of an instance. A track's rows are a mover (a device, or K + a node), a time, x, y and z.
TRACKS, TRACKS_END, ALTITUDES = "tracks", "tracks_end_s", "node_altitude_m"
LEG_S, MOST_LEG_FRAMES = 0.02, 32
MOST_LINKS = 200_000  # devices times nodes
MOST_STORED_TIMES = 2000


class Positions(NamedTuple):
    """The positions in a run in which something moved.

    The arrays have a row for each of `time_s`, which starts with frame 0.
    """

    time_s: FloatArray
    device_xy_m: FloatArray
    node_xy_m: FloatArray
    node_altitude_m: FloatArray
    flight_m: FloatArray  # x, y and z of each UAV that was steered, after every leg


def leg_frames(motion: Motion) -> int:
    """Mean gains are worked out every so many frames, and a UAV keeps its velocity for as long."""
    return min(max(round(LEG_S / motion.frame_s), 1), MOST_LEG_FRAMES) if motion.live else 1


@dataclass(frozen=True, eq=False)
class Movement:
    """How devices and UAVs move during a run. The arrays are doubles, as a spec stores them."""

    routes: FloatArray  # as TRACKS, sorted, with a row or more for every device and node
    nodes: FloatArray  # a row for each: its platform, whether it is a BS, and whether a controller steers it
    models: FloatArray  # as PROPAGATION

    @classmethod
    def of(cls, net: Instance, settings: Settings) -> Self | None:
        """The movement that the settings call for, or None if nothing moves."""
        motion = settings.motion
        if not (motion.frames and (motion.walk or settings.steers or TRACKS in net.extras)):
            return None
        starts_m = _checked_starts_m(net, settings)
        tracks = checked_routes(np.asarray(net.extras.get(TRACKS, np.zeros((0, 5)))), len(starts_m))
        routes = dict(enumerate(np.column_stack([np.zeros(len(starts_m)), starts_m])[:, None]))
        tracked = _by_mover(tracks)
        for group in (*net.pairs.tolist(), *net.unpaired[:, None].tolist()) if motion.walk else ():
            if not tracked.keys() & set(group):
                steps = np.pad(waypoints(settings, group[0]), [(0, 0), (0, 1)])
                routes |= {device: routes[device] + steps for device in group}
        for mover, rows in tracked.items():
            routes[mover] = rows[: np.searchsorted(rows[:, 0], motion.duration_s) + 1]
        untracked = ~np.isin(len(net.h) + np.arange(len(net.is_bs)), list(tracked))
        steered = ~net.is_bs & untracked & settings.steers
        if not (steered.any() or any(np.ptp(rows[:, 1:], axis=0).any() for rows in routes.values())):
            return None
        rows = np.vstack([np.insert(each, 0, mover, axis=1) for mover, each in routes.items()])
        return cls(rows, np.column_stack([net.node_platform, net.is_bs, steered]) * 1.0, net.extras[PROPAGATION])

    @cached_property
    def propagation(self) -> Propagation:
        return Propagation.of(self.models)

    @cached_property
    def node_platform(self) -> IntArray:
        return self.nodes[:, 0].astype(int)

    @cached_property
    def is_bs(self) -> BoolArray:
        return self.nodes[:, 1] > 0

    @cached_property
    def steered(self) -> BoolArray:
        return self.nodes[:, 2] > 0

    @cached_property
    def _routes(self) -> list[FloatArray]:
        return list(_by_mover(self.routes).values())

    @property
    def device_count(self) -> int:
        return len(self._routes) - len(self.nodes)

    def at(self, times_s: FloatArray) -> tuple[FloatArray, FloatArray]:
        """(times, devices, 2) and (times, nodes, 3). A UAV that is steered is where it started."""
        xyz_m = np.array([[np.interp(times_s, rows[:, 0], each) for each in rows.T[1:]] for rows in self._routes])
        devices, nodes = np.split(xyz_m.transpose(2, 0, 1), [self.device_count], axis=1)
        return devices[:, :, :2], nodes

    def travelled_m(self, times_s: FloatArray, least_m_per_s: float) -> tuple[FloatArray, FloatArray]:
        """(times, devices) and (times, nodes). A device that is slower counts as having that speed."""
        columns = []
        for mover, rows in enumerate(self._routes):
            least = least_m_per_s if mover < self.device_count else 0
            beyond_m = np.maximum(np.linalg.norm(np.diff(rows[:, 1:], axis=0), axis=1) - least * np.diff(rows[:, 0]), 0)
            columns.append(least * times_s + np.interp(times_s, rows[:, 0], np.append(0, beyond_m.cumsum())))
        devices, nodes = np.hsplit(np.column_stack(columns), [self.device_count])
        return devices, nodes

    def positions(self, motion: Motion, flight_m: FloatArray) -> Positions:
        frames = np.unique(np.linspace(0, motion.frames, min(motion.frames, MOST_STORED_TIMES) + 1).round())
        device_xy_m, node_xyz_m = self.at(frames * motion.frame_s)
        legs = np.arange(len(flight_m))
        for node, path_m in zip(np.flatnonzero(self.steered), flight_m.transpose(1, 2, 0), strict=True):
            node_xyz_m[:, node] = np.column_stack([np.interp(frames / leg_frames(motion), legs, x) for x in path_m])
        return Positions(frames * motion.frame_s, device_xy_m, node_xyz_m[..., :2], node_xyz_m[..., 2], flight_m)


def _by_mover(routes: FloatArray) -> dict[int, FloatArray]:
    movers, starts = np.unique(routes[:, 0], return_index=True)
    return dict(zip(movers.astype(int).tolist(), np.split(routes[:, 1:], starts[1:]), strict=False))


def checked_routes(routes: FloatArray, movers: int) -> FloatArray:
    shaped = routes.ndim == 2 and routes.shape[1] == 5 and routes.dtype.kind in "iuf" and np.isfinite(routes).all()
    if not (shaped and np.isin(routes[:, 0], np.arange(movers)).all()):
        raise InputError(f"{TRACKS} must have rows of a device or node, a time, x, y and z. Draw the instance again.")
    return routes[np.lexsort((routes[:, 1], routes[:, 0]))].astype(float)


def _checked_starts_m(net: Instance, settings: Settings) -> FloatArray:
    """(devices + nodes, 3), if this network can move as asked."""
    devices, nodes, motion = len(net.h), len(net.is_bs), settings.motion
    key = "motion.walk" if motion.walk else "flight.policy, or a controller that flies," if settings.steers else TRACKS
    shapes = {"device_xy_m": (devices, 2), "node_xy_m": (nodes, 2), ALTITUDES: (nodes,), "h_rms": net.h.shape}
    arrays = {name: np.asarray(net.extras.get(name, "")) for name in shapes}
    whole = all(each.shape == shapes[name] and each.dtype.kind == "f" for name, each in arrays.items())
    if not (whole and all(np.isfinite(each).all() for each in arrays.values())) or PROPAGATION not in net.extras:
        raise InputError(
            f"{key} needs a network that this release has drawn from positions, and this one has fixed channels. "
            "Run its scenario without channels.file, or leave that key out."
        )
    if {"h_later", "g_later", "h_estimate"} & net.extras.keys():
        raise InputError(f"{key} cannot change your own frames or estimates. Leave one of them out.")
    if devices * nodes > MOST_LINKS:
        raise InputError(f"{key} takes up to {MOST_LINKS:,} devices times nodes, not {devices * nodes:,}. Use fewer.")
    if (end_s := float(np.max(net.extras.get(TRACKS_END, np.inf)))) < motion.duration_s * (1 - 1e-9):
        raise InputError(f"its tracks end after {end_s:g} s. Give --frames {int(end_s / motion.frame_s + 1e-9)}.")
    Propagation.of(net.extras[PROPAGATION])
    heights_m = np.append(np.zeros(devices), arrays[ALTITUDES])
    return np.column_stack([np.vstack([arrays["device_xy_m"], arrays["node_xy_m"]]), heights_m])
