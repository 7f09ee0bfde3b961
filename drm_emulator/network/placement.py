"""An instance's positions only draw the map. A checksum tells when someone has edited them to move something."""

import zlib
from dataclasses import replace

import numpy as np

from drm_emulator.network.instance import Instance

CHECKSUMS = "position_checksums"  # an optional array of an instance: of h, and of each array in EDITED
_UNCHANGED = "was edited, which changes no channel: in an instance, positions only draw the map."
EDITED = {
    "node_xy_m": f"{_UNCHANGED} To move a node, set uav.xy_m in a scenario, or x_m and y_m in its tables.nodes",
    "device_xy_m": f"{_UNCHANGED} To move a device, set x_m and y_m in a scenario's tables.devices",
}


def _checksums(net: Instance) -> list[int]:
    arrays = (net.h, *(net.extras.get(key, ()) for key in EDITED))
    return [zlib.crc32(np.asarray(each).tobytes()) for each in arrays]


def with_checksums(net: Instance) -> Instance:
    """Add the checksums that reveal later edits, to a network that has just been made from its positions."""
    if not EDITED.keys() & net.extras.keys():
        return net
    return replace(net, extras=net.extras | {CHECKSUMS: np.array(_checksums(net))})


def edited_positions(net: Instance) -> list[str]:
    """The keys of the positions that were edited.

    None count if the channels were changed too: then their owner has seen to it.
    """
    if np.shape(net.extras.get(CHECKSUMS, ())) != (1 + len(EDITED),):
        return []
    channels_same, *same = net.extras[CHECKSUMS] == _checksums(net)
    return [key for key, kept in zip(EDITED, same, strict=True) if channels_same and not kept and key in net.extras]
