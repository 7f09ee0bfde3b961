"""Whom each round waited for, and why. It follows from the log alone."""

from collections import Counter, defaultdict
from typing import Any, NamedTuple

import msgspec

from drm_emulator.delivery.events import LINK, PING, Entry
from drm_emulator.errors import RunError
from drm_emulator.network.real_links import RealLink, Seconds
from drm_emulator.rounds.figures import Slowest
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.messages import Answer


class Wait(NamedTuple):
    """The time from an order to its answer, in parts."""

    link: float  # emulated and real
    compute: float
    host: float  # the rest: its machine was busy with other work, or away

    @property
    def cause(self) -> Any:
        return self._fields[self.index(max(self))]


class Waits:
    def __init__(self, spec: RunSpec) -> None:
        self.measured: dict[str, RealLink] = {}  # before the first round
        self.present: dict[str, RealLink] = {}  # with the latest round trips
        self.emulated = spec.new_links(spec.roles, lambda link: ())
        self.patience_s = spec.settings.control.resend_s
        self.orders: dict[str, Entry] = {}  # the first copy of each role's latest
        self.protocol = ""

    def note(self, entry: Entry) -> None:
        role = entry.receiver
        if entry.kind == "order" and not entry.status:
            self.orders[role] = entry
            if entry.protocol != self.protocol:
                self.protocol, self.emulated.traces_began_s = entry.protocol, entry.time_s
        elif entry.kind in (LINK, PING):
            try:
                if entry.kind == LINK:
                    self.present[role] = self.measured[role] = msgspec.json.decode(entry.status, type=RealLink)
                else:
                    round_trip_s = msgspec.json.decode(entry.status, type=Seconds)
                    self.present[role] = msgspec.structs.replace(self.present[role], round_trip_s=round_trip_s)
            except (msgspec.DecodeError, KeyError):
                raise RunError(f"the logged measurement of {role}'s link is damaged") from None

    def wait_for(self, entry: Entry, answer: Answer, *, free: bool) -> Wait:
        """`entry` is an accepted answer's. `free` ones cross no emulated link."""
        role, work_s = entry.sender, answer.cpu_s + answer.coding_s
        order, link_s = self.orders.get(role, entry), 0.0
        if not free:
            link_s = self.emulated.round_trip_s(role, order.bytes, entry.bytes, order.time_s, work_s, self.patience_s)
        if real := self.present.get(role):
            link_s += real.both_ways_s(order.bytes + entry.bytes)
        waited_s = entry.time_s - order.time_s
        work_s = min(work_s, waited_s)
        return Wait(min(link_s, waited_s - work_s), work_s, max(waited_s - work_s - link_s, 0))


class LastAnswers:
    """The waits for the answers that ended a protocol's rounds."""

    def __init__(self) -> None:
        self.waits: dict[str, list[Wait]] = defaultdict(list)

    def add(self, role: str, wait: Wait) -> None:
        self.waits[role].append(wait)

    def slowest(self) -> Slowest | None:
        """The role that was waited for the longest."""
        waited_s = Counter({role: sum(map(sum, waits)) for role, waits in self.waits.items()})
        for role, time_s in waited_s.most_common(1):
            cause = Wait(*map(sum, zip(*self.waits[role], strict=True))).cause
            rounds = len(self.waits[role]), sum(map(len, self.waits.values()))
            return Slowest(role, *rounds, time_s / (waited_s.total() or 1), cause)
        return None
