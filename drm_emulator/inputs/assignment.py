"""Which platform serves whom: by who hears whom, and by what each platform can compute."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray, power_of
from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError
from drm_emulator.inputs.pairing import closest_pairs
from drm_emulator.inputs.tables import Table
from drm_emulator.network.checks import UNLIMITED_HZ
from drm_emulator.network.instance import LEAST_SNR

LEAKAGE = 0.01  # of another platform's power: what is expected to reach a device that it does not serve
COMPUTING_SHARE = 0.9  # of a UAV's power, at the most


def named_platforms(devices: Table, names: Sequence[str]) -> IntArray | None:
    if not devices.has("platform"):
        return None
    for index, name in enumerate(chosen := devices.whole("platform")):
        if name not in names:
            raise InputError(
                f"{devices.where(index)}: no node belongs to platform {name}. {suggestion(name, filter(None, names))}"
            )
    return np.array([names.index(name) for name in chosen])


class Coverage:
    """Estimates of what each platform could do for each device. Matrices are (devices, platforms)."""

    def __init__(self, arrays: Mapping[str, Any]) -> None:
        node, platforms = arrays["antenna_node"], np.arange(len(arrays["cpu_max_hz"]))
        owner = arrays["node_platform"][node][:, None] == platforms
        self.has_nodes = owner.any(axis=0)
        self.heard_w = power_of(arrays["h"]) * arrays["node_power_w"][node] @ owner
        snr = self.heard_w / arrays["noise_w"]
        self.hears = snr > LEAST_SNR
        others = np.maximum(snr.sum(axis=1, keepdims=True) - snr, 0)
        rate_bps = arrays["bandwidth_hz"] * np.log1p(snr / (1 + LEAKAGE * others)) / np.log(2)
        power_w = np.bincount(arrays["node_platform"], arrays["node_power_w"], len(platforms))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            left_s = arrays["deadline_s"][:, None] - arrays["data_bits"][:, None] / rate_bps
            self.need_hz = np.where(left_s > 0, np.maximum(arrays["task_cycles"][:, None] / left_s, 1e-9), np.inf)
            affordable_hz = (COMPUTING_SHARE * power_w / arrays["cpu_coeff"]) ** (1 / arrays["cpu_exponent"])
        self.least_hz, self.cpu_max_hz = arrays["task_cycles"] / arrays["deadline_s"], arrays["cpu_max_hz"]
        self.room_hz = np.fmin(np.minimum(self.cpu_max_hz, UNLIMITED_HZ), affordable_hz)

    def misses(self, platform: IntArray) -> tuple[int, int]:
        """How many devices some platform reaches but not their own, and how many are late or unserved."""
        devices, late = np.arange(len(platform)), 0
        need_hz = self.need_hz[devices, platform]
        for each in np.unique(platform):
            late += int((np.cumsum(np.sort(need_hz[platform == each])) >= self.room_hz[each]).sum())
        return int((self.hears.any(axis=1) & ~self.hears[devices, platform]).sum()), late

    def loudest_first(self, pairs: IntArray) -> IntArray:
        """Each pair, the loudest first, goes to the platform that it hears best among those with cycles left."""
        groups = _groups(pairs, len(self.heard_w))
        score = np.array([np.log(np.maximum(self.heard_w[group], 1e-300)).mean(axis=0) for group in groups])
        platform, left_hz = np.zeros(len(self.heard_w), int), self.cpu_max_hz.copy()
        for index in np.argsort(-score.max(axis=1), kind="stable"):
            group = groups[index]
            need, heard = self.least_hz[group].sum(), self.heard_w[group].sum(axis=0) > 0
            platform[group] = best = np.lexsort((score[index], left_hz > need, heard, self.has_nodes))[-1]
            left_hz[best] -= need
        return platform

    def fewest_choices_first(self, pairs: IntArray) -> tuple[IntArray, FloatArray]:
        """Give each pair a platform, starting with the pairs that few can serve on time.

        Also returns the cycles that are left.
        """
        groups = _groups(pairs, len(self.heard_w))
        need_hz = np.array([self.need_hz[group].sum(axis=0) for group in groups])
        score = np.array([np.log(np.maximum(self.heard_w[group], 1e-300)).mean(axis=0) for group in groups])
        # A choice counts by how many such groups it has room for, so a cloud is worth more than a UAV.
        choices = np.floor(self.room_hz / need_hz).sum(axis=1)
        platform, left_hz = np.zeros(len(self.heard_w), int), self.room_hz.copy()
        for index in np.lexsort((need_hz.min(axis=1), choices)):
            group, fits = groups[index], left_hz > need_hz[index]
            platform[group] = best = np.lexsort((score[index], fits, self.hears[group].sum(axis=0), self.has_nodes))[-1]
            left_hz[best] -= need_hz[index, best] if fits[best] else 0
        return platform, left_hz

    def for_pairs(self, pairs: IntArray) -> IntArray:
        return min(self.loudest_first(pairs), self.fewest_choices_first(pairs)[0], key=self.misses)

    def with_pairs(self, closeness: FloatArray, devices: Table, *, can_relay: bool) -> tuple[IntArray, IntArray]:
        """Pairs and platforms. The closest pairs stand, unless choosing platforms first leaves fewer devices out."""
        pairs = closest_pairs(closeness, devices)
        platform, reached = self.loudest_first(pairs), self.hears.any(axis=1)
        alone, left_hz = self.fewest_choices_first(pairs[:0])
        if reached.all() and self.misses(platform) <= self.misses(alone):
            return pairs, platform
        # A device that no node reaches may yet be reached by a neighbour, whose platform then computes for it.
        alone[~reached] = self.has_nodes.argmax()
        role = np.array([row.role or "" for row in devices.rows])
        group, helped = np.where(reached, alone, -1), []
        for device in np.flatnonzero(~reached) if can_relay else ():
            willing = (role != "weak") & (role[device] != "strong")
            free = np.flatnonzero(willing & (group >= 0) & (left_hz[alone] > 2 * self.least_hz[device]))
            if len(free) and closeness[device, helper := free[closeness[device, free].argmax()]]:
                helped.append(sorted((helper, device)))
                alone[device], group[helper] = alone[helper], -1
                left_hz[alone[helper]] -= 2 * self.least_hz[device]
        pairs = np.array(sorted([*closest_pairs(closeness, devices, group).tolist(), *helped]), int).reshape(-1, 2)
        return pairs, alone


def _groups(pairs: IntArray, devices: int) -> list[IntArray]:
    return [*pairs, *np.setdiff1d(np.arange(devices), pairs)[:, None]]
