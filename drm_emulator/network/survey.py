"""What the routes of a run bring, as far as path loss tells before it starts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.config.settings import Motion
from drm_emulator.network.instance import Instance
from drm_emulator.network.movement import Movement
from drm_emulator.network.plausibility import some
from drm_emulator.network.view import platform_names

SAMPLES = 64
MUCH_BETTER_DB = 10.0


def _sampled(net: Instance, movement: Movement, motion: Motion) -> Iterator[tuple[float, FloatArray, FloatArray]]:
    """Times, with the factors on the amplitudes from the nodes and from the relays."""
    times_s, models = np.linspace(0, motion.duration_s, min(motion.frames, SAMPLES) + 1), movement.propagation
    first_db = None
    for time_s, device_xy_m, node_xyz_m in zip(times_s.tolist(), *movement.at(times_s), strict=True):
        node_db = models.node_loss_db(device_xy_m, node_xyz_m, net.is_bs)
        relay_db = models.relay_loss_db(device_xy_m[net.strong], device_xy_m[net.weak])
        first_db = first_db or (node_db, relay_db)
        yield time_s, 10 ** ((first_db[0] - node_db) / 20), 10 ** ((first_db[1] - relay_db) / 20)


def at_its_loudest(net: Instance, movement: Movement | None, motion: Motion) -> Instance:
    """The network with each link's highest mean gain on the way, so that whoever comes near is a neighbour from the
    start.
    """
    if not movement:
        return net
    _, of_nodes, of_relays = zip(*_sampled(net, movement, motion), strict=True)
    h_rms, g_rms = net.large_scale
    loudest = {
        "h_rms": h_rms * np.max(of_nodes, axis=0)[:, net.antenna_node],
        "g_rms": g_rms * np.max(of_relays, axis=0),
    }
    return replace(net, extras=net.extras | loudest)


def handover_warnings(net: Instance, movement: Movement, motion: Motion) -> Iterator[str]:
    """Warn of devices that another platform comes to serve much better.

    Steered UAVs may follow, so they are left out.
    """
    snr = net.large_scale[0] ** 2 @ net.antenna_in_node * net.node_power_w / net.noise_w
    judged, others = ~(net.may_serve @ movement.steered), ~net.may_serve & ~movement.steered
    first_db, found = None, dict[int, tuple[float, float, int]]()
    for time_s, factor, _ in _sampled(net, movement, motion):
        own, best = (snr * factor**2 * mask + 1e-300 for mask in (net.may_serve, others))
        lead_db = 10 * (np.log10(best.max(axis=1)) - np.log10(own.max(axis=1)))
        first_db = np.maximum(lead_db, 0) if first_db is None else first_db
        for device in np.flatnonzero(judged & (lead_db > first_db + MUCH_BETTER_DB)).tolist():
            lead = float(lead_db[device]), time_s, int(best[device].argmax())
            found[device] = max(found.get(device, lead), lead)
    if found:
        names, device = platform_names(len(net.cpu_max_hz), net.cloud_count), max(found, key=found.__getitem__)
        most_db, time_s, node = found[device]
        yield (
            f"a device keeps its platform, though another would serve these much better: {some(sorted(found))}. "
            f"After {time_s:.3g} s, device {device} hears {names[net.node_platform[node]]} {most_db:.0f} dB above "
            f"its own {names[net.device_platform[device]]}"
        )
