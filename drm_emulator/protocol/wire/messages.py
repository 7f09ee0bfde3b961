"""Everything that crosses the wire. A decoded message has passed every check that needs no context."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PlainValidator

from drm_emulator.config.scenario import LimitKey
from drm_emulator.config.settings import Effort, ProtocolName
from drm_emulator.protocol.wire.packing import pack_array, pack_polar

VERSION = 3
LOWEST_TERM_DB = -25  # of the quantiser, relative to the noise
LOWEST_PRICE_DB = -70
MAX_TEXT = 1000
MAX_ERROR_TEXT = 8000  # room for a traceback from a user's solver
MAX_NOTE_BYTES = 4096

Stage = Literal[
    "start",
    "choose",
    "refine",
    "measure",
    "freeze",
    "settle",
    "report",
    "move",
    "upload",
    "download",
    "track",
    "tally",
    "score",
]
SCORING: tuple[Stage, ...] = ("tally", "score")  # they come after a live run, and are no part of its cost
Count = Annotated[int, Field(ge=0, lt=2**31)]
Name = Annotated[str, Field(pattern=r"^[a-z0-9]{0,32}$")]
Text = Annotated[str, Field(max_length=MAX_TEXT)]
ErrorText = Annotated[str, Field(max_length=MAX_ERROR_TEXT)]
Bits = Annotated[int, Field(ge=2, le=16)]
Decibels = Annotated[int, Field(ge=-300, le=300)]
Nu = Annotated[float, Field(gt=0, le=1)]
Seconds = Annotated[float, Field(ge=0, le=1e9)]
Links = tuple[Literal[0, 1, 2], ...]
Note = Annotated[bytes, Field(max_length=MAX_NOTE_BYTES, strict=True)]  # a user's solver's own message, packed


def _amplitudes(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        raise ValueError("not an array")
    if not np.isfinite(value).all():
        raise ValueError("non-finite")
    if abs(value).max(initial=0) > 1e50:
        raise ValueError("absurdly large")
    return value


def _amounts(value: Any) -> Any:
    if not isinstance(value, np.ndarray) or value.dtype.kind != "f":
        raise ValueError("not an array of real numbers")
    if value.size and not (value.min() >= 0 and value.max() <= 1e100):  # NaN fails both
        raise ValueError("negative or absurdly large" if np.isfinite(value).all() else "non-finite")
    return value


Amplitudes = Annotated[Any, PlainValidator(_amplitudes)]
Amounts = Annotated[Any, PlainValidator(_amounts)]


class Message(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def packed(self) -> dict[str, Any]:
        """Its fields for msgpack. An absent field has its default."""
        return {key: value for key, value in vars(self).items() if value is not None and value is not False}


class Terms(Message):
    """Interference, in units of the noise power: (60) to (65). Rows are messages and columns are receivers.

    From an agent: its own messages at everyone else's devices. To an agent: everyone else's at its own.
    """

    first_slot: Amounts  # |hᴴq|²
    second_slot: Amounts  # |g|² p, a row per relay and a column per weak device
    prices: Amounts | None = None  # nats per unit of interference, at the devices and then in the second slot
    bits: Bits | None = None

    def packed(self) -> dict[str, Any]:
        fields = super().packed()
        for key in ("first_slot", "second_slot", "prices"):
            if key in fields:
                fields[key] = pack_array(fields[key], self.bits, LOWEST_PRICE_DB if key == "prices" else LOWEST_TERM_DB)
        return fields


class Matrix(Message):
    """Channels or beams, exact or quantised. Packing it again changes nothing, so the coordinator can pass it on."""

    values: Amplitudes
    bits: Bits | None = None
    top_db: Decibels = 0

    def packed(self) -> dict[str, Any]:
        if not self.bits:
            return {"values": self.values}
        return super().packed() | {"values": pack_polar(self.values, self.bits, self.top_db)}


class Csi(Message):
    """A platform's channels, for crm-remote alone: to its own receivers first, and then to the others'."""

    h: Matrix
    g: Matrix


class Beams(Message):
    """What CRM sends a platform. Rates and cycles come along if they were found for exact channels."""

    q: Matrix
    link: Links
    relay_w: Amounts
    power_w: Annotated[float, Field(ge=0)] | None = None  # of all its beams before they were quantised
    rate_bps: Amounts | None = None
    cpu_hz: Amounts | None = None


class Share(Message):
    """One participant's share of the objective."""

    log_rate: float
    late: Count | None = None  # devices
    lateness: Annotated[float, Field(ge=0)] | None = None  # in logs of version 1 only


class InRound(Message):
    seq: Count  # counts this agent's orders over the whole run
    protocol: ProtocolName
    round: Count
    stage: Stage

    def packed(self) -> dict[str, Any]:
        return {key: value for key, value in super().packed().items() if not (type(value) is tuple and not value)}


class Order(InRound):
    kind: Literal["order"] = "order"
    nu: Nu | None = None
    links: Links = ()
    attempt: Count | None = None  # a start from scratch, and which one
    effort: Effort | None = None
    tolerance: Annotated[float, Field(gt=0)] | None = None  # in nats, if not the scenario's
    best: Count | None = None  # the round of the point to go back to
    keep: tuple[Count, ...] = ()  # the rounds of the points that a later order may go back to
    other_nu: tuple[Nu, ...] = ()  # a report also says what its beams would deliver at these
    terms: Terms | None = None
    used: tuple[Count, ...] = ()  # the round that each platform's terms are from; 0 if it is gone
    notes: dict[Name, Note] | None = None
    frame: Count | None = None  # whose channels to take up, or to upload
    frames: tuple[Count, ...] = ()  # a live run's: one to track for each, or each frame's beams to score
    stale: Count | None = None  # how many of those come before this order's terms arrive
    csi: dict[Name, Csi] | None = None
    beams: Beams | None = None


class Answer(InRound):
    cpu_s: Seconds = 0.0
    coding_s: Seconds = 0.0  # spent on decoding and encoding messages since the last answer


class Update(Answer):
    kind: Literal["update"] = "update"
    terms: Terms | None = None
    promised: Share | None = None  # of the new point, under the order's terms
    delivered: Share | None = None  # of the point before it, for which those terms are the true interference
    searching: bool = False
    fallbacks: Count | None = None
    notices: tuple[Text, ...] = ()
    note: Note | None = None
    csi: Csi | None = None
    beams: Beams | None = None  # CRM's, in a live run


class Report(Answer):
    """An agent's part of the final allocation. After a live run, its frames follow each other along the first axis."""

    kind: Literal["report"] = "report"
    q: Amplitudes
    link: Links
    relay_w: Amounts
    rate_bps: Amounts
    cpu_hz: Amounts
    delay_s: Amounts
    late: tuple[bool, ...]
    at_other_nu: tuple[float, ...] = ()
    unreachable: tuple[Count, ...] = ()  # its devices that no allowed link reaches, counted within its part
    binding: tuple[LimitKey, ...] = ()

    def packed(self) -> dict[str, Any]:
        return super().packed() | {"link": self.link, "late": self.late}


class Hello(Message):
    """An agent's handshake and heartbeat."""

    kind: Literal["hello"] = "hello"
    digest: Name
    scenario: Text = ""
    done: Count = 0  # orders answered by this process
    busy: bool = False
    probe: Count | None = None  # of the heartbeat that it answers


class Heartbeat(Message):
    kind: Literal["heartbeat"] = "heartbeat"
    probe: Count | None = None  # asks for a hello; it counts the orders sent so far, repeats included


class Stop(Message):
    kind: Literal["stop"] = "stop"
    error: ErrorText = ""  # empty if the run finished
    refused: bool = False  # this process was never admitted


class Bye(Message):
    kind: Literal["bye"] = "bye"
    error: ErrorText = ""


Body = Order | Update | Report | Hello | Heartbeat | Stop | Bye


class Envelope(Message):
    version: int
    run: Name  # empty until an agent has heard the coordinator
    sender: Name
    token: Name  # tells an agent's process from an earlier or a second one of the same name
    replay: bool = False  # this order was answered before, by a process that has since died
    body: Annotated[Body, Field(discriminator="kind")]
