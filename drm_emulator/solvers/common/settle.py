"""The settlement: with beams frozen and the interference known, the best rates and cycles that really hold."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from msgspec import Struct

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.allocation import Allocation, Plan
from drm_emulator.physics.evaluation import LEAST_RATE_BPS
from drm_emulator.physics.rates import capacities_bps, node_power_w
from drm_emulator.physics.utility import LOG, Utility
from drm_emulator.solvers.common.fronthaul import fair_rates, trimmed
from drm_emulator.solvers.common.limits import LATENESS_WEIGHT, Limits, Score
from drm_emulator.solvers.common.newton import descend
from drm_emulator.solvers.common.rate_dual import RateDual, RatePoint

BACKOFF = 1 - 1e-9  # keeps rounding from ever crossing a limit
LEAST_MBPS = 1e-30  # keeps the logarithm finite while a search passes a dead link


class Settled(Struct, frozen=True, eq=False, dict=True):
    local: Instance
    plan: Plan
    rate_mbps: FloatArray
    load: FloatArray  # the most that each platform can power
    score: Score

    @cached_property
    def limits(self) -> Limits:
        return Limits(self.local, node_power_w(self.local, self.plan.q) > 0)

    @property
    def cpu_hz(self) -> FloatArray:
        """Hands out all the cycles that are left: the objective does not fix them, and they cut the delay."""
        return self.limits.shares(self.rate_mbps, self.load) * self.local.cpu_max_hz[self.local.device_platform]

    def allocation(self) -> Allocation:
        plan, kept = self.plan, BACKOFF * self.served
        return Allocation(plan.q, plan.link, plan.relay_w, plan.nu, self.rate_mbps * 1e6 * kept, self.cpu_hz * kept)

    @property
    def served(self) -> BoolArray:
        return self.rate_mbps * 1e6 * BACKOFF >= LEAST_RATE_BPS

    @property
    def needed_share(self) -> FloatArray:
        """The share of its CPU that each device of a late platform needs; 0 on the other platforms.

        Where no share would do, it still grows with the time that sending takes.
        """
        limits = self.limits
        late = limits.needed_load(self.rate_mbps) > self.load * (1 + 1e-9)
        sending = np.maximum(limits.send / self.rate_mbps / np.maximum(limits.time, 1e-30), 1)
        return limits.needed_share(self.rate_mbps) * sending * late[limits.platform]


def settle(
    local: Instance,
    plan: Plan,
    external: ExternalTerms,
    fronthaul_price: FloatArray | None = None,
    *,
    may_shrink: bool = True,
    utility: Utility = LOG,
    capacity_bps: FloatArray | None = None,
) -> Settled:
    """A UAV that cannot power the cycles it needs shrinks its beams, which can only help everyone else.

    `capacity_bps` stands in for what the beams carry unshrunk.
    """
    power_w = node_power_w(local, plan.q)
    limits = Limits(local, power_w > 0, utility=utility)
    transmit = power_w.sum(axis=0) / local.node_power_w

    def shrunk_for(load: FloatArray | None) -> tuple[Plan, FloatArray, FloatArray]:
        """The plan that leaves power for this load, its capacities, and the load that it can power."""
        shrunk, used = plan, transmit
        if load is not None:
            used = np.minimum(transmit, np.maximum(1 - limits.computing_power(load), 1e-9 * transmit))
            shrunk = replace(plan, q=plan.q * np.sqrt(used / np.maximum(transmit, 1e-300))[local.antenna_node])
        known = capacity_bps if load is None else None
        capacity = capacities_bps(local, shrunk, external) if known is None else known
        return shrunk, np.maximum(capacity / 1e6, LEAST_MBPS), limits.affordable_load(used)

    def with_room_for(wanted: FloatArray | None) -> Settled:
        shrunk, capacity, load = shrunk_for(wanted)
        rate, lateness = best_rates(limits, capacity, load, fronthaul_price)
        return Settled(local, shrunk, rate, load, Score(utility(rate), lateness))

    first = settled = with_room_for(None)
    if not (first.score.lateness and may_shrink):
        return first
    short = (limits.needed_load(first.rate_mbps) > first.load) & (first.load < 1)
    if not short.any():
        return first
    # Shrinking lowers the rates, which raises the need again; a little headroom usually ends that at once.
    for headroom in (1.0005, 1.005):
        need = np.minimum(limits.needed_load(settled.rate_mbps) * headroom, 1)
        settled = with_room_for(need * short)
        if not settled.score.lateness:
            return settled

    def merit(wanted: FloatArray) -> FloatArray:
        """Each platform's merit.

        Only UAVs are short of power, and without a fronthaul their rates are their capacities.
        """
        _, capacity, load = shrunk_for(wanted * short)
        worth = np.bincount(limits.platform, utility.each(capacity), len(load))
        return worth - LATENESS_WEIGHT * limits.lateness(capacity, load)

    best = _peaks(merit, first.load, limits.affordable_load(np.zeros(len(transmit))))
    return max(first, with_room_for(best * short), key=lambda option: option.score.merit)


def _peaks(function: Callable[[FloatArray], FloatArray], low: FloatArray, high: FloatArray) -> FloatArray:
    """Golden-section search for the maxima of several unimodal functions at once."""
    golden = (3 - 5**0.5) / 2
    best = low + golden * (high - low)
    value = function(best)
    for _ in range(22):
        probe = low + high - best
        probed = function(probe)
        better = probed > value
        best, worse, value = np.where(better, probe, best), np.where(better, best, probe), np.maximum(probed, value)
        low, high = np.where(worse < best, worse, low), np.where(worse < best, high, worse)
    return best


def best_rates(
    limits: Limits, capacity: FloatArray, load: FloatArray, fronthaul_price: FloatArray | None = None
) -> tuple[FloatArray, float]:
    """The best rates up to the given capacities, and the lateness that remains."""
    rate = fair_rates(capacity, limits.fronthaul, fronthaul_price, limits.utility)
    lateness = limits.lateness(rate, load)
    if lateness[limits.platform[rate < capacity]].any():
        # Fronthaul and deadlines bind together, so the urgent devices must get more than a fair share.
        urgent = np.where(limits.fronthaul.any(axis=0), _urgent_rates(limits, capacity, rate), rate)
        if (less := limits.lateness(urgent, load)).sum() < lateness.sum():
            rate, lateness = urgent, less
    return rate, float(lateness.sum())


def _urgent_rates(limits: Limits, capacity: FloatArray, start: FloatArray) -> FloatArray:
    """The convex step without beams: each capacity is a decoding whose supply is constant."""
    devices = len(capacity)
    rates = RateDual(limits, np.arange(devices), capacity, np.full(devices, np.e - 1), len(limits.burn), start)

    def dual(x: FloatArray) -> RatePoint:
        point = rates(x)
        supplied = slice(rates.budgets.stop)
        point.gradient[supplied] += 1
        point.value += float(x[supplied].sum())
        return point

    for x, point in descend(dual, np.ones(rates.size), gap=1e-4):
        if point.gradient.min() >= 0 and x @ point.gradient < 1e-4 * (1 + 1e-2 * abs(point.value)):
            break
    return trimmed(np.minimum(point.rate_mbps, capacity), limits.fronthaul)
