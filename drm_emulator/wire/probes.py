"""Measuring the real links with pings. They pass by the state machines and the emulated links."""

import math
from collections.abc import Iterator, Mapping
from statistics import median
from typing import Annotated

from msgspec import DecodeError, Meta, Struct, msgpack, structs

from drm_emulator.network.real_links import FAR_S, RealLink
from drm_emulator.wire.codec import topic

MARK = b"\xc1"  # after the topic. No msgpack value starts with it, and so no message does
PINGS, PADDED_PINGS = 5, 3
PADDING_BYTES = 12_000  # fits TCP's first window, so its time shows the bit rate and not the slow start
LEAST_FAR_PROBING_S = 0.5  # a busy machine makes a near link look far, but seldom for so long
LEAST_SENDING_S = 0.002  # a shorter time for the padding may be the hosts' own
SPACING_S = 0.001  # between pings that are out at once, lest they measure a queue at the coordinator
REPEAT_S = 1.0
LATER_PINGS_PER_S = 40  # to all far roles together


class Probe(Struct):
    """A ping, or the same sent back with the place that it reached."""

    token: str  # of the process that is meant
    sent_s: float
    padding: bytes = b""
    host: Annotated[str, Meta(max_length=253)] = ""
    machine: Annotated[str, Meta(max_length=64)] = ""


def probe_in(role: str, datagram: bytes) -> Probe | None:
    if not datagram.startswith(head := topic(role) + MARK):
        return None
    try:
        return msgpack.decode(datagram[len(head) :], type=Probe)
    except (DecodeError, UnicodeDecodeError):
        return None  # it is then counted as a malformed message


def _datagram(role: str, probe: Probe) -> bytes:
    return topic(role) + MARK + msgpack.encode(probe)


def echo(role: str, ping: Probe, host: str, machine: str) -> bytes:
    return _datagram(role, structs.replace(ping, host=host, machine=machine))


class Samples:
    """One link's round trips."""

    def __init__(self, *, local: bool) -> None:
        self.local, self.host, self.machine = local, "", ""
        self.bare_s: list[float] = []
        self.padded_s: list[float] = []
        self.pinged_s = -math.inf  # when the ping that is out was sent

    @property
    def far(self) -> bool:
        return not self.local and min(self.bare_s, default=math.inf) >= FAR_S

    @property
    def has_delay(self) -> bool:
        return len(self.bare_s) >= PINGS and not (self.far and sum(self.bare_s) < LEAST_FAR_PROBING_S)

    @property
    def complete(self) -> bool:
        return self.has_delay and (self.local or len(self.padded_s) >= PADDED_PINGS)

    def link(self) -> RealLink:
        """A near link's slower round trips are its machine's doing, so its least counts."""
        least_s, usual_s = min(self.bare_s), median(self.bare_s)
        sending_s = min(self.padded_s, default=0) - least_s
        shows_rate = sending_s > LEAST_SENDING_S + 2 * (usual_s - least_s)
        rate_bps = 2 * 8 * PADDING_BYTES / sending_s if shows_rate else None
        return RealLink(self.host, self.machine, usual_s if self.far else least_s, least_s, rate_bps, self.far)


class Prober:
    """The coordinator's end. Before the run it pings all roles, and during it the far ones."""

    def __init__(self, roles: tuple[str, ...], *, local: bool) -> None:
        self.samples = {role: Samples(local=local) for role in roles}
        self.queue = dict.fromkeys(roles)  # those that are due a ping, the longest first
        self.out: dict[str, None] = {}
        self.last_ping_s = -math.inf

    def pings(self, tokens: Mapping[str, str], now_s: float) -> Iterator[bytes]:
        """The next ping before the run, if one is due. `tokens` has the roles that are there."""
        for role in [role for role in self.out if now_s >= self.samples[role].pinged_s + REPEAT_S]:
            self.queue[role] = self.out.pop(role)
        if self.out and now_s < self.last_ping_s + SPACING_S:
            return
        if role := next((role for role in self.queue if role in tokens), ""):
            self.out[role], self.last_ping_s = self.queue.pop(role), now_s
            yield self._ping(role, tokens[role], now_s, padded=self.samples[role].has_delay)

    def ahead_of_order(self, role: str, token: str, far_roles: int, now_s: float) -> Iterator[bytes]:
        """A far role is idle just then, so a ping measures its link and not its solver."""
        if now_s >= self.samples[role].pinged_s + far_roles / LATER_PINGS_PER_S:
            yield self._ping(role, token, now_s, padded=False)

    def _ping(self, role: str, token: str, now_s: float, *, padded: bool) -> bytes:
        self.samples[role].pinged_s = now_s
        return _datagram(role, Probe(token, now_s, bytes(PADDING_BYTES * padded)))

    def take(self, role: str, pong: Probe, now_s: float) -> None:
        samples = self.samples[role]
        samples.host, samples.machine = pong.host, pong.machine
        (samples.padded_s if pong.padding else samples.bare_s).append(now_s - pong.sent_s)
        self.out.pop(role, None)
        self.queue.pop(role, None)
        if not samples.complete:
            self.queue[role] = None

    def links(self) -> dict[str, RealLink]:
        return {role: samples.link() for role, samples in self.samples.items() if samples.bare_s}
