"""Carrying out orders on one view. The answers depend on the orders alone, so replaying them restores a worker."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from drm_emulator.config.settings import Exchange
from drm_emulator.errors import RunError
from drm_emulator.network.view import CENTRAL, ExternalTerms, View
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.binding import binding_limits
from drm_emulator.protocol import csi
from drm_emulator.protocol.reports import report_fields
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.protocol.terms import publish
from drm_emulator.protocol.wire.messages import MAX_TEXT, Order, Report, Share, Terms, Update
from drm_emulator.protocol.wire.notes import pack_note, unpack_note
from drm_emulator.solvers.common.coverage import carried, deliver, log_rate_at, servable
from drm_emulator.solvers.common.optimiser import Request
from drm_emulator.solvers.common.passes import Pass
from drm_emulator.solvers.common.prices import Prices
from drm_emulator.solvers.driver import Driver, NewOptimiser, Point

Fields = dict[str, Any]


class Held(NamedTuple):
    point: Point
    prices: Prices


class Worker:
    """Each stage is a method, which returns the fields of its answer."""

    def __init__(self, role: str, views: Sequence[View], spec: RunSpec, new_optimiser: NewOptimiser) -> None:
        """`views` has one view per frame; without motion, only the first."""
        self.role, self.views, self.spec, self.settings = role, views, spec, spec.settings
        self.new_optimiser = new_optimiser
        self.silence = ExternalTerms.silent(views[0].local)
        self._begin(None)

    def _begin(self, protocol: str | None) -> None:
        self.protocol, self.view = protocol, self.views[0]
        if self.role == CENTRAL and protocol == "crm-remote":  # it must not use what it was given for crm
            self.view = self.view.with_channels(h=0 * self.view.local.h, g=0 * self.view.local.g)
        self.driver: Driver
        self.held: dict[int, Held] = {}  # by round: the latest point, and those that may still be asked for
        self.latest = 0
        self.heard = Request(self.silence)  # what the last optimising round was told
        self.aired: list[Plan] = []  # frame 0's beams, and then each that a live run put on the air

    def fits(self, order: Order) -> bool:
        """Whether an order makes sense here and now."""
        layout, central, stage = self.spec.layout, self.role == CENTRAL, order.stage
        part, frames = layout.parts[self.role], len(self.views)
        if order.terms and stage == "score":
            shapes = (frames - 1, len(part.devices)), (frames - 1, len(part.pairs))
            if (order.terms.first_slot.shape, order.terms.second_slot.shape) != shapes:
                return False
        elif order.terms and (central or not self.spec.routing.received[self.role].fits(order.terms)):
            return False
        uploads = order.csi or {}
        if not all(central and name in layout.platform_names for name in uploads) or (order.frame or 0) >= frames:
            return False
        if not all(csi.csi_fits(each, layout.parts[name]) for name, each in uploads.items()):
            return False
        begun = order.protocol == self.protocol
        if stage in ("upload", "download"):  # channels leave only if this role's own settings ask for that protocol
            asked = order.protocol == "crm-remote" and order.protocol in self.settings.algorithm.protocols
            return (
                asked and not central and (stage == "upload" or bool(order.beams and csi.beams_fit(order.beams, part)))
            )
        if stage in ("tally", "score"):
            return begun and len(order.frames) == frames - 1 and max(order.frames, default=0) < len(self.aired)
        if stage == "report" and order.protocol == "crm-remote" and not central:
            return begun and bool(self.aired)
        if stage == "start" and not (order.nu and order.links):
            return False
        if max(order.frames, default=0) >= frames or (stage == "track" and not order.frames):
            return False
        if order.best is not None:
            return begun and order.best in self.held
        return (begun and bool(self.held)) or (stage == "start" and order.attempt is not None)

    def execute(self, order: Order) -> Update | Report:
        if order.protocol != self.protocol:
            self._begin(order.protocol)
        if order.best is not None:
            self.latest = order.best
        fields = getattr(self, f"_{order.stage}")(order)
        kind = Report if order.stage in ("report", "score") else Update
        return kind(seq=order.seq, protocol=order.protocol, round=order.round, stage=order.stage, **fields)

    def _request(self, order: Order) -> Request:
        algorithm, terms = self.settings.algorithm, order.terms
        return Request(
            self.spec.routing.external(self.role, terms, self.spec.noise_w) if terms else self.silence,
            order.round,
            order.tolerance or algorithm.tolerance_nats,
            order.effort or algorithm.effort,
            {name: unpack_note(note) for name, note in (order.notes or {}).items()},
        )

    def _take_up(self, order: Order, frame: int) -> None:
        """A frame's channels: its own, or for crm-remote those that were uploaded."""
        view = self.views[frame]
        if self.protocol == "crm-remote":
            view = csi.with_uploads(replace(self.view, far=view.far), self.spec.layout, order.csi or {})
        elif self.role == CENTRAL:
            view = replace(view, far=None)  # it was given every channel
        self.view = view
        if self.held:
            self.driver.look_at(view)
        else:
            links, clouds = self.spec.passes[0].links, self.spec.layout.cloud_count
            self.driver = Driver(self.role, view, self.settings, links, self.new_optimiser, clouds)
            if self.protocol == "crm-remote" and self.settings.exchange.csi_bits:
                self.driver.plan_for_more_data(csi.QUANTISED_DATA_FACTOR)

    def _share(self, point: Point, external: ExternalTerms) -> Share | None:
        delivery = self.driver.delivery(point, external)
        return Share(log_rate=delivery.log_rate, late=delivery.late or None) if delivery else None

    def _start(self, order: Order) -> Fields:
        assert order.nu is not None
        if not self.held:
            self._take_up(order, 0)
        request, within, before = self._request(order), Pass(order.nu, order.links), self.held.get(self.latest)
        delivered = self._share(before.point, request.external) if before else None
        if before and order.attempt is None:
            point = self.driver.step(self.driver.start(within, before.point, request), request, fixed=False)
            prices = before.prices.restarted()
        else:  # the others start afresh too, so their terms say nothing about what is coming
            request = replace(request, external=self.silence, messages={})
            point = self.driver.start(within, None, request, order.attempt or 0)
            prices = Prices(np.zeros(len(self.view.local.h) + len(self.view.local.pairs)))
        return self._reached(order, Held(point, prices), request) | {"delivered": delivered}

    def _choose(self, order: Order) -> Fields:
        request, (point, prices) = self._request(order), self.held[self.latest]
        delivered = self._share(point, request.external)
        point = self.driver.step(point, request, fixed=order.stage == "refine")
        return self._reached(order, Held(point, prices), request) | {"delivered": delivered}

    _refine = _choose

    def _measure(self, order: Order) -> Fields:
        return {"delivered": self._share(self.held[self.latest].point, self._request(order).external)}

    _settle = _measure

    def _freeze(self, order: Order) -> Fields:
        return self._published(order, self.held[self.latest], Exchange(summed=self.settings.exchange.summed))

    def _move(self, order: Order) -> Fields:
        self._take_up(order, order.frame or 0)
        point, prices = self.held[self.latest]
        held = Held(self.driver.resume(point), prices.restarted())
        if self.settings.algorithm.solver != "fast":
            return self._published(order, held, self.settings.exchange)
        # Beams that are aimed at the old channels would show the others interference that is about to pass.
        request = self._request(order)
        return self._reached(order, held._replace(point=self.driver.step(held.point, request, fixed=True)), request)

    def _reached(self, order: Order, held: Held, request: Request) -> Fields:
        point, iterate, self.heard = held.point, held.point.iterate, request
        if order.protocol == "drm-priced":
            held = Held(point, held.prices.following(self.driver.price_per_w(point, request.external)))
        promised = None if order.stage == "track" else self._share(point, request.external)
        if iterate.second_beams is not None and iterate.promised:
            promised = Share(log_rate=iterate.promised.log_rate)
        notices, fallbacks = self.driver.take_notices()
        return self._published(order, held, self.settings.exchange) | {
            "promised": promised,
            "searching": iterate.searching,
            "fallbacks": fallbacks or None,
            "notices": tuple(notice[:MAX_TEXT] for notice in notices[:8]),
        }

    def _published(self, order: Order, held: Held, exchange: Exchange) -> Fields:
        """Keeps a point as this round's, and says what the others must know of it."""
        self.held = {number: self.held[number] for number in (*order.keep, self.latest) if number in self.held}
        self.held[order.round], self.latest = held, order.round
        message = held.point.iterate.message
        try:
            note = None if message is None else pack_note(message)
        except ValueError as error:
            where = f"solver {self.settings.algorithm.solver}, on {self.role} in round {order.round},"
            raise RunError(f"{where} returned a message that cannot be sent: {error}.") from None
        if self.role == CENTRAL:
            return {}
        price_per_w = held.prices.per_w if order.protocol == "drm-priced" else None
        plan, second_beams = self.driver.plan(held.point), self.driver.second_beams(held.point)
        return {"terms": publish(self.view, plan, exchange, price_per_w, second_beams), "note": note}

    def _report(self, order: Order) -> Fields:
        external, local = self._request(order).external, self.view.local
        heard = external.plus(self.view.far)
        if self.held:
            delivery = self.driver.delivery(self.held[self.latest].point, external)
            assert delivery
            allocation = self.driver.allocation(delivery)
        else:  # crm-remote's beams, which were made for quantised channels
            allocation = deliver(local, self.aired[-1], heard).settled.allocation()
        self.aired = [allocation]
        return report_fields(local, [allocation]) | {
            "at_other_nu": tuple(log_rate_at(nu, local, allocation, heard) for nu in order.other_nu),
            "unreachable": tuple(np.flatnonzero(~servable(local, self.spec.passes[0].links)).tolist()),
            "binding": binding_limits(
                local, allocation, heard, self.view.part.platforms < self.spec.layout.cloud_count
            ),
        }

    def _upload(self, order: Order) -> Fields:
        self.view = self.views[order.frame or 0]
        return {"csi": csi.csi_of(self.view, self.settings.exchange.csi_bits)}

    def _download(self, order: Order) -> Fields:
        """In a live run, the same order asks for the next upload."""
        assert order.beams and order.nu
        self.aired.append(plan := csi.plan_of(order.beams, order.nu, self.view.local))
        if order.frame:
            return self._upload(order)
        exact = Exchange(summed=self.settings.exchange.summed)
        return {"terms": publish(self.view, plan, exact)} if order.beams.rate_bps is None else {}

    def _track(self, order: Order) -> Fields:
        """For each frame: take its channels, make a few steps with the newest terms that have arrived, and air."""
        motion, (point, prices) = self.settings.motion, self.held[self.latest]
        arrived = self._request(order)
        for index, frame in enumerate(order.frames):
            self._take_up(order, frame)
            request = replace(self.heard, round=order.round) if index < (order.stale or 0) else arrived
            point = self.driver.resume(point)
            for _ in range(motion.crm_steps if self.role == CENTRAL else motion.drm_steps):
                point = self.driver.step(point, request, fixed=True)
            self.aired.append(self.driver.plan(point))
        beams = csi.beams_of(self.aired[-1]) if self.protocol == "crm-remote" else None
        return self._reached(order, Held(point, prices.restarted()), arrived) | {"beams": beams}

    def _tally(self, order: Order) -> Fields:
        """The exact terms of the beams that were on the air, on each frame's true channels: a row per frame."""
        on_air = zip(self.views[1:], order.frames, strict=True)
        rows = [publish(view, self.aired[plan], Exchange(summed=True)) for view, plan in on_air]
        first, second = (np.vstack([getattr(row, slot) for row in rows]) for slot in ("first_slot", "second_slot"))
        return {"terms": Terms(first_slot=first, second_slot=second)}

    def _score(self, order: Order) -> Fields:
        allocations, noise_w = [], self.spec.noise_w
        for frame, (view, plan) in enumerate(zip(self.views[1:], order.frames, strict=True)):
            external = self.silence
            if terms := order.terms:
                heard = ExternalTerms(terms.first_slot[frame] * noise_w, terms.second_slot[frame] * noise_w)
                external = heard.plus(view.far)
            allocations.append(carried(view.local, self.aired[plan], external))
        return report_fields(self.view.local, allocations, order.frames)
