"""Any solver on one view, with what none should have to think of: unreachable devices and hopeless deadlines."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray
from drm_emulator.config.settings import Settings
from drm_emulator.errors import assumed
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import ExternalTerms, View
from drm_emulator.physics.allocation import RELAYED, Allocation, Plan
from drm_emulator.physics.objectives import Objective, Sums
from drm_emulator.physics.rates import node_power_w
from drm_emulator.physics.utility import LOG, Utility
from drm_emulator.solvers.common.coverage import (
    Delivery,
    ServedPart,
    deliver,
    hopeless_devices,
    most_demanding,
    mostly_unknown,
    servable,
    usable_links,
)
from drm_emulator.solvers.common.limits import Score, waiving
from drm_emulator.solvers.common.optimiser import Iterate, Optimiser, Request, Start
from drm_emulator.solvers.common.passes import Pass

NewOptimiser = Callable[[str, View, Settings], Optimiser]
BALANCED_NATS = 0.02  # a least rate that is further below the common level asks for another round
LOST_SHARE = 1e-4  # of a device's SNR from all nodes: no step finds its way back from a cluster with less
STALLED = 0.7  # lateness that keeps this share of itself over a round is not on its way to zero


class Rescue(Struct, frozen=True):
    """An attempt to meet a deadline at any price."""

    before: Iterate  # where to go back to if it is given up: the price is paid by starving everyone else
    lateness: float = np.inf
    stalls: int = 0


class Point(Struct, frozen=True, eq=False):
    iterate: Iterate
    waived: BoolArray  # the devices whose deadlines have been given up
    utility: Utility  # that its last step maximised
    fixed: bool = False  # its links and clusters
    rescue: Rescue | None = None

    @property
    def searching(self) -> bool:
        return self.iterate.searching

    @property
    def messages(self) -> Mapping[str, Any]:
        return self.iterate.messages

    @property
    def relaxed_nats(self) -> float | None:
        """The objective of a point that is no allocation yet."""
        iterate = self.iterate
        return iterate.promised.utility if iterate.second_beams is not None and iterate.promised else None


class Margin(NamedTuple):
    """What a plan keeps in hand, as its rates will turn out otherwise."""

    data: float = 0  # as shares of each task's data and deadline
    time: float = 0

    def applied(self, local: Instance) -> Instance:
        if not any(self):
            return local
        data_bits, deadline_s = local.data_bits * (1 + self.data), local.deadline_s * (1 - self.time)
        return dataclasses.replace(local, data_bits=data_bits, deadline_s=deadline_s)


class Driver:
    def __init__(
        self,
        name: str,
        view: View,
        settings: Settings,
        links: tuple[int, ...],
        new: NewOptimiser,
        margin: Margin,
        objective: Objective,
    ) -> None:
        """`links` decide who can be served, which is the same in all the passes of a run."""
        self.served, self.objective = servable(view.local, links), objective
        self.part = ServedPart(view, self.served)
        self.weight = self.part.view.local.weights
        self.waived, self.utility = np.zeros(len(self.weight), bool), LOG
        self.first_utility = LOG if objective.plain else objective.first_utility(self.weight)
        self.optimiser = new(name, self.part.view, settings) if self.served.any() else None
        self.margin = margin if self.optimiser and self.optimiser.meets_deadlines else Margin()
        self._aim(self.waived, self.first_utility, anew=any(self.margin))
        self._narrowed: tuple[ExternalTerms, ExternalTerms] | None = None
        self._last_delivery: tuple[Point, ExternalTerms, Delivery] | None = None

    def look_at(self, view: View, point: Point | None = None) -> None:
        """Take up other channels. Given the point that the next step starts from, the optimiser is set up only once."""
        self.part, self._narrowed, self._last_delivery = ServedPart(view, self.served), None, None
        self._aim(*((point.waived, point.utility) if point else (self.waived, self.utility)), anew=True)

    def _aim(self, waived: BoolArray, utility: Utility, *, anew: bool = False) -> None:
        """Gives the optimiser its problem, unless it has that already."""
        anew |= utility is not self.utility or (waived is not self.waived and waived.tobytes() != self.waived.tobytes())
        self.waived, self.utility, view = waived, utility, self.part.view
        if self.optimiser and anew:
            waived = waived | mostly_unknown(view.local)
            self.optimiser.look_at(
                dataclasses.replace(view, local=waiving(self.margin.applied(view.local), waived)), utility
            )

    def _external(self, external: ExternalTerms) -> ExternalTerms:
        """The same object for the same terms, so that the optimiser recognises what it has settled."""
        if not (self._narrowed and self._narrowed[0] is external):
            self._narrowed = external, self.part.narrowed(external.plus(self.part.full.far))
        return self._narrowed[1]

    def _request(self, request: Request) -> Request:
        external = self._external(request.external)
        return request if external is request.external else replace(request, external=external)

    def start(self, within: Pass, previous: Point | None, request: Request, attempt: int = 0) -> Point:
        local = self.part.view.local
        if self.optimiser is None:  # it has nobody to serve
            nothing = Plan(np.zeros((0, local.h.shape[1]), complex), np.zeros(0, int), np.zeros(0), within.nu)
            return Point(Iterate(nothing, Score(0.0)), self.waived, LOG)
        usable = usable_links(local, within.links)
        waived = hopeless_devices(local, usable, within.nu) if self.optimiser.meets_deadlines else self.waived
        self._aim(waived, previous.utility if previous else self.first_utility)
        start = Start(within.nu, usable, attempt, self.objective.may_starve)
        iterate = self.optimiser.start(start, previous.iterate if previous else None, self._request(request))
        return Point(iterate, self.waived, self.utility)

    def resume(self, point: Point) -> Point:
        return replace(point, iterate=self.optimiser.resume(point.iterate), rescue=None) if self.optimiser else point

    def planned_bps(self, point: Point, external: ExternalTerms) -> FloatArray:
        """The planned rates of the served devices, which is also how `weighted` takes its weights."""
        return 1e6 * self._rate_mbps(point.iterate, self._external(external)) if self.optimiser else np.zeros(0)

    def weighted(self, point: Point, weight: FloatArray) -> Point:
        return replace(point, utility=self.first_utility._replace(weight=self.first_utility.weight * weight))

    def following(self, point: Point, links: tuple[int, ...], *, forgiving: bool) -> Point:
        """The point to go on from in a live run, without the deadlines that the present channels make hopeless.

        An attempt at a deadline goes on, so that it can fail. `forgiving` takes up those that were given up before.
        """
        if not self.optimiser:
            return point
        waived, local = point.waived, self.part.view.local
        if self.optimiser.meets_deadlines:
            hopeless = hopeless_devices(local, usable_links(local, links), point.iterate.plan.nu)
            waived = hopeless if forgiving else hopeless | waived
        return replace(point, iterate=self.optimiser.resume(point.iterate), waived=waived)

    def has_lost_a_device(self, point: Point) -> bool:
        """Whether some message's nodes no longer reach a device that must decode it, while other nodes do."""
        if not (self.optimiser and self.optimiser.meets_deadlines):
            return False
        local, plan = self.part.view.local, point.iterate.plan
        target = np.arange(len(local.h))
        target[local.weak[plan.link == RELAYED]] = local.strong[plan.link == RELAYED]
        snr = (local.node_snr * local.may_serve)[target]
        return bool(((snr * (node_power_w(local, plan.q) > 0)).sum(axis=1) <= LOST_SHARE * snr.sum(axis=1)).any())

    def sums(self, point: Point, external: ExternalTerms) -> Sums:
        """This view's part of the objective's sums."""
        if not (self.optimiser and self.objective.steps_per_round):
            return ()
        return self.objective.sums(point.utility, self._rate_mbps(point.iterate, self._external(external)), self.weight)

    @property
    def _solver(self) -> Optimiser:
        return assumed(self.optimiser, "a platform that makes a step has a device to serve")

    def _rate_mbps(self, iterate: Iterate, external: ExternalTerms) -> FloatArray:
        return self._solver.standing(iterate, external).rate_mbps

    def _reweight(self, iterate: Iterate, request: Request, *, moving: bool) -> float:
        """Aims at the next utility. Returns how far the rates still are from the balance that the objective wants."""
        rate_mbps, objective = self._rate_mbps(iterate, request.external), self.objective
        sums = request.sums or objective.sums(self.utility, rate_mbps, self.weight)
        self._aim(self.waived, objective.next_utility(self.utility, rate_mbps, self.weight, sums, moving=moving))
        return 0.0 if moving else objective.unbalanced_nats(rate_mbps, self.weight, sums)

    def _moved(self, iterate: Iterate, request: Request, *, fixed: bool) -> Iterate:
        move = self._solver.refine if fixed else self._solver.choose
        if not self.objective.steps_per_round:
            return move(iterate, request)
        moving = self._solver.meets_deadlines and not fixed
        unbalanced_nats = self._reweight(iterate, request, moving=moving)
        reached = move(iterate, request)
        searching, alone = reached.searching, not len(self.part.view.h_out) and self._solver.meets_deadlines
        for _ in range(self.objective.steps_per_round if alone and fixed else 0):
            unbalanced_nats = self._reweight(reached, request, moving=moving)
            reached = self._solver.refine(reached, request)
        return replace(reached, searching=searching or unbalanced_nats > BALANCED_NATS)

    def step(self, point: Point, request: Request, *, fixed: bool) -> Point:
        if (optimiser := self.optimiser) is None:
            return point
        self._aim(point.waived, point.utility)
        request = self._request(request)
        if fixed and not point.fixed:
            point = Point(optimiser.fix(point.iterate, request), point.waived, point.utility, fixed=True)
        reached = self._moved(point.iterate, request, fixed=fixed)
        lateness, needed_share = (
            optimiser.lateness(reached, request.external) if optimiser.meets_deadlines else (0, None)
        )
        if needed_share is None:
            return Point(reached, point.waived, self.utility, fixed)

        rescue = point.rescue or Rescue(point.iterate)
        stalls = rescue.stalls + 1 if lateness > STALLED * rescue.lateness else 0
        # Under prices the others make room, which takes them a round to learn and another to show.
        if stalls < (2 if request.external.price_per_w is None else 3):
            rescue = Rescue(rescue.before, lateness, stalls)
            return Point(replace(reached, searching=True), point.waived, self.utility, fixed, rescue)
        self._aim(point.waived | most_demanding(optimiser.model.local, needed_share), self.utility)
        again = self._moved(optimiser.resume(rescue.before), request, fixed=fixed)
        return Point(replace(again, searching=True), self.waived, self.utility, fixed, Rescue(rescue.before))

    def delivery(self, point: Point, external: ExternalTerms, *, final: bool = False) -> Delivery | None:
        """What a point delivers under these terms. None if it is no allocation yet."""
        iterate, local, external = point.iterate, self.part.view.local, self._external(external)
        if iterate.second_beams is not None:
            return None
        if final and (plan := self._without_the_given_up(point)) is not iterate.plan:
            return deliver(local, plan, external, objective=self.objective)
        if self.optimiser and self.optimiser.meets_deadlines and not (point.rescue or np.count_nonzero(point.waived)):
            self._aim(point.waived, point.utility)
            if not (settled := self.optimiser.standing(iterate, external)).score.lateness:
                return Delivery.of(settled, local, external, self.objective, on_time=True)
        # This way is slow, and CRM asks again in the next round, as its terms never change.
        if (last := self._last_delivery) and last[0] is point and last[1] is external:
            return last[2]
        delivery = deliver(local, iterate.plan, external, iterate.fronthaul_price, objective=self.objective)
        self._last_delivery = point, external, delivery
        return delivery

    def _without_the_given_up(self, point: Point) -> Plan:
        plan, local = point.iterate.plan, self.part.view.local
        if not (silent := self.objective.given_up(point.utility) & np.isinf(local.deadline_s)).any():
            return plan
        return dataclasses.replace(plan, q=plan.q * ~silent[:, None], relay_w=plan.relay_w * ~silent[local.weak])

    def allocation(self, point: Point, external: ExternalTerms) -> Allocation:
        delivery = assumed(self.delivery(point, external, final=True), "the answer is no relaxed point")
        served, part = delivery.settled.allocation(), self.part
        plan = part.widened(served)
        amounts = part.per_device(served.rate_bps), part.per_device(served.cpu_hz)
        return Allocation(plan.q, plan.link, plan.relay_w, plan.nu, *amounts)

    def plan(self, point: Point, *, final: bool = False) -> Plan:
        return self.part.widened(self._without_the_given_up(point) if final else point.iterate.plan)

    def second_beams(self, point: Point) -> ComplexArray | None:
        return None if point.iterate.second_beams is None else self.part.per_pair(point.iterate.second_beams)

    def price_per_w(self, point: Point) -> FloatArray | None:
        price, part = point.iterate.price_per_w, self.part
        if price is None or part.everyone:
            return price
        return np.concatenate([part.per_device(price[: len(part.devices)]), part.per_pair(price[len(part.devices) :])])

    def take_notices(self) -> tuple[list[str], int]:
        """What the solver has to say, and how often it fell back, since it was last asked."""
        if (optimiser := self.optimiser) is None:
            return [], 0
        said = optimiser.notices, optimiser.fallbacks
        optimiser.notices, optimiser.fallbacks = [], 0
        return said
