"""What the routes of a run bring, as far as path loss tells before it starts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.config.settings import Motion
from drm_emulator.network.instance import Instance
from drm_emulator.network.movement import Movement
from drm_emulator.network.plausibility import some

SAMPLES = 64
PARTED_M = 100.0  # further apart than at the start


def _times_s(motion: Motion) -> FloatArray:
    return np.linspace(0, motion.duration_s, min(motion.frames, SAMPLES) + 1)


def _sampled(net: Instance, movement: Movement, motion: Motion) -> Iterator[tuple[FloatArray, FloatArray]]:
    """The factors on the amplitudes from the nodes and from the relays, at times all over the run."""
    times_s, models = _times_s(motion), movement.propagation
    first_db = None
    for device_xy_m, node_xyz_m in zip(*movement.at(times_s), strict=True):
        node_db = models.node_loss_db(device_xy_m, node_xyz_m, net.is_bs)
        relay_db = models.relay_loss_db(device_xy_m[net.strong], device_xy_m[net.weak])
        first_db = first_db or (node_db, relay_db)
        yield 10 ** ((first_db[0] - node_db) / 20), 10 ** ((first_db[1] - relay_db) / 20)


def at_its_loudest(net: Instance, movement: Movement | None, motion: Motion) -> Instance:
    """The network with each link's highest mean gain on the way, so that whoever comes near is a neighbour from the
    start.
    """
    if not movement:
        return net
    of_nodes, of_relays = zip(*_sampled(net, movement, motion), strict=True)
    h_rms, g_rms = net.large_scale
    loudest = {
        "h_rms": h_rms * np.max(of_nodes, axis=0)[:, net.antenna_node],
        "g_rms": g_rms * np.max(of_relays, axis=0),
    }
    return replace(net, extras=net.extras | loudest)


def parting_warnings(net: Instance, movement: Movement, motion: Motion) -> Iterator[str]:
    """A pair has one platform, however far its tracks lead its devices apart."""
    device_xy_m, _ = movement.at(_times_s(motion))
    apart_m = np.linalg.norm(device_xy_m[:, net.strong] - device_xy_m[:, net.weak], axis=2)
    if len(net.cpu_max_hz) > 1 and (parted := apart_m.max(axis=0) > apart_m[0] + PARTED_M).any():
        yield (
            f"these devices end up to {apart_m.max():.0f} m from their partners, with whom they are handed over: "
            f"{some(np.sort(net.pairs[parted], axis=None).tolist())}. To hand each over alone, leave its cell in "
            "the device table's column pair empty"
        )
