"""The one model of the control links, and the event queue that it and live runs share.

A link has a delay, jitter, loss, duplication, a bit rate and outages, all seeded. A trace can vary its delay and rate.
"""

import heapq
import itertools
import math
import random
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Generic, TypeVar

from msgspec import Struct

from drm_emulator.config.settings import Link, Outages, Settings
from drm_emulator.network.link_trace import LinkTrace

Item = TypeVar("Item")


class Agenda(Generic[Item]):
    """Things in the order of their times, and of their adding."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Item]] = []
        self._count = itertools.count()

    def __iter__(self) -> Iterator[Item]:
        return (item for *_, item in self._heap)

    def add(self, time_s: float, item: Item) -> None:
        heapq.heappush(self._heap, (time_s, next(self._count), item))

    @property
    def next_s(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def due(self, now_s: float) -> list[Item]:
        """Takes them off."""
        heap, items = self._heap, []
        while heap and heap[0][0] <= now_s:
            items.append(heapq.heappop(heap)[2])
        return items


class Transit(Struct, frozen=True):
    arrival_s: float
    agent: str
    upward: bool  # towards the coordinator
    datagram: bytes


class Links:
    """Every agent's link, both ways. It sits at the coordinator, whose clock is the only one that matters."""

    def __init__(
        self,
        settings: Settings,
        traces: Mapping[str, LinkTrace],
        roles: Iterable[str],
        outages: Callable[[Link], Outages],
    ) -> None:
        self.links, self.outages = {role: settings.link(role) for role in roles}, outages
        self.traces, self.traces_began_s = traces, 0.0
        self.steady = {
            role
            for role, link in self.links.items()
            if not (link.jitter_s or link.loss or link.duplication or outages(link))
        }
        ways = list(itertools.product(self.links, (False, True)))
        self.random = {way: random.Random(f"{settings.seed} {way}") for way in ways}
        self.free_s = dict.fromkeys(ways, 0.0)
        self.in_transit: Agenda[Transit] = Agenda()
        self.lost: Counter[str] = Counter()

    def send(self, agent: str, datagram: bytes, now_s: float, *, upward: bool, free: bool = False) -> None:
        """A `free` datagram stands in for a live run's radio and clock, so it crosses no control link."""
        for arrival_s in [now_s] if free else self.arrivals(agent, len(datagram), now_s, upward=upward):
            self.in_transit.add(arrival_s, Transit(arrival_s, agent, upward, datagram))

    def arrivals(self, agent: str, size_bytes: int, now_s: float, *, upward: bool) -> list[float]:
        """The arrival times of a message that is sent now: none if it is lost, and two if it is duplicated."""
        link, way = self.links.get(agent), (agent, upward)
        if link is None:  # a stranger, who is about to be refused
            return [now_s]
        delay_s, from_s = link.delay_s, max(now_s, self.free_s[way])
        if trace := self.traces.get(agent):
            now_s = self.free_s[way] = from_s + trace.sending_s(8 * size_bytes, max(from_s - self.traces_began_s, 0))
            delay_s = trace.delay_at_s(max(now_s - self.traces_began_s, 0))
        elif link.rate_bps:
            now_s = self.free_s[way] = from_s + 8 * size_bytes / link.rate_bps
        if agent in self.steady:
            return [now_s + delay_s]
        draw, arrivals = self.random[way].random, []
        for _ in range(1 + (draw() < link.duplication)):
            # Jitter is drawn per message, so messages overtake each other.
            arrival_s = now_s + max(delay_s + link.jitter_s * (2 * draw() - 1), 0)
            if draw() < link.loss or any(start <= arrival_s and now_s < end for start, end in self.outages(link)):
                self.lost[agent] += 1
            else:
                arrivals.append(arrival_s)
        return arrivals

    def least_s(self, agent: str) -> float:
        link, trace = self.links[agent], self.traces.get(agent)
        return max((trace.least_delay_s if trace else link.delay_s) - link.jitter_s, 0)

    def longest_s(self, agent: str, size_bytes: int) -> float:
        """The most that a message takes over an idle link, at its mean bit rate."""
        link, trace = self.links[agent], self.traces.get(agent)
        delay_s, rate_bps = (trace.most_delay_s, trace.mean_rate_bps) if trace else (link.delay_s, link.rate_bps)
        return delay_s + link.jitter_s + (8 * size_bytes / rate_bps if rate_bps else 0)

    def delivery_s(
        self, agent: str, size_bytes: int, now_s: float, *, upward: bool, patience_s: float, until_s: float = math.inf
    ) -> float:
        """When a message gets through that is sent again after each round trip and `patience_s` of silence."""
        while now_s <= until_s:
            if arrivals := self.arrivals(agent, size_bytes, now_s, upward=upward):
                return min(arrivals)
            now_s += self.longest_s(agent, size_bytes) + self.longest_s(agent, 0) + patience_s
        return math.inf

    def round_trip_s(
        self, agent: str, down_bytes: int, up_bytes: int, now_s: float, work_s: float, patience_s: float
    ) -> float:
        """The time that an order and its answer spend on the link, if `work_s` lies between them."""
        arrived_s = self.delivery_s(agent, down_bytes, now_s, upward=False, patience_s=patience_s)
        back_s = self.delivery_s(agent, up_bytes, arrived_s + work_s, upward=True, patience_s=patience_s)
        return max(back_s - work_s - now_s, 0)
