"""DRM's exchange in a live run: each platform sends its terms and prices to its neighbours, and keeps their newest."""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import Annotated, Any, NamedTuple

import numpy as np
from msgspec import Meta

from drm_emulator.arrays import FloatArray, IntArray, power_of
from drm_emulator.config.size_limits import MAX_BANDS
from drm_emulator.live.action import Message, Transmission
from drm_emulator.live.controller import Controller
from drm_emulator.live.letters import Letter, Sealed, opened
from drm_emulator.live.observation import Observation
from drm_emulator.network.view import ExternalTerms, Part
from drm_emulator.spec.terms import rounded
from drm_emulator.wire.messages import Finite, Note, Terms, WireStruct
from drm_emulator.wire.notes import unpack_note

_SENT_S = attrgetter("sent_s")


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
    sizes: tuple[int, ...]  # of the receivers in each slot, and of all its prices
    numbers: FloatArray  # the terms of the first slot and of the second, as sums by band, and then the prices


@lru_cache(maxsize=256)
def _read(body: bytes, bands: int) -> Read | None:
    """Platforms that share a process get the same letters, and unpack each only once."""
    said = opened(body, Announcement)
    first, second, prices = said.terms.first_slot, said.terms.second_slot, said.terms.prices
    if first.ndim != 2 or second.ndim != 2 or len(first) % bands or len(second) % bands:
        return None
    if not len(first) == len(second) == bands:
        first, second = (slot.reshape(bands, len(slot) // bands, slot.shape[1]).sum(axis=1) for slot in (first, second))
    prices = np.zeros(0) if prices is None else prices
    return Read(
        said, (first.shape[1], second.shape[1], prices.size), np.concatenate([first, second, prices], axis=None)
    )


class Places(NamedTuple):
    """Where a peer's numbers go. Those of its terms come first."""

    sizes: tuple[int, int, int]
    theirs: IntArray
    ours: IntArray
    terms: int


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
        self.devices, own, others = len(part.devices), part.receivers(), part.receivers(own=False)
        # In units of the noise power: each peer's terms, and then the prices, by band. NaN is a price not yet heard.
        terms = len(peers) * self.bands * len(own)
        self.numbers = np.append(np.zeros(terms), np.full(self.bands * len(others), np.nan))
        self.heard = self.numbers[:terms].reshape(len(peers), self.bands, len(own))
        self.told = self.numbers[terms:].reshape(self.bands, len(others))
        self.told_at_devices = self.told[:, : len(part.other_devices)]
        self.places = {name: self._places(row, layout.parts[name], own, others) for row, name in enumerate(peers)}
        context.on_handover.append(self._place_again)
        self.first_w = [np.concatenate([each.interference_w, each.relay_interference_w]) for each in first]
        self.first_per_w = [each.price_per_w for each in first]
        self.unread: list[Message] = []
        self.said: dict[str, Announcement] = {}
        # By default it speaks about as often as word can get to its farthest peer.
        farthest_s = max((context.spec.link(name).delay_s for name in peers), default=0)
        usual_s = context.spec.link(context.role).delay_s + farthest_s
        self.every_s = usual_s if settings.exchange.every_s is None else settings.exchange.every_s
        self.next_s = 0.0

    def _place_again(self, changed: Collection[str]) -> None:
        part, parts = self.context.part, self.context.spec.layout.parts
        self.unread = [each for each in self.unread if each.sender not in changed]
        for row, name in enumerate(self.peers):
            if name in changed:
                self.places[name] = self._places(row, parts[name], part.receivers(), part.receivers(own=False))

    def _places(self, row: int, peer: Part, own: IntArray, others: IntArray) -> Places:
        band, devices, pairs = np.arange(self.bands)[:, None], len(peer.other_devices), len(peer.other_pairs)
        (sent, heard), (asked, paid) = (
            _common(peer.receivers(own=False), own),
            _common(priced := peer.receivers(), others),
        )
        terms = np.where(sent < devices, band * devices + sent, (self.bands - 1) * devices + band * pairs + sent)
        theirs = terms, self.bands * (devices + pairs) + band * len(priced) + asked
        ours = (row * self.bands + band) * len(own) + heard, self.heard.size + band * len(others) + paid
        return Places((devices, pairs, self.bands * len(priced)), np.append(*theirs), np.append(*ours), terms.size)

    def receive(self, inbox: Sequence[Message]) -> None:
        """Call it in each frame."""
        for message in inbox:
            if isinstance(message.content, Sealed) and message.sender in self.places:
                self.unread.append(message)

    def read(self, by_s: float) -> list[Message]:
        """Takes up each peer's newest message that has arrived by then, and returns those."""
        if not self.unread:
            return []
        waiting, self.unread, newest = sorted(self.unread, key=_SENT_S), [], {}
        for message in waiting:
            if message.arrived_s <= by_s:
                newest[message.sender] = message
            else:
                self.unread.append(message)
        return list(filter(self._take_up, newest.values()))

    def _take_up(self, message: Message) -> bool:
        sizes, theirs, ours, terms = self.places[message.sender]
        if not (read := _read(message.content.body, self.bands)) or read.sizes[:2] != sizes[:2]:
            return False
        if read.sizes != sizes:  # it has no prices
            theirs, ours = theirs[:terms], ours[:terms]
        self.numbers[ours], self.said[message.sender] = read.numbers[theirs], read.said
        return True

    @property
    def announced_w(self) -> FloatArray:
        """The interference that the others have announced, by band: at its own devices, and then at its weak ones in
        the second slot.
        """
        return np.add.reduce(self.heard) * self.noise_w

    def external(self, band: int) -> ExternalTerms:
        total_w, told, price_per_w = self.announced_w[band], self.told[band], self.first_per_w[band]
        if len(self.said) < len(self.peers):
            total_w = np.maximum(total_w, self.first_w[band])
        if price_per_w is not None:
            price_per_w = np.where(np.isnan(told), price_per_w, told / self.noise_w)
        return ExternalTerms(total_w[: self.devices], total_w[self.devices :], price_per_w)

    def device_prices(self) -> FloatArray | None:
        """The others' prices at their devices, as a mean over the bands."""
        told = self.told_at_devices
        return None if np.isnan(told).all() else np.nan_to_num(told).mean(axis=0) / self.noise_w

    def messages(self, band: int) -> dict[str, Any]:
        notes = {name: each.notes[band] for name, each in self.said.items() if band < len(each.notes)}
        return {name: unpack_note(note) for name, note in notes.items() if note}

    def all_sums(self, own: tuple[float, ...], band: int) -> tuple[float, ...]:
        """The objective's, over itself and its peers."""
        told = (self.said[name].sums for name in self.peers if name in self.said)
        parts = [own, *(each[band * len(each) // self.bands : (band + 1) * len(each) // self.bands] for each in told)]
        return tuple(map(sum, zip(*filter(None, parts), strict=False)))

    def due(self, seen: Observation, time_s: float) -> bool:
        """Whether it is time to announce. It never is where another controller has replaced the messages."""
        return bool(self.peers) and time_s >= self.next_s and seen.decided.outbox is None

    def announce(self, news: News, time_s: float) -> list[Letter]:
        self.next_s = time_s + self.every_s * (1 - 1e-9)
        if not any(news.notes):
            return [Letter.of(Announcement(terms=news.terms, sums=news.sums), self.peers, time_s + self.message_s)]
        named = list(dict.fromkeys(name for of_band in news.notes for name in of_band if name in self.places))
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
        first_w = power_of(beams.plan.q @ channels.h[:, part.other_devices].conj().swapaxes(1, 2))
        second_w = power_of(channels.g[:, :, part.other_pairs]) * beams.plan.relay_w[:, :, None]
        slots = [first_w.sum(axis=1), second_w.sum(axis=1)]
        if prices is not None:
            prices = np.tile(np.append(prices * self.noise_w, np.zeros(len(part.pairs))), self.bands)
        return News(rounded([each / self.noise_w for each in slots], prices, context.spec.exchange))
