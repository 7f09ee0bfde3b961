"""The parts of `crm-remote`: a platform that follows `central`, and `central`'s two ways of deciding for all."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec import structs

from drm_emulator.arrays import BoolArray, FloatArray, power_of
from drm_emulator.errors import assumed, assumed_kind
from drm_emulator.live.action import Message, Transmission
from drm_emulator.live.controller import Controller
from drm_emulator.live.letters import Letter, Sealed, opened
from drm_emulator.live.observation import Observation
from drm_emulator.live.readings import readout_of
from drm_emulator.network.view import CENTRAL, Channels, ExternalTerms
from drm_emulator.parts.on_air import OnAir
from drm_emulator.parts.planner import Planner
from drm_emulator.parts.scheduling.policies import Turns
from drm_emulator.parts.scheduling.scheduler import Scheduler
from drm_emulator.parts.uploads import Beams, Csi, Uploads
from drm_emulator.parts.voter import Voter
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.bands import over_bands
from drm_emulator.physics.power_budget import transmit_budget_w
from drm_emulator.physics.queues import Demand
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.messages import Amounts, Count, Nu, Seconds, WireStruct
from drm_emulator.wire.packing import pack_array

QUEUE_BITS, LOWEST_QUEUE_DB = 8, 0  # a queue report has levels from 1 bit, 1 µs or 1 kbit/s upwards
QUEUE_UNITS = np.array([[1], [1e-6], [1e3]])
HAD_BITS, LOWEST_HAD_DB = 16, -50
NEAR_FRAMES = 3  # a platform whose round trip is shorter follows central's schedule, under mac.crm_schedules = "auto"
FAR_UPLOAD_SHARE = 0.25  # of its round trip, between the uploads of one that does not; more gain nothing
BURST = 2.0  # times its bit rate, which central plans for a device whose queue it does not follow


class Upload(WireStruct, kw_only=True):
    csi: Csi
    queues: Amounts | None = None  # the rows of a `Demand`, in QUEUE_UNITS
    had: Amounts | None = None  # if devices take turns: what each has had, as central cannot know which beams were used


class Download(WireStruct, kw_only=True):
    beams: Beams
    nu: Nu
    frame: Count  # of the upload that they rest on
    every_s: Seconds  # how long central's cycles take


def follows_central(spec: RunSpec, role: str) -> bool:
    """Whether central schedules on this platform's queue reports. Otherwise it aims a beam at each of its devices."""
    settings = spec.settings
    trip_s = 2 * (spec.link(role).delay_s + spec.link(CENTRAL).delay_s)
    near = trip_s < NEAR_FRAMES * settings.motion.frame_s
    return {"auto": near, "central": True, "platforms": False}[settings.mac.crm_schedules]


class Following:
    """A platform uploads its predicted channels and its queues, and transmits with the newest beams that it has got."""

    def __init__(self, controller: Controller) -> None:
        self.context = context = controller.context
        spec, settings = context.spec, context.spec.settings
        self.motion = settings.motion
        self.on_air = OnAir(context, assumed(context.first_plan, "a platform has aired frame 0's beams"))
        self.reports_queues = bool(spec.video) and (not spec.hands_over or follows_central(spec, context.role))
        trip_s = 2 * (spec.link(context.role).delay_s + spec.link(CENTRAL).delay_s)
        self.ahead_frames = 1 + trip_s / self.motion.frame_s  # until the beams that have come back say better
        self.newest_s, self.next_s = -1.0, 0.0
        self._boosted = lru_cache(1)(self._boosted)  # type: ignore[method-assign]
        self.resting_w = transmit_budget_w(context.local, spec.packets_per_s, resting=[0])
        self.spare = (
            (self.resting_w / transmit_budget_w(context.local, spec.packets_per_s)).min() if spec.hands_over else 1
        )
        usual_s = FAR_UPLOAD_SHARE * trip_s if spec.hands_over and not follows_central(spec, context.role) else 0.0
        self.every_s = usual_s if spec.exchange.every_s is None else spec.exchange.every_s

    def receive(self, inbox: Sequence[Message]) -> None:
        """Call it in each frame."""
        for message in inbox:
            if isinstance(message.content, Sealed) and message.sender == CENTRAL:
                self._take_up(message)

    def transmission(self, seen: Observation) -> tuple[Transmission, list[Message]]:
        """This frame's beams, and the messages that they are the first to rest on."""
        transmission, rested_on = self.on_air.transmission(seen)
        if self.spare > 1 and seen.resting:  # central cannot know when a UAV has nothing to render
            return Transmission(self._boosted(transmission.plan), transmission.nodes), rested_on
        return transmission, rested_on

    def upload(self, seen: Observation) -> list[Letter]:
        """None, unless one is due. It predicts first, as it has every frame's pilots, and central only some."""
        if seen.time_s < self.next_s or seen.decided.outbox is not None:
            return []
        context, exchange = self.context, self.context.spec.exchange
        self.next_s = seen.time_s + self.every_s * (1 - 1e-9)
        channels = seen.newest_channels(context.horizon * round(2 * self.ahead_frames) / 2)
        upload = Upload(csi=Csi.of(channels, context.part, context.local, seen.frame, exchange.csi_bits))
        if self.reports_queues:
            levels = np.minimum(np.array(seen.demand) / QUEUE_UNITS, 1e8)
            upload.queues = pack_array(levels, QUEUE_BITS, LOWEST_QUEUE_DB)  # type: ignore[assignment]
        if context.spec.hands_over and isinstance(policy := self.on_air.policy, Turns):
            upload.had = pack_array(policy.had, HAD_BITS, LOWEST_HAD_DB)  # type: ignore[assignment]
        sent_s = seen.time_s + context.time.predict_s + context.time.message_s
        return [Letter.of(upload, (CENTRAL,), sent_s)]

    def _boosted(self, plan: Plan) -> Plan:
        used = np.add.reduce(over_bands(power_of(plan.q))) @ self.context.local.antenna_in_node / self.resting_w
        return Plan(plan.q / max(*used.tolist(), 1 / self.spare) ** 0.5, plan.link, plan.relay_w, plan.nu)

    def _take_up(self, message: Message) -> None:
        download = opened(message.content.body, Download)
        if not download.beams.fits(self.context.part, self.context.spec.bands) or message.sent_s <= self.newest_s:
            return
        self.newest_s, frame_s = message.sent_s, self.motion.frame_s
        ready_s = message.arrived_s + self.context.time.message_s
        self.on_air.add(
            ready_s, download.beams.plan(download.nu, self.context.local, self.context.spec.bands), [message]
        )
        if download.frame:  # from that upload's frame to the middle of these beams' use
            first_frame = max(math.ceil(ready_s / frame_s + 0.5), download.frame + 1)
            ahead_frames = first_frame - download.frame + max(download.every_s / frame_s - 1, 0) / 2
            self.ahead_frames += (ahead_frames - self.ahead_frames) / 4


class Cycle(NamedTuple):
    """One of central's cycles."""

    plan: Plan  # of the whole network, by band
    takes_s: float
    votes: list[Letter]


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
        self.had = np.zeros(devices)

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
        downloads = {
            name: Download(
                beams=Beams.of_bands(plan, spec.exchange.csi_bits, spec.layout.parts[name]),
                nu=plan.nu,
                frame=self.uploads.measured.get(name, 0),
                every_s=self.free_s - start_s,
            )
            for name in receivers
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
        self.scheduler = Scheduler(context)
        self.voter, self.review_s = Voter(spec), 0.0
        self.outside_w = np.zeros((spec.bands, len(layout.device_platform))), np.zeros((spec.bands, len(layout.pairs)))
        followed: BoolArray = np.array([follows_central(spec, name) for name in layout.platform_names])
        # The others' queues count as full, and each of their devices gets a beam for its platform to use or not.
        unknown = self.unknown = ~followed[layout.device_platform] & bool(spec.video)
        collected.demand.backlog_bits[unknown], collected.demand.needed_bps[unknown] = np.inf, BURST * spec.stream_bps

    def cycle(self, seen: Observation, start_s: float) -> Cycle:
        scheduler, collected, context, votes = self.scheduler, self.collected, self.collected.context, list[Letter]()
        with context.time.deciding():
            channels = collected.uploads.believed(0, 0)
            readout = readout_of(collected.demand, *self.outside_w, len(context.part.platforms))
            if start_s >= self.review_s or seen.nu != scheduler.nu:
                self.review_s = start_s + context.spec.settings.mac.review_s * (1 - 1e-9)
                scheduler.review(channels, readout, seen.nu)
                votes = self.voter.vote(scheduler.topology, start_s)
            scheduler.read(readout)
            plan = scheduler.plan(channels, self._turns(channels))
        return Cycle(plan, context.time.decision_s(context.time.schedule_s), votes)

    def _turns(self, channels: Channels) -> FloatArray | None:
        """A turn lasts until its platform reports it. Beams may be lost, overtaken, or land in an uplink slot."""
        if not isinstance(policy := self.scheduler.policy, Turns):
            return None
        policy.had = self.collected.had.copy()
        chosen = self.scheduler.turns(policy, channels, self.collected.demand, self.outside_w[0])
        return np.where(self.unknown, policy.weight, chosen)
