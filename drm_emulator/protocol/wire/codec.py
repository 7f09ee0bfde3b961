"""A datagram is a topic, a slash and one msgpack map. The topic is the agent's name, whichever way it goes."""

from collections.abc import Callable
from typing import Any

import msgpack
from pydantic import BaseModel, ValidationError

from drm_emulator.protocol.wire.messages import VERSION, Body, Bye, Envelope, Heartbeat, Hello, Message, Order, Stop
from drm_emulator.protocol.wire.packing import pack_array, unpack_array

CONTROL_MESSAGES: dict[str, type[Message]] = {"hello": Hello, "heartbeat": Heartbeat, "stop": Stop, "bye": Bye}
ModelOf = Callable[[dict[str, Any]], type[Message]]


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
    if isinstance(value, BaseModel):
        return value.packed() if isinstance(value, Message) else value.model_dump(exclude_defaults=True)
    return pack_array(value)


def encode(agent: str, body: Body, *, run: str, sender: str, token: str, replay: bool = False) -> bytes:
    fields: dict[str, Any] = {"version": VERSION, "run": run, "sender": sender, "token": token, "body": body}
    if replay:
        fields["replay"] = True
    return topic(agent) + bytes(msgpack.packb(fields, default=_packed))


def model_of(body: dict[str, Any]) -> type[Message]:
    if body["kind"] in CONTROL_MESSAGES:
        return CONTROL_MESSAGES[body["kind"]]
    order = Order.stages[body["stage"]]
    return order if body["kind"] == "order" else order.answer


def decode(datagram: bytes, max_bytes: int | None = None, older: ModelOf | None = None) -> Envelope:
    """`older` says how to read an earlier version's body. Without it, that is refused."""
    if max_bytes is not None and len(datagram) > max_bytes:
        raise BadDatagramError("oversized")
    try:
        fields = msgpack.unpackb(datagram.partition(b"/")[2], ext_hook=unpack_array)
        version, body = fields["version"], fields.get("body")
        if type(version) is int and version != VERSION and not (older and 1 <= version < VERSION):
            raise OtherVersionError(version, str(fields.get("token"))[:32])
        model = (older if older and version != VERSION else model_of)(body)
        return Envelope.model_validate(fields | {"body": model.model_validate(body)})
    except ValidationError as error:
        finite = any("finite" in problem["msg"] for problem in error.errors())
        raise BadDatagramError("non-finite" if finite else "malformed") from None
    except (ValueError, TypeError, KeyError, IndexError, OverflowError, msgpack.UnpackException):
        raise BadDatagramError("malformed") from None
