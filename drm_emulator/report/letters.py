"""A live run's letters as rows: what each says, and when it arrived."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.delivery.events import ACCEPTED, CONTROL
from drm_emulator.errors import RunError
from drm_emulator.handover.messages import Step
from drm_emulator.live.letters import Letter, Received, opened
from drm_emulator.live.time_split import Vote
from drm_emulator.network.view import COORDINATOR
from drm_emulator.parts.claims import Claimed
from drm_emulator.parts.exchange import Announcement
from drm_emulator.parts.remote import Download, Upload
from drm_emulator.report.log_rows import Logged, Row
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.notes import unpack_note

LETTER_COLUMNS = ("id", "protocol", "frame", "sent_ms", "sender", "to", "arrived_ms", "bytes", "content")
LETTER_TERM_COLUMNS = (*LETTER_COLUMNS[:5], "band", "slot", "to_device", "power_dbm")
STRONGEST = 4  # terms and prices in a row's text; its JSON has all
LONGEST_CONTENT = 500


def content_of(letter: Letter | Received) -> Any:
    """A user's message as it was sent, or one of ours. Raises RunError if it does not decode."""
    if letter.own:
        return unpack_note(letter.body)
    if letter.handover:
        return opened(letter.body, Step)
    if COORDINATOR in getattr(letter, "to", ()):
        return opened(letter.body, Vote)
    for kind in (Announcement, Claimed, Upload):
        try:
            return opened(letter.body, kind)
        except RunError:
            continue  # no letter's fields fit two kinds, and the last kind's failure is raised
    return opened(letter.body, Download)


def _slots(said: Announcement, sender: str, spec: RunSpec) -> Iterator[tuple[IntArray, FloatArray]]:
    """Each slot's receiving devices, and the power at them by band, in units of the noise power."""
    part, weak = spec.layout.parts[sender], spec.layout.pairs[:, 1]
    for devices, terms in (
        (part.other_devices, said.terms.first_slot),
        (weak[part.other_pairs], said.terms.second_slot),
    ):
        if terms.ndim != 2 or len(terms) % spec.bands or terms.shape[1] != len(devices):
            raise RunError("a letter's terms do not fit its sender's neighbours")
        yield devices, terms.reshape(spec.bands, len(terms) // spec.bands, len(devices)).sum(axis=1)


def _dbm(power: float, spec: RunSpec) -> float:
    return round(10 * math.log10(power) + spec.noise_dbm, 2)


def _announced(said: Announcement, sender: str, spec: RunSpec) -> Row:
    """By device, as means over the bands. Zeros are left out."""
    fields: Row = {}
    for key, (devices, powers) in zip(("terms_dbm", "relay_terms_dbm"), _slots(said, sender, spec), strict=True):
        pairs = zip(devices.tolist(), powers.mean(axis=0).tolist(), strict=True)
        fields[key] = {device: _dbm(power, spec) for device, power in pairs if power}
    if said.terms.prices is not None:
        fields["prices"] = _by_device(said.terms.prices, sender, spec)
    return fields | ({"notes": [repr(unpack_note(note)) for note in said.notes if note]} if said.notes else {})


def _claimed(said: Claimed, sender: str, spec: RunSpec, most: int | None) -> Row:
    """Each claim as its first and last frame, or as none if it is taken back."""
    claims = {device: [said.frame, said.frame + frames - 1] if frames else [] for device, frames, _ in said.claims}
    fields: Row = {"claims": claims, "claim_prices": {device: 10 ** (db / 10) for device, n, db in said.claims if n}}
    spans = [f"{device}:{'-'.join(map(str, span)) or 'none'}" for device, span in claims.items()]
    parts = [f"claims for frames {' '.join(spans)}"] if spans else []
    if said.prices is not None:
        fields["prices"] = _by_device(said.prices, sender, spec)
        parts.append(f"prices {_strongest(fields['prices'], '.3g', most)}")
    return {"content": "; ".join(parts), **fields}


def _by_device(prices: FloatArray, sender: str, spec: RunSpec) -> dict[int, float]:
    own, means = spec.layout.parts[sender].devices.tolist(), prices.reshape(spec.bands, -1).mean(axis=0).tolist()
    return {device: float(f"{price:.4g}") for device, price in zip(own, means, strict=False) if price}


def _strongest(values: dict[int, float], form: str, most: int | None) -> str:
    listed = [f"{device}:{values[device]:{form}}" for device in sorted(values, key=values.__getitem__, reverse=True)]
    return " ".join(listed[:most]) + (f" (+{len(listed) - most})" if most and len(listed) > most else "") or "none"


def described(letter: Letter | Received, sender: str, spec: RunSpec, *, whole: bool = False) -> Row:
    """Its `content` as a line of text, and for terms and prices also their numbers."""
    content, most = content_of(letter), None if whole else STRONGEST
    if letter.own:
        with np.printoptions(precision=4, threshold=10**9 if whole else 20):
            return {"content": " ".join(repr(content).split())[: None if whole else LONGEST_CONTENT]}
    if isinstance(content, Step):
        source, target = (spec.layout.platform_names[each] for each in (content.source, content.target))
        devices = " and ".join(map(str, spec.layout.with_partner(content.device)))
        return {"content": f"handover of device {devices} from {source} to {target}: {content.kind}"}
    if isinstance(content, Vote):
        losses = (f"{each.nu:g}:{loss:.3g}" for each, loss in zip(spec.passes, content.loss.tolist(), strict=False))
        return {"content": f"vote, as the loss at each nu {' '.join(losses)}"}
    if isinstance(content, Claimed):
        return _claimed(content, sender, spec, most)
    if isinstance(content, Upload):
        extras = [name for name, sent in (("queues", content.queues), ("turns", content.had)) if sent is not None]
        rows, columns = content.csi.h.values.shape
        return {"content": ", ".join([f"{rows} x {columns} channels of frame {content.csi.frame}", *extras])}
    if isinstance(content, Download):
        served = int(content.beams.q.values.any(axis=1).sum())
        said = f"{served} beams at nu {content.nu:g}, for the channels of frame {content.frame}"
        return {"content": said + (f", to be used from frame {content.first_frame}" if content.first_frame else "")}
    fields = _announced(content, sender, spec)
    parts = [f"terms in dBm {_strongest(fields['terms_dbm'], '.1f', most)}"]
    parts += [f"relays' {_strongest(fields['relay_terms_dbm'], '.1f', most)}"] if fields["relay_terms_dbm"] else []
    parts += [f"prices {_strongest(fields['prices'], '.3g', most)}"] if "prices" in fields else []
    parts += [f"notes {' '.join(fields['notes'])}"[: None if whole else LONGEST_CONTENT]] if "notes" in fields else []
    return {"content": "; ".join(parts), **fields}


def _head(logged: Logged, letter: Letter, spec: RunSpec) -> Row:
    frame = int(letter.sent_s / spec.settings.motion.frame_s + 1e-9) + 1
    entry, sent_ms = logged.entry, round(letter.sent_s * 1e3, 6)
    return {"id": logged.id, "protocol": entry.protocol, "frame": frame, "sent_ms": sent_ms, "sender": entry.sender}


def _letters(logged: Logged) -> tuple[Letter, ...]:
    return getattr(logged.body, "letters", ()) if logged.entry.status == ACCEPTED else ()


def letter_term_rows(logged: Logged, device: int | None) -> Iterator[Row]:
    spec = logged.spec
    for letter in _letters(logged):
        with logged.decoding():
            said = content_of(letter)
            slots = list(_slots(said, logged.entry.sender, spec)) if isinstance(said, Announcement) else []
        for slot, (devices, powers) in enumerate(slots, 1):
            for band, column in np.argwhere(powers).tolist():
                if device in (None, target := int(devices[column])):
                    place = {"band": band, "slot": slot, "to_device": target}
                    yield _head(logged, letter, spec) | place | {"power_dbm": _dbm(powers[band, column], spec)}


class Sent:
    """A letter's row, while the log has yet to show all of its arrivals."""

    def __init__(self, row: Row, letter: Letter) -> None:
        self.row, self.letter, self.arrived_ms = row, letter, dict[str, float]()

    def completed(self) -> Row:
        return self.row | {"arrived_ms": [self.arrived_ms.get(name) for name in self.letter.to]}


def letter_rows(log: Iterable[Logged], spec: RunSpec, wanted: Callable[[Logged, Letter], bool]) -> Iterator[Row]:
    """In the order in which they were logged. `arrived_ms` has an entry for each receiver: None if it never came."""
    waiting, protocol = deque[Sent](), ""
    under_way: dict[tuple[str, float], list[Sent]] = {}  # by sender and time
    newest_s: dict[tuple[str, str], float] = {}  # by sender and receiver: when the newest that has come was sent
    # Links keep their order, but for their jitter. So a letter is lost once a clearly later one has come.
    overtaking_s = 4 * max(spec.link(role).jitter_s for role in spec.roles)

    def is_settled(sent: Sent) -> bool:
        sender, lost_s = sent.row["sender"], math.inf if sent.letter.handover else sent.letter.sent_s + overtaking_s
        return all(name in sent.arrived_ms or newest_s.get((sender, name), 0) > lost_s for name in sent.letter.to)

    for logged in log:
        entry = logged.entry
        if entry.protocol not in (protocol, CONTROL):
            yield from (sent.completed() for sent in waiting)
            waiting, under_way, newest_s, protocol = deque(), {}, {}, entry.protocol
        for letter in (each for each in _letters(logged) if wanted(logged, each)):
            with logged.decoding():
                content = described(letter, entry.sender, logged.spec)
            sizes = {"to": " ".join(letter.to), "arrived_ms": None, "bytes": letter.size_bytes}
            waiting.append(sent := Sent(_head(logged, letter, spec) | sizes | content, letter))
            under_way.setdefault((entry.sender, letter.sent_s), []).append(sent)
        for sender, receiver, sent_s, arrived_s, body in _arrivals(logged):
            newest_s[sender, receiver] = max(sent_s, newest_s.get((sender, receiver), 0))
            for sent in under_way.get((sender, sent_s), ()):
                if body in (None, sent.letter.body):
                    sent.arrived_ms.setdefault(receiver, round(arrived_s * 1e3, 6))
        while waiting and is_settled(sent := waiting[0]):
            (alike := under_way[key := (sent.row["sender"], sent.letter.sent_s)]).remove(sent)
            if not alike:
                del under_way[key]
            yield waiting.popleft().completed()
    yield from (sent.completed() for sent in waiting)


def _arrivals(logged: Logged) -> Iterator[tuple[str, str, float, float, bytes | None]]:
    """The sender, receiver, times and body of each letter whose arrival an order tells of."""
    role, order = logged.entry.receiver, logged.body if logged.entry.kind == "order" else None
    for each in getattr(order, "inbox", ()):
        yield each.sender, role, each.sent_s, each.arrived_s, each.body
    for sent_s, arrived_s in getattr(order, "votes_s", ()):
        yield role, COORDINATOR, sent_s, arrived_s, None
