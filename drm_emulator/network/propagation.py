"""The models that a network's mean gains were drawn from, so that the gains can follow its positions."""

from dataclasses import dataclass
from typing import Self, get_args

import numpy as np
from pydantic import ValidationError

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.config.scenario import Cloud, Devices, Radio, Scenario, Uav
from drm_emulator.errors import InputError
from drm_emulator.network.geometry import distances_m, lengths_m, period_m
from drm_emulator.network.path_loss import bs_loss_db, d2d_loss_db, uav_loss_db

# An optional array of an instance: the values of KEYS in their order, two more, and any period of the cells.
PROPAGATION = "propagation"
KEYS = {
    "radio": ("carrier_hz", "shadowing_distance_m"),
    "cloud": ("loss_at_1km_db", "loss_per_decade_db", "shadowing_db"),
    "uav": ("los_excess_db", "nlos_excess_db", "los_offset_deg", "los_slope_per_deg", "shadowing_db"),
    "devices": ("height_m", "antenna_gain_db", "shadowing_db"),
}
CURVES = get_args(Devices.model_fields["d2d_curve"].annotation)


def propagation_array(scenario: Scenario) -> FloatArray:
    values = [getattr(getattr(scenario, section), key) for section, keys in KEYS.items() for key in keys]
    values += [CURVES.index(scenario.devices.d2d_curve), scenario.radio.weak_amplitude]
    return np.array(values + ([period.real, period.imag] if (period := period_m(scenario.cloud)) else []), float)


@dataclass(frozen=True)
class Propagation:
    radio: Radio
    cloud: Cloud
    uav: Uav
    devices: Devices
    weak_amplitude: float
    period_m: complex

    @classmethod
    def of(cls, array: FloatArray) -> Self:
        try:
            left = iter(np.asarray(array, float).tolist())
            radio, cloud, uav, devices = ({key: next(left) for key in keys} for keys in KEYS.values())
            devices["d2d_curve"], weak_amplitude = CURVES[int(next(left))], max(next(left), 1e-300)
            return cls(Radio(**radio), Cloud(**cloud), Uav(**uav), Devices(**devices), weak_amplitude, complex(*left))
        except (ValidationError, ValueError, TypeError, IndexError, StopIteration, RuntimeError, OverflowError):
            raise InputError(f"{PROPAGATION} is damaged. Draw the instance again.") from None

    def node_loss_db(self, device_xy_m: FloatArray, node_xyz_m: FloatArray, is_bs: BoolArray) -> FloatArray:
        """(…, devices, nodes), without shadowing."""
        ground_m = lengths_m(device_xy_m[:, None] - node_xyz_m[..., None, :, :2], self.period_m)
        altitude_m = np.where(is_bs, 1, node_xyz_m[..., None, :, 2])
        from_uav_db = uav_loss_db(ground_m, altitude_m, self.uav, self.radio.carrier_hz)
        return np.where(is_bs, bs_loss_db(ground_m, self.cloud), from_uav_db)

    def relay_loss_db(self, from_xy_m: FloatArray, to_xy_m: FloatArray) -> FloatArray:
        return d2d_loss_db(distances_m(from_xy_m, to_xy_m, self.period_m), self.devices, self.radio.carrier_hz)
