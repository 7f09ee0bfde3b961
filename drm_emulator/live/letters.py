"""Controllers' messages. The coordinator delivers them when their links allow, and never looks inside."""

from typing import NamedTuple, TypeVar

from drm_emulator.errors import RunError
from drm_emulator.wire import codec
from drm_emulator.wire.messages import Count, Name, Seconds, WireStruct
from drm_emulator.wire.packing import DAMAGE

HEADER_BYTES = 40  # for addresses and a checksum. A size on the clock follows from this and the content alone
Content = TypeVar("Content", bound=WireStruct)


class Letter(WireStruct, kw_only=True):
    """A message between controllers, which crosses its sender's link once, and then each receiver's.

    It says where things stand, so it is dropped if a link is still busy with the last one between the same roles.
    """

    to: tuple[Name, ...]
    sent_s: Seconds
    body: bytes
    own: bool = False  # its body is a note from an outbox, and not one of the parts' messages
    fallback: bool = False  # the controller of a user's base wrote it
    handover: bool = False  # its body is a handover's `Step`, which each link sends again until it is through
    further_bytes: Count = 0  # of a context and its queued video, which the body only names

    @property
    def size_bytes(self) -> int:
        return HEADER_BYTES + len(self.body) + self.further_bytes

    @classmethod
    def of(cls, content: WireStruct, to: tuple[str, ...], sent_s: float) -> "Letter":
        return cls(to=to, sent_s=sent_s, body=codec.packed(content))


class Received(WireStruct, kw_only=True):
    sender: Name
    number: Count  # counts what this role has received
    sent_s: Seconds
    arrived_s: Seconds
    body: bytes
    own: bool = False
    fallback: bool = False
    handover: bool = False


class Sealed(NamedTuple):
    """The content of a message that a part has made. The receiver's part opens it."""

    body: bytes


def opened(body: bytes, kind: type[Content]) -> Content:
    try:
        return codec.reader_of(kind)(body)
    except DAMAGE as error:
        raise RunError(f"a letter cannot be decoded as {kind.__name__}: {error}") from None
