"""The coordinator's state machine: datagrams and the time go in, events come out.

Pub/sub drops silently, so nothing is assumed to arrive. An order is sent again when it or its answer is lost, and an
agent that starts afresh is sent all its earlier orders, which bring it back to where it was.
"""

import heapq
from collections.abc import Iterable, Mapping

from msgspec import json

from drm_emulator.config.settings import Control
from drm_emulator.delivery import pacing
from drm_emulator.delivery.events import ACCEPTED, CONTROL, LINK, PING, Entry, Event, Notice, Send
from drm_emulator.delivery.peer import FAREWELL_TRIES, NEVER, TAKEOVER_HEARTBEATS, Claim, Peer
from drm_emulator.delivery.rounds import Rounds
from drm_emulator.delivery.run_state import RunState
from drm_emulator.delivery.shelf import Shelf
from drm_emulator.errors import encodable
from drm_emulator.network.real_links import RealLink
from drm_emulator.network.view import COORDINATOR
from drm_emulator.rounds.result import Result
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire import codec
from drm_emulator.wire.messages import (
    FROM_AGENT,
    MAX_ERROR_TEXT,
    VERSION,
    Answer,
    Body,
    Bye,
    Envelope,
    Heartbeat,
    Hello,
    InRound,
    Stop,
)

REMINDER_S = 5.0
NAMED_AT_MOST = 12
LEAST_FRAME_TIMEOUT_S = 10.0


class Coordinator:
    def __init__(
        self,
        spec: RunSpec,
        run: str,
        now_s: float,
        log: Iterable[Entry] = (),
        *,
        measuring: bool = False,
        shelf: Shelf | None = None,
    ) -> None:
        """`log` is what an earlier coordinator of this run stored before it died.

        If its driver is `measuring` the real links, the run begins once that has called `note_links`.
        """
        self.measuring = measuring
        self.spec, self.run, self.control = spec, run, spec.settings.control
        self.state = RunState(spec, shelf or Shelf())
        self.events: list[Event] = []
        self.error: str | None = None
        self.cpu_s = 0.0  # since the last accepted answer
        self._charged: Rounds | None = None
        self._plan = spec.plan
        self._refused: set[tuple[str, str]] = set()
        self.last_call_s = now_s
        for entry in log:
            now_s = entry.time_s  # the clock stood still meanwhile
            # If the run was all but over, the agents still have to find us to hear so.
            self.last_call_s = now_s + pacing.LONGEST_QUIET_S + TAKEOVER_HEARTBEATS * self.control.heartbeat_s
            past = self.state.apply(entry, codec.decode(entry.datagram).body if RunState.reads(entry) else None)
            self.events += [event for event in past if isinstance(event, Result)]
        links = {role: spec.link(role) for role in self.state.orders}
        self.peers = {role: Peer(self.control, link, spec.max_datagram_bytes, now_s) for role, link in links.items()}
        self.now_s = self.remind_s = self.wake_s = now_s
        # A tick looks only at the peers that something has happened to, or that a city's cost would be its square.
        self._pending = dict.fromkeys(self.peers)
        self._alarms: list[tuple[float, str]] = []
        self._unready = set(self.peers)

    @property
    def ending(self) -> bool:
        return self.error is not None or self.state.finished

    @property
    def done(self) -> bool:
        expected = self.now_s < self.last_call_s
        return self.ending and not any(peer.farewells and (peer.token or expected) for peer in self.peers.values())

    @property
    def assembled(self) -> bool:
        """Whether everyone is there, and waits for the run to begin."""
        return not (self._unready or self.state.begun or self.ending)

    def note_links(self, real: Mapping[str, RealLink], now_s: float) -> None:
        for role, link in real.items():
            self._note(now_s, role, LINK, link)
        self.measuring = False

    def note_round_trip(self, role: str, round_trip_s: float, now_s: float) -> None:
        self._note(now_s, role, PING, round_trip_s)

    def _note(self, now_s: float, role: str, kind: str, measured: object) -> None:
        self.events.append(
            entry := Entry(now_s, CONTROL, 0, COORDINATOR, role, kind, 0, json.encode(measured).decode(), b"")
        )
        self.state.apply(entry)

    def take_events(self) -> list[Event]:
        events, self.events = self.events, []
        return events

    def charge(self, cpu_s: float) -> None:
        """The driver's CPU time on this machine. A turn that ends one protocol or begins the run is nobody's."""
        self.cpu_s = self.cpu_s + cpu_s if self.state.rounds is self._charged else 0.0
        self._charged = self.state.rounds

    def fail(self, reason: str) -> None:
        if not self.ending:
            self.error, self._pending = encodable(reason), dict.fromkeys(self.peers)

    def receive(self, datagram: bytes, now_s: float, identity: str | None = None) -> None:
        """`identity` is the name that the sender's key vouches for, if keys are in use. Call `tick` afterwards."""
        self.now_s, name = now_s, codec.agent_of(datagram)
        if identity is not None and identity != name:
            return self._drop(identity, "unknown", datagram, "impersonation")
        try:
            envelope = codec.decode(datagram, self.spec.max_datagram_bytes)
        except codec.OtherVersionError as error:
            self._drop(name, "unknown", datagram, str(error))
            why = (
                f"it speaks protocol version {error.version} and the coordinator {VERSION}. Install one release on both"
            )
            return self._refuse(name, error.token, why) if name and error.token.isalnum() else None
        except codec.BadDatagramError as error:
            return self._drop(name, "unknown", datagram, str(error))
        body = envelope.body
        if envelope.sender != name or not envelope.token or not isinstance(body, FROM_AGENT):
            return self._drop(name, body.kind, datagram, "malformed")
        if reason := self._turned_away(name, envelope):
            return self._drop(name, body.kind, datagram, reason)

        peer = self.peers[name]
        peer.heard_s = now_s
        if envelope.run == self.run:
            peer.on("it names this run")
            self._unready.discard(name)
        if isinstance(body, Answer):
            return self._answer(name, peer, body, datagram)
        self._log(name, COORDINATOR, body.kind, datagram, "", body)
        self._plan = getattr(body, "search", None) or self._plan
        if isinstance(body, Bye):
            peer.farewells = 0
            if not self.ending:
                self._lose(name, f"failed: {body.error}" if body.error else "left")
        elif not envelope.run:
            self._send(name, Heartbeat())
        elif isinstance(body, Hello) and not self.ending:
            peer.note_hello(body, self.state.answered[name], now_s)
        return None

    def _turned_away(self, name: str, envelope: Envelope) -> str | None:
        """Why a message is dropped, or None if it is from the process that holds this name."""
        body, token, peer = envelope.body, envelope.token, self.peers.get(name)
        if peer:
            self._pending[name] = None
        if isinstance(body, Hello):
            if why := self._objection(name, envelope, body) or self._contest(name, token):
                self._refuse(name, token, why)
                return "refused"
        elif envelope.run != self.run:
            return "other run"
        if peer and not peer.token:  # it joined before this coordinator was restarted
            peer.hold(token)
        return None if peer and peer.token == token else "other process"

    def _objection(self, name: str, envelope: Envelope, hello: Hello) -> str | None:
        if name in self.peers and hello.digest != (expected := self.spec.role_digests.get(name, self.spec.digest)):
            return (
                f"its bundle is of another scenario, {hello.scenario!r:.100} ({hello.digest}), not "
                f"{self.spec.settings.name!r:.100} ({expected}). Take all bundles from one `drm split`"
            )
        if name in self.state.lost:
            return f"the run went on without it: it {self.state.lost[name]}"
        if name not in self.peers:
            return f"this run has no part for it. It needs {_listed(list(self.spec.roles))}"
        if envelope.run not in ("", self.run):
            return "it is in the middle of another run. Start it again"
        return None

    def _contest(self, name: str, token: str) -> str | None:
        peer = self.peers[name]
        claim = None if peer.token == token else peer.claim(token, self.now_s)
        if claim is Claim.TAKEN_OVER:
            self._unready.add(name)
            self.events.append(Notice(f"{name} was restarted and rejoins"))
        return f"another process already runs as {name}. Stop that one first" if claim is Claim.REFUSED else None

    def _answer(self, name: str, peer: Peer, answer: Answer, datagram: bytes) -> None:
        rounds, answered = self.state.rounds, self.state.answered[name]
        index = self.state.index_of(name, answer)
        if not peer.cursor <= index < len(self.state.orders[name]) or self.ending:
            return self._drop(name, answer.kind, datagram, "stale")
        if index < answered:
            self._log(name, COORDINATOR, answer.kind, datagram, "replayed", answer)
        elif rounds and name in rounds.busy and rounds.fits(name, answer):
            self._log(name, COORDINATOR, answer.kind, datagram, ACCEPTED, answer)
        else:
            return self._drop(name, answer.kind, datagram, "malformed")
        peer.advance(index + 1)
        return None

    def tick(self, now_s: float) -> None:
        """Do what is due, and set `wake_s` to when something next will be."""
        self.now_s, self.wake_s = now_s, now_s + self.control.heartbeat_s
        if not self.ending:
            self._roll_call()
        rounds, deadline_s = self.state.rounds, self.control.round_deadline_s
        if rounds and deadline_s and not self.ending and rounds.may_cut_short:
            if now_s >= (cut_s := self.state.round_began_s + deadline_s):
                self._log(COORDINATOR, min(rounds.busy), "deadline", b"", "late: " + " ".join(sorted(rounds.busy)))
            else:
                self.wake_s = min(self.wake_s, cut_s)
        while self._alarms and self._alarms[0][0] <= now_s:
            alarm_s, name = heapq.heappop(self._alarms)
            if name in self.peers and self.peers[name].wake_s == alarm_s:
                self._pending[name] = None
        while self._pending:  # losing a peer may open a round, which concerns the others again
            pending, self._pending = self._pending, {}
            for name in pending:
                if peer := self.peers.get(name):
                    peer.wake_s = self._say_farewell(name, peer) if self.ending else self._attend(name, peer)
                    if peer.wake_s < NEVER:
                        heapq.heappush(self._alarms, (peer.wake_s, name))
        while self._alarms and getattr(self.peers.get(self._alarms[0][1]), "wake_s", NEVER) != self._alarms[0][0]:
            heapq.heappop(self._alarms)
        if self._alarms:
            self.wake_s = min(self.wake_s, self._alarms[0][0])

    def _roll_call(self) -> None:
        if self.now_s >= self.remind_s:
            self.remind_s, long_ago_s = self.now_s + REMINDER_S, self.now_s - REMINDER_S
            if missing := [name for name, peer in self.peers.items() if not peer.ready or peer.heard_s < long_ago_s]:
                self.events.append(Notice(f"waiting for {_listed(missing)}", routine=self.now_s < REMINDER_S))
        if self.assembled and not self.measuring:
            self._log(COORDINATOR, "", "begin", b"", self._plan.model_dump_json(exclude_defaults=True))

    def _attend(self, name: str, peer: Peer) -> float:
        """Gives up on a peer, or sends it what is due. Returns when to look again."""
        control, now_s = self.control, self.now_s
        silent_s = peer.heard_s + (peer.patience_s if peer.token else control.join_timeout_s)
        deadline_s = min(silent_s, peer.asked_s + control.solve_timeout_s) if peer.awaited else silent_s
        if now_s >= deadline_s:
            what, key = (
                ("has been silent for", "silence_timeout_s")
                if peer.token
                else ("did not join within", "join_timeout_s")
            )
            if deadline_s < silent_s:
                what, key = "gave no answer in", "solve_timeout_s"
            self._lose(name, f"{what} {getattr(control, key):g} s (control.{key})")
            return NEVER
        if not peer.token:
            return deadline_s
        if hangs := self._hangs(name, peer):
            self._lose(name, hangs)
            return NEVER
        owes = peer.cursor < len(self.state.orders[name])
        if peer.ready and owes and (not peer.awaited or now_s >= peer.repeat_at_s):
            if not (order := self.state.order(name, peer.cursor)):
                self._lose(name, "was restarted too late: the coordinator keeps only the first GB of a run's orders")
                return NEVER
            replay = peer.cursor < self.state.answered[name]
            status = "replayed" if replay else "resent" if peer.awaited else ""
            peer.note_order(now_s)
            self._send(name, order, status, replay=replay)
            deadline_s = min(deadline_s, peer.asked_s + control.solve_timeout_s)
        elif now_s >= peer.heartbeat_at_s(now_s):
            self._send(name, Heartbeat(probe=peer.probe(now_s)))
        return min(deadline_s, peer.heartbeat_at_s(now_s), peer.repeat_at_s if peer.awaited else NEVER)

    def _hangs(self, name: str, peer: Peer) -> str:
        """A user's controller gets seconds for a frame, unless the user has set how long a round may take."""
        rounds, limit_s = self.state.rounds, LEAST_FRAME_TIMEOUT_S + 10 * self.state.longest_round_s
        if not (rounds and rounds.protocol.own and rounds.schedule.clock and peer.awaited):
            return ""
        # It must have spoken since, or it may only be away.
        if peer.heard_s < peer.asked_s + limit_s or self.control.solve_timeout_s != Control().solve_timeout_s:
            return ""
        frame = rounds.schedule.clock.done[name] + 1
        return (
            f"has been in {rounds.protocol.name}'s frame {frame} for {limit_s:.0f} s, so "
            "its controller hangs. If it only needs longer, set control.solve_timeout_s"
        )

    def _say_farewell(self, name: str, peer: Peer) -> float:
        if not (peer.token and peer.farewells):
            return NEVER
        if peer.farewells == FAREWELL_TRIES or self.now_s >= peer.spoken_s + peer.repeat_s:
            peer.farewells -= 1
            self._send(name, Stop(error=(self.error or "")[:MAX_ERROR_TEXT]))
        return peer.spoken_s + peer.repeat_s

    def _lose(self, name: str, what_happened: str) -> None:
        if self.control.on_loss == "fail" or not self._has_a_result_without(name):
            self.peers[name].farewells = min(self.peers[name].farewells, 2)
            return self.fail(f"{name} {what_happened}")
        del self.peers[name]
        self._unready.discard(name)
        self.events.append(Notice(f"{name} {what_happened}; going on without it"))
        return self._log(COORDINATOR, name, "lost", b"", what_happened)

    def _has_a_result_without(self, name: str) -> bool:
        """Whether some protocol has finished, or still can."""
        others = self.peers.keys() - {name}
        can_finish = any(each.can_go_on(others) for each in self.spec.protocols.values())
        return bool(others) and (can_finish or bool(self.state.results))

    def _refuse(self, name: str, token: str, why: str) -> None:
        if (name, token) not in self._refused:
            self._refused.add((name, token))
            self.events.append(Notice(f"refused {name}: {why}."))
        self._send(name, Stop(error=f"{why}."[:MAX_ERROR_TEXT], refused=True), token=token)

    def _send(self, name: str, body: Body, status: str = "", *, replay: bool = False, token: str | None = None) -> None:
        if token is None:
            self.peers[name].spoken_s, token = self.now_s, self.peers[name].token
        datagram = codec.encode(name, body, run=self.run, sender=COORDINATOR, token=token, replay=replay)
        self._log(COORDINATOR, name, body.kind, datagram, status, body)
        self.events.append(Send(name, datagram))

    def _drop(self, name: str, kind: str, datagram: bytes, reason: str) -> None:
        self._log(name, COORDINATOR, kind, datagram, f"dropped: {reason}")

    def _log(
        self, sender: str, receiver: str, kind: str, datagram: bytes, status: str = "", body: Body | None = None
    ) -> None:
        state, accepted = self.state, status == ACCEPTED
        if isinstance(body, InRound):
            protocol, number = body.protocol, body.round
        else:
            protocol, number = state.place_of(receiver if sender == COORDINATOR else sender)
        kept, cpu_s = b"" if status.startswith("dropped") else datagram, 0.0
        if accepted:
            cpu_s, self.cpu_s = self.cpu_s, 0.0
        entry = Entry(self.now_s, protocol, number, sender, receiver, kind, len(datagram), status, kept, cpu_s)
        self.events.append(entry)
        before = state.rounds
        self.events += (events := state.apply(entry, body))
        if state.rounds is not before:
            self._pending = dict.fromkeys(self.peers)
        elif events and before:  # a new round
            self._pending = dict.fromkeys(before.call.orders) | self._pending


def _listed(names: list[str]) -> str:
    more = len(names) - NAMED_AT_MOST
    return ", ".join(names[:NAMED_AT_MOST]) + (f" and {more} more" if more > 0 else "")
