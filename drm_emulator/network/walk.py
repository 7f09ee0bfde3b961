"""The random-waypoint walk. The two devices of a pair take the same steps."""

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.config.settings import Settings
from drm_emulator.errors import InputError
from drm_emulator.network.streams import Stream

MOST_WAYPOINTS = 2000  # of one device, about


def waypoints(settings: Settings, device: int) -> FloatArray:
    """Rows of time and of x and y from its start, until the run's end. A longer run begins with the same ones."""
    motion, rng = settings.motion, np.random.default_rng([settings.seed, Stream.WALK, device])
    if motion.duration_s * motion.speed_m_per_s > MOST_WAYPOINTS * motion.walk_range_m:
        raise InputError(f"a device would pass over {MOST_WAYPOINTS:,} waypoints. Raise motion.walk_range_m.")
    time_s, at_m, rows = 0.0, 0j, [(0.0, 0.0, 0.0)]
    while time_s < motion.duration_s and motion.speed_m_per_s:
        goal_m = motion.walk_range_m * np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random())
        time_s, at_m = time_s + abs(goal_m - at_m) / motion.speed_m_per_s, goal_m
        rows.append((time_s, at_m.real, at_m.imag))
        if motion.walk_pause_s:
            rows.append((time_s := time_s + motion.walk_pause_s, at_m.real, at_m.imag))
    return np.array(rows)
