"""A platform of `crm-remote`, which follows `central` as far as that pays."""

import math
from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from drm_emulator.arrays import power_of
from drm_emulator.errors import assumed
from drm_emulator.live.action import Message, Transmission
from drm_emulator.live.controller import Controller
from drm_emulator.live.letters import Letter, Sealed, opened
from drm_emulator.live.observation import Observation
from drm_emulator.network.view import CENTRAL
from drm_emulator.parts.on_air import OnAir
from drm_emulator.parts.platform import Scheduling
from drm_emulator.parts.remote import QUEUE_UNITS, Download, Roles, Upload
from drm_emulator.parts.scheduling.policies import Turns
from drm_emulator.parts.uploads import Csi
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.bands import over_bands
from drm_emulator.physics.power_budget import transmit_budget_w
from drm_emulator.wire.messages import LOWEST_TERM_DB
from drm_emulator.wire.packing import pack_array

QUEUE_BITS, LOWEST_QUEUE_DB = 8, 0  # a queue report has levels from one of each of QUEUE_UNITS upwards
HAD_BITS, LOWEST_HAD_DB = 16, -50
FAR_UPLOAD_SHARE = 0.25  # of its round trip, between the uploads of one that reports no queues; more gain nothing
PATIENCE_FRAMES = 4  # beyond its round trip, after which a platform without an answer schedules for itself


class Following:
    """A platform uploads its predicted channels and its queues, and transmits with the newest beams that it has got.

    Where central schedules video ahead, the platform has a scheduler too. That votes on ν, and takes over if central is
    too far away or does not answer.
    """

    def __init__(self, controller: Controller) -> None:
        self.context = context = controller.context
        spec, settings = context.spec, context.spec.settings
        self.motion = settings.motion
        self.on_air = OnAir(context, assumed(context.first_plan, "a platform has aired frame 0's beams"))
        roles = Roles.of(spec)
        followed, self.on_its_own = context.role in roles.followed, roles.on_their_own(context.role)
        self.reports_queues = bool(spec.video) and (followed or not spec.scheduler_aims)
        self.reports_interference = any(map(roles.on_their_own, spec.layout.platform_names))
        self.own = Scheduling(controller) if roles.ahead else None
        self.patience_frames = roles.trips_s[context.role] / self.motion.frame_s + PATIENCE_FRAMES
        self.unanswered: deque[int] = deque()  # the frames of its uploads
        self.votes: list[Letter] = []
        self.idle_until_s = 0.0
        trip_s = 2 * (spec.link(context.role).delay_s + spec.link(CENTRAL).delay_s)
        self.ahead_frames = 1 + trip_s / self.motion.frame_s  # until the beams that have come back say better
        self.newest_s, self.next_s = -1.0, 0.0
        self._boosted = lru_cache(1)(self._boosted)  # type: ignore[method-assign]
        self.resting_w = transmit_budget_w(context.local, spec.packets_per_s, resting=[0])
        self.spare = (
            (self.resting_w / transmit_budget_w(context.local, spec.packets_per_s)).min() if spec.scheduler_aims else 1
        )
        usual_s = FAR_UPLOAD_SHARE * trip_s if spec.scheduler_aims and not followed else 0.0
        self.every_s = usual_s if spec.exchange.every_s is None else spec.exchange.every_s

    def receive(self, inbox: Sequence[Message]) -> None:
        """Call it in each frame."""
        for message in inbox:
            if isinstance(message.content, Sealed) and message.sender == CENTRAL:
                self._take_up(message)

    def transmission(self, seen: Observation) -> tuple[Transmission, list[Message]]:
        """This frame's beams, and the messages that they are the first to rest on."""
        if self.own and not self.on_its_own:
            self.own.scheduler.compiled.advance(seen.frame, seen.readout)
        if self.own and self.own.review(seen):
            self.votes = self.own.vote(seen)
        if self.own and (
            self.on_its_own or (self.unanswered and seen.frame > self.unanswered[0] + self.patience_frames)
        ):
            return self.own.transmission(seen), []
        transmission, rested_on = self.on_air.transmission(seen)
        if self.spare > 1 and seen.resting:  # central cannot know when a UAV has nothing to render
            transmission = Transmission(self._boosted(transmission.plan), transmission.nodes)
        if self.own:
            (compiled := self.own.scheduler.compiled).hold_all()
            transmission = transmission._replace(announced_w=compiled.expected_w, trusted=True)
        return transmission, rested_on

    def upload(self, seen: Observation) -> list[Letter]:
        """Any that is due, and any vote. It predicts first, as it has every frame's pilots, and central only some."""
        votes, self.votes = self.votes, []
        if self.on_its_own or seen.time_s < self.next_s or seen.decided.outbox is not None or self._is_idle(seen):
            return votes
        context, exchange = self.context, self.context.spec.exchange
        self.next_s = seen.time_s + self.every_s * (1 - 1e-9)
        channels = seen.newest_channels(context.horizon * round(2 * self.ahead_frames) / 2)
        arrays: dict[str, Any] = {}
        if self.reports_queues:
            levels = np.minimum(np.array(seen.demand) / QUEUE_UNITS, 1e8)
            arrays["queues"] = pack_array(levels, QUEUE_BITS, LOWEST_QUEUE_DB)
        if context.spec.scheduler_aims and isinstance(policy := self.on_air.policy, Turns):
            arrays["had"] = pack_array(policy.had, HAD_BITS, LOWEST_HAD_DB)
        if self.own and self.reports_interference:
            over_noise = self.own.scheduler.compiled.expected_w / context.spec.noise_w
            arrays["interference"] = pack_array(over_noise, QUEUE_BITS, LOWEST_TERM_DB)
        if self.own and len(self.unanswered) <= self.patience_frames:
            self.unanswered.append(seen.frame)
        upload = Upload(csi=Csi.of(channels, context.part, context.local, seen.frame, exchange.csi_bits), **arrays)
        sent_s = seen.time_s + context.time.predict_s + context.time.message_s
        return [*votes, Letter.of(upload, (CENTRAL,), sent_s)]

    def _is_idle(self, seen: Observation) -> bool:
        """Without data it has no beams, and central needs its channels only for its reviews."""
        if not self.own:
            return False
        if seen.backlog_bits.any():
            self.idle_until_s = 0.0  # so that central also hears when its queues are empty
        elif seen.time_s < self.idle_until_s:
            return True
        else:
            self.idle_until_s = seen.time_s + self.context.spec.settings.mac.review_s * (1 - 1e-9)
        return False

    def _boosted(self, plan: Plan) -> Plan:
        used = np.add.reduce(over_bands(power_of(plan.q))) @ self.context.local.antenna_in_node / self.resting_w
        return Plan(plan.q / max(*used.tolist(), 1 / self.spare) ** 0.5, plan.link, plan.relay_w, plan.nu)

    def _take_up(self, message: Message) -> None:
        download = opened(message.content.body, Download)
        if not download.beams.fits(self.context.part, self.context.spec.bands) or message.sent_s <= self.newest_s:
            return
        self.newest_s, frame_s = message.sent_s, self.motion.frame_s
        ready_s = max(message.arrived_s + self.context.time.message_s, self.motion.start_s(download.first_frame))
        while self.unanswered and self.unanswered[0] <= download.frame:
            self.unanswered.popleft()
        self.on_air.add(
            ready_s, download.beams.plan(download.nu, self.context.local, self.context.spec.bands), [message]
        )
        if download.frame:  # from that upload's frame to the middle of these beams' use
            first_frame = max(math.ceil(ready_s / frame_s + 0.5), download.frame + 1)
            ahead_frames = first_frame - download.frame + max(download.every_s / frame_s - 1, 0) / 2
            self.ahead_frames += (ahead_frames - self.ahead_frames) / 4
