"""A live run's record, put together from the roles' answers."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray
from drm_emulator.errors import broken
from drm_emulator.network.motion import kept_frames
from drm_emulator.physics.allocation import Allocation
from drm_emulator.physics.bands import as_stored
from drm_emulator.protocol.flight_log import FlightLog
from drm_emulator.protocol.live.mail import HEADER_BYTES, Received
from drm_emulator.protocol.live.messages import DEVICE_COLUMNS, NEVER_S, Advanced
from drm_emulator.protocol.result import FrameRecord
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.protocol.timeline import Deliveries, Grounds, Stages, Timeline

REMEMBERED_LETTERS = 4096  # of each role; no decision begins to rest on an older one


class Recorder:
    def __init__(self, spec: RunSpec) -> None:
        self.spec, self.kept = spec, kept_frames(spec.settings.motion, spec.layout)
        self.frames: dict[str, int] = defaultdict(int)
        self.records: dict[str, list[FloatArray]] = defaultdict(list)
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

    def take(self, role: str, answer: Advanced) -> None:
        self.flights.take(role, answer.flown)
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
        self.records[role].append(record)
        if answer.q is not None and answer.pairs is not None:
            self.beams[role].append(answer.q)
            self.pairs[role].append(answer.pairs)
        if packets is not None:
            self.packets.append(np.column_stack([part.devices[packets[:, 0].astype(int)], packets[:, 1:]]))

    @cached_property
    def _whole(self) -> tuple[FloatArray, FloatArray]:
        """The devices' columns and the pairs' links, by frame. A lost role's have nothing, and are late."""
        layout, frames = self.spec.layout, self.spec.settings.motion.frames
        of_devices = np.zeros((frames, len(DEVICE_COLUMNS), len(layout.device_platform)))
        of_devices[:, DEVICE_COLUMNS.index("needed_bps")] = np.inf
        links = np.zeros((frames, len(layout.pairs)))
        for role, records in self.records.items():
            part, count = layout.parts[role], self.frames[role]
            own, links[:count, part.pairs] = np.hsplit(
                np.concatenate(records), [len(DEVICE_COLUMNS) * len(part.devices)]
            )
            of_devices[:count, :, part.devices] = own.reshape(count, len(DEVICE_COLUMNS), len(part.devices))
        self.records.clear()
        return of_devices, links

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

    def _column(self, name: str) -> FloatArray:
        return self._whole[0][:, DEVICE_COLUMNS.index(name)]

    def _late(self, unreachable: list[int]) -> BoolArray:
        """Whether each device's task would miss its deadline at the rate that it gets in each frame with data.

        That rate is spread over the TDD pattern. Under a scheduler devices take turns, so their mean rates count.
        """
        slots, rate_bps = self.spec.slots, self._column("rate_bps")
        airtime = np.array([slots.airtime(frame) for frame in range(1, len(rate_bps) + 1)])[:, None]
        if self.spec.settings.mac.schedules:
            rate_bps = rate_bps.mean(axis=0)
        else:
            rate_bps = rate_bps * (slots.downlink_share / np.where(airtime, airtime, 1))
        late = (rate_bps < self._column("needed_bps")) & (airtime > 0)
        late[:, unreachable] &= self._column("rate_bps")[:, unreachable] > 0
        return late

    def timeline(self, nu: FloatArray, unreachable: list[int]) -> Timeline:
        return Timeline(
            **{name: self._column(name).copy() for name in ("rate_bps", "cpu_hz", "fronthaul_bps")},
            failed=self._column("failed") > 0,
            link=self._whole[1].astype(np.int8),
            served=self._column("bands") > 0,
            queue_bits=self._column("queue_bits").astype(np.float32),
            nu=nu,
            bands=self._column("bands").astype(np.int8),
            attempt=self._column("attempt").astype(np.int8),
            mcs=self._column("mcs").astype(np.int8) - np.int8(1),
            late=self._late(unreachable),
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

    def video(self) -> tuple[Deliveries | None, Stages | None]:
        """The packets whose deadline falls within the run; and without a deadline, those that were delivered."""
        if not (video := self.spec.video):
            return None, None
        settings, reported, rows = self.spec.settings, np.concatenate([np.zeros((0, 5)), *self.packets]), []
        for device, deadline_s in enumerate(video.deadline_s.tolist()):
            arrival_s, bits = video.packets(device, settings)
            own, times_s = reported[reported[:, 0] == device], np.full((len(bits), 3), np.inf)
            own = own[own[:, 1] < len(bits)]
            times_s[own[:, 1].astype(int)] = np.where(own[:, 2:] < NEVER_S, own[:, 2:], np.inf)
            counted = arrival_s <= settings.motion.duration_s - deadline_s
            if deadline_s == np.inf:
                counted = np.isfinite(times_s[:, 2])
            rows.append((np.full(counted.sum(), device), arrival_s[counted], bits[counted], *times_s[counted].T))
        devices, arrival_s, bits, rendered_s, crossed_s, delivered_s = map(np.concatenate, zip(*rows, strict=True))
        return Deliveries(devices, arrival_s, bits, delivered_s), Stages(rendered_s, crossed_s)

    def grounds_table(self) -> Grounds:
        rows = sorted(self.grounds, key=lambda row: row[0])
        kinds = (int, str, str, float, float, int)
        return Grounds(*(np.array([row[place] for row in rows], kind) for place, kind in enumerate(kinds)))
