"""Building an instance from a scenario that names files. Devices and nodes keep the order of those files."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray, IntArray, watts
from drm_emulator.config.scenario import MAX_DBM, MAX_LISTED_DEVICES, Scenario
from drm_emulator.config.size_limits import MAX_ANTENNAS, ONE_SOLVE, Size, too_large
from drm_emulator.config.validation import validated
from drm_emulator.errors import InputError
from drm_emulator.inputs import pairing
from drm_emulator.inputs.assignment import Coverage, named_platforms
from drm_emulator.inputs.channel_arrays import ChannelFiles
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.positions import positions_m
from drm_emulator.inputs.tables import DeviceRow, NodeRow, Table, blank_rows, read_rows
from drm_emulator.inputs.tracks import Tracks
from drm_emulator.network.checks import checked_network
from drm_emulator.network.draw import d2d_channels, draw_instance, node_channels, scalars
from drm_emulator.network.geometry import compact_groups, distances_m
from drm_emulator.network.instance import Instance
from drm_emulator.network.movement import ALTITUDES
from drm_emulator.network.plausibility import FEWER_DEVICES, some
from drm_emulator.network.propagation import PROPAGATION, propagation_array
from drm_emulator.network.streams import Stream
from drm_emulator.network.view import platform_names

Arrays = dict[str, Any]


class Given(NamedTuple):
    pairs: IntArray
    ordered: bool  # the user has also said which device is the strong one


def assembled_instance(scenario: Scenario, folder: Path, found: Findings) -> Instance:
    """`folder` is what the scenario's file names are relative to."""
    arrays = scalars(scenario)
    files = (
        ChannelFiles(scenario.channels, folder, arrays["noise_w"], found, scenario.motion.frames, scenario.radio)
        if scenario.channels
        else None
    )
    given = files.h() if files else None
    if files and given is not None:
        files.explain_frames(scenario.motion, *given.shape[2:4])
    nodes, listed = _nodes(scenario, folder, found), _devices(scenario, folder, given, found)
    if tracks := Tracks(folder / scenario.tables.tracks, scenario.tables, found) if scenario.tables.tracks else None:
        listed = tracks.device_table(listed if scenario.tables.devices else None)
        nodes = tracks.node_table(_placed(scenario, nodes, listed, found))
    kept = _chosen(scenario, listed, found)
    devices = listed.subset(kept)
    found.tabled |= _tabled_limits(nodes, devices)
    if files and given is not None:
        files.check_finite(given := given[kept], kept)
    positions, in_metres = positions_m({"node_xy_m": nodes, "device_xy_m": devices}, found)
    arrays |= positions
    if (xy_m := scenario.uav.xy_m) is not None:
        is_uav = np.array(nodes.whole("kind")) == "uav"
        if len(xy_m) != is_uav.sum():
            raise InputError(f"uav.xy_m has {len(xy_m)} positions for {is_uav.sum()} UAVs. Give each an [x, y].")
        if tracks and tracks.nodes:
            raise InputError(f"both uav.xy_m and {tracks.path} place the UAVs. Keep one.")
        if "node_xy_m" in positions:
            positions["node_xy_m"][is_uav] = np.reshape(xy_m, (-1, 2))
    arrays |= _node_arrays(scenario, nodes, None if given is None else given[:, 0, 0, 0, 0], positions.get("node_xy_m"))
    if len(kept) > ONE_SOLVE.devices * int(arrays["cloud_count"]) + len(nodes) * 10:
        raise InputError(
            f"{devices.origin} has {len(kept):,} devices; the limit is {ONE_SOLVE.devices} per cloud. {FEWER_DEVICES}."
        )
    if why := too_large(
        Size(len(kept), len(arrays["antenna_node"])), scenario.algorithm.protocols, scenario.exchange.neighbours
    ):
        raise InputError(f"with {devices.origin}, {why}. Or {FEWER_DEVICES}.")
    for key in ("task_cycles", "data_bits", "deadline_s"):
        arrays[key] = devices.column(key, getattr(scenario.devices, key))
    if devices.has("weight"):
        arrays["weight"] = devices.column("weight", 1)
    if len(kept) < len(listed):
        arrays["device_in_file"] = kept

    if given is None and not positions:
        drawn = _drawn(scenario, nodes, devices)
        arrays = drawn.extras | drawn.arrays() | arrays | {"node_platform": drawn.node_platform}
    elif files is None or given is None:
        arrays |= _from_positions(scenario, nodes, arrays)
        arrays |= tracks.arrays(scenario, kept, arrays[ALTITUDES], in_metres) if tracks else {}
        arrays |= _paired(scenario, devices, arrays, *_given_links(None, listed, kept, 1))
        arrays |= _weakened(scenario, arrays)
    else:
        received = _per_antenna(given, nodes, arrays)
        # Pairs and platforms go by what is first believed of all a device's antennas, and its combiner by its platform.
        first, bands = received[:, :, -1, 0].reshape(len(kept), -1, received.shape[-1]), received.shape[4]
        arrays["h"] = first[:, 0] if first.shape[1] == 1 else _over_all_antennas(first)
        arrays |= _paired(scenario, devices, arrays, *_given_links(files, listed, kept, bands))
        own = arrays["device_platform"][:, None] == arrays["node_platform"][arrays["antenna_node"]]
        truth, *estimates = files.combined(received, own).transpose(1, 2, 3, 0, 4)
        arrays |= _framed("h", truth)
        if estimates:
            arrays |= {"h_bands_estimate": estimates[0]} if bands > 1 else {"h_estimate": estimates[0][:, 0]}
        arrays |= _weakened(scenario, arrays)
    relay_power_w = _watts(devices.column("relay_power_dbm", scenario.devices.relay_power_dbm))
    arrays["relay_power_w"] = relay_power_w[arrays["pairs"][:, 0]]
    return checked_network(arrays, f"the network from {', '.join(scenario.files)}")


def _over_all_antennas(received: ComplexArray) -> ComplexArray:
    """The gains that a device's antennas and bands have together, with the phases of its strongest direction."""
    direction = np.linalg.svd(received, full_matrices=False)[2][:, 0]
    return np.linalg.norm(received, axis=1) * np.exp(1j * np.angle(direction))


def _framed(key: str, frames: ComplexArray) -> Arrays:
    """An instance's arrays for this key, from channels that are shaped (frames, bands, …)."""
    arrays = {key: frames[0, 0]} | ({f"{key}_later": frames[1:, 0]} if len(frames) > 1 else {})
    return arrays | ({f"{key}_bands": frames} if frames.shape[1] > 1 else {})


def _tabled_limits(nodes: Table, devices: Table) -> set[str]:
    stations, uavs = ([row for row in nodes.rows if row.kind == kind] for kind in ("bs", "uav"))
    columns = {
        "cloud.fronthaul_bps": (stations, "fronthaul_bps"),
        "cloud.bs_power_dbm": (stations, "power_dbm"),
        "uav.residual_power_dbm": (uavs, "power_dbm"),
        "uav.cpu_max_hz": (uavs, "cpu_max_hz"),
        "devices.relay_power_dbm": (devices.rows, "relay_power_dbm"),
        "devices.deadline_s": (devices.rows, "deadline_s"),
    }
    return {key for key, (rows, name) in columns.items() if all(getattr(row, name) is not None for row in rows)}


def _watts(dbm: FloatArray) -> FloatArray:
    return np.array([watts(min(each, MAX_DBM)) for each in dbm.tolist()])


def _agree(scenario: Scenario, key: str, found: int, origin: str) -> None:
    section, name = getattr(scenario, key.partition(".")[0]), key.partition(".")[2]
    if name in section.model_fields_set and getattr(section, name) != found:
        raise InputError(f"{key} is {getattr(section, name)}, but {origin} has {found}. Leave {key} out.")


def _nodes(scenario: Scenario, folder: Path, found: Findings) -> Table:
    if scenario.tables.nodes is None:
        rows = [NodeRow(kind="bs")] * scenario.cloud.bs_count + [NodeRow(kind="uav")] * scenario.uav.count
        return blank_rows("cloud.bs_count and uav.count", list(rows))
    nodes = read_rows(folder / scenario.tables.nodes, NodeRow, MAX_ANTENNAS, found)
    for key, kind in (("cloud.bs_count", "bs"), ("uav.count", "uav")):
        _agree(scenario, key, nodes.whole("kind").count(kind), nodes.origin)
    return nodes


def _placed(scenario: Scenario, nodes: Table, devices: Table, found: Findings) -> Table:
    """Beside tracks in metres, nodes without positions stand where the seed draws them."""
    if nodes.has("x_m") or nodes.has("lat") or devices.has("lat"):
        return nodes
    kinds = nodes.whole("kind")
    uavs, stations = kinds.count("uav"), kinds.count("bs")
    data = scenario.as_data()
    del data["tables"]
    data["cloud"] |= {"bs_count": stations, "count": 1}
    data["uav"] |= {"count": uavs, "xy_m": None}
    data["devices"] |= {"count": max(2 * uavs, 1), "only": (), "leave_out": (), "sample": None}
    drawn = draw_instance(validated(Scenario, data, lambda key: f"with {nodes.origin}"))
    xy_m = drawn.extras["node_xy_m"][np.argsort(np.argsort(kinds, kind="stable"))].tolist()
    found.warnings.append("the nodes stand where the seed draws them, around (0, 0). Place them with tables.nodes")
    rows = [row.model_copy(update={"x_m": x, "y_m": y}) for row, (x, y) in zip(nodes.rows, xy_m, strict=True)]
    return Table(nodes.origin, rows, nodes.lines)


def _devices(scenario: Scenario, folder: Path, given: ComplexArray | None, found: Findings) -> Table:
    if scenario.tables.devices is None:
        if given is None:
            return blank_rows("devices.count", [DeviceRow()] * scenario.devices.count)
        return blank_rows("the channels' device axis", [DeviceRow()] * len(given))
    devices = read_rows(folder / scenario.tables.devices, DeviceRow, MAX_LISTED_DEVICES, found)
    if given is not None and len(given) != len(devices):
        raise InputError(
            f"{devices.origin} has {len(devices)} devices and the channels {len(given)}. Check channels.axes."
        )
    return devices


def _chosen(scenario: Scenario, listed: Table, found: Findings) -> IntArray:
    """The numbers of the devices that take part, in the file's order."""
    keys = scenario.devices
    for key in ("only", "leave_out"):
        if (highest := max(getattr(keys, key), default=0)) >= len(listed):
            raise InputError(
                f"devices.{key} names device {highest}. Those of {listed.origin} are 0 to {len(listed) - 1}."
            )
    kept = np.setdiff1d(keys.only or np.arange(len(listed)), np.array(keys.leave_out, int))
    if len(kept) < (keys.sample or 1):
        raise InputError(
            f"{listed.origin} leaves {len(kept)} devices to choose from. Lower devices.sample, or leave fewer out."
        )
    if keys.sample:
        kept = np.sort(np.random.default_rng([scenario.seed, Stream.SAMPLE]).permutation(kept)[: keys.sample])
    if len(kept) < len(listed):
        found.notes.append(f"devices 0 to {len(kept) - 1} are these of {listed.origin}: {some(kept.tolist())}")
    if "count" in keys.model_fields_set and keys.count not in (len(kept), len(listed)):
        raise InputError(
            f"devices.count is {keys.count}, but {listed.origin} has {len(listed)}. Leave devices.count out; "
            f"{FEWER_DEVICES}."
        )
    return kept


def _clouds(scenario: Scenario, stations: Table, xy_m: FloatArray | None) -> IntArray:
    """Each BS's cloud: as the table says, or else in compact groups, or without positions in the order of the rows."""
    if stations.has("cloud"):
        labels = stations.whole("cloud")
        names = sorted(set(labels), key=lambda label: re.sub(r"\d+", lambda digits: digits[0].zfill(12), label))
        _agree(scenario, "cloud.count", len(names), stations.origin)
        return np.array([names.index(label) for label in labels])
    if (count := scenario.cloud.count) > max(len(stations), 1):
        raise InputError(f"cloud.count is {count}, but from {stations.origin} there are {len(stations)} BSs. Lower it.")
    return np.arange(len(stations)) * count // max(len(stations), 1) if xy_m is None else compact_groups(xy_m, count)


def _node_arrays(scenario: Scenario, nodes: Table, given: ComplexArray | None, xy_m: FloatArray | None) -> Arrays:
    cloud, uav = scenario.cloud, scenario.uav
    is_uav = np.array([kind == "uav" for kind in nodes.whole("kind")], bool)
    owner = _clouds(scenario, nodes.subset(np.flatnonzero(~is_uav)), None if xy_m is None else xy_m[~is_uav])
    clouds = int(owner.max(initial=0)) + 1
    node_platform = clouds - 1 + np.cumsum(is_uav)
    node_platform[~is_uav] = owner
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
        "node_platform": node_platform,
        "cloud_count": np.array(clouds),
        "node_power_w": _watts(nodes.column("power_dbm", np.where(is_uav, uav.residual_power_dbm, cloud.bs_power_dbm))),
        "fronthaul_bps": nodes.column("fronthaul_bps", np.where(is_uav, np.inf, cloud.fronthaul_bps)),
        "cpu_max_hz": np.append([cloud.cpu_max_hz] * clouds, nodes.column("cpu_max_hz", uav.cpu_max_hz)[is_uav]),
        "cpu_coeff": np.append([0] * clouds, np.full(is_uav.sum(), uav.cpu_coeff)),
        "cpu_exponent": np.full(clouds + is_uav.sum(), uav.cpu_exponent),
    }


def _drawn(scenario: Scenario, nodes: Table, devices: Table) -> Instance:
    """Draw the network. With neither positions nor channels, the tables only set its budgets."""
    kinds = nodes.whole("kind")
    for table, name in (
        (nodes, "antennas"),
        (nodes, "altitude_m"),
        (nodes, "cloud"),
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
    data["devices"] |= {"count": len(devices), "only": (), "leave_out": (), "sample": None}
    return draw_instance(validated(Scenario, data, lambda key: f"with {', '.join(scenario.files)}"))


def _from_positions(scenario: Scenario, nodes: Table, arrays: Arrays) -> Arrays:
    for key, table in (("node_xy_m", "nodes"), ("device_xy_m", "devices")):
        if key not in arrays:
            raise InputError(f"the {table} have no positions. Give x_m and y_m in the file that tables.{table} names.")
    ground_m = distances_m(arrays["device_xy_m"], arrays["node_xy_m"])
    is_bs = arrays["node_platform"] < arrays["cloud_count"]
    altitude_m = np.where(is_bs, scenario.uav.altitude_m, nodes.column("altitude_m", scenario.uav.altitude_m))
    h, h_rms = node_channels(scenario, ground_m, altitude_m, is_bs, arrays["antenna_node"])
    return {"h": h, "h_rms": h_rms, ALTITUDES: altitude_m * ~is_bs, PROPAGATION: propagation_array(scenario)}


def _per_antenna(given: ComplexArray, nodes: Table, arrays: Arrays) -> ComplexArray:
    antennas, sizes = np.bincount(arrays["antenna_node"]), given.shape[5:]
    if sizes == (antennas.sum(),):
        return given
    if len(sizes) == 2 and sizes[0] == len(nodes) and antennas.max() <= sizes[1]:
        present = np.arange(sizes[1]) < antennas[:, None]
        if not given[..., ~present].any():  # a smaller node is padded with zeros
            return given[..., present]
    found = f"{' nodes of '.join(map(str, sizes))} antennas"
    raise InputError(
        f"the channels have {found}, but from {nodes.origin} there are {len(nodes)} nodes with {antennas.sum()} "
        "antennas in all. Check the order of channels.axes, and set cloud.bs_count, cloud.bs_antennas, uav.count and "
        "uav.antennas, or the node table's antennas."
    )


def _given_links(
    files: ChannelFiles | None, listed: Table, kept: IntArray, bands: int
) -> tuple[Given | None, ComplexArray | None]:
    """The user's pairs and device-to-device channels among the kept devices. Those are (from, to, frames, bands)."""
    d2d, pairs = (files.d2d(bands), files.pairs(len(listed))) if files else (None, None)
    if pairs is not None and (listed.has("pair") or listed.has("role")):
        raise InputError(f"both channels.pairs_variable and {listed.origin} pair the devices. Keep one.")
    ordered = pairs is not None or (listed.has("pair") and listed.has("role"))
    if pairs is None and "pair" in listed.columns:
        pairs = pairing.strong_first(pairing.labelled_pairs(listed), listed, np.zeros(len(listed)))
    whole: Any = np.zeros(0, bool) if pairs is None else np.all(np.isin(pairs, kept), axis=1)
    given = None if pairs is None else Given(np.searchsorted(kept, pairs[whole]), ordered)
    if d2d is None:
        return given, None
    if d2d.shape[:2] == (len(listed),) * 2:
        d2d, own = d2d[np.ix_(kept, kept)], np.diag_indices(len(kept))
        d2d[own] = np.where(np.isfinite(d2d[own]), d2d[own], 0)  # a device has no channel to itself
    elif given and ordered and d2d.shape[:2] == (len(whole),) * 2:
        by_pair, d2d = d2d[np.ix_(whole, whole)], np.zeros((len(kept), len(kept), *d2d.shape[2:]), complex)
        d2d[np.ix_(*given.pairs.T)] = by_pair
    else:
        raise InputError(
            f"the device-to-device channels are shaped {d2d.shape[:2]}. Give one row and one column for each of the "
            f"{len(listed)} devices; or one for each pair, if you also give the pairs and their roles."
        )
    if len(wrong := kept[np.argwhere(~np.isfinite(d2d).all(axis=(2, 3)))]):
        raise InputError(
            f"the device-to-device channel from {wrong[0, 0]} to {wrong[0, 1]} (from 0) is not finite. "
            "Write 0 where there is no path, or leave a device out with devices.leave_out."
        )
    return given, d2d


def _paired(
    scenario: Scenario, devices: Table, arrays: Arrays, given: Given | None, d2d: ComplexArray | None
) -> Arrays:
    """Pairs and platforms, and the channels that depend on them."""
    h, xy_m, coverage = arrays["h"], arrays.get("device_xy_m"), Coverage(arrays)
    first_d2d = None if d2d is None else d2d[:, :, 0, 0]
    names = platform_names(len(arrays["cpu_max_hz"]), int(arrays["cloud_count"]))
    platform = named_platforms(
        devices, [name if any_node else "" for name, any_node in zip(names, coverage.has_nodes, strict=True)]
    )
    if given:
        pairs, platform = given.pairs, coverage.for_pairs(given.pairs) if platform is None else platform
    elif platform is None:
        can_relay = d2d is not None or xy_m is not None
        pairs, platform = coverage.with_pairs(pairing.closeness_of(h, first_d2d, xy_m), devices, can_relay=can_relay)
    else:
        pairs = pairing.closest_pairs(pairing.closeness_of(h, first_d2d, xy_m), devices, platform)
    if len(split := pairs[platform[pairs[:, 0]] != platform[pairs[:, 1]]]):
        raise InputError(f"{devices.where(split[0, 1])}: its partner has another platform. Give both the same.")
    if not (given and given.ordered):
        pairs = pairing.strong_first(pairs, devices, coverage.heard_w[np.arange(len(h)), platform])

    return {"pairs": pairs, "device_platform": platform} | _relay_channels(scenario, pairs, d2d, xy_m)


def _weakened(scenario: Scenario, arrays: Arrays) -> Arrays:
    fading = np.ones((len(arrays["h"]), 1))
    fading[arrays["pairs"][:, 1]] = scenario.radio.weak_amplitude
    keys = "h", "h_rms", "h_later", "h_estimate", "h_bands", "h_bands_estimate"
    return {key: arrays[key] * fading for key in keys if key in arrays}


def _relay_channels(scenario: Scenario, pairs: IntArray, d2d: ComplexArray | None, xy_m: FloatArray | None) -> Arrays:
    if d2d is not None:
        return _framed("g", d2d[np.ix_(*pairs.T)].transpose(2, 3, 0, 1))
    if xy_m is not None:
        return d2d_channels(scenario, xy_m, pairs)
    return {"g": np.zeros((len(pairs),) * 2)}
