"""Beams that were planned or received, from when they are ready until newer ones are."""

from collections import deque
from collections.abc import Sequence
from functools import partial

import numpy as np

from drm_emulator.arrays import FloatArray, power_of
from drm_emulator.live.action import Message, Transmission
from drm_emulator.live.context import RoleContext
from drm_emulator.live.observation import Observation
from drm_emulator.parts.scheduling.policies import policy_of, present_nats
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.bands import in_any_band


class OnAir:
    """A frame uses the newest that are ready by its middle. A scheduler switches off those of devices it leaves out."""

    def __init__(self, context: RoleContext, first: Plan) -> None:
        """`first` is frame 0's plan, by band."""
        settings, local = context.spec.settings, context.local
        self.local, self.half_frame_s = local, settings.motion.frame_s / 2
        self.link, self.devices = context.link, context.part.devices
        self.policy = policy_of(settings, local) if settings.mac.schedules else None
        self.waiting: deque[tuple[float, Plan, Sequence[Message]]] = deque()
        self.nodes = np.zeros(local.may_serve.shape, bool)
        self._take_up(first)

    def add(self, ready_s: float, plan: Plan, rested_on: Sequence[Message]) -> None:
        self.waiting.append((ready_s, plan, rested_on))

    def _take_up(self, plan: Plan) -> None:
        """A device without a beam keeps its nodes, so that its data is there when its turn comes."""
        nodes = np.add.reduce(power_of(plan.q)) @ self.local.antenna_in_node > 0
        self.plan, self.has_beam = plan, np.logical_or.reduce(nodes, axis=1)
        self.nodes = np.where(self.has_beam[:, None], nodes, self.nodes)
        self.last_served: tuple[bytes, Plan] = b"", plan  # as a rule, the next frame serves the same

    def transmission(self, seen: Observation) -> tuple[Transmission, list[Message]]:
        """This frame's transmission, and the messages that it is the first to rest on."""
        rested_on: list[Message] = []
        while self.waiting and self.waiting[0][0] <= seen.time_s + self.half_frame_s:
            _, plan, grounds = self.waiting.popleft()
            self._take_up(plan)
            rested_on += grounds
        plan, priorities = self.plan, seen.decided.priorities
        served = None if priorities is None else priorities > 0
        if served is None and self.policy and seen.downlink:
            served = self.policy.served(seen.demand, self.has_beam, partial(self._present_nats, seen))
        if served is None:
            return Transmission(plan, self.nodes), rested_on
        if served.tobytes() != self.last_served[0]:
            relay_w = plan.relay_w * served.take(self.local.weak)
            self.last_served = served.tobytes(), Plan(plan.q * served[:, None], plan.link, relay_w, plan.nu)
        return Transmission(self.last_served[1], self.nodes), rested_on

    def _present_nats(self, seen: Observation) -> FloatArray:
        h = seen.channels.h.take(self.devices, axis=1)
        return present_nats(self.link, h, seen.band_interference_w, in_any_band(self.plan.link))
