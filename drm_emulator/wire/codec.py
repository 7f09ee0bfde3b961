"""A datagram is a topic, a slash and one msgpack map. The topic is the agent's name, whichever way it goes."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from msgspec import Raw, Struct
from msgspec.msgpack import Decoder, Encoder

from drm_emulator.solvers.plan import SearchPlan
from drm_emulator.wire.messages import VERSION, Amounts, Body, Bye, Envelope, Heartbeat, Hello, Order, Stop
from drm_emulator.wire.packing import DAMAGE, Packed, amounts_in, amplitudes_in, pack_array

CONTROL_MESSAGES: dict[str, type[Body]] = {"hello": Hello, "heartbeat": Heartbeat, "stop": Stop, "bye": Bye}


class Unopened(Envelope, kw_only=True):
    body: Raw


class Greeting(Struct):
    """What an envelope of any version holds."""

    version: int
    token: Any = None


class Head(Struct):
    """What a body's class follows from."""

    kind: str
    stage: str = ""


class BadDatagramError(Exception):
    """The peer's fault, not ours. The text is the reason under which the datagram is counted."""


class OtherVersionError(BadDatagramError):
    def __init__(self, version: int, token: str) -> None:
        super().__init__("other version")
        self.version, self.token = version, token


def topic(agent: str) -> bytes:
    """Subscriptions match by prefix; the slash keeps ec10's messages from ec1."""
    return agent.encode() + b"/"


def agent_of(datagram: bytes) -> str:
    name, slash, _ = datagram[:33].partition(b"/")
    return name.decode() if slash and name.isalnum() and name == name.lower() else ""


def _packed(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return pack_array(value)
    if isinstance(value, SearchPlan):
        return value.model_dump(exclude_defaults=True)
    return value.extension if isinstance(value, Packed) else value.item()


def _unpacked(kind: Any, value: Any) -> Any:
    if kind is Amounts or (kind is not Packed and kind == Amounts):  # to compare such types is slow
        return amounts_in(value)
    if kind is SearchPlan:
        return SearchPlan.model_validate(value)
    return Packed(amplitudes_in(value), value) if kind is Packed else amplitudes_in(value)


@cache
def reader_of(model: type) -> Callable[[Any], Any]:
    return Decoder(model, dec_hook=_unpacked).decode


packed = Encoder(enc_hook=_packed).encode


def encode(agent: str, body: Body, *, run: str, sender: str, token: str, replay: bool = False) -> bytes:
    return topic(agent) + packed(
        Envelope(version=VERSION, run=run, sender=sender, token=token, body=body, replay=replay)
    )


def read_body(version: int, head: Head, body: Raw) -> Body:
    if (model := CONTROL_MESSAGES.get(head.kind)) is None:
        order = Order.stages[head.stage]
        model = order if head.kind == "order" else order.answer
    return reader_of(model)(body)


def decode(
    datagram: bytes, max_bytes: int | None = None, older: Callable[[int, Head, Raw], Body] | None = None
) -> Envelope:
    """`older` reads an earlier version's body. Without it, that is refused."""
    if max_bytes is not None and len(datagram) > max_bytes:
        raise BadDatagramError("oversized")
    content = datagram.partition(b"/")[2]
    try:
        version = (greeting := reader_of(Greeting)(content)).version
        if not (read := read_body if version == VERSION else older if 1 <= version < VERSION else None):
            raise OtherVersionError(version, str(greeting.token)[:32])
        envelope = reader_of(Unopened)(content)
        envelope.body = read(version, reader_of(Head)(envelope.body), envelope.body)
    except DAMAGE as error:
        raise BadDatagramError("non-finite" if "non-finite" in str(error) else "malformed") from None
    return envelope
