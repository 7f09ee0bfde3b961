"""Carrying out orders on one view. The answers depend on the orders alone, so replaying them restores a worker."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.config.settings import Exchange, Settings
from drm_emulator.network.view import CENTRAL, ExternalTerms, View
from drm_emulator.physics.evaluation import evaluate
from drm_emulator.protocol.messages import MAX_TEXT, Order, Report, Share, Update
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.protocol.terms import Routing, publish
from drm_emulator.solvers.common.optimiser import Iterate, Optimiser
from drm_emulator.solvers.common.prices import PriceDamper
from drm_emulator.solvers.common.settle import Settled

SOLVER_MODULES = {"fast": "drm_emulator.solvers.fast.search", "scs": "drm_emulator.solvers.scs.algorithm"}


def new_optimiser(view: View, settings: Settings) -> Optimiser:
    # Imported on demand, so that a fast run never loads cvxpy.
    if settings.algorithm.solver == "scs":
        from drm_emulator.solvers.scs.algorithm import ScsOptimiser

        return ScsOptimiser(view, settings.seed)
    from drm_emulator.solvers.fast.search import FastOptimiser

    return FastOptimiser(view, settings.algorithm)


class Worker:
    def __init__(self, role: str, views: Sequence[View], spec: RunSpec) -> None:
        """`views` has one view per frame; without motion, only the first."""
        self.role, self.views, self.settings = role, views, spec.settings
        self.routing = Routing(spec.layout, summed=spec.settings.exchange.summed)
        self.silence = ExternalTerms.silent(views[0].local)
        self._begin_protocol()

    def _begin_protocol(self) -> None:
        self._take_up(self.views[0])
        self.current: Iterate | None = None
        self.points: dict[int, Iterate] = {}  # by round: those that the coordinator may still call the best
        self.fixed = False
        self.prices = PriceDamper(len(self.optimiser.model.rows))

    def _take_up(self, view: View) -> None:
        self.view, self.optimiser = view, new_optimiser(view, self.settings)
        self.settlements: dict[int, tuple[Iterate, Settled, ExternalTerms]] = {}

    def fits(self, order: Order) -> bool:
        """Whether an order makes sense here and now."""
        if order.terms is not None and (
            self.role == CENTRAL or not self.routing.fits(self.role, order.terms, sent=False)
        ):
            return False
        if order.stage == "start":
            return order.nu is not None and bool(order.links)
        if order.stage == "move" and not (order.links and 0 < (order.frame or 0) < len(self.views)):
            return False
        recallable = {"freeze": self.points.keys(), "report": self.settlements.keys()}
        return self.current is not None and order.best in recallable.get(order.stage, [order.best])

    def execute(self, order: Order) -> Update | Report:
        if order.round == 1 and order.seq:
            self._begin_protocol()
        header: dict[str, Any] = {
            "seq": order.seq,
            "protocol": order.protocol,
            "round": order.round,
            "stage": order.stage,
        }
        if order.stage == "report":
            assert order.best is not None
            self.current, settled, external = self.settlements[order.best]
            return self._report(header, settled, external)
        if order.stage == "move" and order.frame:
            self._take_up(self.views[order.frame])

        optimiser = self.optimiser
        external = (
            self.routing.external(self.role, order.terms, self.view.local.noise_w) if order.terms else self.silence
        )
        delivered = None
        if self.current and self.current.rivals is None and order.stage not in ("start", "move", "freeze"):
            delivered = optimiser.standing(self.current, external)
        if order.stage in ("measure", "settle"):
            assert self.current and delivered
            if order.stage == "settle":
                self.settlements[order.round] = self.current, delivered, external
            return Update(**header, delivered=Share.of(delivered.score))

        point = self.current = self._moved(order, external)
        recent = (order.best, max(self.points, default=0))
        self.points = {number: self.points[number] for number in self.points if number in recent} | {order.round: point}
        notices, optimiser.notices = optimiser.notices, []
        fallbacks, optimiser.fallbacks = optimiser.fallbacks, 0
        exchange = self.settings.exchange
        if order.stage == "freeze":
            exchange = Exchange(summed=exchange.summed)
        return Update(
            **header,
            terms=None if self.role == CENTRAL else publish(self.view, point, exchange, self._prices(order, point)),
            promised=Share.of(point.promised),
            delivered=Share.of(delivered.score if delivered else None),
            searching=point.searching,
            fallbacks=fallbacks,
            notices=tuple(notice[:MAX_TEXT] for notice in notices[:8]),
        )

    def _moved(self, order: Order, external: ExternalTerms) -> Iterate:
        optimiser = self.optimiser
        if not len(self.view.local.h):  # a platform without devices has nothing to decide
            return optimiser.idle(order.nu or 1.0)
        if order.stage == "start":
            assert order.nu is not None
            self.fixed = False
            return optimiser.start(order.nu, order.links, self.current)
        assert self.current is not None
        if order.stage == "move":
            return optimiser.resume(self.current, order.links)
        if order.stage == "freeze":
            assert order.best is not None
            return replace(self.points[order.best], searching=False)
        optimiser.looser_tolerance = order.tolerance
        if order.stage == "choose":
            return optimiser.choose(self.current, external)
        point = self.current if self.fixed else optimiser.fix(self.current, external)
        self.fixed = True
        return optimiser.refine(point, external)

    def _prices(self, order: Order, point: Iterate) -> FloatArray | None:
        if order.protocol != "drm-priced" or order.stage == "freeze":
            return None
        if order.stage in ("start", "move"):
            self.prices.restart()
        return self.prices.follow(point.price_per_w)

    def _report(self, header: dict[str, Any], settled: Settled, external: ExternalTerms) -> Report:
        allocation = settled.allocation()
        achieved = evaluate(self.view.local, allocation, external)
        return Report(
            **header,
            q=allocation.q,
            link=tuple(allocation.link.tolist()),
            relay_w=allocation.relay_w,
            rate_bps=achieved.rate_bps,
            cpu_hz=allocation.cpu_hz,
            delay_s=np.minimum(achieved.delay_s, 1e99),
            late=tuple(np.isin(np.arange(len(allocation.q)), achieved.late_devices).tolist()),
        )
