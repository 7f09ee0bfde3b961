"""Drawing an instance from a scenario."""

from typing import Any

import numpy as np

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, IntArray, power_of, watts
from drm_emulator.config.scenario import Scenario
from drm_emulator.network.checks import checked_network
from drm_emulator.network.geometry import compact_groups, hexagonal_cells, place_pair
from drm_emulator.network.instance import Instance
from drm_emulator.network.movement import ALTITUDES
from drm_emulator.network.path_loss import bs_loss_db, d2d_loss_db, uav_loss_db
from drm_emulator.network.propagation import PROPAGATION, propagation_array
from drm_emulator.network.streams import Stream, rayleigh


def _rng(scenario: Scenario, *stream: int) -> np.random.Generator:
    return np.random.default_rng([scenario.seed, *stream])


def draw_instance(scenario: Scenario) -> Instance:
    """The paper's Section V. An odd count is the next even one, less the weak device of the last pair in the cells."""
    cloud, uav, devices = scenario.cloud, scenario.uav, scenario.devices
    pair_count = (devices.count + 1) // 2
    count, core_count = 2 * pair_count, pair_count - uav.count

    cells, in_belt = hexagonal_cells(cloud.bs_count, cloud.bs_spacing_m), uav.placement == "belt"
    core = [place_pair(scenario, cells, _rng(scenario, Stream.CORE_PAIR, i), at_edge=False) for i in range(core_count)]
    edge = [place_pair(scenario, cells, _rng(scenario, Stream.EDGE_PAIR, i), at_edge=in_belt) for i in range(uav.count)]
    if devices.weak == "farther-out":
        core = [pair[np.argsort([cells.to_nearest_bs_m(point) for point in pair])] for pair in core]
    device_xy_m = np.concatenate(core + edge)
    uav_xy_m = device_xy_m[2 * core_count :: 2] if uav.xy_m is None else np.reshape(uav.xy_m, (-1, 2))
    node_xy_m = np.concatenate([cells.centres_m, uav_xy_m])

    def per_node(at_bs: float, at_uav: float) -> FloatArray:
        return np.repeat([at_bs, at_uav], [cloud.bs_count, uav.count])

    def per_platform(at_cloud: float, at_uav: float) -> FloatArray:
        return np.repeat([at_cloud, at_uav], [cloud.count, uav.count])

    uav_platforms = cloud.count + np.arange(uav.count)
    node_platform = np.concatenate([compact_groups(cells.centres_m, cloud.count), uav_platforms])
    is_bs = node_platform < cloud.count
    antenna_node = np.repeat(np.arange(len(node_platform)), per_node(cloud.bs_antennas, uav.antennas).astype(int))
    h, h_rms = node_channels(scenario, distances_m(device_xy_m, node_xy_m), uav.altitude_m, is_bs, antenna_node)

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
    h, h_rms, device_xy_m = h[kept], h_rms[kept], device_xy_m[kept]
    arrays = {
        **scalars(scenario),
        **d2d_channels(scenario, device_xy_m, pairs),
        "h": h,
        "pairs": pairs,
        "antenna_node": antenna_node,
        "node_platform": node_platform,
        "device_platform": np.concatenate([pair_cloud, uav_platforms]).repeat(2)[kept],
        "cloud_count": np.array(cloud.count),
        "node_power_w": per_node(watts(cloud.bs_power_dbm), watts(uav.residual_power_dbm)),
        "fronthaul_bps": per_node(cloud.fronthaul_bps, np.inf),
        "relay_power_w": np.full(len(pairs), watts(devices.relay_power_dbm)),
        "cpu_max_hz": per_platform(cloud.cpu_max_hz, uav.cpu_max_hz),
        "cpu_coeff": per_platform(0, uav.cpu_coeff),
        "cpu_exponent": per_platform(uav.cpu_exponent, uav.cpu_exponent),
        "task_cycles": np.full(devices.count, devices.task_cycles),
        "data_bits": np.full(devices.count, devices.data_bits),
        "deadline_s": np.full(devices.count, devices.deadline_s),
        "h_rms": h_rms,
        "device_xy_m": device_xy_m,
        "node_xy_m": node_xy_m,
        ALTITUDES: per_node(0.0, uav.altitude_m),
        PROPAGATION: propagation_array(scenario),
    }
    return checked_network(arrays, f"the network drawn from {scenario.name}")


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
    loss_db = d2d_loss_db(distances_m(*device_xy_m[pairs.T]), scenario.devices, scenario.radio.carrier_hz)
    rng = _rng(scenario, Stream.D2D)
    rms = 10 ** (-(loss_db + scenario.devices.shadowing_db * rng.standard_normal(loss_db.shape)) / 20)
    return {"g": rms * rayleigh(rng, rms.shape), "g_rms": rms}


def distances_m(rows_xy_m: FloatArray, columns_xy_m: FloatArray) -> FloatArray:
    return np.linalg.norm(rows_xy_m[:, None] - columns_xy_m, axis=2)
