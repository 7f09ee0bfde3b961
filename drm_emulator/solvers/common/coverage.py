"""Poor coverage: who can be served at all, and whose deadline to give up so that the fewest are late."""

from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import Struct, structs
from numpy.typing import NDArray

from drm_emulator.arrays import BoolArray, FloatArray, IntArray, power_of
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import ExternalTerms, View
from drm_emulator.physics.allocation import CANCELLED, DIRECT, RELAYED, Allocation, Plan
from drm_emulator.physics.evaluation import TOLERANCE, fronthaul_delay_s, log_rate
from drm_emulator.physics.objectives import LogRate, Objective
from drm_emulator.physics.rates import capacities_bps, node_power_w
from drm_emulator.solvers.common.fronthaul import trimmed
from drm_emulator.solvers.common.limits import Limits, waiving
from drm_emulator.solvers.common.settle import LEAST_MBPS, Settled, settle

SHARING_SLACK = 1e-6
LATE_RATE_SHARE = 0.01  # of its fair rate, which a device that is late anyway keeps under any objective


def usable_links(local: Instance, links: tuple[int, ...]) -> BoolArray:
    """(P, 3): the kinds of link that are allowed, and that have a channel to work with."""
    usable = np.zeros((len(local.pairs), 3), bool)
    usable[:, DIRECT] = usable[:, CANCELLED] = local.reachable[local.weak]
    usable[:, RELAYED] = local.relayable
    return usable & np.array([kind in links for kind in range(3)])


def has_choice(usable: BoolArray) -> bool:
    """Whether any pair may take more than one kind of link."""
    return bool(np.count_nonzero(usable) > len(usable))


def servable(local: Instance, links: tuple[int, ...]) -> BoolArray:
    """(K,): the devices that some allowed link reaches."""
    reached = local.reachable.copy()
    reached[local.weak] |= local.relayable & (RELAYED in links)
    return reached


class ServedPart:
    """A view without the devices that nothing reaches, so that no solver has to think of them."""

    def __init__(self, view: View, served: BoolArray) -> None:
        self.full, self.everyone = view, bool(served.all())
        self.devices = np.flatnonzero(served)
        self.pairs = np.flatnonzero(served[view.local.pairs].all(axis=1))
        self.view = view
        if not self.everyone:
            part = replace(view.part, devices=view.part.devices[self.devices], pairs=view.part.pairs[self.pairs])
            self.view = replace(
                view, part=part, local=view.local.subnetwork(self.devices), g_out=view.g_out[self.pairs], far=None
            )
            if view.backlog_bits is not None and view.time_left_s is not None:
                backlog_bits, time_left_s = view.backlog_bits[self.devices], view.time_left_s[self.devices]
                self.view = replace(self.view, backlog_bits=backlog_bits, time_left_s=time_left_s)

    def narrowed(self, external: ExternalTerms) -> ExternalTerms:
        if self.everyone:
            return external
        first, second = external.interference_w[self.devices], external.relay_interference_w[self.pairs]
        return ExternalTerms(first, second, external.price_per_w)

    def per_device(self, values: NDArray[Any]) -> NDArray[Any]:
        """Widen the served devices' values to all devices, with rows of zeros for those that are left out."""
        return values if self.everyone else _spread(values, self.devices, len(self.full.local.h))

    def per_pair(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if self.everyone else _spread(values, self.pairs, len(self.full.local.pairs))

    def widened(self, plan: Plan) -> Plan:
        if self.everyone:
            return plan
        return Plan(self.per_device(plan.q), self.per_pair(plan.link), self.per_pair(plan.relay_w), plan.nu)


def _spread(values: NDArray[Any], rows: IntArray, count: int) -> NDArray[Any]:
    spread = np.zeros((count, *values.shape[1:]), values.dtype)
    spread[rows] = values
    return spread


def hopeless_devices(local: Instance, usable: BoolArray, nu: float) -> BoolArray:
    """The fewest devices that must be late even if each had the air to itself."""
    full_mbps = local.bandwidth_hz / 1e6 / np.log(2)
    alone_mbps = nu * full_mbps * np.log1p(local.best_snr)
    relayed_mbps = np.minimum(alone_mbps[local.strong], (1 - nu) * full_mbps * np.log1p(local.relay_snr))
    direct = usable[:, DIRECT] | usable[:, CANCELLED]
    alone_mbps[local.weak] = np.maximum(alone_mbps[local.weak] * direct, relayed_mbps * usable[:, RELAYED])
    limits = Limits(local, np.zeros((len(local.h), len(local.node_platform)), bool))
    return _beyond(limits, alone_mbps, limits.affordable_load(np.zeros(len(local.node_platform))))


def mostly_unknown(local: Instance) -> BoolArray | bool:
    """Devices whose channel is more error than estimate.

    A plan counts only the estimate as signal, so it takes them to be late, and would starve all others to no end.
    """
    if local.h_error is None:
        return False
    unknown = (((local.h_error - power_of(local.h)) @ local.antenna_in_node) * local.may_serve).sum(axis=1) > 0
    unknown[local.weak] &= unknown[local.strong] | ~local.relayable  # or its partner can stand in
    return unknown


def _beyond(limits: Limits, rate_mbps: FloatArray, load: FloatArray) -> BoolArray:
    """Who is left when each platform admits its least demanding devices first. No other order admits more."""
    need = limits.needed_share(np.maximum(rate_mbps, LEAST_MBPS))
    left = np.zeros(len(need), bool)
    for platform in np.flatnonzero(limits.needed_load(np.maximum(rate_mbps, LEAST_MBPS)) >= load):
        mine = np.flatnonzero(limits.platform == platform)
        mine = mine[np.argsort(need[mine], kind="stable")]
        left[mine] = np.cumsum(need[mine]) >= load[platform]
    return left


def most_demanding(local: Instance, needed_share: FloatArray) -> BoolArray:
    """Mark the device on each late platform whose deadline costs it the most."""
    chosen = np.zeros(len(needed_share), bool)
    needed_share = np.where(np.isinf(local.deadline_s), 0, needed_share)
    for platform in np.unique(local.device_platform[needed_share > 0]):
        chosen[np.where(local.device_platform == platform, needed_share, 0).argmax()] = True
    return chosen


class Delivery(Struct, frozen=True, eq=False):
    """What a plan delivers. Plans rank by fewest late devices, and then by the objective's value."""

    settled: Settled
    value: float
    late: int  # a starved device counts twice, unless the objective may starve it: a sum of logarithms would gain

    @property
    def log_rate(self) -> float:
        """Of the devices that are served."""
        return log_rate(self.settled.rate_mbps * self.settled.served * 1e6, reachable=False)

    @property
    def starved(self) -> int:
        return len(served := self.settled.served) - int(np.count_nonzero(served))

    @classmethod
    def of(
        cls,
        settled: Settled,
        local: Instance,
        external: ExternalTerms,
        objective: Objective,
        *,
        on_time: bool,
        capacity_bps: FloatArray | None = None,
    ) -> "Delivery":
        """`settled` is best for some utility, and is `on_time` if it meets all of the deadlines in `local`."""
        starved = 0 if objective.may_starve else len(settled.served) - int(np.count_nonzero(settled.served))
        if objective.plain and on_time and not starved:
            return cls(settled, settled.score.utility, 0)
        if objective.steps_per_round:
            most_bps = capacities_bps(local, settled.plan, external) if capacity_bps is None else capacity_bps
            settled = _reshared(settled, local, most_bps, objective)
        late = np.zeros(1, bool)
        if starved or not on_time:
            late = lateness_of(local, settled.allocation()) | (~settled.served & (not objective.may_starve))
        value = objective.value(settled.rate_mbps * settled.served, local.weights)
        return cls(settled, value, int(late.sum()) + starved)


def _reshared(settled: Settled, local: Instance, capacity_bps: FloatArray, objective: Objective) -> Settled:
    """Shares out full fronthauls for the objective. Each device keeps what its deadline needs with its cycles."""
    rate, limits = settled.rate_mbps, settled.limits
    capacity = np.maximum(capacity_bps / 1e6, rate)
    if not (tight := limits.fronthaul @ capacity > 1 + SHARING_SLACK).any():
        return settled
    left = limits.time - limits.compute / limits.shares(rate, settled.load)
    least = np.minimum(limits.send * (1 + SHARING_SLACK) / np.maximum(left, 1e-30), rate)
    least = np.where(np.isinf(limits.local.deadline_s), np.isfinite(local.deadline_s) * LATE_RATE_SHARE * rate, least)
    most = np.where(limits.fronthaul[~tight].any(axis=0), rate, capacity)
    rate = trimmed(objective.shared(rate, least, most, limits.fronthaul[tight], local.weights), limits.fronthaul)
    return structs.replace(settled, rate_mbps=np.maximum(rate, LEAST_MBPS))


def deliver(
    local: Instance,
    plan: Plan,
    external: ExternalTerms,
    fronthaul_price: FloatArray | None = None,
    *,
    may_shrink: bool = True,
    objective: Objective | None = None,
    capacity_bps: FloatArray | None = None,
) -> Delivery:
    """The settlement that leaves the fewest devices late. Those stay in the objective, without a deadline."""
    objective, power_w = objective or LogRate(local.weight, len(local.h)), node_power_w(local, plan.q)
    limits, utility = Limits(local, power_w > 0), objective.first_utility(local.weights)
    used = np.zeros(len(local.node_power_w)) if may_shrink else power_w.sum(axis=0) / local.node_power_w
    most_bps = capacities_bps(local, plan, external) if capacity_bps is None else capacity_bps
    waived = _beyond(limits, most_bps / 1e6, limits.affordable_load(used))
    while True:
        eased = waiving(local, waived)
        settled = settle(
            eased, plan, external, fronthaul_price, may_shrink=may_shrink, utility=utility, capacity_bps=most_bps
        )
        if not (settled.score.lateness and (worst := most_demanding(eased, settled.needed_share)).any()):
            break
        waived = waived | worst
    on_time = not waived.any() and bool(settled.served.all())
    return Delivery.of(settled, local, external, objective, on_time=on_time, capacity_bps=capacity_bps)


def lateness_of(local: Instance, allocation: Allocation) -> BoolArray:
    return delay_s(local, allocation) > local.deadline_s * (1 + TOLERANCE)


def delay_s(local: Instance, allocation: Allocation) -> FloatArray:
    """(21) for rates that are known to hold; infinite for an unserved device."""
    waiting_s = fronthaul_delay_s(local, node_power_w(local, allocation.q) > 0)
    with np.errstate(divide="ignore"):
        return local.task_cycles / allocation.cpu_hz + waiting_s + local.data_bits / allocation.rate_bps


def unadapted_log_rate(net: Instance, plan: Plan, objective: Objective | None = None) -> float:
    """What a plan that was made for other channels delivers, once its rates fit these."""
    delivery = deliver(net, plan, ExternalTerms.silent(net), may_shrink=False, objective=objective)
    return log_rate(delivery.settled.allocation().rate_bps, np.asarray(plan.q.any(axis=1)) | net.reachable)


def log_rate_at(nu: float, local: Instance, plan: Plan, external: ExternalTerms) -> float:
    """What a plan carries at another time split, deadlines aside, with each full fronthaul scaling its rates down."""
    usage = (node_power_w(local, plan.q) > 0).T / local.fronthaul_bps[:, None]
    return log_rate(trimmed(capacities_bps(local, plan.at(nu), external), usage), reachable=False)
