"""Where the UAVs have flown, as their roles report it for the run's record."""

import math
from collections.abc import Sequence

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.errors import broken
from drm_emulator.network.movement import Positions, leg_frames
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.messages import Finite, WireStruct


class Flown(WireStruct, kw_only=True):
    xyz_m: tuple[Finite, ...]  # of each UAV that the role steers, at the end of one leg after the other

    @classmethod
    def of(cls, ends_m: Sequence[FloatArray]) -> "Flown":
        return cls(xyz_m=tuple(np.ravel(ends_m).tolist()))


class FlightLog:
    def __init__(self, spec: RunSpec) -> None:
        self.spec, self.paths_m = spec, dict[str, list[float]]()

    def take(self, role: str, flown: Flown | None) -> None:
        if flown:
            if not (nodes := len(self.spec.steered_nodes(role))) or len(flown.xyz_m) % (3 * nodes):
                raise broken(f"{role} reports the positions of its own UAVs")
            self.paths_m.setdefault(role, []).extend(flown.xyz_m)

    def positions(self) -> Positions | None:
        """A UAV whose role was lost stays where it was."""
        if not (movement := self.spec.movement):
            return None
        motion = self.spec.settings.motion
        legs = math.ceil(motion.frames / leg_frames(motion))
        flight_m = movement.at(np.zeros(1))[1][:, movement.steered].repeat(legs + 1, axis=0)
        for role, path_m in self.paths_m.items():
            nodes = self.spec.steered_nodes(role)
            ends_m = np.reshape(path_m, (-1, len(nodes), 3))
            flight_m[1:, nodes] = ends_m[np.minimum(np.arange(legs), len(ends_m) - 1)]
        return movement.positions(motion, flight_m)
