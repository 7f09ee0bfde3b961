"""Pairs, and which device is the strong one: as the user gave them, or else derived."""

from collections import defaultdict

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray, IntArray
from drm_emulator.errors import InputError
from drm_emulator.inputs.tables import Table
from drm_emulator.network.geometry import distances_m


def labelled_pairs(devices: Table) -> IntArray:
    """A device with an empty cell is in no pair."""
    members = defaultdict(list)
    for index, row in enumerate(devices.rows):
        if row.pair is not None:
            members[row.pair].append(index)
    for label, indices in members.items():
        if len(indices) != 2:
            raise InputError(
                f"{devices.where(indices[-1])}: pair {label} has {len(indices)} devices. "
                "Give it two, and leave the cell empty for a device without a partner."
            )
    return np.array(list(members.values()), int).reshape(-1, 2)


def closeness_of(h: ComplexArray, d2d: ComplexArray | None, xy_m: FloatArray | None) -> FloatArray:
    """What makes two devices a good pair: a strong link between them, or else nearness, or else alike channels."""
    if d2d is not None:
        one_way = abs(d2d)
    elif xy_m is not None:
        one_way = -distances_m(xy_m, xy_m)
    else:
        unit = h / np.maximum(np.linalg.norm(h, axis=1, keepdims=True), 1e-300)
        one_way = abs(unit @ unit.conj().T)
    return one_way + one_way.T


def closest_pairs(closeness: FloatArray, devices: Table, group: IntArray | None = None) -> IntArray:
    """Greedy: the closest two that are still free, of one group and of different roles. Some may be left over."""
    allowed = np.triu(np.ones(closeness.shape, bool), 1)
    if group is not None:
        allowed &= (group[:, None] == group) & (group >= 0)
    if devices.has("role"):
        role = np.array([row.role or "" for row in devices.rows])
        allowed &= (role[:, None] != role) | (role == "")
    free, pairs = set(range(len(devices))), []
    for one, other in np.argwhere(allowed)[np.argsort(-closeness[allowed], kind="stable")].tolist():
        if one in free and other in free:
            pairs.append((one, other))
            free -= {one, other}
    return np.array(sorted(pairs), int).reshape(-1, 2)


def strong_first(pairs: IntArray, devices: Table, heard_w: FloatArray) -> IntArray:
    """`heard_w` is from each device's own platform. A given role comes before it."""
    rank = np.array([{"strong": 1, "weak": -1, None: 0}[row.role] for row in devices.rows])[pairs]
    if len(alike := pairs[abs(rank.sum(axis=1)) == 2]):
        raise InputError(f"{devices.where(alike[0, 1])}: its partner has the same role. Make one strong, one weak.")
    merit = np.where(rank.any(axis=1, keepdims=True), rank, heard_w[pairs])
    return np.where((merit[:, 1] > merit[:, 0])[:, None], pairs[:, ::-1], pairs)
