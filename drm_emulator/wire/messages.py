"""Everything that crosses the wire. A decoded message has passed every check that needs no context."""

import math
from typing import Annotated, Any, ClassVar

import numpy as np
from msgspec import Meta, Struct, field, structs

from drm_emulator.solvers import recording
from drm_emulator.solvers.plan import SearchPlan
from drm_emulator.wire.packing import Packed, pack_array, pack_polar, top_db

VERSION = 8
LOWEST_TERM_DB = -25  # of the quantiser, relative to the noise
LOWEST_PRICE_DB = -70
MAX_TEXT = 1000
MAX_ERROR_TEXT = 8000  # room for a traceback from a user's solver
MAX_NOTE_BYTES = 4096
NEVER_S = 1e99  # stands for infinity, which no message may hold
NAME_PATTERN = r"^[a-z0-9]{0,32}$"

Count = Annotated[int, Meta(ge=0, lt=2**31)]
Name = Annotated[str, Meta(pattern=NAME_PATTERN + r"(?!\n)")]
Word = Annotated[str, Meta(pattern=r"^[\w -]{0,32}\Z")]
Text = Annotated[str, Meta(max_length=MAX_TEXT)]
RecordedName = Annotated[str, Meta(pattern=rf"^{recording.NAME_PATTERN}\Z")]
ErrorText = Annotated[str, Meta(max_length=MAX_ERROR_TEXT)]
Bits = Annotated[int, Meta(ge=2, le=16)]
Decibels = Annotated[int, Meta(ge=-300, le=300)]
Nu = Annotated[float, Meta(gt=0, le=1)]
Seconds = Annotated[float, Meta(ge=0, le=1e9)]
Finite = Annotated[float, Meta(ge=-1e308, le=1e308)]
Amount = Annotated[float, Meta(ge=0, le=1e308)]
Sums = Annotated[tuple[Finite, ...], Meta(max_length=8)]  # the objective's own, which add up over the platforms
Links = tuple[Annotated[int, Meta(ge=0, le=2)], ...]
Versions = Annotated[dict[Word, Annotated[str, Meta(max_length=100)]], Meta(max_length=16)]
Note = Annotated[bytes, Meta(max_length=MAX_NOTE_BYTES)]  # a user's solver's own message, packed
# The codec checks these as it unpacks them.
Amounts = np.ndarray[Any, np.dtype[np.floating[Any]]]
Amplitudes = np.ndarray[Any, np.dtype[np.complexfloating[Any, Any]]]


class WireStruct(Struct, kw_only=True, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """Anything that crosses the wire. The fields are checked when a message is decoded, not when it is made."""

    def fields(self) -> dict[str, Any]:
        return structs.asdict(self)


class Terms(WireStruct, kw_only=True):
    """Interference, in units of the noise power: (60) to (65). Rows are messages and columns are receivers.

    From an agent: its own messages at everyone else's devices. To an agent: everyone else's at its own.
    """

    first_slot: Amounts  # |hᴴq|²
    second_slot: Amounts  # |g|² p, a row per relay and a column per weak device
    prices: Amounts | None = None  # nats per unit of interference, at the devices and then in the second slot
    bits: Bits | None = None

    @classmethod
    def to_send(cls, first_slot: Amounts, second_slot: Amounts, prices: Amounts | None, bits: int | None) -> "Terms":
        """Terms that are ready to send. With `bits`, their arrays are packed already."""
        if not bits:
            return cls(first_slot=first_slot, second_slot=second_slot, prices=prices)
        slots: Any = [pack_array(slot, bits, LOWEST_TERM_DB) for slot in (first_slot, second_slot)]
        packed: Any = None if prices is None else pack_array(prices, bits, LOWEST_PRICE_DB)
        return cls(first_slot=slots[0], second_slot=slots[1], prices=packed, bits=bits)

    @property
    def shapes(self) -> tuple[tuple[int, ...], ...]:
        return self.first_slot.shape, self.second_slot.shape


class Matrix(WireStruct, kw_only=True):
    """Channels or beams, exact or quantised. The coordinator passes them on as they came."""

    packed: Packed = field(name="values")
    bits: Bits | None = None
    top_db: Decibels = 0

    @classmethod
    def of(cls, values: Amplitudes, bits: int | None) -> "Matrix":
        if not bits:
            return cls(packed=Packed(values, pack_array(values)))
        highest_db = top_db(values)
        return cls(packed=Packed(values, pack_polar(values, bits, highest_db)), bits=bits, top_db=highest_db)

    @property
    def values(self) -> Amplitudes:
        return self.packed.array


class Share(WireStruct, kw_only=True):
    """One participant's share of the objective."""

    log_rate: float  # of the devices that have a rate
    value: Finite | None = None  # of the objective, unless that is the log-rate
    late: Count | None = None  # devices
    starved: Count | None = None  # devices that could be reached, and have no rate

    def __post_init__(self) -> None:
        if not math.isfinite(self.log_rate):  # its maker fails at once, where the coordinator would wait for another
            raise ValueError("the log-rate is non-finite")

    @property
    def reported_log_rate(self) -> float:
        return -math.inf if self.starved else self.log_rate


class Body(WireStruct, tag_field="kind"):
    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)


class InRound(Body, kw_only=True):
    seq: Count = 0  # counts this agent's orders within its protocol, so that no size depends on what ran before
    protocol: Word = ""
    round: Count = 0
    stage: Word = ""


class Answer(InRound, tag="update", kw_only=True):
    cpu_s: Seconds = 0.0
    coding_s: Seconds = 0.0  # spent on decoding and encoding messages since the last answer
    recorded: tuple[tuple[RecordedName, Count, Finite], ...] = ()  # by a user's code, with the frame. They cost nothing


class Order(InRound, tag="order", kw_only=True):
    """Each stage is a subclass, which names itself and its answer's class. stages.py says what else it must have."""

    stages: ClassVar[dict[str, type["Order"]]] = {}
    name: ClassVar[str] = ""
    answer: ClassVar[type[Answer]]
    free: ClassVar[bool] = False  # it stands in for a live run's clock and radio, and is no part of the run's cost
    nu: Nu = 1.0

    def __init_subclass__(cls) -> None:
        if cls.name and not issubclass(cls, first := cls.stages.setdefault(cls.name, cls)):
            raise TypeError(f"the stages {first.__name__} and {cls.__name__} share the name {cls.name}")

    def __post_init__(self) -> None:
        self.stage = self.stage or self.name


class Hello(Body, tag="hello", kw_only=True):
    """An agent's handshake and heartbeat."""

    digest: Name
    scenario: Text = ""
    done: Count = 0  # orders answered by this process
    busy: bool = False
    probe: Count | None = None  # of the heartbeat that it answers
    search: SearchPlan | None = None  # its solver's, until its first answer
    versions: Versions = {}  # what it computes with, for as long


class Heartbeat(Body, tag="heartbeat", kw_only=True):
    probe: Count | None = None  # asks for a hello; it counts the orders sent so far, repeats included


class Stop(Body, tag="stop", kw_only=True):
    error: ErrorText = ""  # empty if the run finished
    refused: bool = False  # this process was never admitted


class Bye(Body, tag="bye", kw_only=True):
    error: ErrorText = ""


FROM_COORDINATOR, FROM_AGENT = (Order, Heartbeat, Stop), (Answer, Hello, Bye)


class Envelope(WireStruct, kw_only=True):
    version: int
    run: Name  # empty until an agent has heard the coordinator
    sender: Name
    token: Name  # tells an agent's process from an earlier or a second one of the same name
    body: Any  # a Body, which its kind and stage say how to check
    replay: bool = False  # this order was answered before, by a process that has since died
