"""A message log as rows: one per message, one per interference term, or one per round."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from drm_emulator.delivery.events import ACCEPTED, CONTROL, Entry
from drm_emulator.delivery.waits import Waits
from drm_emulator.errors import InputError, RunError
from drm_emulator.network.view import COORDINATOR
from drm_emulator.records.message_log import CUT, LogReader, logged_body
from drm_emulator.rounds.handover_stages import Reassign
from drm_emulator.rounds.stages import Settle
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.spec.terms import Place
from drm_emulator.wire import codec
from drm_emulator.wire.messages import Answer, Body, Order, Terms

Row = dict[str, Any]
HEAD = ("id", "time_s", "protocol", "round", "sender", "receiver", "kind")
MESSAGE_COLUMNS = (*HEAD, "bytes", "status", "stage", "nu", "promised", "delivered", "cpu_s", "used", "air")
TERM_COLUMNS = (*HEAD, "source", "slot", "from_device", "to_device", "power_dbm", "equation")
ROUND_COLUMNS = (
    "protocol",
    "round",
    "stage",
    "nu",
    "promised",
    "messages",
    "resent",
    "bytes",
    "slowest",
    "waited_s",
    "for",
    "cpu_s",
    "stale",
)


@dataclass(frozen=True)
class Logged:
    id: int
    entry: Entry
    path: Path  # of the log
    spec: RunSpec  # with the layout that holds for it, after its protocol's handovers so far

    @cached_property
    def body(self) -> Body | None:
        """None for a decision of the coordinator, and for a message that it dropped."""
        with self.decoding():
            return logged_body(self.entry) if self.entry.datagram else None

    @contextmanager
    def decoding(self) -> Iterator[None]:
        try:
            yield
        except (codec.BadDatagramError, RunError) as error:
            raise InputError(f"{self.path}: message {self.id} does not decode ({error}). Copy it again.") from None

    def head(self) -> Row:
        return {
            "id": self.id,
            **{key: getattr(self.entry, key) for key in HEAD[1:]},
            "time_s": round(self.entry.time_s, 6),
        }


def logged_in(log: LogReader, entries: Iterable[Entry] | None = None) -> Iterator[Logged]:
    """`entries` are the log's, if they are to be read in another way."""
    specs, rounds = dict[str, RunSpec](), dict[str, int]()  # by protocol, as of its last handover
    for number, entry in enumerate(log if entries is None else entries):
        yield (logged := Logged(number, entry, log.path, specs.get(entry.protocol, log.spec)))
        # Most orders are never decoded, so it looks for the field's name first.
        is_new = entry.kind == "order" and b"moves" in entry.datagram and entry.round > rounds.get(entry.protocol, 0)
        if is_new and isinstance(order := logged.body, Reassign):
            if not order.are_within(logged.spec):
                raise InputError(f"{log.path}: message {number} hands over a device that it has not. Copy it again.")
            specs[entry.protocol], rounds[entry.protocol] = logged.spec.after(order.moves), entry.round


def _log_rate(body: Body | None, key: str) -> float | None:
    return share.reported_log_rate if (share := getattr(body, key, None)) else None


def _message_row(logged: Logged) -> Row:
    body = logged.body
    row = logged.head() | {"bytes": logged.entry.bytes, "status": logged.entry.status}
    row |= {key: getattr(body, key, None) for key in ("stage", "nu")}
    # A settlement stays at its point, so it alone knows in its own round what that delivers.
    delivered = _log_rate(body, "delivered") if row["stage"] == Settle.name else None
    row |= {"promised": _log_rate(body, "promised"), "delivered": delivered}
    row |= {"cpu_s": getattr(body, "cpu_s", None), "used": list(getattr(body, "used", ())) or None}
    return row | {"air": is_free(body) or None}


def is_free(body: Body | None) -> bool:
    """Whether it stands in for the radio and the clock, and costs nothing."""
    return getattr(Order.stages.get(getattr(body, "stage", "")), "free", False)


def message_rows(log: Iterable[Logged], spec: RunSpec, wanted: Callable[[Logged], bool]) -> Iterator[Row]:
    """What a point delivers is told in its sender's next answer, so an update's row waits for that."""
    rows, unmeasured, protocol = deque[Row](), dict[str, Row](), ""
    for logged in log:
        entry = logged.entry
        if entry.protocol not in (protocol, CONTROL) or entry.kind in (CUT, "lost"):
            unmeasured, protocol = {}, entry.protocol
        if entry.kind == "order" and not entry.status and (row := unmeasured.get(entry.receiver)):
            order = logged.body.fields() if logged.body else {}
            if order.get("best") is not None or set(order.get("used", ())) - {0, row["round"]}:
                del unmeasured[entry.receiver]  # it goes back to another point, or hears stale terms
        elif entry.status == ACCEPTED and (row := unmeasured.pop(entry.sender, None)):
            row["delivered"] = _log_rate(logged.body, "delivered")
        if wanted(logged):
            rows.append(row := _message_row(logged))
            moved = entry.status == ACCEPTED and row["promised"] is not None and entry.protocol in spec.protocols
            if moved and spec.protocols[entry.protocol].measures_its_points:
                unmeasured[entry.sender] = row
        while rows and unmeasured.get(rows[0]["sender"]) is not rows[0]:
            yield rows.popleft()
    yield from rows


class TermRows:
    """Names each entry of a message's matrices: whose message it is, where it arrives, and its equation."""

    def __init__(self, spec: RunSpec) -> None:
        self._take_up(spec)

    def _take_up(self, spec: RunSpec) -> None:
        self.spec, self.routing, layout = spec, spec.routing, spec.layout
        parts = [layout.parts[name] for name in layout.platform_names]
        senders = [[part.devices for part in parts], [layout.pairs[part.pairs, 0] for part in parts]]
        summed = spec.settings.exchange.summed or self.routing.pooled
        self.row_device = [[None] * len(parts) if summed else np.concatenate(slot).tolist() for slot in senders]
        self.column_device = [list(range(len(layout.device_platform))), layout.pairs[:, 1].tolist()]
        self.weak = set(self.column_device[1])

    def placed(self, logged: Logged) -> tuple[Terms, Place] | None:
        """The terms that a message carries, if they are a round's."""
        entry, terms = logged.entry, getattr(logged.body, "terms", None)
        if not terms or entry.protocol == CONTROL:
            return None
        if logged.spec is not self.spec:
            self._take_up(logged.spec)
        sent = entry.sender != COORDINATOR
        place = self.routing.sent.get(entry.sender) if sent else self.routing.received.get(entry.receiver)
        return (terms, place) if place and place.fits(terms) else None

    def __call__(self, logged: Logged, device: int | None = None) -> Iterator[Row]:
        if not (placed := self.placed(logged)):
            return
        (terms, place), layout, head = placed, self.spec.layout, logged.head()
        for slot, matrix in enumerate((terms.first_slot, terms.second_slot)):
            for i, j in np.argwhere(matrix).tolist():
                row = place.rows[slot][i]
                source, target = self.row_device[slot][row], self.column_device[slot][place.columns[slot][j]]
                if device is not None and device not in (source, target):
                    continue
                name = layout.platform_names[self.routing.row_platform[slot][row]]
                if self.routing.pooled:
                    name = "neighbours" if logged.entry.sender == COORDINATOR else logged.entry.sender
                number = 3 if slot else 1 + (target in self.weak)
                yield head | {
                    "source": name,
                    "slot": slot + 1,
                    "from_device": source,
                    "to_device": target,
                    "power_dbm": round(10 * (math.log10(matrix[i, j]) + math.log10(self.spec.noise_w)) + 30, 6),
                    "equation": None if name == "neighbours" else f"DRM_{name[:2].upper()}_exchange_{number}",
                }


def round_rows(log: Iterable[Logged], spec: RunSpec) -> Iterator[Row]:
    """A row is complete when the next round opens. A late answer counts towards the round that it arrives in.

    The slowest is the role that answered last, and `cpu_s` is the most that any role took.
    """
    waits = Waits(spec)
    row: Row = {}
    shares: dict[str, float | None] = {}
    for logged in log:
        with logged.decoding():
            waits.note(entry := logged.entry)
        if entry.protocol == CONTROL or entry.kind == CUT or not entry.bytes:
            continue
        opens = entry.kind == "order" and entry.status != "replayed"
        if opens and (entry.protocol != row.get("protocol") or entry.round > row["round"]):
            if row:
                yield row
            if entry.protocol != row.get("protocol"):
                shares = {}
            order = logged.body
            used = [number for number in getattr(order, "used", ()) if number]
            row = {"protocol": entry.protocol, "round": entry.round}
            row |= {key: getattr(order, key, None) for key in ("stage", "nu")}
            row |= {"promised": None, "messages": 0, "resent": 0, "bytes": 0, "cpu_s": 0.0}
            row |= dict.fromkeys(("slowest", "waited_s", "for"))
            row["stale"] = max(used) - min(used) if used else 0
        if not row:
            continue
        row["messages"] += 1
        row["bytes"] += entry.bytes
        row["resent"] += entry.status == "resent"
        if entry.status == ACCEPTED and isinstance(answer := logged.body, Answer):
            wait = waits.wait_for(entry, answer, free=is_free(answer))
            row |= {"slowest": entry.sender, "waited_s": sum(wait), "for": wait.cause}
            row["cpu_s"] = max(row["cpu_s"], answer.cpu_s)
            shares[entry.sender] = _log_rate(answer, "promised")
            known = [share for share in shares.values() if share is not None]
            row["promised"] = sum(known) if len(known) == len(shares) else None
    if row:
        yield row
