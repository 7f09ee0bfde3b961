"""The two ways in which a role finds beams for its own antennas: by its solver, or by a scheduler."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from drm_emulator.arrays import FloatArray
from drm_emulator.errors import assumed_kind
from drm_emulator.live.action import Message, Transmission
from drm_emulator.live.controller import Controller
from drm_emulator.live.letters import Letter
from drm_emulator.live.observation import Observation
from drm_emulator.network.view import ExternalTerms, View
from drm_emulator.parts.exchange import Exchange, News
from drm_emulator.parts.on_air import OnAir
from drm_emulator.parts.planner import Planner
from drm_emulator.parts.scheduling.policies import Turns
from drm_emulator.parts.scheduling.scheduler import Scheduler
from drm_emulator.parts.voter import Voter
from drm_emulator.solvers.common.optimiser import Request
from drm_emulator.spec.terms import caused_terms, rounded
from drm_emulator.wire.notes import packed_notes


class Optimising:
    """Runs the solver in cycles, each on the newest pilots, and airs a cycle's beams once its compute time is over.

    With an `exchange`, it solves under the terms that were announced, and votes on ν. Without, it solves under the
    interference that its devices report.
    """

    def __init__(self, controller: Controller, exchange: Exchange | None = None) -> None:
        self.context = context = controller.context
        self.exchange, self.motion = exchange, context.spec.settings.motion
        self.planner = Planner(context, votes=bool(exchange))
        last_aired = context.first_plan if context.spec.before_handovers else None
        self.on_air = OnAir(context, last_aired or self.planner.plan)
        self.own_sums: list[tuple[float, ...]] = [()] * context.spec.bands
        self.views: Sequence[View] = ()  # of its last cycle

    @property
    def free_s(self) -> float:
        """When its last cycle ends."""
        return self.planner.free_s

    def start_s(self, seen: Observation) -> float | None:
        """When in this frame it can start a cycle, or None if it is busy throughout."""
        start_s = max(self.free_s, seen.time_s)
        return start_s if start_s < seen.time_s + self.motion.frame_s * (1 - 1e-9) else None

    def cycle(self, seen: Observation, start_s: float, read: Sequence[Message] = ()) -> list[Letter]:
        """Solves, and returns any vote. `read` are the messages that are new to this cycle."""
        context, planner, motion = self.context, self.planner, self.motion
        takes_s = planner.takes_s(start_s, seen.nu, context.time.predict_s)
        ready_s = planner.free_s = start_s + takes_s
        if motion.rates == "adaptive":  # a rate is chosen before its frame, and so its beam must be
            ready_s = max(ready_s, seen.time_s + motion.frame_s)
        used_s = ready_s + max(min(takes_s, planner.steps_per_cycle * context.time.step_s), motion.frame_s) / 2
        requests = [self._request(seen, band) for band in range(context.spec.bands)]
        with context.time.deciding():
            ahead_frames = context.horizon * max((used_s - seen.time_s) / motion.frame_s - 0.5, 0)
            age_s = motion.age_s(context.spec.slots.last_pilot(seen.frame)[1], start_s)
            self.views = [
                replace(view, csi_age_s=age_s, far=view.far if self.exchange else None)
                for view in seen.solver_views(ahead_frames)
            ]
            votes = planner.cycle(self.views, requests, seen.demand, seen.nu, start_s, seen.decided.priorities)
        self.on_air.add(ready_s, planner.plan, read)
        if self.exchange and self.exchange.peers:
            self.own_sums = [at.driver.sums(at.point, at.request.external) for at in context.warm_starts]
        return votes

    def transmission(self, seen: Observation) -> tuple[Transmission, list[Message]]:
        """This frame's beams, and the messages that they are the first to rest on."""
        return self.on_air.transmission(seen)

    def news(self, seen: Observation) -> News:
        """The terms and prices of its last cycle."""
        spec, role, starts = self.context.spec, self.context.role, self.context.warm_starts
        plans = [at.driver.plan(at.point) for at in starts]
        slots = zip(*(caused_terms(*each, spec.exchange) for each in zip(self.views, plans, strict=True)), strict=True)
        prices = [at.prices.per_w * spec.noise_w for at in starts if at.prices.per_w is not None]
        if (given := seen.decided.prices) is not None:
            prices = [np.append(given * spec.noise_w, each[len(given) :]) for each in prices]
        terms = rounded(list(map(np.concatenate, slots)), np.concatenate(prices) if prices else None, spec.exchange)
        notes = [packed_notes(at.point.messages, spec.algorithm.solver, role, seen.round) for at in starts]
        return News(terms, sum(self.own_sums, ()) if all(self.own_sums) else (), notes)

    def _request(self, seen: Observation, band: int) -> Request:
        exchange, request = self.exchange, structs.replace(self.context.spec.usual_request, round=seen.round)
        if not exchange:
            reported = ExternalTerms(seen.band_interference_w[band], seen.relay_interference_w[band])
            return structs.replace(request, external=reported)
        external = exchange.external(band)
        if (given := seen.decided.outside_prices) is not None and external.price_per_w is not None:
            external = structs.replace(external, price_per_w=np.append(given, external.price_per_w[len(given) :]))
        sums = exchange.all_sums(self.own_sums[band], band) if exchange.peers else ()
        return structs.replace(request, external=external, messages=exchange.messages(band), sums=sums)


class Scheduling:
    """Aims new beams in each frame at the devices that have data, by the policy of `mac.scheduler`."""

    def __init__(self, controller: Controller) -> None:
        self.context = context = controller.context
        self.scheduler, self.voter, self.review_s = Scheduler(context), Voter(context.spec, context.part), 0.0
        self.announced_w: FloatArray | None = None
        self.trusted = False
        self.next_turns: dict[int, FloatArray] = {}  # the priorities of frames whose turns were given in advance

    def hear(self, exchange: Exchange) -> None:
        """From now on its beams pay the prices that were announced, and its rates allow for the terms."""
        self.scheduler.hear(exchange.told_at_devices)
        self.announced_w = exchange.announced_w[:, : exchange.devices]

    def review(self, seen: Observation) -> bool:
        """Chooses clusters and links again if that is due, and says whether it was. Call it before `transmission`."""
        if seen.time_s < self.review_s and seen.nu == self.scheduler.nu:
            return False
        self.review_s = seen.time_s + self.context.spec.settings.mac.review_s * (1 - 1e-9)
        self.scheduler.review(seen.channels, seen.readout, seen.nu)
        return True

    def vote(self, seen: Observation) -> list[Letter]:
        return self.voter.vote(self.scheduler.topology, seen.time_s)

    def news(self, seen: Observation) -> News:
        """The mean interference that it has lately caused, and if its base has prices, what interference cost it."""
        context, (first, second, prices) = self.context, self.scheduler.news(seen.channels)
        if (given := seen.decided.prices) is not None:
            prices[:, : len(given)] = given * context.spec.noise_w
        return News(rounded([first, second], prices.ravel() if context.priced else None, context.spec.exchange))

    def turns(self, seen: Observation) -> FloatArray:
        """The priorities of the next turn, if its devices take turns."""
        policy = assumed_kind(self.scheduler.policy, Turns, "a policy that is asked for turns has them")
        return self.scheduler.turns(policy, seen.channels, seen.demand, seen.band_interference_w)

    def transmission(self, seen: Observation) -> Transmission:
        scheduler, time, decided = self.scheduler, self.context.time, seen.decided
        if decided.outside_prices is not None:
            scheduler.pay(decided.outside_prices * self.context.spec.noise_w)
        if not seen.downlink:
            return Transmission(scheduler.silence, scheduler.nodes, self.announced_w)
        if not scheduler.read(seen.readout):
            return Transmission(scheduler.idle(), scheduler.nodes, self.announced_w)
        time.decision_s(time.predict_s + time.schedule_s)
        with time.deciding():
            channels, priorities = seen.channels, decided.priorities
            if priorities is None and isinstance(scheduler.policy, Turns):
                priorities = self.next_turns.pop(seen.frame) if seen.frame in self.next_turns else self.turns(seen)
            plan = scheduler.plan(channels, priorities)
        return Transmission(plan, scheduler.nodes, self.announced_w, scheduler.priorities, self.trusted)
