"""The receivers whose pilots a role hears: all of them, or under the neighbour rule its own and those near it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import IntArray
from drm_emulator.network.view import Part, Some


class Reach:
    """Estimating only these keeps the cost of a platform's frame from growing with the city around it."""

    def __init__(self, part: Part) -> None:
        layout = part.layout
        self.all_devices, self.all_pairs = len(layout.device_platform), len(layout.pairs)
        devices, pairs = map(np.sort, part.own_first)
        self.everyone = (len(devices), len(pairs)) == (self.all_devices, self.all_pairs)
        self.devices: IntArray | slice = slice(None) if self.everyone else devices
        self.pairs: IntArray | slice = slice(None) if self.everyone else pairs
        self.platforms = [
            (platform, antennas, relays, _groups(devices, pairs, layout.parts[layout.platform_names[platform]]))
            for platform, antennas, relays in part.by_platform()
        ]

    def cut(self, h: NDArray[Any], g: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        return h[..., self.devices, :], g[..., self.pairs]

    def whole_h(self, h: NDArray[Any]) -> NDArray[Any]:
        """A copy with a row for every device of the network, and zeros for those beyond reach."""
        if self.everyone:
            return h.copy()
        whole = np.zeros((len(h), self.all_devices, h.shape[2]), h.dtype)
        whole[:, self.devices] = h
        return whole

    def whole_g(self, g: NDArray[Any]) -> NDArray[Any]:
        if self.everyone:
            return g.copy()
        whole = np.zeros((*g.shape[:2], self.all_pairs), g.dtype)
        whole[..., self.pairs] = g
        return whole


def _groups(devices: IntArray, pairs: IntArray, platform: Part) -> list[tuple[Some, Some]]:
    """Of these receivers, first those that this one platform hears, and then any others."""
    near_devices, near_pairs = map(np.isin, (devices, pairs), platform.own_first)
    near = Some.of(near_devices), Some.of(near_pairs)
    return [near] if near_devices.all() and near_pairs.all() else [near, (Some.of(~near_devices), Some.of(~near_pairs))]
