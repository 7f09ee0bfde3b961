"""Emulated control links: delay, jitter, loss, duplication, a bit rate and outages, all seeded."""

import heapq
import itertools
import random
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from drm_emulator.config.settings import Settings


class Transit(NamedTuple):
    arrival_s: float
    order: int
    agent: str
    upward: bool  # towards the coordinator
    datagram: bytes


class Links:
    """Every agent's link, both ways. It sits at the coordinator, whose clock is the only one that matters."""

    def __init__(self, settings: Settings, roles: tuple[str, ...]) -> None:
        self.links = {role: settings.link(role) for role in roles}
        ways = list(itertools.product(roles, (False, True)))
        self.random = {way: random.Random(f"{settings.seed} {way}") for way in ways}
        self.free_s = dict.fromkeys(ways, 0.0)
        self.in_transit: list[Transit] = []
        self.order = itertools.count()
        self.lost: Counter[str] = Counter()

    def send(self, agent: str, datagram: bytes, now_s: float, *, upward: bool) -> None:
        for arrival_s in self._arrivals(agent, len(datagram), now_s, upward):
            heapq.heappush(self.in_transit, Transit(arrival_s, next(self.order), agent, upward, datagram))

    def _arrivals(self, agent: str, size_bytes: int, now_s: float, upward: bool) -> Iterator[float]:
        link, way = self.links.get(agent), (agent, upward)
        if link is None:  # a stranger, who is about to be refused
            yield now_s
            return
        if link.rate_bps:
            now_s = self.free_s[way] = max(now_s, self.free_s[way]) + 8 * size_bytes / link.rate_bps
        draw = self.random[way].random
        for _ in range(1 + (draw() < link.duplication)):
            # Jitter is drawn per datagram, so datagrams overtake each other.
            arrival_s = now_s + max(link.delay_s + link.jitter_s * (2 * draw() - 1), 0)
            if draw() < link.loss or any(start <= arrival_s and now_s < end for start, end in link.outages_s):
                self.lost[agent] += 1
            else:
                yield arrival_s

    @property
    def next_arrival_s(self) -> float:
        return self.in_transit[0].arrival_s if self.in_transit else float("inf")

    def arrived(self, now_s: float) -> Iterator[Transit]:
        while self.next_arrival_s <= now_s:
            yield heapq.heappop(self.in_transit)
