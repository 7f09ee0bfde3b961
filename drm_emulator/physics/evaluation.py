"""The project's checker: what an allocation achieves on a network, from the model's equations alone."""

import math
from dataclasses import dataclass, replace

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.errors import InputError
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import ExternalTerms, Layout
from drm_emulator.physics.allocation import Allocation, Plan
from drm_emulator.physics.bands import carriers, from_stored, of_band, over_bands
from drm_emulator.physics.objectives import LogRate, Objective
from drm_emulator.physics.rates import capacities_bps, node_power_w

TOLERANCE = 1e-6  # relative, on every limit and deadline
LEAST_RATE_BPS = 1.0  # a device with less has no rate


def log_rate(rate_bps: FloatArray, reachable: BoolArray | bool = True) -> float:
    """The objective of (23), Σ ln(rate in Mbit/s). A device without a rate makes it −inf, unless it is unreachable."""
    served = rate_bps > 0
    return -math.inf if (reachable & ~served).any() else float(np.log(rate_bps[served] / 1e6).sum())


def jain_index(rate_bps: FloatArray) -> float:
    return float(rate_bps.sum() ** 2 / (len(rate_bps) * (rate_bps**2).sum())) if rate_bps.any() else 0.0


def fronthaul_delay_s(net: Instance, serves: BoolArray) -> FloatArray:
    """A device waits for the slowest of its BSs to receive all the data that this BS carries: (22)."""
    return (serves * (net.data_bits @ serves / net.fronthaul_bps)).max(axis=1, initial=0)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What an allocation achieves. `rate_bps` and the delays of (21) have one entry per device.

    >>> import drm_emulator as drm
    >>> network = drm.load("tiny")
    >>> drm.evaluate(network, drm.run(network, "crm").allocation).violations
    {}
    """

    rate_bps: FloatArray  # the allocated rate, cut to what the channel carries
    compute_delay_s: FloatArray
    fronthaul_delay_s: FloatArray
    transmit_delay_s: FloatArray
    deadline_s: FloatArray
    usage: dict[str, FloatArray]  # each limit's used share, per device, node, platform or pair
    stray_beams: int  # beams on nodes of another platform
    invalid_values: int  # negative or non-finite entries, or a time split outside (0, 1]
    reachable: BoolArray | None = None  # by default, every device
    goal: Objective | None = None  # by default, the log-rate without weights

    @property
    def log_rate(self) -> float:
        return log_rate(self.rate_bps, self._reachable)

    @property
    def jain(self) -> float:
        return jain_index(self.rate_bps)

    @property
    def delay_s(self) -> FloatArray:
        return self.compute_delay_s + self.fronthaul_delay_s + self.transmit_delay_s

    @property
    def late_devices(self) -> list[int]:
        return np.flatnonzero((self.delay_s > self.deadline_s * (1 + TOLERANCE)) & (self.rate_bps > 0)).tolist()

    @property
    def unserved_devices(self) -> list[int]:
        return np.flatnonzero(~(self.rate_bps > 0)).tolist()

    @property
    def _reachable(self) -> BoolArray:
        return np.ones(len(self.rate_bps), bool) if self.reachable is None else self.reachable

    @property
    def starved_devices(self) -> list[int]:
        """The devices that could be reached and have no rate."""
        return np.flatnonzero(self._reachable & ~(self.rate_bps > 0)).tolist()

    @property
    def objective(self) -> float:
        """The objective's value, with starved devices at rate 0."""
        goal, counted = self.goal or LogRate(None, len(self.rate_bps)), self._reachable
        return goal.reported(self.rate_bps[counted] / 1e6, goal.weight[counted])

    @property
    def violations(self) -> dict[str, float]:
        """Each broken physical limit with its worst relative excess. Empty for a valid allocation."""
        excess = {name: float(share.max(initial=0)) - 1 for name, share in self.usage.items()}
        excess |= {"stray beams": self.stray_beams, "invalid values": self.invalid_values}
        return {name: by for name, by in excess.items() if not by <= TOLERANCE}


def check_shapes(allocation: Allocation, layout: Layout, whose: str) -> None:
    bands = (layout.bands,) if layout.bands > 1 and np.ndim(allocation.q) == 3 else ()
    devices, pairs = layout.device_platform.shape, (*bands, len(layout.pairs))
    beams = bands + devices + layout.antenna_platform.shape
    for name, shape in {"q": beams, "link": pairs, "relay_w": pairs, "rate_bps": devices, "cpu_hz": devices}.items():
        if (found := np.shape(getattr(allocation, name))) != shape:
            raise InputError(f"{whose} {name} has shape {found}. This network needs {shape}.")


def _capacities_bps(net: Instance, plan: Plan, external: ExternalTerms) -> FloatArray:
    """A plan of one band has the first, for the whole bandwidth."""
    nets = [net] if len(plan.q) == 1 else [replace(net, h=h, g=g) for h, g in zip(*net.band_channels, strict=True)]
    return over_bands(np.array([capacities_bps(each, of_band(plan, band), external) for band, each in enumerate(nets)]))


def evaluate(
    net: Instance, allocation: Allocation, external: ExternalTerms | None = None, goal: Objective | None = None
) -> Evaluation:
    reachable = net.reachable.copy()
    reachable[net.weak] |= net.relayable & (allocation.nu < 1)
    plan = from_stored(allocation)
    power_w, serves = over_bands(node_power_w(net, plan.q)), carriers(net, plan)
    load_hz = np.bincount(net.device_platform, allocation.cpu_hz, len(net.cpu_max_hz))
    amounts = np.concatenate([allocation.rate_bps, allocation.cpu_hz, allocation.relay_w.ravel()])
    with np.errstate(divide="ignore", invalid="ignore"):
        computing_w = (net.cpu_coeff * load_hz**net.cpu_exponent)[net.node_platform]
        capacity_bps = _capacities_bps(net, plan, external or ExternalTerms.silent(net))
        rate_bps = np.minimum(allocation.rate_bps, capacity_bps)
        rate_bps = np.where(rate_bps < LEAST_RATE_BPS, 0.0, rate_bps)
        return Evaluation(
            rate_bps=rate_bps,
            compute_delay_s=net.task_cycles / allocation.cpu_hz,
            fronthaul_delay_s=fronthaul_delay_s(net, serves),
            transmit_delay_s=net.data_bits / rate_bps,
            deadline_s=net.deadline_s,
            usage={
                "rate": np.where(allocation.rate_bps == 0, 0, allocation.rate_bps / capacity_bps),
                "power": (power_w.sum(axis=0) + computing_w) / net.node_power_w,  # (18) and (19)
                "fronthaul": allocation.rate_bps @ serves / net.fronthaul_bps,  # (17)
                "cycles": load_hz / net.cpu_max_hz,  # (1)
                "relay power": over_bands(plan.relay_w) / net.relay_power_w,  # (20)
            },
            stray_beams=int(((power_w > 0) & ~net.may_serve).sum()),
            invalid_values=int((~np.isfinite(amounts) | (amounts < 0)).sum()) + (not 0 < allocation.nu <= 1),
            reachable=reachable,
            goal=goal or LogRate(net.weight, len(net.h)),
        )
