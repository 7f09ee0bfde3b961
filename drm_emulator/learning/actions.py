"""The kinds of action that an environment takes. Each says what an agent sees for it, and what its numbers mean."""

import numpy as np

from drm_emulator.arrays import FloatArray, power_of
from drm_emulator.errors import assumed
from drm_emulator.live.action import Action
from drm_emulator.live.observation import Observation
from drm_emulator.live.readings import FEATURE_COUNT, WIDEST_NATS
from drm_emulator.network.instance import Instance
from drm_emulator.spec.run_spec import RunSpec

FARTHEST_M = 500.0  # a distance that is seen as 1


class Priorities:
    """An agent has a row for each device in both its observation and its action."""

    lowest, flies = 0.0, False
    by_device = True  # nothing but those rows, so that all platforms' together need no padding

    def __init__(self, role: str, spec: RunSpec, net: Instance, rows: int) -> None:
        """`rows` is the most devices that a seed can give it. Those beyond this seed's are zeros."""
        self.role, self.spec, self.rows, part = role, spec, rows, spec.layout.parts[role]
        self.antennas, self.receivers = len(part.antennas), len(net.h)

    @property
    def acts(self) -> bool:
        return bool(self.rows)

    @property
    def action_size(self) -> int:
        return self.rows

    @property
    def seen_size(self) -> int:
        return self.rows * FEATURE_COUNT

    def observed(self, seen: Observation) -> FloatArray:
        return self._padded(seen.features, self.rows)

    def action(self, numbers: FloatArray, seen: Observation) -> Action:
        return Action(priorities=numbers[: len(seen.devices)])

    @staticmethod
    def _padded(values: FloatArray, rows: int) -> FloatArray:
        if len(values) == rows:
            return values.astype(np.float32, copy=False).ravel()
        padded = np.zeros((rows, *values.shape[1:]), np.float32)
        padded[: len(values)] = values
        return padded.ravel()


class Power(Priorities):
    """The share of its power that each device's beam keeps. Priced DRM aims the beams."""

    def action(self, numbers: FloatArray, seen: Observation) -> Action:
        return Action(power=numbers[: len(seen.devices)])


class Beams(Priorities):
    """Real and imaginary parts by device and antenna, where 1 is the root of a node's budget.

    It also sees its channels to its own devices and then to the others', each with its size in dB over 60.
    """

    lowest, by_device = -1.0, False

    @property
    def action_size(self) -> int:
        return self.rows * self.antennas * 2

    @property
    def seen_size(self) -> int:
        return super().seen_size + self.receivers * self.antennas * 2

    def observed(self, seen: Observation) -> FloatArray:
        view, net = seen.view, seen.view.network
        h = np.vstack([net.h, view.h_out]) * np.sqrt(net.node_power_w / net.noise_w)[net.antenna_node]
        h *= np.minimum(np.log1p(power_of(h)) / WIDEST_NATS, 1) / (abs(h) + 1e-30)
        return np.append(super().observed(seen), self._padded(np.stack([h.real, h.imag], axis=2), self.receivers))

    def action(self, numbers: FloatArray, seen: Observation) -> Action:
        view, parts = seen.view, numbers.reshape(self.rows, self.antennas, 2)[: len(seen.devices)]
        q = (parts[..., 0] + 1j * parts[..., 1]) * np.sqrt(view.transmit_power_w)[view.network.antenna_node]
        return Action(beams=view.within_budgets(q))


class Flight(Priorities):
    """A UAV's velocity, where 1 is its top speed. It also sees where its devices are from it, and its altitude."""

    lowest, flies, by_device = -1.0, True, False

    @property
    def acts(self) -> bool:
        return bool(self.rows and len(self.spec.steered_nodes(self.role)))

    @property
    def action_size(self) -> int:
        return 3

    @property
    def seen_size(self) -> int:
        return super().seen_size + 2 * self.rows + 1

    def observed(self, seen: Observation) -> FloatArray:
        places = assumed(seen.places, "a UAV that flies knows where it is")
        offsets_m, altitude_m = places.device_xy_m[seen.devices] - places.node_xyz_m[0, :2], places.node_xyz_m[0, 2]
        where = np.append(self._padded(offsets_m, self.rows), altitude_m) / FARTHEST_M
        return np.append(super().observed(seen), np.clip(where, -1, 1)).astype(np.float32)

    def action(self, numbers: FloatArray, seen: Observation) -> Action:
        return Action(velocity_m_per_s=numbers * self.spec.settings.flight.max_speed_m_per_s)


Kind = Priorities
KINDS: dict[str, type[Kind]] = {"priorities": Priorities, "power": Power, "beams": Beams, "flight": Flight}
