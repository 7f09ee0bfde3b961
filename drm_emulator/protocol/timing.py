"""Time as it would pass with one machine per role, whatever machines really run the roles.

Messages cross their links on paper: with the link's delay and bit rate, and with jitter and losses that the seed draws.
"""

import random
from collections.abc import Iterable

from drm_emulator.config.settings import Settings
from drm_emulator.protocol.calls import Cost
from drm_emulator.protocol.delivery.pacing import repeat_after_s


class LinkTimes:
    def __init__(self, settings: Settings, roles: Iterable[str]) -> None:
        self.settings, self.links = settings, {role: settings.link(role) for role in roles}

    def sending_s(self, name: str, size_bytes: int) -> float:
        rate_bps = self.links[name].rate_bps
        return 8 * size_bytes / rate_bps if rate_bps else 0.0

    def crossing_s(self, name: str, size_bytes: int, which: object) -> float:
        """Until a copy gets through. `which` tells this message from the others on its link."""
        link, sending_s = self.links[name], self.sending_s(name, size_bytes)
        if not (link.loss or link.jitter_s):
            return sending_s + link.delay_s
        draw, waited_s = random.Random(f"{self.settings.seed} {name} {which}").random, 0.0
        while draw() < link.loss:
            waited_s += sending_s + repeat_after_s(self.settings.control, link)
        return waited_s + sending_s + max(link.delay_s + link.jitter_s * (2 * draw() - 1), 0)


class AnswerClock:
    """A round lasts until its last answer has arrived, and the coordinator has dealt with all, one after the other."""

    def __init__(self, links: LinkTimes) -> None:
        self.links, self.now_s = links, 0.0
        self.ordered_s: dict[str, float] = {}
        self.arrivals: list[tuple[float, float]] = []

    def order(self, name: str) -> None:
        self.ordered_s[name] = self.now_s

    def answer(self, name: str, number: int, cost: Cost) -> None:
        down_s = self.links.crossing_s(name, cost.order_bytes, (number, "down"))
        up_s = self.links.crossing_s(name, cost.answer_bytes, (number, "up"))
        self.arrivals.append((self.ordered_s[name] + down_s + cost.coding_s + cost.cpu_s + up_s, cost.coordinator_s))

    def close(self, at_least_s: float = 0.0) -> None:
        self.now_s += at_least_s
        for arrival_s, handling_s in sorted(self.arrivals):
            self.now_s = max(self.now_s, arrival_s) + handling_s
        self.arrivals = []
