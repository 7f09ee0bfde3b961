"""Priced DRM's exchange under a scheduler: a platform says whom it will serve, and the others spare those devices.

Video comes in bursts of a few frames, so a price that is a mean says little about any one frame. A *claim* names a
device, the frames that its queue will take, and what interference costs it then. It begins with the first frame by
which the neighbours can have heard it, and the device waits until then if its deadline allows. Whatever is served
without a claim, such as everything on slow links, goes into a mean price, which is sent after each review. A platform
that hears nothing acts as `local` does. kernel/frame/claims.h keeps the books.
"""

import math
import struct
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from msgspec import Meta

from drm_emulator.arrays import FloatArray
from drm_emulator.live.action import Message
from drm_emulator.live.context import RoleContext
from drm_emulator.live.letters import Letter, Sealed, opened
from drm_emulator.live.observation import Observation
from drm_emulator.parts.platform import Scheduling
from drm_emulator.parts.scheduling.policies import Deadline
from drm_emulator.wire.messages import LOWEST_PRICE_DB, Amounts, Count, Decibels, WireStruct
from drm_emulator.wire.packing import pack_array

# A neighbour gets no claims if they would have to be sent earlier than this:
LEAD_DEADLINE_SHARE, MOST_LEAD_FRAMES = 0.25, 31
MOST_TURN_LEAD_FRAMES = 2  # with full queues, as a turn is given to a channel that is good just then
LETTER_BYTES = 100  # about
SILENT_LETTERS = 5  # after which a neighbour counts as gone


class Claimed(WireStruct, kw_only=True):
    """Prices are in nats per unit of the noise power."""

    frame: Count  # with which its claims begin; they replace what was said of the frames from then on
    claims: tuple[tuple[Count, Annotated[int, Meta(ge=0, le=32)], Decibels], ...] = ()  # a device, its frames and price
    prices: Amounts | None = None  # by band and device: the mean of those that no claim has told


class Lead(NamedTuple):
    """How long before their frames claims must be sent to a neighbour."""

    frames: int
    lost_share: float  # of the letters

    @classmethod
    def to(cls, peer: str, context: RoleContext) -> "Lead":
        time, links = context.time, [context.spec.link(role) for role in (context.role, peer)]
        way_s = sum(each.delay_s + each.jitter_s + 8 * LETTER_BYTES / (each.rate_bps or math.inf) for each in links)
        # It is encoded, passed on, decoded and used, by the middle of its frame.
        frames = (way_s + 3 * time.message_s + time.schedule_s) / context.spec.settings.motion.frame_s - 0.5
        lost = 1 - math.prod(1 - each.loss for each in links)
        return cls(max(math.ceil(frames), 1), lost)


@lru_cache(maxsize=256)
def _read(body: bytes) -> Claimed:
    """Platforms that share a process get the same letters, and unpack each only once."""
    return opened(body, Claimed)


class Claiming:
    """Sends a scheduler's claims and mean prices to the neighbours, and has it pay theirs."""

    def __init__(self, scheduling: Scheduling) -> None:
        self.scheduling, self.context = scheduling, (context := scheduling.context)
        spec, self.compiled, self.peers = context.spec, scheduling.scheduler.compiled, context.neighbours
        scheduling.announced_w, scheduling.trusted = self.compiled.expected_w, True
        context.heard_prices = self.device_prices
        leads = {name: Lead.to(name, context) for name in self.peers}
        self.near = tuple(name for name in self.peers if leads[name].frames <= self._most_lead_frames())
        self.lead = Lead(*map(max, zip(Lead(1, 0), *(leads[name] for name in self.near), strict=True)))
        # A neighbour who does not hear a claim must pay for those frames in the mean price.
        self.unheard_share = self.lead.lost_share if self.near == self.peers else 1.0
        self.every_s = max(spec.exchange.every_s or 0, spec.settings.mac.review_s)
        self.places: dict[str, Any] = {}  # where each neighbour's prices go: the columns among its own, and among ours
        self.newest_s = dict.fromkeys(self.peers, -1.0)  # when the newest letter of each was sent
        self.priced_s: dict[str, float] = {}  # when the last prices came, of those who are not gone
        self.unread: list[Message] = []
        self.next_s, self.is_heard = 0.0, False
        self.usable_s = spec.settings.motion.frame_s / 2 - context.time.message_s - context.time.schedule_s
        self._place(self.peers)
        context.on_handover.append(self._place)

    def _place(self, platforms: Collection[str]) -> None:
        parts, others = self.context.spec.layout.parts, self.context.part.other_devices
        self.unread = [each for each in self.unread if each.sender not in platforms]
        for name in (each for each in self.peers if each in platforms):
            self.places[name] = np.intersect1d(parts[name].devices, others, return_indices=True)[1:]

    def _most_lead_frames(self) -> float:
        spec, policy = self.context.spec, self.scheduling.scheduler.policy
        if not spec.settings.exchange.claims:
            return 0
        if not spec.video:
            return MOST_TURN_LEAD_FRAMES
        most_s = LEAD_DEADLINE_SHARE * spec.video.deadline_s.min() if isinstance(policy, Deadline) else 0
        return min(most_s / spec.settings.motion.frame_s, MOST_LEAD_FRAMES)

    def hear(self, seen: Observation, inbox: Sequence[Message]) -> list[Message]:
        """Call it first in each frame. Returns the messages that have come in time for this frame's beams."""
        if self.near:
            self.compiled.advance(seen.frame, seen.readout)
        if not (inbox or self.unread):
            return []
        waiting, self.unread, read = [*self.unread, *inbox], [], []
        for message in waiting:
            if message.arrived_s > seen.time_s + self.usable_s:
                self.unread.append(message)
            elif isinstance(message.content, Sealed) and message.sent_s > self.newest_s.get(message.sender, math.inf):
                self._take_up(message)
                read.append(message)
        return read

    def _take_up(self, message: Message) -> None:
        said, sender, compiled = _read(message.content.body), message.sender, self.compiled
        self.newest_s[sender] = message.sent_s
        for device, frames, price_db in said.claims if sender in self.near else ():
            compiled.hear_claim(device, said.frame, frames, 10 ** (price_db / 10))
        shape = self.context.spec.bands, len(self.context.spec.layout.parts[sender].devices)
        if said.prices is not None and said.prices.shape == shape:
            theirs, ours = self.places[sender]
            compiled.told_price[:, ours], self.priced_s[sender] = said.prices[:, theirs], message.arrived_s
            self.is_heard |= sender in self.near
            compiled.hear()

    def announce(self, seen: Observation) -> list[Letter]:
        """Call it after the review and before the transmission. It is silent where a controller has other messages."""
        if not self.peers or seen.decided.outbox is not None:
            return []
        claims, prices = self._claims(seen) if self.is_heard and seen.decided.beams is None else (), None
        if seen.time_s >= self.next_s:
            self.next_s, prices = seen.time_s + self.every_s * (1 - 1e-9), self._prices(seen)
            self._forget_the_silent(seen.time_s)
        elif not claims:
            return []
        said = Claimed(frame=seen.frame + self.lead.frames, claims=claims, prices=prices)
        to = self.peers if prices is not None else self._concerned(claims)
        return [Letter.of(said, to, seen.time_s + self.context.time.message_s)] if to else []

    def _concerned(self, claims: Sequence[tuple[int, int, int]]) -> tuple[str, ...]:
        """Under the neighbour rule, only a device's own neighbours can spare it."""
        layout = self.context.spec.layout
        if not layout.neighbours:
            return self.near
        platforms = layout.neighbours.of_devices[[device for device, _, _ in claims]].ravel().tolist()
        names = {layout.platform_names[each] for each in platforms}
        return tuple(name for name in self.near if name in names)

    def _claims(self, seen: Observation) -> tuple[tuple[int, int, int], ...]:
        lead, given = self.lead, seen.decided.priorities
        if self.context.spec.video:
            if given is not None:
                self.compiled.priorities[...] = given
            news = self.compiled.claim(lead.frames, lead.lost_share > 0, self.unheard_share, given is not None)
        elif given is None and self.context.spec.slots.carries_data(frame := seen.frame + lead.frames):
            self.scheduling.next_turns[frame] = self.compiled.priorities[...] = self.scheduling.turns(seen)
            news = self.compiled.claim_turns(lead.frames, self.unheard_share)
        else:
            return ()
        rows = struct.iter_unpack("3d", news)
        return tuple([(int(device), int(frames), _in_db(price)) for device, frames, price in rows])

    def _prices(self, seen: Observation) -> Any:
        self.compiled.sum_up()
        prices = self.compiled.own_price[:, : len(seen.devices)].copy()
        if (given := seen.decided.prices) is not None:
            prices[...] = given * self.context.spec.noise_w
        return pack_array(prices, self.context.spec.exchange.bits, LOWEST_PRICE_DB)

    def _forget_the_silent(self, now_s: float) -> None:
        """Links fail both ways, so a platform that hears no neighbour is not heard either, and claims nothing."""
        for name in [name for name, time_s in self.priced_s.items() if now_s > time_s + SILENT_LETTERS * self.every_s]:
            del self.priced_s[name]
            self.compiled.told_price[:, self.places[name][1]] = np.nan
            self.compiled.hear()
            self.is_heard = any(name in self.priced_s for name in self.near)

    def device_prices(self) -> FloatArray | None:
        """The others' mean prices per W at their devices, as a mean over the bands."""
        told = self.compiled.told_price
        return None if np.isnan(told).all() else np.nan_to_num(told).mean(axis=0) / self.context.spec.noise_w


def _in_db(price: float) -> int:
    return min(max(round(10 * math.log10(price)), -300), 300) if price else 0
