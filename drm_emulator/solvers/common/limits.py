"""The limits on rates and cycles once clusters are known: fronthaul, deadlines, CPUs and their power."""

from dataclasses import replace

import numpy as np
from msgspec import Struct

from drm_emulator.arrays import BoolArray, FloatArray, sum_by
from drm_emulator.network.instance import Instance
from drm_emulator.physics.evaluation import fronthaul_delay_s
from drm_emulator.physics.utility import LOG, Utility

# Nats lost when one device is late by its whole deadline: so many that the search meets deadlines first.
LATENESS_WEIGHT = 1e4
WAIVED_SHARE = 1e-4  # of the CPU, which a device keeps even when its deadline is waived


class Score(Struct, frozen=True):
    utility: float
    lateness: float = 0.0  # summed over devices, each in units of its deadline
    harm: float = 0.0  # what the view pays other platforms for its interference

    @property
    def merit(self) -> float:
        return self.utility - LATENESS_WEIGHT * self.lateness - self.harm


class Limits:
    """Device k is on time if compute[k] / f + send[k] / r ≤ time[k], with f its share of the CPU: (21).

    A platform's load is the sum of its shares. Node b spends burn[b] · load^exponent of its power on it: (19).
    An infinite deadline is one that has been waived.
    """

    def __init__(self, local: Instance, serves: BoolArray, margin: float = 0.0, utility: Utility = LOG) -> None:
        """`margin` tightens the deadlines, so that a solver's small error makes nobody late."""
        self.local, self.utility = local, utility
        self.platform = local.device_platform
        self.platforms = len(local.cpu_max_hz)
        self.fronthaul = serves.T * (1e6 / local.fronthaul_bps)[:, None]  # (nodes, K): share used per Mbit/s
        compute_s = local.task_cycles / local.cpu_max_hz[self.platform]
        waived = np.isinf(local.deadline_s)
        # A hopeless deadline is no unit of time: it would scale the whole problem out of the solvers' reach.
        unit_s = np.maximum(local.deadline_s, compute_s + local.data_bits / local.bandwidth_hz)
        self.compute = compute_s / unit_s
        self.send = local.data_bits / 1e6 / unit_s
        left_s = local.deadline_s * (1 - margin) - fronthaul_delay_s(local, serves)
        self.time = np.divide(left_s, unit_s, out=np.ones(len(unit_s)), where=~waived)
        self.compute[waived] = WAIVED_SHARE
        self.exponent = np.where(local.cpu_coeff > 0, local.cpu_exponent, 2.0)
        self.burn = (local.cpu_coeff * local.cpu_max_hz**local.cpu_exponent)[local.node_platform] / local.node_power_w

    def needed_share(self, rate_mbps: FloatArray) -> FloatArray:
        """The least CPU share that keeps each device on time; huge where none does."""
        return self.compute / np.maximum(self.time - self.send / rate_mbps, 1e-30)

    def needed_load(self, rate_mbps: FloatArray) -> FloatArray:
        return sum_by(self.platform, self.needed_share(rate_mbps), self.platforms)

    def computing_power(self, load: FloatArray) -> FloatArray:
        """The share of each node's budget that a load burns."""
        return self.burn * (load**self.exponent)[self.local.node_platform]

    def affordable_load(self, transmit_power: FloatArray) -> FloatArray:
        """The highest load that each platform can power beside its beams."""
        room = np.where(self.burn > 0, np.maximum(1 - transmit_power, 1e-30) / np.maximum(self.burn, 1e-30), 1)
        load = np.ones(self.platforms)
        np.minimum.at(load, self.local.node_platform, room)
        return load ** (1 / self.exponent)

    def shares(self, rate_mbps: FloatArray, load: FloatArray) -> FloatArray:
        """Split each platform's load: least lateness first, then least mean delay."""
        need = self.needed_share(rate_mbps)
        shares = np.empty_like(need)
        for platform in np.unique(self.platform):
            mine = self.platform == platform
            on_time = need[mine].sum() <= load[platform]
            weight = self.local.task_cycles if on_time else self.compute
            shares[mine] = _fill(load[platform], np.sqrt(weight[mine]), need[mine], at_least=bool(on_time))
        return shares

    def lateness(self, rate_mbps: FloatArray, load: FloatArray) -> FloatArray:
        """Each platform's least lateness."""
        late = self.needed_load(rate_mbps) > load * (1 + 1e-9)
        if not late.any():
            return np.zeros(self.platforms)
        excess = self.compute / self.shares(rate_mbps, load) + self.send / rate_mbps - self.time
        return sum_by(self.platform, np.maximum(excess, 0), self.platforms) * late


def _fill(total: float, weight: FloatArray, bound: FloatArray, *, at_least: bool) -> FloatArray:
    """Split a total in proportion to the weights, with each part at least, or at most, its bound."""
    free = np.ones(len(weight), bool)
    while free.any():
        parts = np.where(free, weight * (total - bound[~free].sum()) / weight[free].sum(), bound)
        outside = free & (parts < bound if at_least else parts > bound)
        if not outside.any():
            return parts
        free &= ~outside
    return bound


def waiving(local: Instance, devices: BoolArray) -> Instance:
    """The same network without these devices' deadlines."""
    return replace(local, deadline_s=np.where(devices, np.inf, local.deadline_s)) if devices.any() else local
