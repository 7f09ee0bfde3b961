"""The coordinator's side of one connection: who holds the name, and what is due to be sent.

Unlike the run's state, none of this need survive a restart.
"""

from enum import Enum

from drm_emulator.config.settings import Control, Link
from drm_emulator.delivery import pacing
from drm_emulator.delivery.states import OWING, PEER_EVENTS, UNREADY, PeerState
from drm_emulator.wire.messages import Hello

TAKEOVER_HEARTBEATS = 6  # unanswered, before another process may take an agent's name
FAREWELL_TRIES = 40
NEVER = float("inf")


class Claim(Enum):
    WAIT = "the holder is being asked whether it is still there"
    FIRST = "nobody held the name"
    TAKEN_OVER = "the holder has fallen silent"
    REFUSED = "the holder is still there"


class Peer:
    def __init__(self, control: Control, link: Link, max_datagram_bytes: int, now_s: float) -> None:
        self.control, self.link = control, link
        self.heartbeats = pacing.Heartbeats(control, link)
        self.repeat_s = pacing.repeat_after_s(control, link)
        self.patience_s = pacing.patience_s(control, link, max_datagram_bytes)
        self.state, self.token = PeerState.ABSENT, ""
        self.claimants: dict[str, float] = {}  # other tokens under this name, and since when
        self.contested_until_s = 0.0
        self.cursor = 0  # orders that this process has answered
        self.copies = 0  # of all orders, repeats included
        self.heard_s = self.asked_s = self.spoken_s = now_s
        self.repeat_at_s = NEVER
        self.farewells = FAREWELL_TRIES
        self.wake_s = NEVER

    @property
    def awaited(self) -> bool:
        return self.state in OWING

    @property
    def ready(self) -> bool:
        return self.state not in UNREADY

    def on(self, event: str) -> None:
        sources, target = PEER_EVENTS[event]
        self.state = target if self.state in sources else self.state

    def hold(self, token: str) -> None:
        self.token, self.cursor, self.contested_until_s = token, 0, 0.0
        self.on("a process takes the name")

    def advance(self, cursor: int) -> None:
        if cursor > self.cursor:
            self.cursor = cursor
            self.on("it has answered")

    def claim(self, token: str, now_s: float) -> Claim:
        """A new process gets the name once its holder falls silent, and is refused if the holder stays."""
        patience_s = TAKEOVER_HEARTBEATS * self.control.heartbeat_s + self.repeat_s
        since_s = self.claimants.setdefault(token, now_s)
        if since_s == -NEVER or (self.token and self.heard_s > since_s + patience_s):
            self.claimants[token] = -NEVER
            return Claim.REFUSED
        if self.token and now_s <= max(since_s, self.heard_s) + patience_s:
            self.contested_until_s = now_s + patience_s
            return Claim.WAIT
        claim = Claim.TAKEN_OVER if self.token else Claim.FIRST
        self.claimants[self.token] = -NEVER
        self.hold(token)
        return claim

    def note_order(self, now_s: float) -> None:
        """The order at the cursor goes out, for the first time or again."""
        self.asked_s = self.asked_s if self.awaited else now_s
        self.copies, self.repeat_at_s = self.copies + 1, NEVER
        self.on("an order goes out")
        # Where messages are known to get lost, silence means loss; backing off spares a peer that is away. Behind a
        # bit rate it may as well mean a queue, which a repeat would lengthen.
        if self.link.loss and not self.link.rate_bps:
            self.repeat_at_s = now_s + self.repeat_s + min((now_s - self.asked_s) / 4, 4 * self.control.heartbeat_s)

    def note_hello(self, hello: Hello, answered: int, now_s: float) -> None:
        self.advance(min(hello.done, answered))
        if not self.awaited:
            return
        if hello.busy and hello.done == self.cursor:
            self.repeat_at_s = NEVER
            self.on("it says that it is busy")
        elif hello.probe == self.copies or hello.done > self.cursor:
            # The probe followed the order, and this hello the answer, so one of the two is lost or was overtaken.
            self.repeat_at_s = min(self.repeat_at_s, now_s + 2 * self.link.jitter_s)

    def heartbeat_at_s(self, now_s: float) -> float:
        if now_s < self.contested_until_s or not self.ready:
            return self.spoken_s + self.control.heartbeat_s
        if self.link.loss and self.state is PeerState.AWAITED:
            return self.spoken_s + min(self.repeat_s, self.control.heartbeat_s) * (1 if self.link.rate_bps else 4)
        return self.spoken_s + self.heartbeats.after_s(self.spoken_s - self.asked_s)

    def probe(self, now_s: float) -> int | None:
        """What the next heartbeat asks, if anything: whether the order arrived, or whether the holder is alive."""
        return self.copies if self.state is PeerState.AWAITED or now_s < self.contested_until_s else None
