"""One role's solver and the points that it holds. Its answers depend on its orders alone, so a replay restores it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from drm_emulator.config.settings import Exchange
from drm_emulator.errors import encodable
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import ExternalTerms, View
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.link.models import link_model
from drm_emulator.protocol.conduct import Conduct
from drm_emulator.protocol.controllers.flying import Flying
from drm_emulator.protocol.controllers.planner import Standing
from drm_emulator.protocol.live.compute_time import ComputeTime
from drm_emulator.protocol.live.controller import Seat
from drm_emulator.protocol.live.station import Station
from drm_emulator.protocol.live.transmitter import Transmitter
from drm_emulator.protocol.prices import NoPrices
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.protocol.terms import publish
from drm_emulator.protocol.wire.messages import MAX_TEXT, Share, Terms
from drm_emulator.protocol.wire.notes import packed_notes
from drm_emulator.solvers.common.optimiser import Request
from drm_emulator.solvers.driver import Driver, Point
from drm_emulator.solvers.flight import FLIGHT_POLICIES, FlightPolicy
from drm_emulator.solvers.registry import Found

Fields = dict[str, Any]  # of an answer
MAX_NOTICES = 8  # per answer


class Held(NamedTuple):
    point: Point
    prices: NoPrices


class Worker:
    def __init__(self, role: str, known: Knowledge, spec: RunSpec, protocol: str, found: Found) -> None:
        self.role, self.spec, self.new_optimiser, self.code = role, spec, found.new, found.controllers.get(protocol)
        self.protocol: Conduct = spec.protocols[protocol]
        self.known, self.silence = (
            self.protocol.knowledge_for(role, spec.for_one_protocol(known)),
            ExternalTerms.silent(known.local),
        )
        self.frame = self.band = 0
        self.view: View
        self.driver: Driver
        self.held: dict[int, Held] = {}  # by round: the latest point, and those that may still be asked for
        self.latest = 0
        self.standings: list[Standing] = []  # by band: where a live run starts
        self.last_terms = self.silence  # of its last step, which a UAV flies by if the frames wait
        self.aired: Plan | None = None  # the beams of its last answer
        self.further_bands: list[Plan] = []  # the beams that it has been sent for those

    @property
    def current(self) -> Held:
        return self.held[self.latest]

    def take_up(self, frame: int) -> None:
        self.frame, self.view = frame, self.known.at(frame, self.band)
        if self.held:
            self.driver.look_at(self.view)
        else:
            self.driver = self._driver_for(self.view)

    def finish_band(self, heard: ExternalTerms) -> None:
        """Keep the current point for a live run to start from. Any further search is of the next band."""
        tuning = self.protocol.steps_per_cycle, self.protocol.horizon
        self.standings.append(Standing(self.driver, *self.current, Request(heard), self._driver_for, *tuning))
        self.held, self.band = {}, min(self.band + 1, self.spec.bands - 1)

    def _driver_for(self, view: View) -> Driver:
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
    def station(self) -> Station:
        """This role's station in a live run, starting from frame 0's answer."""
        protocol, known = self.protocol, self.known
        time = ComputeTime(self.spec.settings, self.role, known.part, protocol.pieces)
        budgets = replace(known.local, h=np.zeros_like(known.local.h), g=np.zeros_like(known.local.g))
        seat = Seat(
            self.role,
            self.spec,
            known.part,
            budgets,
            time,
            link_model(budgets, known.part, self.spec.settings),
            self.code,
        )
        controller = protocol.controller_for(
            seat, known, self.standings, [self.aired, *self.further_bands] if self.aired else []
        )
        if self.flight_policy:
            controller = Flying(controller, self.flight_policy)
        return (Transmitter if self.role in protocol.transmitters else Station)(controller, known)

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
