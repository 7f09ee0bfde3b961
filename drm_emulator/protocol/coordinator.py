"""The coordinator's state machine: frames and the time go in, events come out.

Pub/sub drops silently, so nothing is assumed to arrive. An order is sent again until its answer is seen, and an
agent that starts afresh is sent all its earlier orders, which bring it back to where it was.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from drm_emulator.network.view import COORDINATOR
from drm_emulator.protocol import wire
from drm_emulator.protocol.events import ACCEPTED, Entry, Event, Notice, Send
from drm_emulator.protocol.messages import (
    MAX_TEXT,
    VERSION,
    Body,
    Bye,
    Envelope,
    Heartbeat,
    Hello,
    Report,
    Stop,
    Update,
)
from drm_emulator.protocol.run_state import RunState
from drm_emulator.protocol.spec import RunSpec

TAKEOVER_HEARTBEATS = 6  # of silence, before another process may take an agent's name
FAREWELL_TRIES = 40
REMINDER_S = 5.0
NEVER = float("inf")


@dataclass
class Peer:
    """The connection to one agent. Unlike the run's state, it need not survive a restart."""

    resend_s: float
    heard_s: float
    token: str = ""
    ready: bool = False  # it has shown that it hears us
    cursor: int = 0  # orders that this process has answered
    sent: int = -1  # the last order that went out
    asked_s: float = 0.0  # when it first did
    due_s: float = 0.0  # when it goes out again
    spoken_s: float = 0.0
    rivals: dict[str, float] = field(default_factory=dict)  # other tokens under this name, and since when
    farewells: int = FAREWELL_TRIES


class Coordinator:
    def __init__(self, spec: RunSpec, run: str, now_s: float, log: Iterable[Entry] = ()) -> None:
        """`log` is what an earlier coordinator of this run stored before it died."""
        self.spec, self.run, self.control = spec, run, spec.settings.control
        self.state = RunState(spec)
        self.events: list[Event] = []
        self.error: str | None = None
        self._refused: set[tuple[str, str]] = set()
        self.last_call_s = now_s
        for entry in log:
            now_s = entry.time_s  # the clock stood still meanwhile
            # If the run was all but over, the agents still have to find us to hear so.
            self.last_call_s = now_s + TAKEOVER_HEARTBEATS * self.control.heartbeat_s
            body = wire.decode(entry.frame).body if entry.status == ACCEPTED else None
            self.state.apply(entry, body if isinstance(body, Update | Report) else None)
        self.events += self.state.results.values()
        self.peers = {role: Peer(self._resend_s(role), now_s) for role in self.state.orders}
        self.now_s = self.remind_s = self.wake_s = now_s

    def _resend_s(self, role: str) -> float:
        link = self.spec.settings.link(role)
        sending_s = 16 * (self.spec.max_frame_bytes - 2**15) / len(self.spec.roles) / (link.rate_bps or NEVER)
        return self.control.resend_s + 2 * (link.delay_s + link.jitter_s) + sending_s

    @property
    def ending(self) -> bool:
        return self.error is not None or self.state.finished

    @property
    def done(self) -> bool:
        expected = self.now_s < self.last_call_s
        return self.ending and not any(peer.farewells and (peer.token or expected) for peer in self.peers.values())

    def take_events(self) -> list[Event]:
        events, self.events = self.events, []
        return events

    def fail(self, reason: str) -> None:
        if not self.ending:
            self.error = reason
            for peer in self.peers.values():
                peer.due_s = 0

    def receive(self, frame: bytes, now_s: float, identity: str | None = None) -> None:
        """`identity` is the name that the sender's key vouches for, if keys are in use. Call `tick` afterwards."""
        self.now_s, name = now_s, wire.agent_of(frame)
        if identity is not None and identity != name:
            return self._drop(identity, "unknown", frame, "impersonation")
        try:
            envelope = wire.decode(frame, self.spec.max_frame_bytes)
        except wire.OtherVersionError as error:
            self._drop(name, "unknown", frame, str(error))
            why = (
                f"it speaks protocol version {error.version} and the coordinator {VERSION}. Install one release on both"
            )
            return self._refuse(name, error.token, why) if name else None
        except wire.BadFrameError as error:
            return self._drop(name, "unknown", frame, str(error))
        body = envelope.body
        if envelope.sender != name or not envelope.token or not isinstance(body, Hello | Update | Report | Bye):
            return self._drop(name, body.kind, frame, "malformed")
        if reason := self._admit(name, envelope):
            return self._drop(name, body.kind, frame, reason)

        peer = self.peers[name]
        peer.heard_s = now_s
        peer.ready |= envelope.run == self.run
        if isinstance(body, Update | Report):
            return self._answer(name, peer, body, frame)
        self._log(name, COORDINATOR, body.kind, frame)
        if isinstance(body, Bye):
            peer.farewells = 0
            if not self.ending:
                self._lose(name, f"failed: {body.error}" if body.error else "left")
        elif not envelope.run:
            self._send(name, Heartbeat())
        else:
            peer.cursor = max(peer.cursor, min(body.done, self.state.answered[name]))
            if body.busy and body.done == peer.sent and not self.ending:
                peer.due_s = now_s + self.control.heartbeat_s + peer.resend_s
        return None

    def _admit(self, name: str, envelope: Envelope) -> str | None:
        """None if the message is from the process that holds this name, or else why it is dropped."""
        body, token, peer = envelope.body, envelope.token, self.peers.get(name)
        if isinstance(body, Hello):
            scenario = self.spec.settings.name
            why = None
            if body.digest != self.spec.digest:
                why = (
                    f"its bundle is of another scenario, {body.scenario!r:.100} ({body.digest}), not {scenario!r:.100} "
                    f"({self.spec.digest}). Take all bundles from one `drm split`"
                )
            elif name in self.state.lost:
                why = f"the run went on without it: it {self.state.lost[name]}"
            elif peer is None:
                why = f"this run has no part for it. It needs {', '.join(self.spec.roles)}"
            elif envelope.run not in ("", self.run):
                why = "it is in the middle of another run. Start it again"
            elif peer.token != token:
                why = self._claim(name, peer, token)
            if why:
                self._refuse(name, token, why)
                return "refused"
        if envelope.run != self.run and not isinstance(body, Hello):
            return "other run"
        if peer and not peer.token:  # it joined before this coordinator was restarted
            peer.token = token
        return None if peer and peer.token == token else "other process"

    def _claim(self, name: str, peer: Peer, token: str) -> str | None:
        """A new process gets the name once its holder falls silent, and is refused if the holder stays."""
        patience_s = TAKEOVER_HEARTBEATS * self.control.heartbeat_s + peer.resend_s
        since_s = peer.rivals.setdefault(token, self.now_s)
        if since_s == -NEVER or (peer.token and peer.heard_s > since_s + patience_s):
            peer.rivals[token] = -NEVER
            return f"another process already runs as {name}. Stop that one first"
        if not peer.token or self.now_s > peer.heard_s + patience_s:
            if peer.token:
                peer.rivals[peer.token] = -NEVER
                self.events.append(Notice(f"{name} was restarted and rejoins"))
            peer.token, peer.ready, peer.cursor, peer.sent = token, False, 0, -1
        return None

    def _answer(self, name: str, peer: Peer, answer: Update | Report, frame: bytes) -> None:
        rounds, answered = self.state.rounds, self.state.answered[name]
        if answer.seq < peer.cursor or answer.seq >= len(self.state.orders[name]) or self.ending:
            return self._drop(name, answer.kind, frame, "stale")
        if answer.seq < answered:
            self._log(name, COORDINATOR, answer.kind, frame, "replayed", answer)
        elif rounds and rounds.fits(name, answer):
            self._log(name, COORDINATOR, answer.kind, frame, ACCEPTED, answer)
        else:
            return self._drop(name, answer.kind, frame, "malformed")
        peer.cursor = answer.seq + 1
        return None

    def tick(self, now_s: float) -> None:
        """Do what is due, and set `wake_s` to when something next will be."""
        self.now_s, self.wake_s = now_s, now_s + self.control.heartbeat_s
        if not self.ending:
            self._watch()
        rounds, deadline_s = self.state.rounds, self.control.round_deadline_s
        if (
            rounds
            and deadline_s
            and not self.ending
            and rounds.may_cut_short
            and self._due(self.state.round_began_s + deadline_s)
        ):
            self._log(COORDINATOR, min(rounds.busy), "deadline", b"", "late: " + " ".join(sorted(rounds.busy)))
        for name, peer in self.peers.items():
            if peer.token:
                self._serve(name, peer)

    def _due(self, time_s: float) -> bool:
        if time_s > self.now_s:
            self.wake_s = min(self.wake_s, time_s)
        return time_s <= self.now_s

    def _watch(self) -> None:
        control = self.control
        for name, peer in list(self.peers.items()):
            if self.ending:
                return
            if not peer.token and self._due(peer.heard_s + control.join_timeout_s):
                self._lose(name, f"did not join within {control.join_timeout_s:g} s (control.join_timeout_s)")
            elif peer.token and self._due(peer.heard_s + control.silence_timeout_s):
                self._lose(name, f"has been silent for {control.silence_timeout_s:g} s (control.silence_timeout_s)")
            elif peer.sent == peer.cursor and self._due(peer.asked_s + control.solve_timeout_s):
                self._lose(name, f"gave no answer in {control.solve_timeout_s:g} s (control.solve_timeout_s)")
        missing = [
            name for name, peer in self.peers.items() if not peer.ready or self.now_s > peer.heard_s + REMINDER_S
        ]
        if missing and self._due(self.remind_s):
            self.remind_s = self.now_s + REMINDER_S
            self.events.append(Notice(f"waiting for {', '.join(missing)}", routine=self.now_s < REMINDER_S))
        if not (missing or self.state.begun or self.ending):
            self._log(COORDINATOR, "", "begin", b"")

    def _serve(self, name: str, peer: Peer) -> None:
        orders = self.state.orders[name]
        if self.ending:
            if peer.farewells and (peer.farewells == FAREWELL_TRIES or self._due(peer.due_s)):
                peer.farewells, peer.due_s = peer.farewells - 1, self.now_s + peer.resend_s
                self._send(name, Stop(error=(self.error or "")[:MAX_TEXT]))
                self._due(peer.due_s)
        elif peer.ready and peer.cursor < len(orders) and (peer.sent != peer.cursor or self._due(peer.due_s)):
            replay = peer.cursor < self.state.answered[name]
            status = "replayed" if replay else "resent" if peer.sent == peer.cursor else ""
            if peer.sent != peer.cursor:
                peer.sent, peer.asked_s = peer.cursor, self.now_s
            # Backing off keeps a slow link, or a peer that is away, from being flooded.
            peer.due_s = self.now_s + peer.resend_s + min((self.now_s - peer.asked_s) / 4, 4 * self.control.heartbeat_s)
            self._send(name, orders[peer.cursor], status, replay=replay)
            self._due(peer.due_s)
        elif self._due(peer.spoken_s + self.control.heartbeat_s):
            self._send(name, Heartbeat())

    def _lose(self, name: str, what_happened: str) -> None:
        if self.control.on_loss == "fail" or len(self.peers) == 1:
            self.peers[name].farewells = min(self.peers[name].farewells, 2)
            return self.fail(f"{name} {what_happened}")
        del self.peers[name]
        self.events.append(Notice(f"{name} {what_happened}; going on without it"))
        return self._log(COORDINATOR, name, "lost", b"", what_happened)

    def _refuse(self, name: str, token: str, why: str) -> None:
        if (name, token) not in self._refused:
            self._refused.add((name, token))
            self.events.append(Notice(f"refused {name}: {why}."))
        self._send(name, Stop(error=f"{why}."[:MAX_TEXT], refused=True), token=token)

    def _send(self, name: str, body: Body, status: str = "", *, replay: bool = False, token: str | None = None) -> None:
        if token is None:
            self.peers[name].spoken_s, token = self.now_s, self.peers[name].token
        frame = wire.encode(name, body, run=self.run, sender=COORDINATOR, token=token, replay=replay)
        self._log(COORDINATOR, name, body.kind, frame, status, body)
        self.events.append(Send(name, frame))

    def _drop(self, name: str, kind: str, frame: bytes, reason: str) -> None:
        self._log(name, COORDINATOR, kind, frame, f"dropped: {reason}")

    def _log(
        self, sender: str, receiver: str, kind: str, frame: bytes, status: str = "", body: Body | None = None
    ) -> None:
        protocol, number = self.state.place_of(receiver if sender == COORDINATOR else sender)
        protocol, number = getattr(body, "protocol", protocol), getattr(body, "round", number)
        kept = b"" if status.startswith("dropped") else frame
        entry = Entry(self.now_s, protocol, number, sender, receiver, kind, len(frame), status, kept)
        self.events.append(entry)
        self.events += self.state.apply(entry, body if isinstance(body, Update | Report) else None)
