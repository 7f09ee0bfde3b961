"""DRM's exchange in a live run: each platform sends its terms and prices to its neighbours, and keeps their newest."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from msgspec import Meta

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.config.size_limits import MAX_BANDS
from drm_emulator.live.action import Message, Transmission
from drm_emulator.live.controller import Controller
from drm_emulator.live.letters import Letter, Sealed, opened
from drm_emulator.live.observation import Observation
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.air import powers
from drm_emulator.spec.terms import rounded
from drm_emulator.wire.messages import Finite, Note, Terms, WireStruct
from drm_emulator.wire.notes import unpack_note


class Announcement(WireStruct, kw_only=True):
    """What a platform tells the others in a live run. Each field has one band's values after the other's."""

    terms: Terms
    sums: Annotated[tuple[Finite, ...], Meta(max_length=8 * MAX_BANDS)] = ()
    notes: tuple[Note, ...] = ()  # of a user's solver


class News(NamedTuple):
    """What a platform has to announce."""

    terms: Terms
    sums: tuple[float, ...] = ()
    notes: Sequence[Mapping[str, bytes]] = ()  # by band and receiver; the one without a name is for all the others


class Read(NamedTuple):
    said: Announcement
    sizes: tuple[int, ...]  # of the receivers in each slot
    totals: FloatArray  # by band


@lru_cache(maxsize=256)
def _read(body: bytes, bands: int) -> Read | None:
    """Platforms that share a process get the same letters, and unpack each only once."""
    said = opened(body, Announcement)
    if any(len(shape) != 2 or shape[0] % bands for shape in said.terms.shapes):
        return None
    slots = said.terms.first_slot, said.terms.second_slot
    sums = [slot.reshape(bands, len(slot) // bands, slot.shape[1]).sum(axis=1) for slot in slots]
    return Read(said, tuple(slot.shape[1] for slot in slots), np.hstack(sums))


def _common(theirs: IntArray, ours: IntArray) -> tuple[IntArray, IntArray]:
    return np.intersect1d(theirs, ours, assume_unique=True, return_indices=True)[1:]


class Exchange:
    """Sends a platform's terms and prices to its neighbours, and keeps the newest of theirs."""

    def __init__(self, controller: Controller) -> None:
        context, peers = controller.context, controller.neighbours
        layout, part, settings = context.spec.layout, context.part, context.spec.settings
        # For the solver, the terms of frame 0's answer hold until the peers have spoken.
        first = [start.request.external for start in context.warm_starts]
        if context.schedules or not first:
            first = [ExternalTerms.silent(context.local)] * context.spec.bands
        self.context, context.heard_prices = context, self.device_prices
        self.peers, self.noise_w, self.message_s = tuple(peers), context.spec.noise_w, context.time.message_s
        self.bands = context.spec.bands
        self.devices, devices = len(part.devices), len(layout.device_platform)
        own, others = (
            np.append(each[0], devices + each[1])
            for each in ((part.devices, part.pairs), (part.other_devices, part.other_pairs))
        )
        self.places = {}  # for each peer: where its terms and its prices lie among its own and among ours
        for name in peers:
            peer = layout.parts[name]
            reached, priced = (
                np.append(peer.other_devices, devices + peer.other_pairs),
                np.append(peer.devices, devices + peer.pairs),
            )
            self.places[name] = (
                len(peer.other_devices),
                len(peer.other_pairs),
                len(priced),
                _common(reached, own),
                _common(priced, others),
            )
        self.first_w = [np.concatenate([each.interference_w, each.relay_interference_w]) for each in first]
        self.heard_w, self.row = (
            np.zeros((len(peers), self.bands, len(own))),
            {name: row for row, name in enumerate(peers)},
        )
        self.first_per_w = [each.price_per_w for each in first]
        self.told_per_w = np.full((self.bands, len(others)), np.nan)  # those of the live run, by band
        self.silent, self.unread = set(peers), list[Message]()
        self.sums: dict[str, tuple[float, ...]] = {}
        self.notes: dict[str, tuple[bytes, ...]] = {}
        # By default it speaks about as often as word can get to its farthest peer.
        farthest_s = max((context.spec.link(name).delay_s for name in peers), default=0)
        usual_s = context.spec.link(context.role).delay_s + farthest_s
        self.every_s = usual_s if settings.exchange.every_s is None else settings.exchange.every_s
        self.next_s = 0.0

    def receive(self, inbox: Sequence[Message]) -> None:
        """Call it in each frame."""
        self.unread += [each for each in inbox if isinstance(each.content, Sealed) and each.sender in self.row]

    def read(self, by_s: float) -> list[Message]:
        """Takes up each peer's newest message that has arrived by then, and returns those."""
        if not self.unread:
            return []
        waiting = sorted(self.unread, key=lambda each: each.sent_s)
        newest = {each.sender: each for each in waiting if each.arrived_s <= by_s}
        self.unread = [each for each in waiting if each.arrived_s > by_s]
        return [each for each in newest.values() if self._take_up(each)]

    def _take_up(self, message: Message) -> bool:
        devices, pairs, priced, (sent, heard), (asked, paid) = self.places[message.sender]
        if not (read := _read(message.content.body, self.bands)) or read.sizes != (devices, pairs):
            return False
        said, prices = read.said, read.said.terms.prices
        self.heard_w[self.row[message.sender]][:, heard] = read.totals[:, sent] * self.noise_w
        if prices is not None and prices.shape == (self.bands * priced,):
            self.told_per_w[:, paid] = prices.reshape(self.bands, priced)[:, asked] / self.noise_w
        self.silent.discard(message.sender)
        self.sums[message.sender] = said.sums
        self.notes[message.sender] = said.notes
        return True

    @property
    def announced_w(self) -> FloatArray:
        """The interference that the others have announced, by band: at its own devices, and then at its weak ones in
        the second slot.
        """
        return self.heard_w.sum(axis=0)

    def external(self, band: int) -> ExternalTerms:
        total_w, told_per_w, price_per_w = self.announced_w[band], self.told_per_w[band], self.first_per_w[band]
        if self.silent:
            total_w = np.maximum(total_w, self.first_w[band])
        if price_per_w is not None:
            price_per_w = np.where(np.isnan(told_per_w), price_per_w, told_per_w)
        return ExternalTerms(total_w[: self.devices], total_w[self.devices :], price_per_w)

    def device_prices(self) -> FloatArray | None:
        """The others' prices at their devices, as a mean over the bands."""
        told_per_w = self.told_per_w[:, : len(self.context.part.other_devices)]
        return None if np.isnan(told_per_w).all() else np.nan_to_num(told_per_w).mean(axis=0)

    def messages(self, band: int) -> dict[str, Any]:
        return {name: unpack_note(each[band]) for name, each in self.notes.items() if band < len(each) and each[band]}

    def all_sums(self, own: tuple[float, ...], band: int) -> tuple[float, ...]:
        """The objective's, over itself and its peers."""
        told = (self.sums.get(name, ()) for name in self.peers)
        parts = [own, *(each[band * len(each) // self.bands : (band + 1) * len(each) // self.bands] for each in told)]
        return tuple(map(sum, zip(*filter(None, parts), strict=False)))

    def due(self, seen: Observation, time_s: float) -> bool:
        """Whether it is time to announce. It never is where another controller has replaced the messages."""
        return bool(self.peers) and time_s >= self.next_s and seen.decided.outbox is None

    def announce(self, news: News, time_s: float) -> list[Letter]:
        self.next_s = time_s + self.every_s * (1 - 1e-9)
        named = list(dict.fromkeys(name for of_band in news.notes for name in of_band if name in self.row))
        groups = {name: (name,) for name in named} | {"": tuple(name for name in self.peers if name not in named)}
        letters = []
        for name, to in groups.items():
            notes = tuple(of_band.get(name, of_band.get("", b"")) for of_band in news.notes)
            said = Announcement(terms=news.terms, sums=news.sums, notes=notes if any(notes) else ())
            letters += [Letter.of(said, to, time_s + self.message_s)] if to else []
        return letters

    def news_of(self, seen: Observation, beams: Transmission, prices: FloatArray | None = None) -> News:
        """The terms that any beams cause in this frame, with a price per W at each of its own devices."""
        context, channels, part = self.context, seen.channels, self.context.part
        sent = powers(channels.h, channels.g, beams.plan.q, beams.plan.relay_w)
        slots = [sent.first_slot.sum(axis=1)[:, part.other_devices], sent.second_slot.sum(axis=1)[:, part.other_pairs]]
        if prices is not None:
            prices = np.tile(np.append(prices * self.noise_w, np.zeros(len(part.pairs))), self.bands)
        return News(rounded([each / self.noise_w for each in slots], prices, context.spec.exchange))
