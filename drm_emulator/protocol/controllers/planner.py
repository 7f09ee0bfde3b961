"""The optimiser in a live run: cycle after cycle, it takes the present channels and makes its steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from drm_emulator.network.view import View
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.queues import Demand
from drm_emulator.protocol.live.controller import Seat
from drm_emulator.protocol.live.mail import Letter
from drm_emulator.protocol.live.time_split import Voter
from drm_emulator.protocol.prices import NoPrices
from drm_emulator.solvers.common.coverage import servable
from drm_emulator.solvers.common.optimiser import Request
from drm_emulator.solvers.common.passes import Pass
from drm_emulator.solvers.driver import Driver, Point
from drm_emulator.solvers.scheduling.topology import Topology

QUEUE_GAIN = 5  # the weight that one waiting packet adds to a device's 1
QUEUE_SMOOTHING_S = 0.02  # beams follow a weight over several steps
MOST_PACKETS = 2
FORGIVE_EVERY_S = 0.1  # a deadline that was given up is then tried again


@dataclass(eq=False)
class Standing:
    """Where frame 0 left a solver."""

    driver: Driver
    point: Point
    prices: NoPrices
    request: Request
    new_driver: Callable[[View], Driver]
    steps_per_cycle: int
    horizon: float


class Planner:
    def __init__(self, seat: Seat, standing: Standing, *, votes: bool) -> None:
        spec = self.spec = seat.spec
        self.seat, self.at, self.motion = seat, standing, spec.settings.motion
        self.nu = standing.driver.plan(standing.point).nu
        self.free_s = self.chose_s = self.forgave_s = self.started_s = 0.0
        self.chooses = bool(self.motion.choose_every_s) and not spec.plan.relaxes
        self.voter = Voter(spec) if votes and self.chooses else None
        self.topology = Topology(seat.local, spec.widest_links, spec.stream_bps)
        self.packets = np.zeros(len(seat.local.h))  # that wait, as a running mean
        # The sum rate and the least rate need the weights for themselves.
        self.follows_queues = bool(spec.video) and spec.settings.traffic.follow_queues
        self.follows_queues &= not spec.objective.steps_per_round

    @property
    def plan(self) -> Plan:
        return self.at.driver.plan(self.at.point, final=True)

    def takes_s(self, start_s: float, nu: float, before_s: float) -> float:
        """The time of a cycle that starts then, with other work of `before_s` in it."""
        time, steps = self.seat.time, self.at.steps_per_cycle + self.motion.choose_steps * self._choice_due(start_s, nu)
        return time.decision_s(before_s + steps * time.step_s)

    def _choice_due(self, start_s: float, nu: float) -> bool:
        return self.chooses and (nu != self.nu or start_s >= self.chose_s + (self.motion.choose_every_s or math.inf))

    def cycle(self, view: View, request: Request, demand: Demand, nu: float, start_s: float) -> list[Letter]:
        """Moves to a new point, and returns any vote on ν."""
        at, choosing = self.at, self._choice_due(start_s, nu)
        links = self.spec.links_at(nu)
        if self.spec.video:
            view = replace(view, backlog_bits=demand.backlog_bits, time_left_s=demand.time_left_s)
        view, served = replace(view, time_s=start_s), servable(view.local, self.spec.passes[0].links)
        if forgiving := choosing or start_s >= self.forgave_s + FORGIVE_EVERY_S:
            self.forgave_s = start_s
        if (served != at.driver.served).any():
            at.driver, previous = at.new_driver(view), None
        else:
            previous = self._weighted(demand, start_s)
            at.driver.look_at(view, previous)
        if previous is None or at.driver.has_lost_a_device(previous):
            point, choosing = self._afresh(nu, request), False
        elif nu != self.nu:
            point = at.driver.start(Pass(nu, links), previous if self.spec.plan.brackets else None, request)
        else:
            point = at.driver.following(previous, links, forgiving=forgiving)
        if choosing:
            point, self.chose_s = at.driver.step(point, request, fixed=False), start_s
        for _ in range(at.steps_per_cycle):
            point = at.driver.step(point, request, fixed=True)
        at.point, at.request, self.nu, self.started_s = point, request, nu, start_s
        at.prices = at.prices.restarted().following(at.driver.price_per_w(point), request.external.plus(view.far))
        if not (self.voter and choosing):
            return []
        external = request.external
        self.topology.observe(view.local.h, view.local.g, external.interference_w, external.relay_interference_w, 0.7)
        return self.voter.vote(self.topology, start_s)

    def _afresh(self, nu: float, request: Request) -> Point:
        """For devices that have come into reach or left it, or that only other nodes reach now."""
        driver = self.at.driver
        point = driver.start(Pass(nu, self.spec.links_at(nu)), None, request)
        return driver.step(point, request, fixed=False)

    def _weighted(self, demand: Demand, start_s: float) -> Point:
        at = self.at
        if not (self.follows_queues and self.spec.video and self.spec.stream_bps):
            return at.point
        packet_bits = self.spec.stream_bps / self.spec.video.per_s(self.spec.settings)
        waiting = np.minimum(demand.backlog_bits / packet_bits, MOST_PACKETS)
        self.packets += min((start_s - self.started_s) / QUEUE_SMOOTHING_S, 1) * (waiting - self.packets)
        return at.driver.weighted(at.point, 1 + QUEUE_GAIN * self.packets[at.driver.served])
