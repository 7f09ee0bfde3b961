"""A live run's record, put together from the roles' answers."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray
from drm_emulator.errors import broken
from drm_emulator.live.causes import misses_of
from drm_emulator.live.flight_log import FlightLog
from drm_emulator.live.letters import HEADER_BYTES, Received
from drm_emulator.live.messages import DEVICE_COLUMNS, Advanced
from drm_emulator.live.timeline import Deliveries, FrameRecord, FramesSoFar, Grounds, Stages, Tally, Timeline
from drm_emulator.network.motion import kept_frames
from drm_emulator.network.video import Video
from drm_emulator.physics.allocation import Allocation
from drm_emulator.physics.bands import as_stored
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.messages import NEVER_S

REMEMBERED_LETTERS = 4096  # of each role; no decision begins to rest on an older one
BATCH = 100  # rounds whose arrays are entered together, as each alone would cost nearly as much
GROUND = np.dtype(
    [("frame", "i4"), ("role", "i2"), ("sender", "i2"), ("sent_s", "f8"), ("arrived_s", "f8"), ("bytes", "i4")]
)


class Recorder:
    def __init__(self, spec: RunSpec, transmitters: Sequence[str]) -> None:
        self.spec, self.transmitters, self.kept = spec, transmitters, kept_frames(spec.settings.motion, spec.layout)
        layout, frames = spec.layout, spec.settings.motion.frames
        self.frames: dict[str, int] = defaultdict(int)  # that each role has reported
        self.waiting: dict[str, list[Advanced]] = defaultdict(list)  # answers that are not yet entered below
        self.timeline = Timeline.blank(frames, layout)
        self.needed_bps = np.zeros(self.timeline.rate_bps.shape)
        # Of the frames that are kept whole.
        self.q = np.zeros(
            (len(self.kept), spec.bands, len(layout.device_platform), len(layout.antenna_platform)), complex
        )
        self.of_pairs = np.zeros((len(self.kept), 2, spec.bands, len(layout.pairs)))  # links and relay powers
        self.combined_bps = np.zeros((len(self.kept), len(layout.device_platform)))
        # By frame and receiver: the platform that was the loudest there of all others, and its share of their power.
        self.loudest = np.zeros((frames, sum(spec.routing.receivers)), np.int16)
        self.loudest_share = np.zeros(self.loudest.shape, np.float32)
        self.air_w, self.air_frames = list[FloatArray](), 0  # what is not yet entered there, and how much is
        self.index = {name: index for index, name in enumerate(layout.parts)}  # a platform's is its number
        self.own_messages_only: set[str] = set()
        self.tally = Tally(*np.zeros((2, len(layout.device_platform)), int))
        self.packets: list[FloatArray] = []
        self.decision_s: dict[str, float] = {}
        self.compute_decides, self.flights = False, FlightLog(spec)
        self.letters: dict[str, dict[int, tuple[int, float, float, int]]] = defaultdict(dict)
        self.new_grounds, self.grounds = list[tuple[Any, ...]](), [np.zeros(0, GROUND)]

    def delivered(self, role: str, inbox: Sequence[Received]) -> None:
        letters = self.letters[role]
        for each in inbox:
            letters[each.number] = self.index[each.sender], each.sent_s, each.arrived_s, len(each.body) + HEADER_BYTES
            letters.pop(each.number - REMEMBERED_LETTERS, None)

    def note_air(self, caused_w: FloatArray) -> None:
        """`caused_w` is by platform, by frame and band, and by receiver. A role that airs them all has no others."""
        if len(caused_w) > 1:
            self.air_w.append(caused_w)
            if len(self.air_w) * caused_w.size > 1000 * BATCH:
                self._enter_air()

    def take(self, role: str, answer: Advanced) -> None:
        if answer.flown:
            self.flights.take(role, answer.flown)
        if answer.own_messages_only:
            self.own_messages_only.add(role)
        for frame, number in answer.rested_on:
            if letter := self.letters[role].get(number):
                self.new_grounds.append((frame, self.index[role], *letter))
        if answer.decision_s is not None:
            self.decision_s[role] = answer.decision_s
            self.compute_decides |= answer.too_slow
        if answer.record is not None:
            self.frames[role] += len(answer.record)
            self.waiting[role].append(answer)
            if len(self.waiting[role]) == BATCH:
                self.catch_up()

    def catch_up(self) -> None:
        """Enter all that has been taken."""
        self._enter_air()
        self.grounds.append(np.array(self.new_grounds, GROUND))
        waiting, self.waiting, self.new_grounds = self.waiting, defaultdict(list), []
        for role, answers in waiting.items():
            record, q, pairs, packets = (
                [each for answer in answers if (each := getattr(answer, field)) is not None]
                for field in ("record", "q", "pairs", "packets")
            )
            self._enter(role, np.concatenate(record), q, pairs)
            if packets:
                self._enter_packets(role, np.concatenate(packets))

    def _enter_air(self) -> None:
        if self.air_w:
            caused_w, self.air_w = np.concatenate(self.air_w, axis=1), []
            power_w = caused_w.reshape(len(caused_w), -1, self.spec.bands, caused_w.shape[2]).sum(axis=2)
            frames = slice(self.air_frames, self.air_frames + power_w.shape[1])
            self.loudest[frames], self.air_frames = power_w.argmax(axis=0), frames.stop
            self.loudest_share[frames] = power_w.max(axis=0) / (power_w.sum(axis=0) + 1e-300)

    def _enter(self, role: str, record: FloatArray, q: list[ComplexArray], pairs: list[FloatArray]) -> None:
        part, bands, every, last = self.spec.layout.parts[role], self.spec.bands, self.kept.step, self.frames[role]
        frames, devices = slice(first := last - len(record), last), len(part.devices)
        kept = slice(math.ceil(first / every), math.ceil(last / every))
        count = kept.stop - kept.start
        if last > len(self.loudest) or (sum(map(len, q)), sum(map(len, pairs))) != (count * bands * devices, count):
            raise broken(f"{role} reports each of its own frames once")
        own, self.timeline.link[frames, part.pairs] = np.hsplit(record, [len(DEVICE_COLUMNS) * devices])
        column = dict(zip(DEVICE_COLUMNS, np.hsplit(own, len(DEVICE_COLUMNS)), strict=True))
        for name, values in self._timeline_columns(column, frames).items():
            getattr(self.timeline, name)[frames, part.devices] = values
        if column["needed_bps"].any():  # or its memory is never touched
            self.needed_bps[frames, part.devices] = column["needed_bps"]
        if count:
            self.q[kept, :, part.devices[:, None], part.antennas] = np.concatenate(q).reshape(
                count, bands, devices, len(part.antennas)
            )
            self.of_pairs[kept, :, :, part.pairs] = np.concatenate(pairs).reshape(count, 2, bands, len(part.pairs))
            self.combined_bps[kept, part.devices] = column["combined_bps"][-first % every :: every]

    def _timeline_columns(self, column: dict[str, FloatArray], frames: slice) -> dict[str, NDArray[Any]]:
        receiver = np.minimum(column["receiver"], self.loudest.shape[1] - 1).astype(int)
        loudest = np.take_along_axis(self.loudest[frames], receiver, 1)
        share = np.take_along_axis(self.loudest_share[frames], receiver, 1)
        interference_w, loudest_outside_w = column["inside_w"] + column["outside_w"], column["outside_w"] * share
        interferer = np.where(loudest_outside_w > column["loudest_w"], loudest, column["loudest"])
        as_they_are = "rate_bps", "cpu_hz", "fronthaul_bps", "failed", "queue_bits", "bands", "attempt", "signal_w"
        return {name: column[name] for name in as_they_are} | {
            "served": column["bands"] > 0,
            "mcs": column["mcs"] - 1,
            "interference_w": interference_w,
            "interferer": np.where(interference_w > 0, interferer, -1),
            "interferer_w": np.maximum(loudest_outside_w, column["loudest_w"]),
        }

    def _enter_packets(self, role: str, packets: FloatArray) -> None:
        devices = self.spec.layout.parts[role].devices
        if (packets[:, 0] >= len(devices)).any():
            raise broken(f"{role} reports the packets of its own devices")
        device, on_time = devices[packets[:, 0].astype(int)], packets[:, -1] < NEVER_S
        self.packets.append(np.column_stack([device, packets[:, 1:]]))
        np.add.at(self.tally.on_time, device, on_time)
        np.add.at(self.tally.missed, device, ~on_time)

    def mean_sum_rate_bps(self, frames: int) -> float:
        self.catch_up()
        return float(self.timeline.rate_bps[:frames].sum() / max(frames, 1))

    def so_far(self, nu: FloatArray, platform: NDArray[np.int16], unreachable: list[int]) -> FramesSoFar:
        """`nu` and `platform` are by frame, from frame 1. It gives as many frames as `platform` has."""
        frames = len(platform)
        self.catch_up()
        arrays = {name: each[:frames] for name, each in vars(self.timeline).items()}
        timeline = replace(Timeline(**arrays), nu=nu[:frames], platform=platform, late=self._late(frames, unreachable))
        if not (video := self.spec.video):
            return FramesSoFar(timeline, None, None, self._grounds_table())
        packets, stages = self._video(video, frames)
        misses = misses_of(self.spec, timeline, packets, stages, video.deadline_s)
        return FramesSoFar(timeline, packets, misses, self._grounds_table())

    def _late(self, frames: int, unreachable: list[int]) -> BoolArray:
        """Whether each device's task would miss its deadline at the rate that it gets in each frame with data.

        That rate is spread over the TDD pattern. Under a scheduler devices take turns, so their mean rates count.
        """
        slots, rate_bps = self.spec.slots, self.timeline.rate_bps[:frames]
        airtime = np.resize(slots.airtimes, frames)[:, None]
        if self.spec.settings.mac.schedules:
            late = rate_bps.mean(axis=0) < self.needed_bps[:frames]
        else:
            late = rate_bps * (slots.downlink_share / np.where(airtime, airtime, 1)) < self.needed_bps[:frames]
        for role in self.transmitters:  # a lost one's devices are late
            late[self.frames[role] :, self.spec.layout.parts[role].devices] = True
        late &= airtime > 0
        late[:, unreachable] &= rate_bps[:, unreachable] > 0
        return late

    def frame_records(self, timeline: Timeline, unreachable: list[int]) -> list[FrameRecord]:
        """An allocation's rate is what its own frame carried, which is less than all of a block that was combined."""
        rows, records = slice(None, None, self.kept.step), []
        rate_bps, link = timeline.rate_bps[rows] - self.combined_bps, self.of_pairs[:, 0].astype(int)
        plans = zip(
            self.q, link, self.of_pairs[:, 1], timeline.nu[rows].tolist(), rate_bps, timeline.cpu_hz[rows], strict=True
        )
        for frame, plan, late, failed in zip(self.kept, plans, timeline.late[rows], timeline.failed[rows], strict=True):
            late, failed = late.nonzero()[0].tolist(), failed.nonzero()[0].tolist()
            allocation, platform = as_stored(Allocation(*plan)), timeline.platform[frame - 1]
            records.append(FrameRecord(frame, allocation, platform, late, unreachable, failed_devices=failed))
        return records

    def _video(self, video: Video, frames: int) -> tuple[Deliveries, Stages]:
        """The packets whose deadline falls within these frames; and without a deadline, those that were delivered."""
        settings, reported, rows = self.spec.settings, np.concatenate([np.zeros((0, 5)), *self.packets]), []
        for device, deadline_s in enumerate(video.deadline_s.tolist()):
            arrival_s, bits = video.packets(device, settings)
            own, times_s = reported[reported[:, 0] == device], np.full((len(bits), 3), np.inf)
            own = own[own[:, 1] < len(bits)]
            times_s[own[:, 1].astype(int)] = np.where(own[:, 2:] < NEVER_S, own[:, 2:], np.inf)
            counted = arrival_s <= frames * settings.motion.frame_s - deadline_s
            if frames < settings.motion.frames:  # some may not have been reported yet
                counted &= np.isin(np.arange(len(bits)), own[:, 1])
            if deadline_s == np.inf:
                counted = np.isfinite(times_s[:, 2])
            rows.append((np.full(counted.sum(), device), arrival_s[counted], bits[counted], *times_s[counted].T))
        devices, arrival_s, bits, rendered_s, crossed_s, delivered_s = map(np.concatenate, zip(*rows, strict=True))
        return Deliveries(devices, arrival_s, bits, delivered_s), Stages(rendered_s, crossed_s)

    def _grounds_table(self) -> Grounds:
        rows, names = np.concatenate(self.grounds), np.array(list(self.index))
        frame, role, sender, sent_s, arrived_s, size = (rows[name] for name in Grounds._fields)
        columns = frame.astype(int), names[role], names[sender], sent_s, arrived_s, size.astype(int)
        return Grounds._make(map(itemgetter(np.argsort(frame, kind="stable")), columns))
