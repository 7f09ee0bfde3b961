"""The models that a network's mean gains were drawn from, so that the gains can follow its positions."""

from dataclasses import dataclass
from typing import Self, get_args

import numpy as np
from pydantic import ValidationError

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.config.scenario import Cloud, Devices, Radio, Scenario, Uav
from drm_emulator.errors import InputError
from drm_emulator.network.path_loss import bs_loss_db, d2d_loss_db, uav_loss_db

PROPAGATION = "propagation"  # an optional array of an instance: the values of KEYS in their order, and two more
KEYS = {
    "radio": ("carrier_hz", "shadowing_distance_m"),
    "cloud": ("loss_at_1km_db", "loss_per_decade_db", "shadowing_db"),
    "uav": ("los_excess_db", "nlos_excess_db", "los_offset_deg", "los_slope_per_deg", "shadowing_db"),
    "devices": ("height_m", "antenna_gain_db", "shadowing_db"),
}
CURVES = get_args(Devices.model_fields["d2d_curve"].annotation)


def propagation_array(scenario: Scenario) -> FloatArray:
    values = [getattr(getattr(scenario, section), key) for section, keys in KEYS.items() for key in keys]
    return np.array([*values, CURVES.index(scenario.devices.d2d_curve), scenario.radio.weak_amplitude], float)


@dataclass(frozen=True)
class Propagation:
    radio: Radio
    cloud: Cloud
    uav: Uav
    devices: Devices
    weak_amplitude: float

    @classmethod
    def of(cls, array: FloatArray) -> Self:
        try:
            *values, curve, weak_amplitude = np.asarray(array, float).tolist()
            left = iter(values)
            radio, cloud, uav, devices = ({key: next(left) for key in keys} for keys in KEYS.values())
            devices["d2d_curve"] = CURVES[int(curve)]
            return cls(Radio(**radio), Cloud(**cloud), Uav(**uav), Devices(**devices), max(weak_amplitude, 1e-300))
        except (ValidationError, ValueError, TypeError, IndexError, StopIteration, RuntimeError, OverflowError):
            raise InputError(f"{PROPAGATION} is damaged. Draw the instance again.") from None

    def node_loss_db(self, device_xy_m: FloatArray, node_xyz_m: FloatArray, is_bs: BoolArray) -> FloatArray:
        """(…, devices, nodes), without shadowing."""
        offsets_m = device_xy_m[:, None] - node_xyz_m[..., None, :, :2]
        ground_m = np.hypot(offsets_m[..., 0], offsets_m[..., 1])
        altitude_m = np.where(is_bs, 1, node_xyz_m[..., None, :, 2])
        from_uav_db = uav_loss_db(ground_m, altitude_m, self.uav, self.radio.carrier_hz)
        return np.where(is_bs, bs_loss_db(ground_m, self.cloud), from_uav_db)

    def relay_loss_db(self, from_xy_m: FloatArray, to_xy_m: FloatArray) -> FloatArray:
        distances_m = np.linalg.norm(from_xy_m[:, None] - to_xy_m, axis=2)
        return d2d_loss_db(distances_m, self.devices, self.radio.carrier_hz)
