"""The stages that every protocol has. Each is an order that knows when it makes sense, and how to carry itself out."""

from typing import Annotated, Any, ClassVar

from msgspec import Meta, structs

from drm_emulator.config.settings import Effort, Exchange
from drm_emulator.errors import assumed
from drm_emulator.live.flight_log import Flown
from drm_emulator.rounds.reports import Report, report_fields
from drm_emulator.rounds.worker import Fields, Held, Worker
from drm_emulator.solvers.common.optimiser import Request
from drm_emulator.solvers.common.passes import Pass
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.messages import Answer, Count, Links, Name, Note, Nu, Order, Share, Sums, Terms, Text
from drm_emulator.wire.notes import unpack_note


class Stage(Order):
    publishes: ClassVar[bool] = False  # its answer announces a new point
    priced: ClassVar[bool] = False  # its terms come with the prices
    may_overlap: ClassVar[bool] = False  # it can go ahead while another participant is still busy
    exact: ClassVar[bool] = False  # its terms are never rounded

    def fits(self, worker: Worker) -> bool:
        """Whether this order makes sense for the worker now."""
        raise NotImplementedError

    def carry_out(self, worker: Worker) -> Fields:
        """The fields of its answer."""
        raise NotImplementedError

    def answered_by(self, answer: Any, spec: RunSpec, role: str) -> bool:
        """Whether an answer of the right class also has the right shapes."""
        return True


class Measured(Answer, kw_only=True):
    delivered: Share | None = None  # of the point before, for which the order's terms are the true interference


class Update(Measured, kw_only=True):
    terms: Terms | None = None
    promised: Share | None = None  # of the new point, under the order's terms
    searching: bool = False
    sums: Sums = ()
    fallbacks: Count | None = None
    notices: tuple[Text, ...] = ()
    notes: dict[Name, Note] | None = None  # by receiver; the one without a name is for all the others


class FromPoint(Stage, kw_only=True):
    """An order that starts from a point that the worker holds."""

    best: Count | None = None  # the round of the point to go back to; by default, the latest
    keep: tuple[Count, ...] = ()  # the rounds of the points that a later order may go back to
    terms: Terms | None = None
    used: tuple[Count, ...] = ()  # the round that each platform's terms are from; 0 if it is gone

    def fits(self, worker: Worker) -> bool:
        return self._terms_fit(worker) and (worker.latest if self.best is None else self.best) in worker.held

    def _terms_fit(self, worker: Worker) -> bool:
        place = worker.spec.routing.received.get(worker.role)
        return self.terms is None or bool(place and place.fits(self.terms))


class ToPoint(FromPoint, kw_only=True):
    """An order that ends at a new point, whose terms a platform publishes."""

    answer: ClassVar[type[Answer]] = Update
    publishes = priced = True
    effort: Effort | None = None
    tolerance: Annotated[float, Meta(gt=0, le=1e308)] | None = None  # in nats, if not the scenario's
    notes: dict[Name, Note] | None = None  # by sender
    sums: Sums = ()

    def request(self, worker: Worker) -> Request:
        algorithm, messages = (
            worker.spec.algorithm,
            {name: unpack_note(each) for name, each in (self.notes or {}).items()},
        )
        tolerance_nats, effort = self.tolerance or algorithm.tolerance_nats, self.effort or algorithm.effort
        return Request(worker.external(self.terms), self.round, tolerance_nats, effort, messages, self.sums)

    def answered_by(self, answer: Update, spec: RunSpec, role: str) -> bool:
        place = spec.routing.sent.get(role) if spec.protocols[self.protocol].exchanges_terms else None
        return bool(answer.terms and place.fits(answer.terms)) if place else answer.terms is None


class Start(ToPoint, kw_only=True):
    """A pass's first point: from scratch, or a step from the last pass's."""

    name = "start"
    links: Annotated[Links, Meta(min_length=1)]
    attempt: Count | None = None  # a start from scratch, and which one

    def fits(self, worker: Worker) -> bool:
        return super().fits(worker) or (self._terms_fit(worker) and self.attempt is not None and self.best is None)

    def carry_out(self, worker: Worker) -> Fields:
        if not worker.held:
            worker.take_up(0)
        request, within, before = self.request(worker), Pass(self.nu, self.links), worker.held.get(worker.latest)
        delivered = worker.share(before.point, request.external) if before else None
        if before and self.attempt is None:
            point = worker.driver.step(worker.driver.start(within, before.point, request), request, fixed=False)
            prices = before.prices.restarted()
        else:  # the others start afresh too, so their terms say nothing about what is coming
            request = structs.replace(request, external=worker.silence, messages={}, sums=())
            point, prices = (
                worker.driver.start(within, None, request, self.attempt or 0),
                worker.protocol.first_prices(worker.view),
            )
        return worker.reached(point, prices, request, self.keep) | {"delivered": delivered}


class Choose(ToPoint, kw_only=True):
    """A step in which links and clusters may change."""

    name = "choose"
    may_overlap = True
    fixed: ClassVar[bool] = False

    def carry_out(self, worker: Worker) -> Fields:
        request, (point, prices) = self.request(worker), worker.current
        delivered = worker.share(point, request.external)
        point = worker.driver.step(point, request, fixed=self.fixed)
        return worker.reached(point, prices, request, self.keep) | {"delivered": delivered}


class Refine(Choose):
    """A step with links and clusters fixed."""

    name = "refine"
    fixed = True


class Move(ToPoint, kw_only=True):
    """Takes up the channels of a frame that waits."""

    name = "move"
    frame: Count

    def fits(self, worker: Worker) -> bool:
        return super().fits(worker) and self.frame <= worker.spec.settings.motion.frames

    def carry_out(self, worker: Worker) -> Fields:
        worker.take_up(self.frame)
        point, prices = worker.driver.resume(worker.current.point), worker.current.prices.restarted()
        if not worker.spec.plan.steps_at_once:
            return worker.published(Held(point, prices), self.round, self.keep, worker.spec.exchange)
        # Beams that are aimed at the old channels would show the others interference that is about to pass.
        request = self.request(worker)
        return worker.reached(worker.driver.step(point, request, fixed=True), prices, request, self.keep)


class Landed(Answer, kw_only=True):
    flown: Flown


class Fly(Stage, kw_only=True):
    """Before a frame that waits, a transmitter's UAVs fly for a frame's time, by the terms of its last step."""

    name = "fly"
    answer: ClassVar[type[Answer]] = Landed
    free = True
    frame: Count

    def fits(self, worker: Worker) -> bool:
        moving, motion = worker.known.moving, worker.spec.settings.motion
        return (
            bool(moving and worker.flight_policy)
            and self.frame == len(moving.path_m if moving else ()) <= motion.frames
        )

    def carry_out(self, worker: Worker) -> Fields:
        moving, terms = assumed(worker.known.moving, "a role that flies has moving channels"), worker.last_terms
        prices = None if terms.price_per_w is None else terms.price_per_w[: len(worker.known.part.other_devices)]
        policy = assumed(worker.flight_policy, "a role that flies has a policy")
        velocity = policy.velocity_m_per_s(moving.places(self.frame - 1), terms.interference_w, prices)
        return {"flown": Flown.of(moving.steer(self.frame - 1, velocity))}


class Freeze(ToPoint, kw_only=True):
    """Publishes a point's exact terms, after rounded ones."""

    name = "freeze"

    def carry_out(self, worker: Worker) -> Fields:
        return worker.published(worker.current, self.round, self.keep, Exchange(summed=worker.spec.exchange.summed))


class Measure(FromPoint, kw_only=True):
    """Says what a point delivers under these terms."""

    name = "measure"
    answer = Measured

    def carry_out(self, worker: Worker) -> Fields:
        return {"delivered": worker.share(worker.current.point, worker.external(self.terms))}

    def answered_by(self, answer: Measured, spec: RunSpec, role: str) -> bool:
        return answer.delivered is not None


class Settle(Measure):
    """The same under exact terms, after a freeze."""

    name = "settle"
    exact = True


class Conclude(FromPoint, kw_only=True):
    """Sets rates and cycles that hold under the exact terms, and answers with the allocation."""

    name = "report"
    answer, exact = Report, True
    other_nu: tuple[Nu, ...] = ()  # it also says what its beams would deliver at these

    def carry_out(self, worker: Worker) -> Fields:
        external = worker.external(self.terms)
        worker.aired = allocation = worker.driver.allocation(worker.current.point, external)
        return report_fields(worker.view, worker.spec, allocation, external.plus(worker.view.far), self.other_nu)

    def answered_by(self, answer: Report, spec: RunSpec, role: str) -> bool:
        return len(answer.at_other_nu) == len(self.other_nu) and answer.fits(spec.layout.parts[role])
