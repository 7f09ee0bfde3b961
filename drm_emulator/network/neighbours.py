"""The neighbour rule, which keeps the cost of a platform's round from growing with the city around it.

Each receiver is told the exact interference of the platforms that could disturb it most, and plans for the others'
whole power at their mean gains, which a fading peak can exceed. Both follow from large-scale gains alone, so they
reveal nobody's fading. The settlement is exact.
"""

from dataclasses import dataclass

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray, IntArray
from drm_emulator.network.instance import Instance


def worst_interference_w(net: Instance) -> tuple[FloatArray, FloatArray]:
    """The most that each other platform causes at mean gains: (K, platforms) and (P, platforms), by time slot."""
    platforms = np.arange(len(net.cpu_max_hz))
    foreign = net.device_platform[:, None] != platforms
    # By Cauchy and Schwarz, no set of beams within the budgets beats one that adds all the nodes in phase.
    h_rms, g_rms = net.large_scale
    first = (
        np.sqrt(h_rms**2 @ net.antenna_in_node * net.node_power_w) @ (net.node_platform[:, None] == platforms)
    ) ** 2
    second = (g_rms.T**2 * net.relay_power_w) @ ~foreign[net.strong]
    return first * foreign, second * foreign[net.weak]


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The platforms that each receiver hears exactly. Lists of platforms reveal no channel."""

    of_devices: IntArray  # (K, count)
    of_pairs: IntArray  # (P, count): of each weak device, in the second slot

    @classmethod
    def loudest(cls, net: Instance, count: int) -> "Neighbours":
        return cls(*(np.argsort(-worst_w, axis=1, kind="stable")[:, :count] for worst_w in worst_interference_w(net)))

    def swapped(self, devices: list[int], pairs: BoolArray, target: int, source: int) -> "Neighbours":
        """The platform that these receivers leave becomes a neighbour, in place of the one that they go to."""
        of_devices, of_pairs = self.of_devices.copy(), self.of_pairs.copy()
        of_devices[devices] = np.where(of_devices[devices] == target, source, of_devices[devices])
        of_pairs[pairs] = np.where(of_pairs[pairs] == target, source, of_pairs[pairs])
        return Neighbours(of_devices, of_pairs)

    def far_interference_w(self, net: Instance) -> tuple[FloatArray, FloatArray]:
        """(K,) and (P,): what a receiver plans for from all the other platforms together."""
        first, second = worst_interference_w(net)
        np.put_along_axis(first, self.of_devices, 0, axis=1)
        np.put_along_axis(second, self.of_pairs, 0, axis=1)
        return first.sum(axis=1), second.sum(axis=1)
