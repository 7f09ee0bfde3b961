"""The three delays of (21) as queues on a live run's clock: a packet is rendered, crosses the fronthaul, and is sent.

Each stage takes its packets in the order in which they came, and drops one at its deadline.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.network.video import Packets

NEVER = math.inf
CRUMB_BITS = 1e-6  # what rounding leaves of a packet
INSTANT_S = 1e-12


class Packet:
    """One video frame. Each of its bits is waiting, in flight or received."""

    def __init__(self, device: int, number: int, arrival_s: float, bits: float, deadline_s: float) -> None:
        self.device, self.number, self.arrival_s, self.bits = device, number, arrival_s, bits
        self.due_s = arrival_s + deadline_s
        self.waiting_bits, self.blocks_in_flight, self.sent_s = bits, 0, 0.0
        self.routes: set[int] = set()  # the fronthaul links that it has been handed to
        self.crossings = 0  # of those, how many it has yet to cross
        self.rendered_s = self.crossed_s = self.delivered_s = NEVER
        self.ready_s = NEVER  # for the air; later than `crossed_s` if it had to follow its device to further nodes


class Piece(NamedTuple):
    """The part of a packet that one transmission carries."""

    packet: Packet
    bits: float
    end_s: float


class Servers:
    """Processors or links. Each works on one packet after the other, at a speed that is constant within a frame."""

    def __init__(self) -> None:
        self.jobs: dict[int, deque[list]] = defaultdict(deque)  # a packet, when it came, and the work that is left

    def add(self, server: int, packet: Packet, ready_s: float, work: float) -> None:
        self.jobs[server].append([packet, ready_s, work])

    def finished(self, start_s: float, end_s: float, speed_per_s: Sequence[float]) -> list[tuple[float, Packet]]:
        """The packets that are done within this time, the earliest first."""
        done = []
        for server, jobs in list(self.jobs.items()):
            now_s, speed = start_s, speed_per_s[server]
            while jobs:
                packet, ready_s, work = job = jobs[0]
                now_s, until_s = max(now_s, ready_s), min(end_s, packet.due_s)
                if now_s <= until_s and work <= speed * (until_s - now_s):
                    now_s += work / speed if work else 0.0
                    done.append((now_s, packet))
                elif packet.due_s > end_s:
                    job[2] -= speed * max(end_s - now_s, 0)
                    break
                else:
                    now_s = max(now_s, packet.due_s)
                jobs.popleft()
            if not jobs:
                del self.jobs[server]
        return sorted(done, key=lambda each: each[0])


class Demand(NamedTuple):
    """What waits for the air, by device."""

    backlog_bits: FloatArray
    time_left_s: FloatArray  # until the nearest deadline
    needed_bps: FloatArray  # the least steady rate that meets all the deadlines

    @classmethod
    def endless(cls, devices: int) -> "Demand":
        """The demand of queues that are always full, and have no deadlines."""
        return cls(np.full(devices, np.inf), np.full(devices, np.inf), np.zeros(devices))


class Tally(NamedTuple):
    """Each device's packets so far. A miss counts once its deadline has passed."""

    on_time: list[int]
    missed: list[int]
    missed_in_a_row: list[int]

    @classmethod
    def none(cls, devices: int) -> "Tally":
        return cls([0] * devices, [0] * devices, [0] * devices)


class Queues:
    """The queues of one role's devices, which are numbered from 0 here."""

    def __init__(
        self, streams: Sequence[Packets], cycles: FloatArray, deadline_s: FloatArray, processor: Sequence[int]
    ) -> None:
        """`processor` has the one that renders each device's packets."""
        rows = [
            (arrival_s, device, number, bits)
            for device, stream in enumerate(streams)
            for number, (arrival_s, bits) in enumerate(zip(*(each.tolist() for each in stream), strict=True))
        ]
        self.coming = deque(sorted(rows))
        self.cycles, self.deadline_s, self.processor = cycles.tolist(), deadline_s.tolist(), processor
        self.rendering, self.fronthaul = Servers(), Servers()
        self.routes: list[tuple[int, ...]] = [() for _ in streams]
        self.radio: list[deque[Packet]] = [deque() for _ in streams]  # from their rendering on
        self.open: deque[Packet] = deque()  # all that have come and are not yet reported
        self.tally = Tally.none(len(streams))
        self.idle = Demand(np.zeros(len(streams)), np.full(len(streams), np.inf), np.zeros(len(streams)))

    def route(self, device: int, links: tuple[int, ...], now_s: float) -> None:
        """Send a device's packets over these fronthaul links from now on.

        Those that wait are sent to the new links too.
        """
        self.routes[device] = links
        for packet in self.radio[device]:
            self._hand_over(packet, now_s)

    def _hand_over(self, packet: Packet, now_s: float) -> None:
        for link in self.routes[packet.device]:
            if link not in packet.routes:
                packet.routes.add(link)
                packet.crossings, packet.ready_s = packet.crossings + 1, NEVER
                self.fronthaul.add(link, packet, now_s, packet.waiting_bits)

    def is_busy(self, end_s: float) -> bool:
        """Whether `advance` has anything to do until then."""
        return bool(self.rendering.jobs or self.fronthaul.jobs or (self.coming and self.coming[0][0] < end_s))

    def advance(self, start_s: float, end_s: float, cpu_hz: Sequence[float], link_bps: Sequence[float]) -> None:
        """Arrivals, rendering and the fronthaul, through one frame."""
        while self.coming and self.coming[0][0] < end_s:
            arrival_s, device, number, bits = self.coming.popleft()
            self.open.append(packet := Packet(device, number, arrival_s, bits, self.deadline_s[device]))
            self.rendering.add(self.processor[device], packet, arrival_s, self.cycles[device])
        for time_s, packet in self.rendering.finished(start_s, end_s, cpu_hz) if self.rendering.jobs else ():
            packet.rendered_s = time_s
            self.radio[packet.device].append(packet)
            self._hand_over(packet, time_s)
            if not packet.crossings:
                packet.crossed_s = packet.ready_s = time_s
            if not packet.bits:
                self._deliver(packet, time_s)
        for time_s, packet in self.fronthaul.finished(start_s, end_s, link_bps) if self.fronthaul.jobs else ():
            packet.crossings -= 1
            if not packet.crossings:
                packet.crossed_s, packet.ready_s = min(packet.crossed_s, time_s), time_s

    def _sendable(self, device: int, ready_by_s: float, due_after_s: float) -> Iterator[Packet]:
        queue = self.radio[device]
        while queue and (queue[0].due_s < due_after_s - INSTANT_S or queue[0].delivered_s < NEVER):
            queue.popleft()
        for packet in queue:
            if packet.ready_s > ready_by_s + INSTANT_S:
                return
            if packet.waiting_bits:
                yield packet

    def demand(self, now_s: float, soonest_s: float) -> Demand:
        """The demand of packets that are ready now, and can still be on time if they are received at `soonest_s`."""
        demand = self.idle
        for device, queue in enumerate(self.radio):
            bits, left_s, needed_bps = 0.0, NEVER, 0.0
            for packet in self._sendable(device, now_s, soonest_s) if queue else ():
                bits, time_s = bits + packet.waiting_bits, max(packet.due_s - now_s, INSTANT_S)
                left_s, needed_bps = min(left_s, time_s), max(needed_bps, bits / time_s)
            if bits:
                demand = Demand(*map(np.ndarray.copy, demand)) if demand is self.idle else demand
                demand.backlog_bits[device], demand.time_left_s[device] = bits, left_s
                demand.needed_bps[device] = needed_bps
        return demand

    def block(self, device: int, rate_bps: float, start_s: float, end_s: float) -> list[Piece]:
        """One block of what is ready as the frame starts. It is decoded when the frame ends."""
        pieces, room_bits = [], rate_bps * (end_s - start_s)
        for packet in self._sendable(device, start_s, end_s):
            if room_bits > CRUMB_BITS:
                pieces.append(_taken(packet, room_bits, end_s))
                room_bits -= pieces[-1].bits
        return pieces

    def stream(self, device: int, rate_bps: float, start_s: float, end_s: float) -> list[Piece]:
        """Bits flow as in the paper: from the moment that a packet is ready, until it is through or too late."""
        pieces, now_s = [], start_s
        for packet in self._sendable(device, end_s, start_s):
            now_s = max(now_s, packet.ready_s)
            if (room_bits := rate_bps * (min(end_s, packet.due_s) - now_s)) > CRUMB_BITS:
                now_s += min(room_bits, packet.waiting_bits) / rate_bps
                pieces.append(_taken(packet, room_bits, now_s))
        return pieces

    def retaken(self, device: int, pieces: Sequence[Piece], start_s: float, end_s: float) -> list[Piece]:
        """The pieces of a block that failed, as far as they can still be on time."""
        sendable = set(self._sendable(device, start_s, end_s))
        return [_taken(packet, bits, end_s) for packet, bits, _ in pieces if packet in sendable]

    def settle(self, pieces: Sequence[Piece], *, decoded: bool) -> None:
        """An ACK, or word that these bits must be sent again."""
        for packet, bits, end_s in pieces:
            packet.blocks_in_flight -= 1
            if decoded:
                packet.sent_s = max(packet.sent_s, end_s)
            else:
                packet.waiting_bits += bits
            if not (packet.waiting_bits or packet.blocks_in_flight):
                self._deliver(packet, packet.sent_s)

    def _deliver(self, packet: Packet, time_s: float) -> None:
        packet.delivered_s, self.tally.missed_in_a_row[packet.device] = time_s, 0
        self.tally.on_time[packet.device] += 1

    def closed(self, now_s: float) -> list[Packet]:
        """The oldest packets, as far as they are delivered or dropped by now. Each is returned once."""
        packets, waiting = [], self.open
        while waiting and (
            waiting[0].delivered_s < NEVER or (waiting[0].due_s <= now_s and not waiting[0].blocks_in_flight)
        ):
            packets.append(packet := waiting.popleft())
            if packet.delivered_s == NEVER and packet.due_s <= now_s < NEVER:
                self.tally.missed[packet.device] += 1
                self.tally.missed_in_a_row[packet.device] += 1
        return packets


def _taken(packet: Packet, room_bits: float, end_s: float) -> Piece:
    bits = packet.waiting_bits if packet.waiting_bits <= room_bits + CRUMB_BITS else room_bits
    packet.waiting_bits -= bits
    packet.blocks_in_flight += 1
    return Piece(packet, bits, end_s)
