"""The neighbour rule, which keeps a platform's cost from growing with the city around it.

Each receiver is told the exact interference of the platforms that could disturb it most. For all the others it
assumes the worst, that each aims its whole power at it. So a rate that holds under the rule holds in truth.
"""

from dataclasses import dataclass

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray, power_of
from drm_emulator.network.instance import Instance


def worst_interference_w(net: Instance) -> tuple[FloatArray, FloatArray]:
    """The most that each other platform can cause: (K, platforms) in the first slot, (P, platforms) in the second."""
    platforms = np.arange(len(net.cpu_max_hz))
    foreign = net.device_platform[:, None] != platforms
    # By Cauchy and Schwarz, no set of beams within the budgets beats one that adds all the nodes in phase.
    first = (np.sqrt(net.node_snr) @ (net.node_platform[:, None] == platforms)) ** 2 * net.noise_w
    second = (power_of(net.g).T * net.relay_power_w) @ ~foreign[net.strong]
    return first * foreign, second * foreign[net.weak]


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The platforms that each receiver hears exactly. Lists of platforms reveal no channel."""

    of_devices: IntArray  # (K, count)
    of_pairs: IntArray  # (P, count): of each weak device, in the second slot

    @classmethod
    def loudest(cls, net: Instance, count: int) -> "Neighbours":
        return cls(*(np.argsort(-worst_w, axis=1, kind="stable")[:, :count] for worst_w in worst_interference_w(net)))

    def far_interference_w(self, net: Instance) -> tuple[FloatArray, FloatArray]:
        """(K,) and (P,): a bound on what all the other platforms cause together."""
        first, second = worst_interference_w(net)
        np.put_along_axis(first, self.of_devices, 0, axis=1)
        np.put_along_axis(second, self.of_pairs, 0, axis=1)
        return first.sum(axis=1), second.sum(axis=1)
