"""Any solver on one view, with what none should have to think of: unreachable devices and hopeless deadlines."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray
from drm_emulator.config.settings import Settings
from drm_emulator.network.view import ExternalTerms, View
from drm_emulator.physics.allocation import Allocation, Plan
from drm_emulator.solvers.common.coverage import (
    Delivery,
    ServedPart,
    deliver,
    hopeless_devices,
    most_demanding,
    servable,
    usable_links,
)
from drm_emulator.solvers.common.limits import Score, waiving
from drm_emulator.solvers.common.optimiser import Iterate, Optimiser, Request, Start
from drm_emulator.solvers.common.passes import Pass

NewOptimiser = Callable[[str, View, Settings], Optimiser]
STALLED = 0.7  # lateness that keeps this share of itself over a round is not on its way to zero


@dataclass(frozen=True)
class Rescue:
    """An attempt to meet a deadline at any price."""

    before: Iterate  # where to go back to if it is given up: the price is paid by starving everyone else
    lateness: float = np.inf
    stalls: int = 0


@dataclass(frozen=True, eq=False)
class Point:
    iterate: Iterate
    waived: BoolArray  # the devices whose deadlines have been given up
    fixed: bool = False  # its links and clusters
    rescue: Rescue | None = None


class Driver:
    def __init__(
        self, name: str, view: View, settings: Settings, links: tuple[int, ...], new: NewOptimiser, data_margin: float
    ) -> None:
        """`links` decide who can be served, which is the same in all the passes of a run."""
        self.served = servable(view.local, links)
        self.part = ServedPart(view, self.served)
        self.waived = np.zeros(len(self.part.devices), bool)
        self.optimiser = new(name, self.part.view, settings) if self.served.any() else None
        self.data_margin = data_margin if self.optimiser and self.optimiser.meets_deadlines else 0
        self._waive(self.waived, anew=bool(self.data_margin))
        self._narrowed: tuple[ExternalTerms, ExternalTerms] | None = None

    def look_at(self, view: View) -> None:
        self.part, self._narrowed = ServedPart(view, self.served), None
        self._waive(self.waived, anew=True)

    def _waive(self, devices: BoolArray, *, anew: bool = False) -> None:
        if self.optimiser and (anew or (devices is not self.waived and (devices != self.waived).any())):
            self.optimiser.look_at(self._aim(devices))
        self.waived = devices

    def _aim(self, waived: BoolArray) -> View:
        """The problem that the optimiser is given."""
        local = self.part.view.local
        if self.data_margin:
            local = replace(local, data_bits=local.data_bits * (1 + self.data_margin))
        return replace(self.part.view, local=waiving(local, waived))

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
            return Point(Iterate(nothing, Score(0.0)), self.waived)
        usable = usable_links(local, within.links)
        if self.optimiser.meets_deadlines:
            self._waive(hopeless_devices(local, usable, within.nu))
        start = Start(within.nu, usable, attempt)
        return Point(
            self.optimiser.start(start, previous.iterate if previous else None, self._request(request)), self.waived
        )

    def resume(self, point: Point) -> Point:
        return replace(point, iterate=self.optimiser.resume(point.iterate), rescue=None) if self.optimiser else point

    def step(self, point: Point, request: Request, *, fixed: bool) -> Point:
        if (optimiser := self.optimiser) is None:
            return point
        self._waive(point.waived)
        request = self._request(request)
        if fixed and not point.fixed:
            point = Point(optimiser.fix(point.iterate, request), point.waived, fixed=True)
        move = optimiser.refine if fixed else optimiser.choose
        reached = move(point.iterate, request)
        lateness, needed_share = (
            optimiser.lateness(reached, request.external) if optimiser.meets_deadlines else (0, None)
        )
        if needed_share is None:
            return Point(reached, point.waived, fixed)

        rescue = point.rescue or Rescue(point.iterate)
        stalls = rescue.stalls + 1 if lateness > STALLED * rescue.lateness else 0
        # Under prices the others make room, which takes them a round to learn and another to show.
        if stalls < (2 if request.external.price_per_w is None else 3):
            return Point(replace(reached, searching=True), point.waived, fixed, Rescue(rescue.before, lateness, stalls))
        self._waive(point.waived | most_demanding(optimiser.model.local, needed_share))
        again = move(optimiser.resume(rescue.before), request)
        return Point(replace(again, searching=True), self.waived, fixed, Rescue(rescue.before))

    def delivery(self, point: Point, external: ExternalTerms) -> Delivery | None:
        """What a point delivers under these terms. None if it is no allocation yet."""
        iterate, local, external = point.iterate, self.part.view.local, self._external(external)
        if iterate.second_beams is not None:
            return None
        if self.optimiser and self.optimiser.meets_deadlines and not (point.rescue or point.waived.any()):
            self._waive(point.waived)
            if not (settled := self.optimiser.standing(iterate, external)).score.lateness:
                return Delivery.on_time(settled)
        return deliver(local, iterate.plan, external, iterate.fronthaul_price)

    def allocation(self, delivery: Delivery) -> Allocation:
        served, part = delivery.settled.allocation(), self.part
        plan = part.widened(served)
        amounts = part.per_device(served.rate_bps), part.per_device(served.cpu_hz)
        return Allocation(plan.q, plan.link, plan.relay_w, plan.nu, *amounts)

    def plan(self, point: Point) -> Plan:
        return self.part.widened(point.iterate.plan)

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
