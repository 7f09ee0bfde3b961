"""The checks that every instance passes before it is used."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import watts
from drm_emulator.config.scenario import MAX_DBM
from drm_emulator.config.size_limits import MAX_ANTENNAS, MAX_DEVICES
from drm_emulator.errors import InputError
from drm_emulator.network.bands import check_bands
from drm_emulator.network.instance import TRACE_AXES, Instance

MAX_SNR_DB = 200
UNLIMITED_W, UNLIMITED_HZ = watts(MAX_DBM), 1e18

# key: (axes, kind of value)
SCHEMA: dict[str, tuple[tuple[str, ...], str]] = {
    "h": (("devices", "antennas"), "complex"),
    "g": (("pairs", "pairs"), "complex"),
    "pairs": (("pairs", "two"), "index"),
    "antenna_node": (("antennas",), "index"),
    "node_platform": (("nodes",), "index"),
    "device_platform": (("devices",), "index"),
    "bandwidth_hz": ((), "positive"),
    "noise_w": ((), "positive"),
    "node_power_w": (("nodes",), "positive or inf"),
    "fronthaul_bps": (("nodes",), "positive or inf"),
    "relay_power_w": (("pairs",), "positive or inf"),
    "cpu_max_hz": (("platforms",), "positive or inf"),
    "cpu_coeff": (("platforms",), "zero or more"),
    "cpu_exponent": (("platforms",), "zero or more"),
    "task_cycles": (("devices",), "positive"),
    "data_bits": (("devices",), "positive"),
    "deadline_s": (("devices",), "positive or inf"),
    "weight": (("devices",), "positive"),
}
WIDEST_WEIGHTS = 1e6


def checked_network(arrays: Mapping[str, Any], where: str) -> Instance:
    """A whole network, whose first platforms are the clouds."""
    instance = checked_instance(arrays, where)
    _check_traces(instance, where)
    check_bands(instance, where)
    limited = np.isfinite(instance.fronthaul_bps)
    # Without the count, the clouds are the platforms up to the last with a fronthaul and no computing power to pay.
    cloudlike = instance.node_platform[limited & (instance.cpu_coeff[instance.node_platform] == 0)]
    clouds = np.asarray(instance.extras.pop("cloud_count", cloudlike.max(initial=0) + 1))
    if clouds.size != 1 or clouds.dtype.kind not in "iuf" or clouds.item() not in range(1, len(instance.cpu_coeff) + 1):
        raise InputError(f"{where}: cloud_count is {clouds}. Give a whole number from 1 to the number of platforms.")
    if clouds > 1:
        instance.extras["cloud_count"] = np.array(int(clouds.item()))
    if (drawing := instance.cpu_coeff[: instance.cloud_count] != 0).any():
        raise InputError(
            f"{where}: cpu_coeff[{drawing.argmax()}] is a cloud's, whose computing draws no BS power. Set it to 0."
        )
    if (wrong := limited & ~instance.is_bs).any():
        raise InputError(f"{where}: fronthaul_bps[{wrong.argmax()}] is a UAV's, which has none. Set it to inf.")
    if not len(instance.h):
        raise InputError(f"{where}: h has no devices. A network needs at least one.")
    return instance


def _check_traces(net: Instance, where: str) -> None:
    for key in TRACE_AXES.keys() & net.extras.keys():
        values, shape = np.asarray(net.extras[key]), getattr(net, key[0]).shape
        if values.shape[1:] != shape or not len(values) or values.dtype.kind not in "iufc":
            wanted = f"({', '.join(TRACE_AXES[key])}), where the last two are {shape}"
            raise InputError(f"{where}: {key} has shape {values.shape}. Make it numbers shaped {wanted}.")
        for index in np.argwhere(~np.isfinite(values))[:1].tolist():
            raise InputError(f"{where}: {key}{index} is not finite. Write 0 where there is no path.")
        net.extras[key] = np.ascontiguousarray(values, complex)


def checked_instance(arrays: Mapping[str, Any], where: str) -> Instance:
    """A network or one platform's part of it."""
    try:
        values = {key: _typed(key, arrays) for key in SCHEMA if key in arrays or key != "weight"}
        _check_shapes(values)
        values |= _stand_ins(values)
        scalars = {key: float(values[key]) for key, (axes, _) in SCHEMA.items() if not axes}
        fields: dict[str, Any] = values | scalars
        instance = Instance(**fields, extras={key: arrays[key] for key in arrays if key not in SCHEMA})
        _check_topology(instance)
        _check_scales(instance)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return instance


def _stand_ins(values: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """An allocation hands out watts and cycles, so an unlimited supply of either becomes a vast one."""
    finite = {key: np.nan_to_num(values[key], posinf=UNLIMITED_W) for key in ("node_power_w", "relay_power_w")}
    power_w = np.bincount(values["node_platform"], finite["node_power_w"], len(values["cpu_max_hz"]))
    with np.errstate(all="ignore"):  # where computing draws power, twice what all of it would buy is vast enough
        vast_hz = np.fmin(2 * (power_w / values["cpu_coeff"]) ** (1 / values["cpu_exponent"]), UNLIMITED_HZ)
    return finite | {"cpu_max_hz": np.where(np.isinf(values["cpu_max_hz"]), vast_hz, values["cpu_max_hz"])}


def _reject(key: str, values: NDArray[Any], wrong: Any, fix: str) -> NoReturn:
    index = tuple(int(i) for i in np.argwhere(wrong)[0])
    raise InputError(f"{key}{list(index) if index else ''} is {values[index]}. {fix}")


def _typed(key: str, arrays: Mapping[str, Any]) -> NDArray[Any]:
    axes, kind = SCHEMA[key]
    shape = f"({', '.join(axes)})"
    if key not in arrays:
        raise InputError(f"{key} is missing. Add it, shaped {shape}.")
    values = np.asarray(arrays[key])
    if values.dtype.kind not in ("iufc" if kind == "complex" else "iuf"):
        raise InputError(
            f"{key} holds {values.dtype}. Save it as {'complex' if kind == 'complex' else 'real'} numbers."
        )
    if not values.size and key in ("pairs", "g"):  # without pairs, any empty array will do
        values = values.reshape(0, 2 if key == "pairs" else 0)
    if values.ndim != len(axes):
        raise InputError(f"{key} has shape {values.shape}. Make it {shape}.")
    values = values.astype(complex if kind == "complex" else float, copy=False)
    wrong = np.isnan(values) if kind == "positive or inf" else ~np.isfinite(values)
    if wrong.any():
        _reject(key, values, wrong, "Replace it with a finite number.")
    if kind == "complex":
        return values
    if kind == "index":
        if (wrong := (values < 0) | (values % 1 != 0) | (values > 2**31)).any():
            _reject(key, values, wrong, "Indices are whole numbers from 0.")
        return values.astype(np.int64)
    if (wrong := values < 0 if kind == "zero or more" else values <= 0).any():
        _reject(key, values, wrong, f"Make it {kind}.")
    return values


def _check_shapes(values: Mapping[str, NDArray[Any]]) -> None:
    devices, antennas = values["h"].shape
    if devices > MAX_DEVICES or antennas > MAX_ANTENNAS:
        raise InputError(f"h is {devices} by {antennas}. The limit is {MAX_DEVICES} devices, {MAX_ANTENNAS} antennas.")
    sizes = {"devices": devices, "antennas": antennas, "pairs": len(values["pairs"]), "two": 2}
    sizes |= {"nodes": len(values["node_platform"]), "platforms": len(values["cpu_max_hz"])}
    for key, (axes, _) in SCHEMA.items():
        expected = tuple(sizes[axis] for axis in axes)
        if key in values and values[key].shape != expected:
            raise InputError(f"{key} has shape {values[key].shape}. Make it {expected}: ({', '.join(axes)}).")
    for key, axis in (
        ("pairs", "devices"),
        ("antenna_node", "nodes"),
        ("node_platform", "platforms"),
        ("device_platform", "platforms"),
    ):
        if (wrong := values[key] >= sizes[axis]).any():
            _reject(key, values[key], wrong, f"There are {sizes[axis]} {axis}, counted from 0.")


def _check_topology(net: Instance) -> None:
    appearances = np.bincount(net.pairs.ravel(), minlength=len(net.h))
    if (appearances > 1).any():
        raise InputError(f"pairs lists device {appearances.argmax()} more than once. List each device once.")
    if (split := net.device_platform[net.strong] != net.device_platform[net.weak]).any():
        raise InputError(f"device_platform splits pair {split.argmax()}. Give both devices the same platform.")
    if (bare := ~net.antenna_in_node.any(axis=0)).any():
        raise InputError(f"antenna_node gives node {bare.argmax()} no antenna. Add one, or remove the node.")
    if (unserved := ~net.may_serve.any(axis=1)).any():
        _reject("device_platform", net.device_platform, unserved, "That platform has no node in node_platform.")
    if (idle := ~np.isin(np.arange(1, len(net.cpu_max_hz)), net.node_platform)).any():
        raise InputError(f"node_platform gives platform {idle.argmax() + 1} no node. Remove it from cpu_max_hz.")


def _check_scales(net: Instance) -> None:
    if (slight := net.weights * WIDEST_WEIGHTS < net.weights.max(initial=0)).any():
        _reject(
            "weight", net.weights, slight, "Keep it within a million times of the largest, or leave the device out."
        )
    if (concave := (net.cpu_exponent < 1) & (net.cpu_coeff > 0)).any():
        _reject("cpu_exponent", net.cpu_exponent, concave, "Make it 1 or more.")
    with np.errstate(over="ignore", invalid="ignore"):
        if (huge := ~np.isfinite(net.cpu_coeff * net.cpu_max_hz**net.cpu_exponent)).any():
            _reject("cpu_exponent", net.cpu_exponent, huge, "The computing power overflows; lower it.")
        for key, gain, power_w in (("h", net.h, net.node_power_w), ("g", net.g, net.relay_power_w)):
            if (huge := abs(gain) ** 2 * power_w.max(initial=0) / net.noise_w > 10 ** (MAX_SNR_DB / 10)).any():
                _reject(key, gain, huge, f"That is over {MAX_SNR_DB} dB above noise_w; check the units of both.")
