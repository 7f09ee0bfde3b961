"""Everything that crosses the wire. A decoded message has passed every check that needs no context."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PlainValidator, field_serializer

from drm_emulator.config.settings import ProtocolName
from drm_emulator.protocol.packing import pack_array
from drm_emulator.solvers.common.limits import Score

VERSION = 1
LOWEST_TERM_DB = -25  # of the quantiser, relative to the noise
LOWEST_PRICE_DB = -70
MAX_TEXT = 1000

Stage = Literal["start", "choose", "refine", "measure", "freeze", "settle", "report", "move"]
Count = Annotated[int, Field(ge=0, lt=2**31)]
Name = Annotated[str, Field(pattern=r"^[a-z0-9]{0,32}$")]
Text = Annotated[str, Field(max_length=MAX_TEXT)]


def _finite(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        raise ValueError("not an array")
    if not np.isfinite(value).all():
        raise ValueError("non-finite")
    return value


def _amounts(value: Any) -> Any:
    if np.iscomplexobj(_finite(value)) or value.min(initial=0) < 0 or value.max(initial=0) > 1e100:
        raise ValueError("complex, negative or absurdly large")
    return value


Beams = Annotated[Any, PlainValidator(_finite)]
Amounts = Annotated[Any, PlainValidator(_amounts)]


class Message(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Terms(Message):
    """Interference, in units of the noise power. Rows are messages and columns are receivers.

    From an agent: its own messages at everyone else's devices. To an agent: everyone else's at its own.
    """

    first_slot: Amounts  # |hᴴq|²
    second_slot: Amounts  # |g|² p, a row per relay and a column per weak device
    prices: Amounts | None = None  # nats per unit of interference, at the devices and then in the second slot
    bits: Annotated[int, Field(ge=2, le=16)] | None = None

    @field_serializer("first_slot", "second_slot", "prices")
    def _packed(self, array: Any, info: Any) -> Any:
        lowest_db = LOWEST_PRICE_DB if info.field_name == "prices" else LOWEST_TERM_DB
        return None if array is None else Packed(pack_array(array, self.bits, lowest_db))


class Packed:
    """Hides an extension value, which is a tuple, from pydantic's serialiser."""

    def __init__(self, value: Any) -> None:
        self.value = value


class Share(Message):
    """One participant's share of the objective."""

    log_rate: float
    lateness: Annotated[float, Field(ge=0)] = 0.0

    @classmethod
    def of(cls, score: Score | None) -> "Share | None":
        return cls(log_rate=score.log_rate, lateness=score.lateness) if score else None


class InRound(Message):
    seq: Count  # counts this agent's orders over the whole run
    protocol: ProtocolName
    round: Count
    stage: Stage


class Order(InRound):
    kind: Literal["order"] = "order"
    nu: Annotated[float, Field(gt=0, le=1)] | None = None
    links: tuple[Literal[0, 1, 2], ...] = ()
    frame: Count | None = None  # whose channels to take up, in a move
    best: Count | None = None  # the round of this agent's point in the best joint point so far
    tolerance: Annotated[float, Field(gt=0)] | None = None  # in nats, if this pass needs less than the usual
    terms: Terms | None = None
    used: tuple[Count, ...] = ()  # the round that each platform's terms are from; 0 if it is gone


class Answer(InRound):
    cpu_s: Annotated[float, Field(ge=0, le=1e9)] = 0.0


class Update(Answer):
    kind: Literal["update"] = "update"
    terms: Terms | None = None
    promised: Share | None = None  # of the new point, under the order's terms
    delivered: Share | None = None  # of the point before it, for which those terms are the true interference
    searching: bool = False
    fallbacks: Count = 0
    notices: tuple[Text, ...] = ()


class Report(Answer):
    """An agent's part of the final allocation: the only message with beams in it."""

    kind: Literal["report"] = "report"
    q: Beams
    link: tuple[Literal[0, 1, 2], ...]
    relay_w: Amounts
    rate_bps: Amounts
    cpu_hz: Amounts
    delay_s: Amounts
    late: tuple[bool, ...]


class Hello(Message):
    """An agent's handshake and heartbeat."""

    kind: Literal["hello"] = "hello"
    digest: Name
    scenario: Text = ""
    done: Count = 0  # orders answered by this process
    busy: bool = False


class Heartbeat(Message):
    kind: Literal["heartbeat"] = "heartbeat"


class Stop(Message):
    kind: Literal["stop"] = "stop"
    error: Text = ""  # empty if the run finished
    refused: bool = False  # this process was never admitted


class Bye(Message):
    kind: Literal["bye"] = "bye"
    error: Text = ""


Body = Order | Update | Report | Hello | Heartbeat | Stop | Bye


class Envelope(Message):
    version: int
    run: Name  # empty until an agent has heard the coordinator
    sender: Name
    token: Name  # tells an agent's process from an earlier or a second one of the same name
    replay: bool = False  # this order was answered before, by a process that has since died
    body: Annotated[Body, Field(discriminator="kind")]
