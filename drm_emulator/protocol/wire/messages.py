"""Everything that crosses the wire. A decoded message has passed every check that needs no context."""

from functools import cache
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PlainValidator

from drm_emulator.protocol.wire.packing import pack_array, pack_polar
from drm_emulator.solvers.plan import SearchPlan

VERSION = 3
LOWEST_TERM_DB = -25  # of the quantiser, relative to the noise
LOWEST_PRICE_DB = -70
MAX_TEXT = 1000
MAX_ERROR_TEXT = 8000  # room for a traceback from a user's solver
MAX_NOTE_BYTES = 4096

Count = Annotated[int, Field(ge=0, lt=2**31)]
Name = Annotated[str, Field(pattern=r"^[a-z0-9]{0,32}$")]
Word = Annotated[str, Field(pattern=r"^[\w -]{0,32}$")]
Text = Annotated[str, Field(max_length=MAX_TEXT)]
ErrorText = Annotated[str, Field(max_length=MAX_ERROR_TEXT)]
Bits = Annotated[int, Field(ge=2, le=16)]
Decibels = Annotated[int, Field(ge=-300, le=300)]
Nu = Annotated[float, Field(gt=0, le=1)]
Seconds = Annotated[float, Field(ge=0, le=1e9)]
Sums = Annotated[tuple[float, ...], Field(max_length=8)]  # the objective's own, which add up over the platforms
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
    # Both find a NaN, which fails both tests. On short arrays they are much quicker than min and max.
    if value.size and not (value.item(value.argmin()) >= 0 and value.item(value.argmax()) <= 1e100):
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

    @property
    def shapes(self) -> tuple[tuple[int, ...], ...]:
        return self.first_slot.shape, self.second_slot.shape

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


class Share(Message):
    """One participant's share of the objective."""

    log_rate: float
    value: float | None = None  # of the objective, unless that is the log-rate
    late: Count | None = None  # devices


class InRound(Message):
    seq: Count = 0  # counts this agent's orders over the whole run
    protocol: Word = ""
    round: Count = 0
    stage: Word = ""

    def packed(self) -> dict[str, Any]:
        unsaid = _empty_by_default(type(self))
        return {key: value for key, value in super().packed().items() if key not in unsaid or value}


@cache
def _empty_by_default(model: type[Message]) -> frozenset[str]:
    return frozenset(key for key, field in model.model_fields.items() if field.default == ())


class Answer(InRound):
    kind: Literal["update", "report"] = "update"
    cpu_s: Seconds = 0.0
    coding_s: Seconds = 0.0  # spent on decoding and encoding messages since the last answer


class Order(InRound):
    """Each stage is a subclass, which names its answer's class. stages.py says what else it must have."""

    stages: ClassVar[dict[str, type["Order"]]] = {}
    answer: ClassVar[type[Answer]]
    free: ClassVar[bool] = False  # it only scores a live run afterwards, and is no part of its cost
    kind: Literal["order"] = "order"
    nu: Nu = 1

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if stage := cls.model_fields["stage"].default:
            cls.stages.setdefault(stage, cls)


class Hello(Message):
    """An agent's handshake and heartbeat."""

    kind: Literal["hello"] = "hello"
    digest: Name
    scenario: Text = ""
    done: Count = 0  # orders answered by this process
    busy: bool = False
    probe: Count | None = None  # of the heartbeat that it answers
    search: SearchPlan | None = None  # its solver's, until its first answer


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


Body = Order | Answer | Hello | Heartbeat | Stop | Bye


class Envelope(Message):
    version: int
    run: Name  # empty until an agent has heard the coordinator
    sender: Name
    token: Name  # tells an agent's process from an earlier or a second one of the same name
    replay: bool = False  # this order was answered before, by a process that has since died
    body: Any  # a Body, which its kind and stage say how to check
