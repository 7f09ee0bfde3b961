"""The role `central` of `crm-remote`: what it collects, and its two ways of deciding for all."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import structs

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.errors import assumed_kind
from drm_emulator.live.action import Message
from drm_emulator.live.context import RoleContext
from drm_emulator.live.controller import Controller
from drm_emulator.live.letters import Letter, Sealed, opened
from drm_emulator.live.observation import Observation
from drm_emulator.live.readings import readout_of
from drm_emulator.network.view import Channels, ExternalTerms
from drm_emulator.parts.planner import Planner
from drm_emulator.parts.remote import QUEUE_UNITS, Download, Roles, Upload, download_entries, way_s
from drm_emulator.parts.scheduling.policies import Turns
from drm_emulator.parts.scheduling.scheduler import Scheduler
from drm_emulator.parts.uploads import Beams, Uploads
from drm_emulator.parts.voter import Voter
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.queues import Demand

BURST = 2.0  # times its bit rate, which central plans for a device whose queue it does not follow
# Of its usual rate, which a device is taken to get from beams that are still on their way. A beam too many is switched
# off, and costs the others a null. One too few costs its device a round trip.
GRANTED_SHARE = 0.4


class Cycle(NamedTuple):
    """One of central's cycles."""

    plan: Plan  # of the whole network, by band
    takes_s: float
    votes: list[Letter]
    first_frame: int = 0  # in which the plan is to be used, if it is for a certain one


class Collecting:
    """What central knows from the platforms' uploads, and its way of sending them their beams."""

    def __init__(self, controller: Controller) -> None:
        self.context = context = controller.context
        self.uploads = assumed_kind(context.uploaded, Uploads, "only the central of a crm-remote collects uploads")
        self.motion = context.spec.settings.motion
        self.unread: dict[str, Message] = {}  # each platform's newest
        self.free_s, devices = 0.0, len(context.local.h)
        self.demand = Demand(np.zeros(devices), np.full(devices, np.inf), np.zeros(devices))
        if not context.spec.video:
            self.demand = Demand.endless(devices)
        self.had, self.outside_w = np.zeros(devices), np.zeros((context.spec.bands, devices))

    def receive(self, inbox: Sequence[Message]) -> None:
        """Call it in each frame."""
        for message in (each for each in inbox if isinstance(each.content, Sealed)):
            if message.sender not in self.unread or message.sent_s > self.unread[message.sender].sent_s:
                self.unread[message.sender] = message

    def start_s(self, seen: Observation) -> float | None:
        """When in this frame it can start a cycle, or None if it is busy throughout or has nothing new."""
        if not self.unread or self.free_s >= seen.time_s + self.motion.frame_s:
            return None
        return max(self.free_s, seen.time_s, *(each.arrived_s for each in self.unread.values()))

    def read(self) -> list[Message]:
        """Takes up the new uploads, and returns them."""
        read, self.unread = [each for each in self.unread.values() if self._take_up(each)], {}
        return read

    def hand_out(self, decided: Cycle, start_s: float, receivers: Sequence[str]) -> list[Letter]:
        """These platforms' beams, which leave when the cycle ends."""
        plan, spec = decided.plan, self.context.spec
        self.free_s = start_s + decided.takes_s + 2 * self.context.time.message_s
        if decided.first_frame:  # the others count on the beams of a platform whose upload was lost, too
            served = np.unique(spec.layout.device_platform[plan.q.any(axis=(0, 2))]).tolist()
            receivers = [*receivers, *(spec.layout.platform_names[platform] for platform in served)]
        downloads = {
            name: Download(
                beams=Beams.of_bands(plan, spec.exchange.csi_bits, spec.layout.parts[name]),
                nu=plan.nu,
                frame=self.uploads.measured.get(name, 0),
                every_s=self.free_s - start_s,
                first_frame=decided.first_frame,
            )
            for name in dict.fromkeys(receivers)
        }
        return [Letter.of(each, (name,), self.free_s) for name, each in downloads.items()]

    def _take_up(self, message: Message) -> bool:
        upload = opened(message.content.body, Upload)
        if not self.uploads.fit({message.sender: upload.csi}):
            return False
        if upload.csi.frame < self.uploads.measured.get(message.sender, 0):
            return False
        self.uploads.add({message.sender: upload.csi})
        devices = self.context.spec.layout.parts[message.sender].devices
        if upload.queues is not None and upload.queues.shape == (len(self.demand), len(devices)):
            for row, reported in zip(self.demand, upload.queues * QUEUE_UNITS, strict=True):
                row[devices] = reported
            self.demand.time_left_s[self.demand.backlog_bits == 0] = np.inf
        if upload.had is not None and upload.had.shape == devices.shape:
            self.had[devices] = upload.had
        if upload.interference is not None and upload.interference.shape == (len(self.outside_w), len(devices)):
            self.outside_w[:, devices] = upload.interference * self.context.spec.noise_w
        return True


class CentralOptimising:
    """Central's solver, on the channels that it has collected."""

    def __init__(self, collected: Collecting) -> None:
        self.collected, self.planner = collected, Planner(collected.context, votes=True)

    def cycle(self, seen: Observation, start_s: float) -> Cycle:
        context, uploads, spec = self.collected.context, self.collected.uploads, self.collected.context.spec
        takes_s = self.planner.takes_s(start_s, seen.nu, 0)
        with context.time.deciding():
            pilots = np.array(
                [spec.slots.last_pilot(uploads.measured.get(name, 0))[1] for name in spec.layout.platform_names]
            )
            age_s = spec.settings.motion.age_s(pilots[context.local.node_platform], start_s)
            channels = uploads.believed(0, 0)
            views = [replace(uploads.view(channels, band), csi_age_s=age_s) for band in range(spec.bands)]
            request = structs.replace(
                spec.usual_request, external=ExternalTerms.silent(context.local), round=seen.round
            )
            demand = Demand(*map(np.copy, self.collected.demand))
            votes = self.planner.cycle(views, [request] * len(views), demand, seen.nu, start_s)
        return Cycle(self.planner.plan, takes_s, votes)


class CentralScheduling:
    """Central's scheduler, on the channels and queues that it has collected."""

    def __init__(self, collected: Collecting) -> None:
        self.collected, context = collected, collected.context
        spec, layout = context.spec, context.spec.layout
        self.roles = roles = Roles.of(spec)
        followed: BoolArray = np.isin(layout.platform_names, roles.followed)[layout.device_platform]
        self.scheduler = Scheduler(context, np.flatnonzero(~followed & roles.ahead))
        self.voter, self.review_s = Voter(spec, context.part), 0.0
        self.outside_w = collected.outside_w, np.zeros((spec.bands, len(layout.pairs)))
        # The others' queues count as full, and each of their devices gets a beam for its platform to use or not.
        unknown = self.unknown = ~followed & bool(spec.video and not roles.ahead)
        collected.demand.backlog_bits[unknown], collected.demand.needed_bps[unknown] = np.inf, BURST * spec.stream_bps
        self.grants = Grants(context, roles) if roles.ahead else None

    def cycle(self, seen: Observation, start_s: float) -> Cycle:
        scheduler, collected, context, votes = self.scheduler, self.collected, self.collected.context, list[Letter]()
        takes_s, demand, frame = context.time.decision_s(context.time.schedule_s), collected.demand, 0
        with context.time.deciding():
            if self.grants:
                frame = self.grants.first_frame(start_s + takes_s)
                demand = self.grants.left_of(demand, collected.uploads.measured, frame)
            channels = collected.uploads.believed(0, 0)
            readout = readout_of(demand, *self.outside_w, len(context.part.platforms))
            if start_s >= self.review_s or seen.nu != scheduler.nu:
                self.review_s = start_s + context.spec.settings.mac.review_s * (1 - 1e-9)
                scheduler.review(channels, readout, seen.nu)
                votes = [] if self.grants else self.voter.vote(scheduler.topology, start_s)
            scheduler.read(readout)
            plan = scheduler.plan(channels, self._priorities(channels, demand))
            if self.grants:
                self.grants.add(frame, scheduler.compiled.usual_bps * (scheduler.priorities > 0))
        return Cycle(plan, takes_s, votes, frame)

    def _priorities(self, channels: Channels, demand: Demand) -> FloatArray | None:
        """A turn lasts until its platform reports it. Beams may be lost, overtaken, or land in an uplink slot."""
        if isinstance(policy := self.scheduler.policy, Turns):
            policy.had = self.collected.had.copy()
            chosen = self.scheduler.turns(policy, channels, demand, self.outside_w[0])
            return np.where(self.unknown, policy.weight, chosen)
        return self.collected.context.local.weights if self.unknown.all() else None


class Grants:
    """The rates that central has planned for the next frames. With them, it tells the queues a round trip ahead."""

    def __init__(self, context: RoleContext, roles: Roles) -> None:
        spec = self.spec = context.spec
        ways_s = (way_s(spec, name, download_entries(spec, name)) for name in roles.followed)
        self.frame_s, self.way_s = spec.settings.motion.frame_s, context.time.message_s + max(ways_s, default=0)
        # By frame, as a ring: the bits that each device has been granted before it.
        rows = 2 * math.ceil(max(roles.trips_s.values()) / self.frame_s) + 2 * len(spec.slots.pattern) + 16
        self.granted_bits = np.zeros((min(rows, 1024), len(spec.layout.device_platform)))
        self.frame = 1  # of the newest plan
        self.rate_bps: FloatArray = np.zeros(len(spec.layout.device_platform))

    def first_frame(self, planned_s: float) -> int:
        """The first with data in which all who follow can use beams that are ready then."""
        frame = max(math.ceil((planned_s + self.way_s) / self.frame_s + 0.5), self.frame)
        while not self.spec.slots.carries_data(frame):
            frame += 1
        return frame

    def left_of(self, demand: Demand, measured: Mapping[str, int], frame: int) -> Demand:
        """What will wait as this frame starts, of what each platform has reported in its `measured` frame."""
        ring, layout = self.granted_bits, self.spec.layout
        for earlier in range(self.frame, frame):  # a plan stays on the air until the next
            share = GRANTED_SHARE * self.spec.slots.airtime(earlier) * self.frame_s
            ring[(earlier + 1) % len(ring)] = ring[earlier % len(ring)] + share * self.rate_bps
        self.frame = frame
        reported = np.array([measured.get(name, 0) for name in layout.platform_names])[layout.device_platform]
        age = np.minimum(frame - reported, len(ring) - 1)
        since_bits = ring[frame % len(ring)] - ring[(frame - age) % len(ring), np.arange(len(age))]
        backlog_bits = np.maximum(demand.backlog_bits - since_bits, 0)
        time_left_s = np.maximum(demand.time_left_s - age * self.frame_s, self.frame_s)
        due_bits = demand.needed_bps * np.minimum(demand.time_left_s, 1e9) - since_bits
        return Demand(backlog_bits, time_left_s, np.clip(due_bits, 0, backlog_bits) / time_left_s)

    def add(self, frame: int, rate_bps: FloatArray) -> None:
        self.frame, self.rate_bps = frame, rate_bps
