"""Building an instance from a scenario that names files. Devices and nodes keep the order of those files."""

from pathlib import Path
from typing import Any

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray, IntArray, power_of, watts
from drm_emulator.config.scenario import Scenario
from drm_emulator.config.size_limits import MAX_ANTENNAS, MAX_DEVICES
from drm_emulator.config.validation import validated
from drm_emulator.errors import InputError
from drm_emulator.inputs import pairing
from drm_emulator.inputs.channel_arrays import read_d2d, read_h, read_pairs
from drm_emulator.inputs.tables import DeviceRow, NodeRow, Table, blank_rows, read_rows
from drm_emulator.network.checks import checked_network
from drm_emulator.network.draw import d2d_channels, distances_m, draw_instance, node_channels, scalars
from drm_emulator.network.instance import Instance

Arrays = dict[str, Any]


def assembled_instance(scenario: Scenario, folder: Path) -> Instance:
    """`folder` is what the scenario's file names are relative to."""
    given = read_h(scenario.channels, folder) if scenario.channels else None
    nodes, devices = _nodes(scenario, folder), _devices(scenario, folder, given)
    arrays = _node_arrays(scenario, nodes, given) | scalars(scenario)
    for key in ("task_cycles", "data_bits", "deadline_s"):
        arrays[key] = devices.column(key, getattr(scenario.devices, key))
    positions = {"device_xy_m": devices.xy_m, "node_xy_m": nodes.xy_m}
    arrays |= {key: xy_m for key, xy_m in positions.items() if xy_m is not None}

    if given is None and not positions.keys() & arrays.keys():
        drawn = _drawn(scenario, nodes, devices)
        arrays = drawn.extras | drawn.arrays() | arrays
    else:
        arrays |= (
            _from_positions(scenario, nodes, arrays) if given is None else {"h": _per_antenna(given, nodes, arrays)}
        )
        arrays |= _paired(scenario, folder, devices, arrays)
    arrays["relay_power_w"] = _watts(devices.column("relay_power_dbm", scenario.devices.relay_power_dbm))[
        arrays["pairs"][:, 0]
    ]
    return checked_network(arrays, f"the network from {', '.join(scenario.files)}")


def _watts(dbm: FloatArray) -> FloatArray:
    return np.array([watts(each) for each in dbm.tolist()])


def _agree(scenario: Scenario, key: str, found: int, origin: str) -> None:
    section, name = getattr(scenario, key.partition(".")[0]), key.partition(".")[2]
    if name in section.model_fields_set and getattr(section, name) != found:
        raise InputError(f"{key} is {getattr(section, name)}, but {origin} has {found}. Leave {key} out.")


def _nodes(scenario: Scenario, folder: Path) -> Table:
    if scenario.tables.nodes is None:
        rows = [NodeRow(kind="bs")] * scenario.cloud.bs_count + [NodeRow(kind="uav")] * scenario.uav.count
        return blank_rows("cloud.bs_count and uav.count", list(rows))
    nodes = read_rows(folder / scenario.tables.nodes, NodeRow, MAX_ANTENNAS)
    for key, kind in (("cloud.bs_count", "bs"), ("uav.count", "uav")):
        _agree(scenario, key, nodes.whole("kind").count(kind), nodes.origin)
    return nodes


def _devices(scenario: Scenario, folder: Path, given: ComplexArray | None) -> Table:
    if scenario.tables.devices is not None:
        devices = read_rows(folder / scenario.tables.devices, DeviceRow, MAX_DEVICES)
    elif given is not None:
        devices = blank_rows("the channels' device axis", [DeviceRow()] * len(given))
    else:
        return blank_rows("devices.count", [DeviceRow()] * scenario.devices.count)
    if given is not None and len(given) != len(devices):
        raise InputError(
            f"{devices.origin} has {len(devices)} devices and the channels {len(given)}. Check channels.axes."
        )
    _agree(scenario, "devices.count", len(devices), devices.origin)
    if len(devices) % 2 or len(devices) > MAX_DEVICES:
        raise InputError(f"{devices.origin} has {len(devices)} devices. Give an even number, up to {MAX_DEVICES}.")
    return devices


def _node_arrays(scenario: Scenario, nodes: Table, given: ComplexArray | None) -> Arrays:
    cloud, uav = scenario.cloud, scenario.uav
    is_uav = np.array(nodes.whole("kind")) == "uav"
    usual = [
        given.shape[2]
        if given is not None and given.ndim == 3 and key not in section.model_fields_set
        else getattr(section, key)
        for section, key in ((cloud, "bs_antennas"), (uav, "antennas"))
    ]
    antennas = nodes.column("antennas", np.where(is_uav, usual[1], usual[0])).astype(int)
    if not 0 < antennas.sum() <= MAX_ANTENNAS:
        raise InputError(f"{nodes.origin}: {antennas.sum()} antennas in all. Give from 1 to {MAX_ANTENNAS}.")
    return {
        "antenna_node": np.repeat(np.arange(len(nodes)), antennas),
        "node_platform": np.cumsum(is_uav) * is_uav,
        "node_power_w": _watts(nodes.column("power_dbm", np.where(is_uav, uav.residual_power_dbm, cloud.bs_power_dbm))),
        "fronthaul_bps": nodes.column("fronthaul_bps", np.where(is_uav, np.inf, cloud.fronthaul_bps)),
        "cpu_max_hz": np.append(cloud.cpu_max_hz, nodes.column("cpu_max_hz", uav.cpu_max_hz)[is_uav]),
        "cpu_coeff": np.append(0, np.full(is_uav.sum(), uav.cpu_coeff)),
        "cpu_exponent": np.full(1 + is_uav.sum(), uav.cpu_exponent),
    }


def _drawn(scenario: Scenario, nodes: Table, devices: Table) -> Instance:
    """With neither positions nor channels, the tables only set budgets on a drawn network."""
    kinds = nodes.whole("kind")
    for table, name in (
        (nodes, "antennas"),
        (nodes, "altitude_m"),
        (devices, "pair"),
        (devices, "role"),
        (devices, "platform"),
    ):
        if table.has(name):
            raise InputError(f"{table.origin}: {name} needs positions or channels. Add x_m and y_m, or leave it out.")
    if kinds != sorted(kinds):
        raise InputError(f"{nodes.origin}: a drawn network has its BSs first. List them before the UAVs.")
    data = scenario.as_data()
    del data["tables"]
    data["cloud"]["bs_count"], data["uav"]["count"] = kinds.count("bs"), kinds.count("uav")
    data["devices"]["count"] = len(devices)
    return draw_instance(validated(Scenario, data, lambda key: f"with {', '.join(scenario.files)}"))


def _from_positions(scenario: Scenario, nodes: Table, arrays: Arrays) -> Arrays:
    for key, table in (("node_xy_m", "nodes"), ("device_xy_m", "devices")):
        if key not in arrays:
            raise InputError(f"the {table} have no positions. Give x_m and y_m in the file that tables.{table} names.")
    ground_m = distances_m(arrays["device_xy_m"], arrays["node_xy_m"])
    altitude_m = nodes.column("altitude_m", scenario.uav.altitude_m)
    h, h_rms = node_channels(scenario, ground_m, altitude_m, arrays["node_platform"] == 0, arrays["antenna_node"])
    return {"h": h, "h_rms": h_rms}


def _per_antenna(given: ComplexArray, nodes: Table, arrays: Arrays) -> ComplexArray:
    antennas = np.bincount(arrays["antenna_node"])
    if given.ndim == 2 and given.shape[1] == antennas.sum():
        return given
    if given.ndim == 3 and given.shape[1] == len(nodes) and antennas.max() <= given.shape[2]:
        present = np.arange(given.shape[2]) < antennas[:, None]
        if not given[:, ~present].any():  # a smaller node is padded with zeros
            return given[:, present]
    found = f"{given.shape[1]} antennas" if given.ndim == 2 else f"{given.shape[1]} nodes of {given.shape[2]} antennas"
    raise InputError(
        f"the channels have {found}, but from {nodes.origin} there are {len(nodes)} nodes with {antennas.sum()} "
        "antennas in all. Check the order of channels.axes, and the numbers of BSs, UAVs and their antennas."
    )


def _paired(scenario: Scenario, folder: Path, devices: Table, arrays: Arrays) -> Arrays:
    """Pairs and platforms, and the channels that depend on them."""
    h, xy_m, channels = arrays["h"], arrays.get("device_xy_m"), scenario.channels
    d2d = read_d2d(channels, folder) if channels else None
    listed = read_pairs(channels, folder, len(h)) if channels else None
    if listed is not None and (devices.has("pair") or devices.has("role")):
        raise InputError(f"both channels.pairs_variable and {devices.origin} pair the devices. Keep one.")
    ordered = listed is not None or (devices.has("pair") and devices.has("role"))
    if d2d is not None and d2d.shape != (len(h),) * 2 and not (ordered and d2d.shape == (len(h) // 2,) * 2):
        raise InputError(
            f"the device-to-device channels are shaped {d2d.shape}. Give one row and one column for each of the "
            f"{len(h)} devices; or one for each pair, if you also give the pairs and their roles."
        )

    owner = arrays["node_platform"][arrays["antenna_node"]][:, None] == np.arange(len(arrays["cpu_max_hz"]))
    heard_w = power_of(h) * arrays["node_power_w"][arrays["antenna_node"]] @ owner
    names = [(f"ec{index}" if index else "cc") * bool(any_node) for index, any_node in enumerate(owner.any(axis=0))]
    platform = pairing.named_platforms(devices, names)
    if listed is not None:
        pairs = listed
    elif devices.has("pair"):
        pairs = pairing.labelled_pairs(devices)
    else:
        pairs = pairing.closest_pairs(_closeness(h, d2d, xy_m), devices, platform)
    if platform is None:
        platform = pairing.best_platforms(
            pairs, heard_w, arrays["task_cycles"] / arrays["deadline_s"], arrays["cpu_max_hz"]
        )
    elif len(split := pairs[platform[pairs[:, 0]] != platform[pairs[:, 1]]]):
        raise InputError(f"{devices.where(split[0, 1])}: its partner has another platform. Give both the same.")
    if listed is None:
        pairs = pairing.strong_first(pairs, devices, heard_w[np.arange(len(h)), platform])

    fading = np.ones((len(h), 1))
    fading[pairs[:, 1]] = 10 ** (-scenario.radio.extra_fading_db / 20)
    faded = {key: arrays[key] * fading for key in ("h", "h_rms") if key in arrays}
    return faded | {"pairs": pairs, "device_platform": platform} | _relay_channels(scenario, pairs, d2d, xy_m)


def _closeness(h: ComplexArray, d2d: ComplexArray | None, xy_m: FloatArray | None) -> FloatArray:
    """What makes two devices a good pair: a strong link between them, or else nearness, or else alike channels."""
    if d2d is not None:
        return abs(d2d)
    if xy_m is not None:
        return -distances_m(xy_m, xy_m)
    unit = h / np.maximum(np.linalg.norm(h, axis=1, keepdims=True), 1e-300)
    return abs(unit @ unit.conj().T)


def _relay_channels(scenario: Scenario, pairs: IntArray, d2d: ComplexArray | None, xy_m: FloatArray | None) -> Arrays:
    if d2d is not None:
        return {"g": d2d if len(d2d) == len(pairs) else d2d[np.ix_(*pairs.T)]}
    if xy_m is not None:
        return d2d_channels(scenario, xy_m, pairs)
    return {"g": np.zeros((len(pairs),) * 2)}
