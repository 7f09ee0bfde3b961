"""How a role shares its processors, fronthaul and air among its devices' packets, with a scheduler and without."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray, power_of
from drm_emulator.live.messages import NO_RATE_WILL_DO_BPS
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.bands import carriers, of_band, over_bands
from drm_emulator.physics.evaluation import LEAST_RATE_BPS, TOLERANCE, fronthaul_delay_s
from drm_emulator.physics.objectives import Objective
from drm_emulator.physics.queues import Demand, Piece, Queues
from drm_emulator.solvers.common.coverage import deliver
from drm_emulator.solvers.common.fronthaul import trimmed
from drm_emulator.solvers.common.settle import BACKOFF

NO_FRONTHAUL_BPS = 1e13  # stands for infinity in a timeline
Carried = dict[int, list[Piece]]


class Shares(NamedTuple):
    """Each device's rate and cycles in one frame, and the rate with which its task would just be on time."""

    rate_bps: FloatArray
    cpu_hz: FloatArray
    needed_bps: FloatArray


class Steady:
    """The paper's way: each device has its own cycles, its share of the fronthaul and a rate, with data or without."""

    def __init__(self, local: Instance, objective: Objective, frame_s: float) -> None:
        self.local, self.objective, self.frame_s = local, objective, frame_s
        self.nodes = np.zeros(local.may_serve.shape, bool)
        self.fronthaul_bps = np.zeros(len(local.h))  # at which a device's data gets to all of its nodes
        self.link_bps: list[float] = []
        self.burning = np.flatnonzero(local.cpu_coeff[local.node_platform]).tolist()  # nodes that power a processor

    @property
    def processors(self) -> Sequence[int]:
        return range(len(self.local.h))

    def soonest_s(self, start_s: float) -> float:
        """When a packet that is sent in the frame which starts then can be received at the earliest."""
        return start_s

    def resting(self, queues: Queues) -> frozenset[int]:
        """The platforms whose processors need no power now. None, as each device keeps its cycles."""
        return frozenset()

    def route(self, nodes: BoolArray, queues: Queues | None, now_s: float) -> None:
        """The share is the one at which the paper's task takes the time of (22)."""
        share_bps = self.local.data_bits / (fronthaul_delay_s(self.local, nodes) + 1e-200)
        self.nodes, self.fronthaul_bps = nodes, np.minimum(share_bps, NO_FRONTHAUL_BPS) * nodes.any(axis=1)
        self.link_bps = self.fronthaul_bps.tolist()
        if queues:
            for device in range(len(nodes)):
                queues.route(device, (device,), now_s)

    def shares(self, plan: Plan, allowed_bps: FloatArray, shannon_bps: FloatArray | None, demand: Demand) -> Shares:
        """An idle device keeps its cycles, so that its next packet is ready when its turn comes.

        A node's fronthaul carries only the bands on which it sends a message. `shannon_bps` says what each of them
        adds to the rate, and is None if nobody has a beam.
        """
        local, by_band_bps = self.local, allowed_bps[None]
        if not len(local.h):
            return Shares(allowed_bps, allowed_bps, allowed_bps)
        if len(plan.q) > 1 and shannon_bps is not None:
            by_band_bps = allowed_bps * shannon_bps / (over_bands(shannon_bps) + 1e-200)
        settled = [self._settled(of_band(plan, band), each) for band, each in enumerate(by_band_bps)]
        rate_bps, cpu_hz = over_bands(np.array(settled))
        if len(settled) > 1:  # a band with more than its share of the power leaves the others less than they counted on
            load_hz = np.bincount(local.device_platform, cpu_hz, len(local.cpu_max_hz))
            cpu_hz *= np.minimum(self._affordable_hz(plan) / (load_hz + 1e-200), 1)[local.device_platform]
            rate_bps *= rate_bps >= LEAST_RATE_BPS
        return Shares(rate_bps, cpu_hz, self._needed_bps(cpu_hz, carriers(local, plan)))

    def _needed_bps(self, cpu_hz: FloatArray, nodes: BoolArray) -> FloatArray:
        """From (21)."""
        local = self.local
        waits_s = local.task_cycles / (cpu_hz + 1e-100) + fronthaul_delay_s(local, nodes)
        left_s = local.deadline_s * (1 + TOLERANCE) - waits_s
        return np.minimum(local.data_bits / np.maximum(left_s, 1e-200), NO_RATE_WILL_DO_BPS)

    def _affordable_hz(self, plan: Plan | None) -> FloatArray:
        """Each platform's cycles on the power that these beams leave."""
        local, load_hz = self.local, self.local.cpu_max_hz.copy()
        beams_w = over_bands(power_of(plan.q).sum(axis=1)) @ local.antenna_in_node if plan else 0
        left_w = local.node_power_w - beams_w
        for node in self.burning:
            platform = local.node_platform[node]
            affordable_hz = (max(left_w[node], 0) / local.cpu_coeff[platform]) ** (1 / local.cpu_exponent[platform])
            load_hz[platform] = min(load_hz[platform], affordable_hz)
        return load_hz

    def _settled(self, plan: Plan, allowed_bps: FloatArray) -> tuple[FloatArray, FloatArray]:
        """One band's rates and cycles."""
        local, silent = self.local, ExternalTerms.silent(self.local)
        delivery = deliver(local, plan, silent, may_shrink=False, objective=self.objective, capacity_bps=allowed_bps)
        settled = delivery.settled
        return settled.rate_mbps * 1e6 * BACKOFF * settled.served, settled.cpu_hz * BACKOFF

    def send(self, queues: Queues, rates_bps: dict[int, float], cpu_hz: FloatArray, start_s: float) -> Carried:
        """Takes the queues through a frame, and returns what each of these devices' transmissions carries."""
        end_s = start_s + self.frame_s
        queues.advance(start_s, end_s, cpu_hz.tolist(), self.link_bps)
        return {device: queues.stream(device, rate_bps, start_s, end_s) for device, rate_bps in rates_bps.items()}


class Slotted(Steady):
    """A scheduler's way: packets queue for their platform's processor and each node's link, and go out in blocks."""

    def __init__(self, local: Instance, objective: Objective, frame_s: float) -> None:
        super().__init__(local, objective, frame_s)
        self.link_bps, self.streaming = local.fronthaul_bps.tolist(), False
        self.sharing = np.bincount(local.device_platform, minlength=len(local.cpu_max_hz))
        self.platforms = frozenset(range(len(self.sharing)))
        self.device_share = BACKOFF / self.sharing[local.device_platform]
        self.full_hz = local.cpu_max_hz[local.device_platform] * self.device_share
        self.idle_hz = self._affordable_hz(None)[local.device_platform] * self.device_share
        self.no_bps = np.zeros(len(local.h))
        self.least_fronthaul_bps = local.fronthaul_bps.min(initial=np.inf)

    @property
    def processors(self) -> Sequence[int]:
        return self.local.device_platform.tolist()

    def soonest_s(self, start_s: float) -> float:
        return start_s + self.frame_s

    def resting(self, queues: Queues) -> frozenset[int]:
        return self.platforms.difference(queues.rendering.jobs)

    def route(self, nodes: BoolArray, queues: Queues | None, now_s: float) -> None:
        limited, self.streaming = nodes & np.isfinite(self.local.fronthaul_bps), queues is not None
        if queues:
            for device in np.flatnonzero((nodes != self.nodes).any(axis=1)).tolist():
                queues.route(device, tuple(np.flatnonzero(limited[device]).tolist()), now_s)
        slowest_bps = np.where(limited, self.local.fronthaul_bps, NO_FRONTHAUL_BPS).min(
            axis=1, initial=NO_FRONTHAUL_BPS
        )
        self.nodes, self.fronthaul_bps = nodes, slowest_bps * nodes.any(axis=1)

    def shares(self, plan: Plan, allowed_bps: FloatArray, shannon_bps: FloatArray | None, demand: Demand) -> Shares:
        """A UAV renders as fast as the power that its beams leave allows. Its devices are listed with equal parts."""
        local = self.local
        if not np.count_nonzero(plan.q):
            return self._with_need(self.no_bps, self.idle_hz)
        rate_bps = np.minimum(allowed_bps * BACKOFF, demand.backlog_bits / self.frame_s)
        rate_bps *= rate_bps >= LEAST_RATE_BPS
        if self.least_fronthaul_bps < np.inf and rate_bps.sum() > self.least_fronthaul_bps:  # (17) holds in each frame
            rate_bps = trimmed(rate_bps, self.nodes.T / (BACKOFF * local.fronthaul_bps[:, None]))
        if not self.burning:
            return self._with_need(rate_bps, self.full_hz)
        return self._with_need(rate_bps, self._affordable_hz(plan)[local.device_platform] * self.device_share)

    def _with_need(self, rate_bps: FloatArray, cpu_hz: FloatArray) -> Shares:
        """Video takes the place of the paper's task, and its queues tell what is late."""
        return Shares(rate_bps, cpu_hz, self.no_bps if self.streaming else self._needed_bps(cpu_hz, self.nodes))

    def send(self, queues: Queues, rates_bps: dict[int, float], cpu_hz: FloatArray, start_s: float) -> Carried:
        end_s = start_s + self.frame_s
        blocks = {device: queues.block(device, rate_bps, start_s, end_s) for device, rate_bps in rates_bps.items()}
        if queues.is_busy(end_s):
            load_hz = np.bincount(self.local.device_platform, cpu_hz, len(self.sharing))
            queues.advance(start_s, end_s, load_hz.tolist(), self.link_bps)
        return blocks
