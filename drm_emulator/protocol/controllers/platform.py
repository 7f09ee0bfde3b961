"""Controllers of a role that decides for its own antennas: a platform, or CRM when it is given the channels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from drm_emulator.arrays import FloatArray, power_of
from drm_emulator.network.view import ExternalTerms, View
from drm_emulator.protocol.controllers.exchange import Exchange
from drm_emulator.protocol.controllers.on_air import OnAir
from drm_emulator.protocol.controllers.planner import Planner, Standing
from drm_emulator.protocol.live.controller import Action, Controller, Observation, Seat, Transmission
from drm_emulator.protocol.live.mail import Letter, Received
from drm_emulator.protocol.live.time_split import Voter
from drm_emulator.protocol.terms import caused_terms, rounded
from drm_emulator.protocol.wire.messages import Terms
from drm_emulator.protocol.wire.notes import packed_notes
from drm_emulator.solvers.common.optimiser import Request
from drm_emulator.solvers.scheduling.scheduler import Scheduler


class Optimising(Controller):
    """A platform that makes the solver's steps on its present channels, under the newest terms, and never waits for
    any.
    """

    def __init__(self, seat: Seat, standings: Sequence[Standing], peers: Sequence[str], *, talks: bool) -> None:
        super().__init__(seat)
        self.planner, self.talks = Planner(seat, standings, votes=talks), talks
        self.exchange = Exchange(seat, peers, [each.request.external for each in standings])
        self.on_air = OnAir(seat, self.planner.plan)
        self.motion, self.horizon = seat.spec.settings.motion, standings[0].horizon
        self.own_sums: list[tuple[float, ...]] = [()] * seat.spec.bands

    def step(self, observation: Observation, inbox: Sequence[Received]) -> Action:
        outbox, start_s = list[Letter](), max(self.planner.free_s, observation.time_s)
        if start_s < observation.time_s + self.motion.frame_s * (1 - 1e-9):
            outbox = self._cycle(observation, self.exchange.read(inbox, start_s), start_s)
        else:
            self.exchange.unread += inbox
        transmission, rested_on = self.on_air.transmission(observation)
        return Action(transmission, outbox, rested_on)

    def _cycle(self, observation: Observation, read: list[Received], start_s: float) -> list[Letter]:
        seat, planner, exchange, motion = self.seat, self.planner, self.exchange, self.motion
        takes_s = planner.takes_s(start_s, observation.nu, seat.time.predict_s)
        ready_s = planner.free_s = start_s + takes_s
        if motion.rates == "adaptive":  # a rate is chosen before its frame, and so its beam must be
            ready_s = max(ready_s, observation.time_s + motion.frame_s)
        used_s = ready_s + max(min(takes_s, planner.steps_per_cycle * seat.time.step_s), motion.frame_s) / 2
        requests = [self._request(observation, band) for band in range(seat.spec.bands)]
        with seat.time.deciding():
            ahead_frames = self.horizon * max((used_s - observation.time_s) / motion.frame_s - 0.5, 0)
            age_s = motion.age_s(seat.spec.slots.last_pilot(observation.frame)[1], start_s)
            views = [
                replace(view, csi_age_s=age_s, far=view.far if self.talks else None)
                for view in observation.measured(ahead_frames)
            ]
            outbox = planner.cycle(
                views, requests, observation.demand, observation.nu, start_s, observation.advice.priorities
            )
        self.on_air.add(ready_s, planner.plan, read)
        standings = [band.at for band in planner.bands]
        if exchange.peers:
            self.own_sums = [at.driver.sums(at.point, at.request.external) for at in standings]
        notes = [packed_notes(at.point.messages, seat.spec.algorithm.solver, seat.role, self.round) for at in standings]
        if exchange.due(planner.free_s):
            sums = sum(self.own_sums, ()) if all(self.own_sums) else ()
            outbox += exchange.announce(
                self._terms(views, standings, observation.advice.prices), planner.free_s, sums, notes
            )
        return outbox

    def _request(self, observation: Observation, band: int) -> Request:
        exchange, external = self.exchange, self.exchange.external(band)
        if not self.talks:
            external = ExternalTerms(observation.interference_w[band], observation.relay_interference_w[band])
        if (advised := observation.advice.outside_prices) is not None and external.price_per_w is not None:
            external = structs.replace(external, price_per_w=np.append(advised, external.price_per_w[len(advised) :]))
        sums = exchange.all_sums(self.own_sums[band], band) if exchange.peers else ()
        usual = self.seat.spec.usual_request
        return structs.replace(usual, external=external, round=self.round, messages=exchange.messages(band), sums=sums)

    def _terms(self, views: Sequence[View], standings: Sequence[Standing], advised: FloatArray | None) -> Terms:
        spec = self.seat.spec
        plans = [at.driver.plan(at.point) for at in standings]
        slots = zip(*(caused_terms(*each, spec.exchange) for each in zip(views, plans, strict=True)), strict=True)
        prices = [at.prices.per_w * spec.noise_w for at in standings if at.prices.per_w is not None]
        if advised is not None:
            prices = [np.append(advised * spec.noise_w, each[len(advised) :]) for each in prices]
        return rounded(list(map(np.concatenate, slots)), np.concatenate(prices) if prices else None, spec.exchange)

    def heard_prices(self) -> FloatArray | None:
        return self.exchange.device_prices(len(self.seat.part.other_devices))

    def take_notices(self) -> tuple[list[str], int]:
        return self.planner.take_notices()


class Scheduling(Controller):
    """A platform that aims new beams in each frame at the devices that have data.

    It announces the mean interference that it has lately caused, and if `priced`, what interference has cost it.
    """

    def __init__(self, seat: Seat, peers: Sequence[str], *, talks: bool, priced: bool) -> None:
        super().__init__(seat)
        spec, self.priced = seat.spec, priced
        self.scheduler = Scheduler(seat.link, seat.part, spec.widest_links, spec.packets_per_s, spec.stream_bps)
        self.exchange = Exchange(seat, peers, [ExternalTerms.silent(seat.local)] * spec.bands)
        self.announced_w: FloatArray | None = None
        self.voter, self.review_s = Voter(spec) if talks else None, 0.0

    def step(self, observation: Observation, inbox: Sequence[Received]) -> Action:
        scheduler, time = self.scheduler, self.seat.time
        outbox, read = list[Letter](), self._read(inbox, observation.time_s)
        if observation.time_s >= self.review_s or observation.nu != scheduler.nu:
            outbox = self._review(observation)
        advice, priorities = observation.advice, None
        if advice.outside_prices is not None:
            scheduler.outside_price[:, self.seat.part.other_devices] = advice.outside_prices * self.seat.spec.noise_w
        if not observation.downlink:
            plan = scheduler.silence
        elif not np.count_nonzero(observation.demand.backlog_bits):
            plan = scheduler.idle()
        else:
            time.decision_s(time.predict_s + time.schedule_s)
            with time.deciding():
                plan = scheduler.plan(
                    observation.expected(),
                    observation.demand,
                    observation.interference_w,
                    observation.resting,
                    advice.priorities,
                )
            priorities = scheduler.priorities
        return Action(Transmission(plan, scheduler.topology.nodes, self.announced_w, priorities), outbox, read)

    def heard_prices(self) -> FloatArray | None:
        return self.exchange.device_prices(len(self.seat.part.other_devices))

    def _read(self, inbox: Sequence[Received], time_s: float) -> list[Received]:
        exchange, part = self.exchange, self.seat.part
        if not (read := exchange.read(inbox, time_s) if inbox or exchange.unread else []):
            return read
        self.scheduler.hear(exchange.told_per_w[:, : len(part.other_devices)] * self.seat.spec.noise_w)
        self.announced_w = exchange.announced_w[:, : len(part.devices)]
        return read

    def _review(self, observation: Observation) -> list[Letter]:
        seat, scheduler, exchange, time_s = self.seat, self.scheduler, self.exchange, observation.time_s
        part, noise_w = seat.part, seat.spec.noise_w
        self.review_s = time_s + seat.spec.settings.mac.review_s * (1 - 1e-9)
        channels = observation.expected()
        scheduler.review(channels, observation.interference_w, observation.relay_interference_w, observation.nu)
        outbox = self.voter.vote(scheduler.topology, time_s) if self.voter else []
        if exchange.due(time_s):
            means, relay_gain = scheduler.means, power_of(channels.g[:, :, part.other_pairs])
            relays = ((means.relaying * seat.local.relay_power_w / noise_w)[:, None] @ relay_gain)[:, 0]
            price, advised = means.announced_price, observation.advice.prices
            price = price if advised is None else np.broadcast_to(advised * noise_w, price.shape)
            prices = np.hstack([price, np.zeros_like(means.relaying)]).ravel() if self.priced else None
            terms = rounded([means.caused[:, part.other_devices], relays], prices, seat.spec.exchange)
            outbox += exchange.announce(terms, time_s)
        return outbox
