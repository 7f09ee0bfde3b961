"""One role's solver and the points that it holds. Its answers depend on its orders alone, so a replay restores it."""

from functools import cached_property
from typing import NamedTuple

from drm_emulator.config.settings import Exchange
from drm_emulator.errors import RunError, assumed_kind, encodable
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import ExternalTerms, View
from drm_emulator.physics.allocation import Plan
from drm_emulator.protocol.prices import NoPrices
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.protocol.stages import Fields, FromPoint, Stage, ToPoint
from drm_emulator.protocol.terms import publish
from drm_emulator.protocol.wire.messages import MAX_TEXT, Answer, Order, Share
from drm_emulator.protocol.wire.notes import pack_note, unpack_note
from drm_emulator.solvers.common.adaptation import OuterLoop
from drm_emulator.solvers.common.backlog import Backlog
from drm_emulator.solvers.common.optimiser import Request
from drm_emulator.solvers.driver import Driver, NewOptimiser, Point
from drm_emulator.solvers.registry import Found

MAX_NOTICES = 8  # per answer


class Held(NamedTuple):
    point: Point
    prices: NoPrices


class Desk:
    """A role's workers: one for the protocol under way, and a fresh one for each that is still to come."""

    def __init__(self, role: str, known: Knowledge, spec: RunSpec, solver: Found) -> None:
        self.spec = spec = spec.following(solver.plan)
        _ = spec.routing  # now, or the first protocol would pay for it
        mine = [name for name, protocol in spec.protocols.items() if role in protocol.participants]
        solvers = {name: solver.anew() if index else solver for index, name in enumerate(mine)}
        self.workers = {name: Worker(role, known, spec, name, each.new) for name, each in solvers.items()}

    def fits(self, order: Order) -> bool:
        worker = self.workers.get(order.protocol)
        return bool(worker and isinstance(order, Stage) and order.fits(worker))

    def execute(self, order: Order) -> Answer:
        order = assumed_kind(order, Stage, "an order that fits is a stage")
        worker = self.workers[order.protocol]
        worker.latest = getattr(order, "best", None) or worker.latest
        fields = order.carry_out(worker)
        return order.answer(seq=order.seq, protocol=order.protocol, round=order.round, stage=order.stage, **fields)


class Worker:
    def __init__(self, role: str, known: Knowledge, spec: RunSpec, protocol: str, new: NewOptimiser) -> None:
        self.role, self.spec, self.protocol, self.new_optimiser = role, spec, spec.protocols[protocol], new
        self.known, self.frame, self.silence = (
            self.protocol.knowledge_for(role, known),
            0,
            ExternalTerms.silent(known.local),
        )
        self.view: View
        self.driver: Driver
        self.held: dict[int, Held] = {}  # by round: the latest point, and those that may still be asked for
        self.latest = 0
        self.heard = Request(self.silence)  # what the last optimising round was told
        self.outer_loop: OuterLoop | None = None  # of adaptive rates
        self.aired: list[Plan] = []  # frame 0's beams, and then each that a live run put on the air

    @property
    def current(self) -> Held:
        return self.held[self.latest]

    def take_up(
        self, frame: int, time_s: float | None = None, used_s: float | None = None, point: Point | None = None
    ) -> None:
        self.frame, self.view = frame, self.protocol.view_for(self.known, frame, time_s, used_s)
        if self.held:
            self.driver.look_at(self.view, point)
        else:
            self.driver = self.protocol.driver_for(self.view, self._new_driver)

    def _new_driver(self, view: View) -> Driver:
        spec, links = self.spec, self.spec.passes[0].links
        return Driver(self.role, view, spec.settings, links, self.new_optimiser, self.protocol.margin, spec.objective)

    @cached_property
    def backlog(self) -> Backlog | None:
        video, settings = self.spec.video, self.spec.settings
        if not (video and settings.traffic.follow_queues) or self.spec.objective.steps_per_round:
            return None  # the sum rate and the least rate need the weights for themselves
        return Backlog([video.packets(device, settings) for device in self.known.part.devices[self.driver.served]])

    def external(self, order: FromPoint) -> ExternalTerms:
        return self.spec.routing.external(self.role, order.terms, self.spec.noise_w) if order.terms else self.silence

    def request(self, order: ToPoint) -> Request:
        algorithm, messages = (
            self.spec.algorithm,
            {name: unpack_note(note) for name, note in (order.notes or {}).items()},
        )
        tolerance_nats, effort = order.tolerance or algorithm.tolerance_nats, order.effort or algorithm.effort
        return Request(self.external(order), order.round, tolerance_nats, effort, messages, order.sums)

    def share(self, point: Point, external: ExternalTerms) -> Share | None:
        if not (delivery := self.driver.delivery(point, external)):
            return None
        if self.spec.objective.plain:
            return Share(log_rate=delivery.value, late=delivery.late or None)
        return Share(log_rate=delivery.log_rate, value=delivery.value, late=delivery.late or None)

    def reached(
        self, order: ToPoint, point: Point, prices: NoPrices, request: Request, *, promise: bool = True
    ) -> Fields:
        """The answer that announces a point which a step has led to."""
        self.heard = request
        prices = prices.following(self.driver.price_per_w(point), request.external.plus(self.view.far))
        promised = self.share(point, request.external) if promise else None
        if point.relaxed_nats is not None:
            promised = Share(log_rate=point.relaxed_nats * self.spec.objective.scale)
        notices, fallbacks = self.driver.take_notices()
        return self.published(order, point, prices, self.spec.exchange) | {
            "promised": promised,
            "sums": self.driver.sums(point, request.external),
            "searching": point.searching,
            "fallbacks": fallbacks or None,
            "notices": tuple(encodable(notice)[:MAX_TEXT] for notice in notices[:MAX_NOTICES]),
        }

    def published(self, order: ToPoint, point: Point, prices: NoPrices, exchange: Exchange) -> Fields:
        """Keeps a point as this round's, and says what the others must know of it."""
        self.held = {number: self.held[number] for number in (*order.keep, self.latest) if number in self.held}
        self.held[order.round], self.latest = Held(point, prices), order.round
        try:
            notes = {name: pack_note(message) for name, message in point.messages.items()}
        except ValueError as error:
            where = f"solver {self.spec.algorithm.solver}, on {self.role} in round {order.round},"
            raise RunError(f"{where} returned a message that cannot be sent: {error}.") from None
        if self.protocol.centralised:
            return {}
        plan, second_beams = self.driver.plan(point), self.driver.second_beams(point)
        return {"terms": publish(self.view, plan, exchange, prices.per_w, second_beams), "notes": notes or None}
