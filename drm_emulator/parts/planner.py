"""The optimiser in a live run: cycle after cycle, it takes the present channels and makes its steps."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.live.context import RoleContext, WarmStart
from drm_emulator.live.letters import Letter
from drm_emulator.network.view import View
from drm_emulator.parts.scheduling.topology import Topology
from drm_emulator.parts.voter import Voter
from drm_emulator.parts.weights import Weights
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.bands import joined
from drm_emulator.physics.queues import Demand
from drm_emulator.solvers.common.coverage import servable
from drm_emulator.solvers.common.optimiser import Request
from drm_emulator.solvers.common.passes import Pass
from drm_emulator.solvers.driver import Point
from drm_emulator.spec.run_spec import RunSpec

FIRST_CHOICES = 10  # cycles in which several bands choose links and clusters. As in frame 0, that takes no time
FORGIVE_EVERY_S = 0.1  # a deadline that was given up is then tried again


class BandPlanner:
    """One band's optimiser."""

    def __init__(self, spec: RunSpec, start: WarmStart, steps_per_cycle: int) -> None:
        """It moves `start` along."""
        self.spec, self.at, self.steps_per_cycle = spec, start, steps_per_cycle
        self.nu = start.driver.plan(start.point).nu

    def cycle(
        self, view: View, request: Request, weight: FloatArray | None, nu: float, *, choosing: bool, forgiving: bool
    ) -> bool:
        """Moves to a new point. Returns whether it has chosen links and clusters again, as asked."""
        at, links, previous = self.at, self.spec.links_at(nu), None
        if (servable(view.local, self.spec.passes[0].links) != at.driver.served).any():
            at.driver = at.new_driver(view)
        else:
            previous = at.point if weight is None else at.driver.weighted(at.point, weight[at.driver.served])
            at.driver.look_at(view, previous)
        if previous is None or at.driver.has_lost_a_device(previous):
            point, choosing = self._afresh(nu, request), False
        elif nu != self.nu:
            point = at.driver.start(Pass(nu, links), previous if self.spec.plan.brackets else None, request)
        else:
            point = at.driver.following(previous, links, forgiving=forgiving)
        if choosing:
            point = at.driver.step(point, request, fixed=False)
        for _ in range(self.steps_per_cycle):
            point = at.driver.step(point, request, fixed=True)
        at.point, at.request, self.nu = point, request, nu
        at.prices = at.prices.restarted().following(at.driver.price_per_w(point), request.external.plus(view.far))
        return choosing

    def _afresh(self, nu: float, request: Request) -> Point:
        """Solve from scratch, for devices that have come into reach or left it, or that only other nodes reach now."""
        driver = self.at.driver
        point = driver.start(Pass(nu, self.spec.links_at(nu)), None, request)
        return driver.step(point, request, fixed=False)

    def planned_bps(self) -> FloatArray:
        at, rate_bps = self.at, np.zeros(len(self.at.driver.served))
        rate_bps[at.driver.served] = at.driver.planned_bps(at.point, at.request.external)
        return rate_bps


class Planner:
    """Each band has an equal share of the budgets and an optimiser of its own. Weights tie them together."""

    def __init__(self, context: RoleContext, *, votes: bool) -> None:
        spec = self.spec = context.spec
        self.context, self.motion, self.steps_per_cycle = context, spec.settings.motion, context.steps_per_cycle
        self.bands = [BandPlanner(spec, start, self.steps_per_cycle) for start in context.warm_starts]
        self.free_s = self.chose_s = self.forgave_s = context.free_s
        self.chooses = bool(spec.choose_every_s) and not spec.plan.relaxes
        self.first_choices = FIRST_CHOICES if spec.bands > 1 and not (spec.plan.relaxes or spec.before_handovers) else 0
        self.voter = Voter(spec, context.part) if votes and self.chooses else None
        self.topology = Topology(context.link, spec, spec.bands)
        self.weights, self.bandwidth_hz = Weights(context), context.link.planned.bandwidth_hz

    @property
    def plan(self) -> Plan:
        return joined([band.at.driver.plan(band.at.point, final=True) for band in self.bands])

    def takes_s(self, start_s: float, nu: float, before_s: float) -> float:
        """The time of a cycle that starts then, with other work of `before_s` in it."""
        steps = self.steps_per_cycle + (self.motion.choose_steps if self._choice_due(start_s, nu) else 0)
        return self.context.time.decision_s(before_s + steps * self.context.time.step_s)

    def _choice_due(self, start_s: float, nu: float) -> bool:
        due = nu != self.bands[0].nu or start_s >= self.chose_s + (self.spec.choose_every_s or math.inf)
        return self.chooses and due

    def cycle(
        self,
        views: Sequence[View],
        requests: Sequence[Request],
        demand: Demand,
        nu: float,
        start_s: float,
        priorities: FloatArray | None = None,
    ) -> list[Letter]:
        """Moves each band to a new point, and returns any vote on ν. `priorities` overrule the queues' weights."""
        choosing, chosen = self.first_choices > 0 or self._choice_due(start_s, nu), False
        if forgiving := choosing or start_s >= self.forgave_s + FORGIVE_EVERY_S:
            self.forgave_s = start_s
        weights = self.weights.of_bands(demand, start_s, priorities)
        for band, view, request, weight in zip(self.bands, views, requests, weights, strict=True):
            view = self._as_planned(view, demand, start_s)
            chosen |= band.cycle(view, request, weight, nu, choosing=choosing, forgiving=forgiving)
        if self.weights.follow_rates:
            self.weights.learn(np.array([band.planned_bps() for band in self.bands]), nu)
        self.first_choices -= 1
        if chosen:
            self.chose_s = start_s
        if not (self.voter and chosen):
            return []
        channels = (np.array([getattr(view.local, key) for view in views]) for key in "hg")
        outside = [(each.external.interference_w, each.external.relay_interference_w) for each in requests]
        self.topology.observe(*channels, *map(np.array, zip(*outside, strict=True)), 0.7)  # type: ignore[call-arg, arg-type]
        return self.voter.vote(self.topology, start_s)

    def _as_planned(self, view: View, demand: Demand, start_s: float) -> View:
        if self.spec.video:
            view = replace(view, backlog_bits=demand.backlog_bits, time_left_s=demand.time_left_s)
        if self.bandwidth_hz != view.local.bandwidth_hz:
            view = replace(view, local=replace(view.local, bandwidth_hz=self.bandwidth_hz))
        return replace(view, time_s=start_s)
