"""Drawing an instance from a scenario."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, IntArray, power_of, watts
from drm_emulator.config.scenario import Scenario
from drm_emulator.errors import InputError
from drm_emulator.network.checks import checked_network
from drm_emulator.network.geometry import Cells, compact_groups, distances_m, hexagonal_cells, period_m, place_pair
from drm_emulator.network.instance import Instance
from drm_emulator.network.movement import ALTITUDES
from drm_emulator.network.path_loss import bs_loss_db, d2d_loss_db, uav_loss_db
from drm_emulator.network.propagation import PROPAGATION, propagation_array
from drm_emulator.network.streams import Stream, rayleigh

DROPS_PER_BS, MOST_DROPS = 3, 200


def _rng(scenario: Scenario, *stream: int) -> np.random.Generator:
    return np.random.default_rng([scenario.seed, *stream])


class Dropped(NamedTuple):
    """The devices of a drawn network, and where its UAVs hover."""

    h: ComplexArray
    h_rms: FloatArray
    pairs: IntArray
    device_platform: IntArray
    device_xy_m: FloatArray
    uav_xy_m: FloatArray


def draw_instance(scenario: Scenario) -> Instance:
    cloud, uav, devices, count = scenario.cloud, scenario.uav, scenario.devices, scenario.device_count
    cells = hexagonal_cells(cloud.bs_count, cloud.bs_spacing_m)

    def per_node(at_bs: float, at_uav: float) -> FloatArray:
        return np.repeat([at_bs, at_uav], [cloud.bs_count, uav.count])

    def per_platform(at_cloud: float, at_uav: float) -> FloatArray:
        return np.repeat([at_cloud, at_uav], [cloud.count, uav.count])

    node_platform = np.concatenate([compact_groups(cells.centres_m, cloud.count), cloud.count + np.arange(uav.count)])
    antenna_node = np.repeat(np.arange(len(node_platform)), per_node(cloud.bs_antennas, uav.antennas).astype(int))
    dropped = (_by_cell if devices.per_cell else _in_pairs)(scenario, cells, node_platform, antenna_node)
    arrays = {
        **scalars(scenario),
        **d2d_channels(scenario, dropped.device_xy_m, dropped.pairs),
        "h": dropped.h,
        "pairs": dropped.pairs,
        "antenna_node": antenna_node,
        "node_platform": node_platform,
        "device_platform": dropped.device_platform,
        "cloud_count": np.array(cloud.count),
        "node_power_w": per_node(watts(cloud.bs_power_dbm), watts(uav.residual_power_dbm)),
        "fronthaul_bps": per_node(cloud.fronthaul_bps, np.inf),
        "relay_power_w": np.full(len(dropped.pairs), watts(devices.relay_power_dbm)),
        "cpu_max_hz": per_platform(cloud.cpu_max_hz, uav.cpu_max_hz),
        "cpu_coeff": per_platform(0, uav.cpu_coeff),
        "cpu_exponent": per_platform(uav.cpu_exponent, uav.cpu_exponent),
        "task_cycles": np.full(count, devices.task_cycles),
        "data_bits": np.full(count, devices.data_bits),
        "deadline_s": np.full(count, devices.deadline_s),
        "h_rms": dropped.h_rms,
        "device_xy_m": dropped.device_xy_m,
        "node_xy_m": np.concatenate([cells.centres_m, dropped.uav_xy_m]),
        ALTITUDES: per_node(0.0, uav.altitude_m),
        PROPAGATION: propagation_array(scenario),
    }
    return checked_network(arrays, f"the network drawn from {scenario.name}")


def _by_cell(scenario: Scenario, cells: Cells, node_platform: IntArray, antenna_node: IntArray) -> Dropped:
    """Each device lies anywhere in the network, given that its own BS is its best one, shadowing included.

    So all cells have the same load, as in 3GPP's studies. A larger `per_cell` keeps the devices of a smaller one.
    """
    cloud, bs_count, rows = scenario.cloud, len(cells.centres_m), []
    for cell, number in itertools.product(range(bs_count), range(scenario.devices.per_cell or 0)):
        rng = _rng(scenario, Stream.CELL_DEVICE, cell, number)
        for _ in range(MOST_DROPS):
            xy_m = cells.anywhere(rng, DROPS_PER_BS * bs_count)
            ground_m = distances_m(xy_m, cells.centres_m, period_m(cloud))
            loss_db = bs_loss_db(ground_m, cloud) + cloud.shadowing_db * rng.standard_normal(ground_m.shape)
            if (fits := (loss_db.argmin(axis=1) == cell) & (ground_m.min(axis=1) >= cloud.bs_clearance_m)).any():
                break
        else:
            raise InputError("no room to place a device. Raise cloud.bs_spacing_m, or lower cloud.bs_clearance_m.")
        rms = 10 ** (-loss_db[fits.argmax(), antenna_node] / 20)
        rows.append((rms * rayleigh(rng, rms.shape), rms, node_platform[cell], xy_m[fits.argmax()]))
    h, h_rms, device_platform, device_xy_m = map(np.array, zip(*rows, strict=True))
    return Dropped(h, h_rms, np.zeros((0, 2), int), device_platform, device_xy_m, np.zeros((0, 2)))


def _in_pairs(scenario: Scenario, cells: Cells, node_platform: IntArray, antenna_node: IntArray) -> Dropped:
    """The paper's Section V. An odd count is the next even one, less the weak device of the last pair in the cells."""
    cloud, uav, devices = scenario.cloud, scenario.uav, scenario.devices
    pair_count = (devices.count + 1) // 2
    count, core_count = 2 * pair_count, pair_count - uav.count

    in_belt = uav.placement == "belt"
    core = [place_pair(scenario, cells, _rng(scenario, Stream.CORE_PAIR, i), at_edge=False) for i in range(core_count)]
    edge = [place_pair(scenario, cells, _rng(scenario, Stream.EDGE_PAIR, i), at_edge=in_belt) for i in range(uav.count)]
    if devices.weak == "farther-out":
        core = [pair[np.argsort([cells.to_nearest_bs_m(point) for point in pair])] for pair in core]
    device_xy_m = np.concatenate(core + edge)
    uav_xy_m = device_xy_m[2 * core_count :: 2] if uav.xy_m is None else np.reshape(uav.xy_m, (-1, 2))
    ground_m = distances_m(device_xy_m, np.concatenate([cells.centres_m, uav_xy_m]), period_m(cloud))
    h, h_rms = node_channels(scenario, ground_m, uav.altitude_m, node_platform < cloud.count, antenna_node)

    # A pair in the cells joins the cloud that its two devices hear best on average.
    in_cloud = node_platform[antenna_node][:, None] == np.arange(cloud.count)
    heard = h_rms[: 2 * core_count] ** 2 @ in_cloud
    pair_cloud = (heard[::2] * heard[1::2]).argmax(axis=1)

    # Devices are renumbered so that each pair is (strong, weak) = (2i, 2i + 1).
    order = np.arange(count)
    if devices.weak == "worse-channel":
        from_cloud = (power_of(h[: 2 * core_count]) * in_cloud.T[pair_cloud.repeat(2)]).sum(axis=1)
        order[: 2 * core_count] ^= np.repeat(from_cloud[1::2] > from_cloud[::2], 2)
    h, h_rms, device_xy_m = h[order], h_rms[order], device_xy_m[order]
    for gains in (h, h_rms):
        gains[1::2] *= scenario.radio.weak_amplitude

    kept = np.delete(np.arange(count), [2 * core_count - 1] * (devices.count % 2))
    pairs = np.arange(count).reshape(-1, 2)
    pairs = np.searchsorted(kept, pairs[np.isin(pairs[:, 1], kept)])
    device_platform = np.concatenate([pair_cloud, node_platform[cloud.bs_count :]]).repeat(2)
    return Dropped(h[kept], h_rms[kept], pairs, device_platform[kept], device_xy_m[kept], uav_xy_m)


def scalars(scenario: Scenario) -> dict[str, Any]:
    radio = scenario.radio
    noise_w = watts(radio.noise_dbm_per_hz) * radio.bandwidth_hz
    return {"bandwidth_hz": radio.bandwidth_hz, "noise_w": noise_w, "carrier_hz": np.array(radio.carrier_hz)}


def node_channels(
    scenario: Scenario,
    ground_m: FloatArray,
    altitude_m: FloatArray | float,
    is_bs: BoolArray,
    antenna_node: IntArray,
) -> tuple[ComplexArray, FloatArray]:
    """h and its root mean square, from the (devices, nodes) distances along the ground."""
    cloud, uav = scenario.cloud, scenario.uav
    loss_db = np.where(
        is_bs, bs_loss_db(ground_m, cloud), uav_loss_db(ground_m, altitude_m, uav, scenario.radio.carrier_hz)
    )
    spread_db = np.where(is_bs, cloud.shadowing_db, uav.shadowing_db)
    loss_db += _rng(scenario, Stream.SHADOWING).standard_normal(loss_db.shape) * spread_db
    rms = 10 ** (-loss_db[:, antenna_node] / 20)
    return rms * rayleigh(_rng(scenario, Stream.FADING), rms.shape), rms


def d2d_channels(scenario: Scenario, device_xy_m: FloatArray, pairs: IntArray) -> dict[str, Any]:
    strong_xy_m, weak_xy_m = device_xy_m[pairs.T]
    apart_m = distances_m(strong_xy_m, weak_xy_m, period_m(scenario.cloud))
    loss_db = d2d_loss_db(apart_m, scenario.devices, scenario.radio.carrier_hz)
    rng = _rng(scenario, Stream.D2D)
    rms = 10 ** (-(loss_db + scenario.devices.shadowing_db * rng.standard_normal(loss_db.shape)) / 20)
    return {"g": rms * rayleigh(rng, rms.shape), "g_rms": rms}
