"""What the coordinator's state machine hands to its driver."""

from typing import NamedTuple

from msgspec import Struct

from drm_emulator.live.timeline import Tally
from drm_emulator.rounds.result import Result, RoundRecord

CONTROL = "control"  # stands for the protocol of a message that belongs to none
ACCEPTED = "accepted"  # an answer that changed the run's state
LINK, PING = "link", "ping"  # entries with a role's real link, as first measured, and with a later round trip


class Entry(NamedTuple):
    """A line of the log. It must be stored before any datagram that follows it is sent."""

    time_s: float  # on the coordinator's clock, the only one that matters
    protocol: str
    round: int
    sender: str
    receiver: str
    kind: str  # a message's kind, a measurement, or one of the coordinator's decisions: begin, deadline, lost
    bytes: int
    status: str  # empty, accepted, resent, replayed, or why the message was dropped
    datagram: bytes  # type: ignore[valid-type]
    cpu_s: float = 0.0  # of an accepted answer: the coordinator's own CPU time since the last one


class Send(Struct, frozen=True):
    agent: str
    datagram: bytes


class Notice(Struct, frozen=True):
    text: str
    routine: bool = False  # expected of any run that is only just starting


class Progress(Struct, frozen=True):
    protocol: str
    record: RoundRecord
    frames: int
    packets: Tally | None = None  # of a live run, so far


Event = Entry | Send | Notice | Progress | Result
