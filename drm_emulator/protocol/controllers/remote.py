"""`crm-remote` in a live run: uploads, central's work and downloads overlap, and nobody waits for anybody."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from drm_emulator.arrays import BoolArray, FloatArray, power_of
from drm_emulator.network.view import CENTRAL, Channels, ExternalTerms
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.bands import over_bands
from drm_emulator.physics.queues import Demand
from drm_emulator.protocol.controllers.on_air import OnAir
from drm_emulator.protocol.controllers.planner import Planner, Standing
from drm_emulator.protocol.live.controller import Action, Controller, Observation, Seat
from drm_emulator.protocol.live.mail import Letter, Received, opened
from drm_emulator.protocol.live.time_split import Voter
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.protocol.uploads import Beams, Csi, Uploads
from drm_emulator.protocol.wire.messages import Amounts, Count, Message, Nu, Seconds
from drm_emulator.protocol.wire.packing import pack_array
from drm_emulator.solvers.scheduling.budget import transmit_budget_w
from drm_emulator.solvers.scheduling.policies import Turns
from drm_emulator.solvers.scheduling.scheduler import Scheduler

QUEUE_BITS, LOWEST_QUEUE_DB = 8, 0  # a queue report has levels from 1 bit, 1 µs or 1 kbit/s upwards
QUEUE_UNITS = np.array([[1], [1e-6], [1e3]])
HAD_BITS, LOWEST_HAD_DB = 16, -50
NEAR_FRAMES = 3  # a platform whose round trip is shorter follows central's schedule, under mac.crm_schedules = "auto"
FAR_UPLOAD_SHARE = 0.25  # of its round trip, between the uploads of one that does not; more gain nothing
BURST = 2.0  # times its bit rate, which central plans for a device whose queue it does not follow


class Upload(Message, kw_only=True):
    csi: Csi
    queues: Amounts | None = None  # the rows of a `Demand`, in QUEUE_UNITS
    had: Amounts | None = None  # if devices take turns: what each has had, as central cannot know which beams were used


class Download(Message, kw_only=True):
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


class Remote(Controller):
    """A platform uploads its predicted channels and its queues, and transmits with the newest beams that it has got."""

    def __init__(self, seat: Seat, first: Plan, horizon: float) -> None:
        super().__init__(seat)
        spec, settings = seat.spec, seat.spec.settings
        self.on_air, self.motion, self.horizon = OnAir(seat, first), settings.motion, horizon
        self.reports_queues = bool(spec.video) and (not spec.hands_over or follows_central(spec, seat.role))
        trip_s = 2 * (spec.link(seat.role).delay_s + spec.link(CENTRAL).delay_s)
        self.ahead_frames = 1 + trip_s / self.motion.frame_s  # until the beams that have come back say better
        self.newest_s, self.next_s = -1.0, 0.0
        self.resting_w = transmit_budget_w(seat.local, spec.packets_per_s, resting=[0])
        self.spare = (
            (self.resting_w / transmit_budget_w(seat.local, spec.packets_per_s)).min() if spec.hands_over else 1
        )
        usual_s = FAR_UPLOAD_SHARE * trip_s if spec.hands_over and not follows_central(spec, seat.role) else 0.0
        self.every_s = usual_s if spec.exchange.every_s is None else spec.exchange.every_s

    def step(self, observation: Observation, inbox: Sequence[Received]) -> Action:
        for letter in inbox:
            self._take_up(letter)
        transmission, rested_on = self.on_air.transmission(observation)
        if observation.resting and self.spare > 1:  # central cannot know when a UAV has nothing to render
            transmission = structs.replace(transmission, plan=self._boosted(transmission.plan))
        if observation.time_s < self.next_s:
            return Action(transmission, (), rested_on)
        seat, exchange = self.seat, self.seat.spec.exchange
        self.next_s = observation.time_s + self.every_s * (1 - 1e-9)
        views = observation.measured(self.horizon * round(2 * self.ahead_frames) / 2)
        upload = Upload(csi=Csi.of(views, observation.frame, exchange.csi_bits))
        if self.reports_queues:
            levels = np.minimum(np.array(observation.demand) / QUEUE_UNITS, 1e8)
            upload.queues = pack_array(levels, QUEUE_BITS, LOWEST_QUEUE_DB)  # type: ignore[assignment]
        if seat.spec.hands_over and isinstance(policy := self.on_air.policy, Turns):
            upload.had = pack_array(policy.had, HAD_BITS, LOWEST_HAD_DB)  # type: ignore[assignment]
        sent_s = observation.time_s + seat.time.predict_s + seat.time.message_s
        return Action(transmission, [Letter.of(upload, (CENTRAL,), sent_s)], rested_on)

    def _boosted(self, plan: Plan) -> Plan:
        used = over_bands(power_of(plan.q)).sum(axis=0) @ self.seat.local.antenna_in_node / self.resting_w
        return Plan(plan.q / max(used.max(), 1 / self.spare) ** 0.5, plan.link, plan.relay_w, plan.nu)

    def _take_up(self, letter: Received) -> None:
        download = opened(letter.body, Download)
        if not download.beams.fits(self.seat.part, self.seat.spec.bands) or letter.sent_s <= self.newest_s:
            return
        self.newest_s, frame_s = letter.sent_s, self.motion.frame_s
        ready_s = letter.arrived_s + self.seat.time.message_s
        self.on_air.add(ready_s, download.beams.plan(download.nu, self.seat.local, self.seat.spec.bands), [letter])
        if download.frame:  # from that upload's frame to the middle of these beams' use
            first_frame = max(math.ceil(ready_s / frame_s + 0.5), download.frame + 1)
            ahead_frames = first_frame - download.frame + max(download.every_s / frame_s - 1, 0) / 2
            self.ahead_frames += (ahead_frames - self.ahead_frames) / 4


class Central(Controller):
    """CRM's controller.

    It starts a cycle as soon as it is free and has something new, and sends each platform its beams.
    """

    def __init__(self, seat: Seat, uploads: Uploads) -> None:
        super().__init__(seat)
        self.uploads, self.motion = uploads, seat.spec.settings.motion
        self.unread: dict[str, Received] = {}  # each platform's newest
        self.free_s, devices = 0.0, len(seat.local.h)
        self.demand = Demand(np.zeros(devices), np.full(devices, np.inf), np.zeros(devices))
        if not seat.spec.video:
            self.demand = Demand.endless(devices)
        self.had = np.zeros(devices)

    def step(self, observation: Observation, inbox: Sequence[Received]) -> Action:
        for letter in inbox:
            if letter.sender not in self.unread or letter.sent_s > self.unread[letter.sender].sent_s:
                self.unread[letter.sender] = letter
        if not self.unread or self.free_s >= observation.time_s + self.motion.frame_s:
            return Action()
        start_s = max(self.free_s, observation.time_s, *(each.arrived_s for each in self.unread.values()))
        read, self.unread = [each for each in self.unread.values() if self._take_up(each)], {}
        with self.seat.time.deciding():
            plan, takes_s, votes = self._decide(observation.nu, start_s)
        self.free_s, spec = start_s + takes_s + 2 * self.seat.time.message_s, self.seat.spec
        downloads = {
            name: Download(
                beams=Beams.of_bands(plan, spec.exchange.csi_bits, spec.layout.parts[name]),
                nu=plan.nu,
                frame=self.uploads.measured.get(name, 0),
                every_s=self.free_s - start_s,
            )
            for name in self._receivers(read)
        }
        return Action(
            None, [*votes, *(Letter.of(each, (name,), self.free_s) for name, each in downloads.items())], read
        )

    def _take_up(self, letter: Received) -> bool:
        upload = opened(letter.body, Upload)
        if not self.uploads.fit({letter.sender: upload.csi}):
            return False
        if upload.csi.frame < self.uploads.measured.get(letter.sender, 0):
            return False
        self.uploads.add({letter.sender: upload.csi})
        devices = self.seat.spec.layout.parts[letter.sender].devices
        if upload.queues is not None and upload.queues.shape == (len(self.demand), len(devices)):
            for row, reported in zip(self.demand, upload.queues * QUEUE_UNITS, strict=True):
                row[devices] = reported
            self.demand.time_left_s[self.demand.backlog_bits == 0] = np.inf
        if upload.had is not None and upload.had.shape == devices.shape:
            self.had[devices] = upload.had
        return True

    def _receivers(self, read: Sequence[Received]) -> Sequence[str]:
        return self.seat.spec.layout.platform_names

    def _decide(self, nu: float, start_s: float) -> tuple[Plan, float, list[Letter]]:
        """The beams, how long they took, and any vote on ν."""
        raise NotImplementedError


class OptimisingCentral(Central):
    def __init__(self, seat: Seat, uploads: Uploads, standings: Sequence[Standing]) -> None:
        super().__init__(seat, uploads)
        self.planner = Planner(seat, standings, votes=True)

    def _decide(self, nu: float, start_s: float) -> tuple[Plan, float, list[Letter]]:
        seat, takes_s = self.seat, self.planner.takes_s(start_s, nu, 0)
        frames = np.array([self.uploads.measured.get(name, 0) for name in seat.spec.layout.platform_names])
        pilots = np.array([seat.spec.slots.last_pilot(frame)[1] for frame in frames.tolist()])
        channels, age_s = self.uploads.believed(0, 0), self.motion.age_s(pilots[seat.local.node_platform], start_s)
        views = [replace(self.uploads.view(channels, band), csi_age_s=age_s) for band in range(seat.spec.bands)]
        request = structs.replace(seat.spec.usual_request, external=ExternalTerms.silent(seat.local), round=self.round)
        votes = self.planner.cycle(views, [request] * len(views), Demand(*map(np.copy, self.demand)), nu, start_s)
        return self.planner.plan, takes_s, votes

    def take_notices(self) -> tuple[list[str], int]:
        return self.planner.take_notices()


class SchedulingCentral(Central):
    def __init__(self, seat: Seat, uploads: Uploads) -> None:
        super().__init__(seat, uploads)
        spec, layout = seat.spec, seat.spec.layout
        self.scheduler = Scheduler(seat.link, seat.part, spec.widest_links, spec.packets_per_s, spec.stream_bps)
        self.voter, self.review_s = Voter(spec), 0.0
        self.outside_w = [np.zeros((spec.bands, len(each))) for each in (layout.device_platform, layout.pairs)]
        followed: BoolArray = np.array([follows_central(spec, name) for name in layout.platform_names])
        # The others' queues count as full, and each of their devices gets a beam for its platform to use or not.
        unknown = self.unknown = ~followed[layout.device_platform] & bool(spec.video)
        self.demand.backlog_bits[unknown], self.demand.needed_bps[unknown] = np.inf, BURST * spec.stream_bps

    def _receivers(self, read: Sequence[Received]) -> Sequence[str]:
        """A platform's beams follow from its own channels, so they are news only when those are."""
        return [each.sender for each in read]

    def _decide(self, nu: float, start_s: float) -> tuple[Plan, float, list[Letter]]:
        scheduler, time, channels, votes = self.scheduler, self.seat.time, self.uploads.believed(0, 0), list[Letter]()
        if start_s >= self.review_s or nu != scheduler.nu:
            self.review_s = start_s + self.seat.spec.settings.mac.review_s * (1 - 1e-9)
            scheduler.review(channels, self.outside_w[0], self.outside_w[1], nu)
            votes = self.voter.vote(scheduler.topology, start_s)
        plan = scheduler.plan(channels, self.demand, self.outside_w[0], priorities=self._turns(channels))
        return plan, time.decision_s(time.schedule_s), votes

    def _turns(self, channels: Channels) -> FloatArray | None:
        """A turn lasts until its platform reports it. Beams may be lost, overtaken, or land in an uplink slot."""
        if not isinstance(policy := self.scheduler.policy, Turns):
            return None
        policy.had = self.had.copy()
        return np.where(self.unknown, policy.weight, self.scheduler.chosen(channels, self.demand, self.outside_w[0]))
