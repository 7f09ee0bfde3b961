"""A live run's record, put together from the roles' answers."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray
from drm_emulator.errors import broken
from drm_emulator.live.causes import misses_of
from drm_emulator.live.flight_log import FlightLog
from drm_emulator.live.letters import HEADER_BYTES, Received
from drm_emulator.live.messages import DEVICE_COLUMNS, NEVER_S, Advanced
from drm_emulator.live.timeline import Deliveries, FrameRecord, FramesSoFar, Grounds, Stages, Timeline
from drm_emulator.network.motion import kept_frames
from drm_emulator.network.video import Video
from drm_emulator.physics.allocation import Allocation
from drm_emulator.physics.bands import as_stored
from drm_emulator.spec.run_spec import RunSpec

REMEMBERED_LETTERS = 4096  # of each role; no decision begins to rest on an older one


class Recorder:
    def __init__(self, spec: RunSpec) -> None:
        self.spec, self.kept = spec, kept_frames(spec.settings.motion, spec.layout)
        self.frames: dict[str, int] = defaultdict(int)
        layout, frames = spec.layout, spec.settings.motion.frames
        self.of_devices = np.zeros((frames, len(DEVICE_COLUMNS), len(layout.device_platform)))
        self.links = np.zeros((frames, len(layout.pairs)), np.int8)
        # By frame and receiver: the platform that was the loudest there of all others, and its share of their power.
        self.loudest = np.zeros((frames, sum(spec.routing.receivers)), np.int16)
        self.loudest_share = np.zeros(self.loudest.shape, np.float32)
        self.platform = {name: index for index, name in enumerate(layout.platform_names)}
        self.own_messages_only: set[str] = set()
        self.closed_packets = self.packets_on_time = 0
        self.beams: dict[str, list[ComplexArray]] = defaultdict(list)
        self.pairs: dict[str, list[FloatArray]] = defaultdict(list)
        self.packets: list[FloatArray] = []
        self.decision_s: dict[str, float] = {}
        self.compute_decides, self.flights = False, FlightLog(spec)
        self.letters: dict[str, dict[int, tuple[str, float, float, int]]] = defaultdict(dict)
        self.grounds: list[tuple[int, str, str, float, float, int]] = []

    def delivered(self, role: str, inbox: Sequence[Received]) -> None:
        for each in inbox:
            self.letters[role][each.number] = each.sender, each.sent_s, each.arrived_s, len(each.body) + HEADER_BYTES
            self.letters[role].pop(each.number - REMEMBERED_LETTERS, None)

    def note_air(self, frame: int, senders: Sequence[str], caused_w: FloatArray) -> None:
        """`caused_w` is by sender, band and receiver. A role that airs the whole network has no others."""
        if len(senders) > 1:
            power_w, platforms = caused_w.sum(axis=1), np.array([self.platform[name] for name in senders])
            self.loudest[frame - 1] = platforms[power_w.argmax(axis=0)]
            self.loudest_share[frame - 1] = power_w.max(axis=0) / (power_w.sum(axis=0) + 1e-300)

    def take(self, role: str, answer: Advanced) -> None:
        self.flights.take(role, answer.flown)
        if answer.own_messages_only:
            self.own_messages_only.add(role)
        letters = self.letters[role]
        self.grounds += [(frame, role, *letters[number]) for frame, number in answer.rested_on if number in letters]
        if answer.decision_s is not None:
            self.decision_s[role] = answer.decision_s
            self.compute_decides |= answer.too_slow
        if (record := answer.record) is None:
            return
        part, every, first = self.spec.layout.parts[role], self.kept.step, self.frames[role]
        last = self.frames[role] = first + len(record)
        kept, packets = math.ceil(last / every) - math.ceil(first / every), answer.packets
        rows = [0 if each is None else len(each) for each in (answer.q, answer.pairs)]
        if (
            last > self.spec.settings.motion.frames
            or rows != [kept * self.spec.bands * len(part.devices), kept]
            or (packets is not None and (packets[:, 0] >= len(part.devices)).any())
        ):
            raise broken(f"{role} reports each of its own frames once")
        own, self.links[first:last, part.pairs] = np.hsplit(record, [len(DEVICE_COLUMNS) * len(part.devices)])
        self.of_devices[first:last, :, part.devices] = own.reshape(len(record), len(DEVICE_COLUMNS), len(part.devices))
        if answer.q is not None and answer.pairs is not None:
            self.beams[role].append(answer.q)
            self.pairs[role].append(answer.pairs)
        if packets is not None:
            self.packets.append(np.column_stack([part.devices[packets[:, 0].astype(int)], packets[:, 1:]]))
            self.closed_packets += len(packets)
            self.packets_on_time += int((packets[:, -1] < NEVER_S).sum())

    def _kept_plans(self) -> tuple[ComplexArray, FloatArray]:
        """The beams, and the pairs' links and relay powers, for each frame that is kept whole."""
        layout, bands = self.spec.layout, self.spec.bands
        q = np.zeros((len(self.kept), bands, len(layout.device_platform), len(layout.antenna_platform)), complex)
        of_pairs = np.zeros((len(self.kept), 2, bands, len(layout.pairs)))
        for role, beams in self.beams.items():
            part, count = layout.parts[role], math.ceil(self.frames[role] / self.kept.step)
            shape = count, bands, len(part.devices), len(part.antennas)
            q[:count, :, part.devices[:, None], part.antennas] = np.concatenate(beams).reshape(shape)
            of_pairs[:count, :, :, part.pairs] = np.concatenate(self.pairs[role]).reshape(count, 2, bands, -1)
        return q, of_pairs

    def _column(self, name: str, frames: int | None = None) -> FloatArray:
        return self.of_devices[:frames, DEVICE_COLUMNS.index(name)]

    def mean_sum_rate_bps(self, frames: int) -> float:
        return float(self._column("rate_bps", frames).sum() / max(frames, 1))

    def so_far(self, frames: int, nu: FloatArray, unreachable: list[int]) -> FramesSoFar:
        """`nu` is by frame, from frame 1."""
        timeline = self._timeline(frames, nu[:frames], unreachable)
        if not (video := self.spec.video):
            return FramesSoFar(timeline, None, None, self._grounds_table())
        packets, stages = self._video(video, frames)
        misses = misses_of(self.spec, timeline, packets, stages, video.deadline_s)
        return FramesSoFar(timeline, packets, misses, self._grounds_table())

    def _late(self, frames: int, unreachable: list[int]) -> BoolArray:
        """Whether each device's task would miss its deadline at the rate that it gets in each frame with data.

        That rate is spread over the TDD pattern. Under a scheduler devices take turns, so their mean rates count.
        """
        slots, rate_bps, needed_bps = (
            self.spec.slots,
            self._column("rate_bps", frames),
            self._column("needed_bps", frames).copy(),
        )
        reported = np.zeros(rate_bps.shape[1], int)
        for role, count in self.frames.items():
            reported[self.spec.layout.parts[role].devices] = count
        needed_bps[np.arange(frames)[:, None] >= reported] = np.inf  # a lost role's devices are late
        airtime = np.array([slots.airtime(frame) for frame in range(1, frames + 1)])[:, None]
        if self.spec.settings.mac.schedules:
            spread_bps = rate_bps.mean(axis=0)
        else:
            spread_bps = rate_bps * (slots.downlink_share / np.where(airtime, airtime, 1))
        late = (spread_bps < needed_bps) & (airtime > 0)
        late[:, unreachable] &= rate_bps[:, unreachable] > 0
        return late

    def _timeline(self, frames: int, nu: FloatArray, unreachable: list[int]) -> Timeline:
        column = partial(self._column, frames=frames)
        inside_w, outside_w = column("inside_w"), column("outside_w")
        receiver = np.minimum(column("receiver"), self.loudest.shape[1] - 1).astype(int)
        at = np.arange(frames)[:, None], receiver
        loudest, share = self.loudest[at], self.loudest_share[at]
        interferer = np.where(outside_w * share > column("loudest_w"), loudest, column("loudest"))
        return Timeline(
            **{name: column(name).copy() for name in ("rate_bps", "cpu_hz", "fronthaul_bps")},
            failed=column("failed") > 0,
            link=self.links[:frames],
            served=column("bands") > 0,
            queue_bits=column("queue_bits").astype(np.float32),
            nu=nu,
            bands=column("bands").astype(np.int8),
            attempt=column("attempt").astype(np.int8),
            mcs=column("mcs").astype(np.int8) - np.int8(1),
            late=self._late(frames, unreachable),
            signal_w=column("signal_w").astype(np.float32),
            interference_w=(inside_w + outside_w).astype(np.float32),
            interferer=np.where(inside_w + outside_w > 0, interferer, -1).astype(np.int16),
            interferer_w=np.maximum(outside_w * share, column("loudest_w")).astype(np.float32),
        )

    def frame_records(self, timeline: Timeline, unreachable: list[int]) -> list[FrameRecord]:
        """An allocation's rate is what its own frame carried, which is less than all of a block that was combined."""
        records, combined_bps = [], self._column("combined_bps")
        for q, (link, relay_w), frame in zip(*self._kept_plans(), self.kept, strict=True):
            row = frame - 1
            plan = q, link.astype(int), relay_w, float(timeline.nu[row])
            allocation = as_stored(Allocation(*plan, timeline.rate_bps[row] - combined_bps[row], timeline.cpu_hz[row]))
            late, failed = (np.flatnonzero(each[row]).tolist() for each in (timeline.late, timeline.failed))
            records.append(FrameRecord(frame, allocation, late, unreachable, failed_devices=failed))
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
        rows = sorted(self.grounds, key=lambda row: row[0])
        kinds = (int, str, str, float, float, int)
        return Grounds(*(np.array([row[place] for row in rows], kind) for place, kind in enumerate(kinds)))
