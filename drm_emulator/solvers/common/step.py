"""The convex step with links and clusters fixed: one problem, which both solvers solve."""

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray, power_of
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.allocation import DIRECT, Plan
from drm_emulator.solvers.common.bounds import Decodings, Lead, SinrBound
from drm_emulator.solvers.common.limits import Limits, Score
from drm_emulator.solvers.common.model import Model
from drm_emulator.solvers.common.settle import LEAST_MBPS, best_rates


class SolverError(Exception):
    """A convex step gave no usable point."""


class Step:
    """Maximise the model's utility, less lateness and priced harm, under SINR bounds that are tight at `plan`."""

    def __init__(
        self, model: Model, plan: Plan, external: ExternalTerms, deadline_margin: float = 0.0, lead: Lead | None = None
    ) -> None:
        self.model, self.link, self.nu = model, plan.link, plan.nu
        around = model.streams(plan)
        self.serves = model.serves(around)
        self.bound = SinrBound(
            model, Decodings.of_links(model, plan.link, plan.nu), around, model.noise(external), lead
        )
        if not self.bound.sinr.min() > 0:
            raise SolverError("a message reaches its receiver with no power at all")
        self.cancelling = np.flatnonzero(plan.link != DIRECT)
        self.device = np.concatenate([np.arange(model.devices), model.local.weak[self.cancelling]])  # of each decoding
        self.limits = Limits(model.local, self.serves[: model.devices, : model.nodes], deadline_margin, model.utility)
        self.harm_rows = model.harm_rows(external)

    def capacity_mbps(self, sinr: FloatArray) -> FloatArray:
        """Each device's lowest decoding rate."""
        rate = self.bound.decodings.slot_mbps * np.log1p(np.maximum(sinr, 0))
        capacity, twice = rate[: self.model.devices], self.device[self.model.devices :]
        capacity[twice] = np.minimum(capacity[twice], rate[self.model.devices :])
        return np.maximum(capacity, LEAST_MBPS)

    def transmit_power(self, streams: ComplexArray) -> FloatArray:
        return (power_of(streams).sum(axis=0) @ self.model.in_budget)[: self.model.nodes]

    def harm(self, streams: ComplexArray) -> float:
        return float(power_of(self.harm_rows @ streams.T).sum())

    def value(self, streams: ComplexArray, fronthaul_price: FloatArray | None = None) -> Score:
        """The step's objective at streams that keep their budgets, with the best rates that the bounds allow."""
        load = self.limits.affordable_load(self.transmit_power(streams))
        rate, lateness = best_rates(self.limits, self.capacity_mbps(self.bound(streams)), load, fronthaul_price)
        return Score(self.model.utility(rate), lateness, self.harm(streams))

    def plan(self, streams: ComplexArray) -> Plan:
        return self.model.plan(self.model.within_budgets(streams), self.link, self.nu)
