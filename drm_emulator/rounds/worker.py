"""One role's solver and the points that it holds. Its answers depend on its orders alone, so a replay restores it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from drm_emulator.config.settings import Exchange
from drm_emulator.errors import encodable
from drm_emulator.handover.mobility import Mobility
from drm_emulator.live.compute_time import ComputeTime
from drm_emulator.live.context import RoleContext, WarmStart
from drm_emulator.live.controller import new_controller
from drm_emulator.live.signalling import Signalling
from drm_emulator.live.station import Station
from drm_emulator.live.transmitter import Transmitter
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.streams import Stream
from drm_emulator.network.view import CENTRAL, ExternalTerms, View
from drm_emulator.parts.flight import FLIGHT_POLICIES, FlightPolicy, Flying
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.bands import joined
from drm_emulator.physics.link.models import link_model
from drm_emulator.rounds.rules import Rules
from drm_emulator.solvers.common.optimiser import Request
from drm_emulator.solvers.driver import Driver, Point
from drm_emulator.solvers.prices import NoPrices
from drm_emulator.solvers.recording import Notebook
from drm_emulator.solvers.registry import Found
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.spec.terms import publish
from drm_emulator.wire.messages import MAX_TEXT, Share, Terms
from drm_emulator.wire.notes import packed_notes

Fields = dict[str, Any]  # of an answer
MAX_NOTICES = 8  # per answer


class Held(NamedTuple):
    point: Point
    prices: NoPrices


class Worker:
    def __init__(self, role: str, known: Knowledge, spec: RunSpec, protocol: str, found: Found) -> None:
        self.role, self.spec, self.new_optimiser, self.code = role, spec, found.new, found.controllers.get(protocol)
        self.protocol: Rules = spec.protocols[protocol]
        if role not in (*self.protocol.solvers, *self.protocol.transmitters):  # a user's central
            known = known.blank(spec.settings.motion.frames)
        self.known = self.protocol.knowledge_for(role, spec.for_one_protocol(known))
        self.silence, self.notebook = ExternalTerms.silent(known.local), Notebook()
        self.frame = self.band = 0
        self.view: View
        self.driver: Driver
        self.held: dict[int, Held] = {}  # by round: the latest point, and those that may still be asked for
        self.latest = 0
        self.warm_starts: list[WarmStart] = []  # by band: where a live run starts
        self.last_terms = self.silence  # of its last step, which a UAV flies by if the frames wait
        self.aired: Plan | None = None  # the beams of its last answer
        self.further_bands: list[Plan] = []  # the beams that it has been sent for those

    @property
    def current(self) -> Held:
        return self.held[self.latest]

    def take_up(self, frame: int) -> None:
        self.frame, self.view = frame, self.known.at(frame, self.band)
        self.notebook.frame = frame
        if self.held:
            self.driver.look_at(self.view)
        else:
            self.driver = self.driver_for(self.view)

    def finish_band(self, heard: ExternalTerms) -> None:
        """Keep the current point for a live run to start from. Any further search is of the next band."""
        self.warm_starts.append(WarmStart(self.driver, *self.current, Request(heard), self.driver_for))
        self.held, self.band = {}, min(self.band + 1, self.spec.bands - 1)

    def driver_for(self, view: View) -> Driver:
        return self.protocol.driver_for(view, self._new_driver)

    def _new_driver(self, view: View) -> Driver:
        spec, links = self.spec, self.spec.passes[0].links
        return Driver(self.role, view, spec.settings, links, self.new_optimiser, self.protocol.margin, spec.objective)

    @cached_property
    def flight_policy(self) -> FlightPolicy | None:
        """The policy that steers this role's UAVs, or None if it has none to steer."""
        known, settings = self.known, self.spec.settings
        if not (known.moving and known.moving.steered.any()):
            return None
        return FLIGHT_POLICIES[settings.flight.policy](known.local, known.part, known.moving.movement, settings)

    @cached_property
    def mobility(self) -> Mobility:
        return Mobility(self.spec, self.known)

    @cached_property
    def signalling(self) -> Signalling | None:
        return Signalling(self.mobility) if self.spec.hands_over else None

    @cached_property
    def station(self) -> Station:
        """This role's station in a live run, starting from frame 0's answer."""
        return self.station_for(self.new_context())

    def station_for(self, context: RoleContext) -> Station:
        controller = self.protocol.controller_for(context, self.code)
        if self.flight_policy:
            controller = new_controller(Flying, context, controller, self.flight_policy)
        if context.transmits:
            return Transmitter(controller, self.known, self.notebook, self.signalling)
        return Station(controller, self.known, self.notebook)

    def new_context(self) -> RoleContext:
        role, spec, protocol, known, layout = self.role, self.spec, self.protocol, self.known, self.spec.layout
        budgets = replace(known.local, h=np.zeros_like(known.local.h), g=np.zeros_like(known.local.g))
        transmits = role in protocol.transmitters
        others = layout.heard_by(role) if role != CENTRAL else () if transmits else layout.platform_names
        return RoleContext(
            role=role,
            spec=spec,
            part=known.part,
            local=budgets,
            time=ComputeTime(spec.settings, role, known.part, protocol.pieces),
            link=link_model(budgets, known.part, spec.settings),
            neighbours=tuple(others),
            transmits=transmits,
            rng=np.random.default_rng([spec.settings.seed, Stream.CONTROLLER, list(layout.parts).index(role)]),
            steps_per_cycle=protocol.steps_per_cycle,
            horizon=protocol.horizon,
            warm_starts=self.warm_starts,
            first_plan=joined([self.aired, *self.further_bands]) if transmits and self.aired else None,
            uploaded=None if transmits else known,
        )

    def external(self, terms: Terms | None) -> ExternalTerms:
        if not terms or self.spec.layout.platform_count == 1:  # so that a lone platform solves exactly as CRM does
            return self.silence
        return self.spec.routing.external(self.role, terms, self.spec.noise_w)

    def share(self, point: Point, external: ExternalTerms) -> Share | None:
        if not (delivery := self.driver.delivery(point, external)):
            return None
        late, starved = delivery.late or None, delivery.starved or None
        if self.spec.objective.plain:
            return Share(log_rate=delivery.value, late=late, starved=starved)
        return Share(log_rate=delivery.log_rate, value=delivery.value, late=late, starved=starved)

    def reached(self, point: Point, prices: NoPrices, request: Request, keep: Sequence[int]) -> Fields:
        """The answer that announces a point which a step has led to."""
        self.last_terms = request.external
        prices = prices.following(self.driver.price_per_w(point), request.external.plus(self.view.far))
        promised = self.share(point, request.external)
        if point.relaxed_nats is not None:
            promised = Share(log_rate=point.relaxed_nats * self.spec.objective.scale)
        notices, fallbacks = self.driver.take_notices()
        return self.published(Held(point, prices), request.round, keep, self.spec.exchange) | {
            "promised": promised,
            "sums": self.driver.sums(point, request.external) if self.protocol.talks else (),
            "searching": point.searching,
            "fallbacks": fallbacks or None,
            "notices": tuple(encodable(notice)[:MAX_TEXT] for notice in notices[:MAX_NOTICES]),
        }

    def published(self, held: Held, round: int, keep: Sequence[int], exchange: Exchange) -> Fields:
        """Keeps a point as this round's beside those of the rounds to `keep`, and says what the others must know."""
        self.held = {number: self.held[number] for number in (*keep, self.latest) if number in self.held}
        self.held[round], self.latest = held, round
        notes = packed_notes(held.point.messages, self.spec.algorithm.solver, self.role, round)
        if not self.protocol.exchanges_terms:
            return {}
        plan, second_beams = self.driver.plan(held.point), self.driver.second_beams(held.point)
        return {"terms": publish(self.view, plan, exchange, held.prices.per_w, second_beams), "notes": notes or None}
