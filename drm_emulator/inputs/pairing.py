"""Pairs, platforms and which device is the strong one: as the user gave them, or else derived."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError
from drm_emulator.inputs.tables import Table


def named_platforms(devices: Table, names: Sequence[str]) -> IntArray | None:
    if not devices.has("platform"):
        return None
    for index, name in enumerate(chosen := devices.whole("platform")):
        if name not in names:
            raise InputError(
                f"{devices.where(index)}: no node belongs to platform {name}. {suggestion(name, filter(None, names))}"
            )
    return np.array([names.index(name) for name in chosen])


def labelled_pairs(devices: Table) -> IntArray:
    members = defaultdict(list)
    for index, label in enumerate(devices.whole("pair")):
        members[label].append(index)
    for label, indices in members.items():
        if len(indices) != 2:
            raise InputError(f"{devices.where(indices[-1])}: pair {label} has {len(indices)} devices. Give it two.")
    return np.array(list(members.values()))


def closest_pairs(closeness: FloatArray, devices: Table, platform: IntArray | None) -> IntArray:
    """Greedy: the closest two that are still free, of one platform and of different roles where those are given."""
    allowed = np.triu(np.ones(closeness.shape, bool), 1)
    if platform is not None:
        allowed &= platform[:, None] == platform
    if devices.has("role"):
        role = np.array(devices.whole("role"))
        allowed &= role[:, None] != role
    free, pairs = set(range(len(devices))), []
    for one, other in np.argwhere(allowed)[np.argsort(-(closeness + closeness.T)[allowed], kind="stable")].tolist():
        if one in free and other in free:
            pairs.append((one, other))
            free -= {one, other}
    if free:
        raise InputError(
            f"{devices.where(min(free))}: this device has no partner. "
            "Give each platform an even number of devices, as many strong as weak."
        )
    return np.array(sorted(pairs))


def best_platforms(pairs: IntArray, heard_w: FloatArray, need_hz: FloatArray, cpu_max_hz: FloatArray) -> IntArray:
    """Each pair, the loudest first, goes to the platform that it hears best among those with cycles left for it."""
    score = np.log(np.maximum(heard_w, 1e-300))[pairs].sum(axis=1)
    heard, left_hz = heard_w[pairs].sum(axis=1) > 0, cpu_max_hz.copy()
    platform = np.zeros(len(heard_w), int)
    for pair in np.argsort(-score.max(axis=1), kind="stable"):
        need = need_hz[pairs[pair]].sum()
        best = np.lexsort((score[pair], left_hz > need, heard[pair]))[-1]
        platform[pairs[pair]] = best
        left_hz[best] -= need
    return platform


def strong_first(pairs: IntArray, devices: Table, heard_w: FloatArray) -> IntArray:
    """`heard_w` is from each device's own platform."""
    if devices.has("role"):
        heard_w = (np.array(devices.whole("role")) == "strong") * 1.0
        if len(alike := pairs[heard_w[pairs].sum(axis=1) != 1]):
            raise InputError(f"{devices.where(alike[0, 1])}: its partner has the same role. Make one strong, one weak.")
    return np.where((heard_w[pairs[:, 1]] > heard_w[pairs[:, 0]])[:, None], pairs[:, ::-1], pairs)
