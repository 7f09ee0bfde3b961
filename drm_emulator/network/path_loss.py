"""The paper's three path-loss models, in dB."""

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.config.scenario import Cloud, Devices, Uav

LIGHT_M_PER_S = 299_792_458.0
NEAR_FIELD_M = 1.0  # no model holds closer than this


def bs_loss_db(distance_m: FloatArray, cloud: Cloud) -> FloatArray:
    return cloud.loss_at_1km_db + cloud.loss_per_decade_db * np.log10(np.maximum(distance_m, NEAR_FIELD_M) / 1000)


def uav_loss_db(ground_m: FloatArray, altitude_m: FloatArray | float, uav: Uav, carrier_hz: float) -> FloatArray:
    """Free space, plus an excess that is weighted by the chance of a line of sight."""
    elevation_deg = np.degrees(np.arctan2(altitude_m, ground_m))
    los = 1 / (1 + uav.los_offset_deg * np.exp(-uav.los_slope_per_deg * (elevation_deg - uav.los_offset_deg)))
    free_space_db = 20 * np.log10(4 * np.pi * np.hypot(ground_m, altitude_m) * carrier_hz / LIGHT_M_PER_S)
    return free_space_db + los * uav.los_excess_db + (1 - los) * uav.nlos_excess_db


def d2d_loss_db(distance_m: FloatArray, devices: Devices, carrier_hz: float) -> FloatArray:
    """ITU-R P.1411 line of sight: its lower curve, its upper one or their mean, less both antennas' gain."""
    wavelength_m = LIGHT_M_PER_S / carrier_hz
    breakpoint_m = 4 * devices.height_m**2 / wavelength_m
    at_breakpoint_db = abs(20 * np.log10(wavelength_m**2 / (8 * np.pi * devices.height_m**2)))
    decades = np.log10(np.maximum(distance_m, NEAR_FIELD_M) / breakpoint_m)
    lower_db = np.where(decades <= 0, 20, 40) * decades
    upper_db = 20 + np.where(decades <= 0, 25, 40) * decades
    curves_db = {"lower": lower_db, "mean": (lower_db + upper_db) / 2, "upper": upper_db}
    return at_breakpoint_db + curves_db[devices.d2d_curve] - 2 * devices.antenna_gain_db
