"""A run's durable state: its protocols, one after the other, and who has answered what."""

from collections import Counter
from dataclasses import replace

from drm_emulator.delivery.events import ACCEPTED, CONTROL, Entry, Event, Notice
from drm_emulator.delivery.rounds import Orders, Rounds
from drm_emulator.delivery.shelf import GONE, Shelf
from drm_emulator.delivery.waits import LastAnswers, Waits
from drm_emulator.network.real_links import on_own_machines
from drm_emulator.rounds.figures import Figures
from drm_emulator.rounds.protocol import Protocol
from drm_emulator.rounds.result import Result
from drm_emulator.solvers.plan import SearchPlan
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire import codec
from drm_emulator.wire.messages import Answer, Body, Hello, InRound, Order


class RunState:
    """Changes only through `apply`, with entries of the log, so applying a stored log restores it."""

    def __init__(self, spec: RunSpec, shelf: Shelf | None = None) -> None:
        """Without a `shelf`, it forgets each order that has been answered."""
        self.orders: Orders = {role: [] for role in spec.roles}
        self.shelf, self.sent = shelf, dict[str, bytes]()  # the latter is each role's latest order
        self.answered = dict.fromkeys(spec.roles, 0)
        self.spec = spec
        self.earlier: dict[str, dict[str, int]] = {}  # by protocol and role: the orders before that protocol's
        self.waiting: list[Protocol] = []
        self.rounds: Rounds | None = None
        self.begun = False
        self.protocol_began_s = self.round_began_s = self.longest_round_s = 0.0
        self.bytes: Counter[str] = Counter()
        self.dropped: Counter[str] = Counter()
        self.lost: dict[str, str] = {}
        self.engines: dict[str, str] = {}
        self.results: dict[str, Figures] = {}
        self.waits, self.last_answers = Waits(spec), LastAnswers()
        self.now_s = self.measured_answer_s = 0.0

    @property
    def finished(self) -> bool:
        return self.begun and self.rounds is None

    @property
    def live(self) -> bool:
        """Whether a live run's clock is running. Its letters pay for their links there, and its datagrams are free."""
        return bool(self.rounds and self.rounds.schedule.clock)

    def place_of(self, agent: str) -> tuple[str, int]:
        """The protocol and round that an agent's traffic counts towards."""
        rounds = self.rounds
        if rounds and agent in rounds.present and agent in rounds.call.orders:
            return rounds.protocol.name, rounds.round
        return CONTROL, 0

    def index_of(self, role: str, message: InRound) -> int:
        """The index of an order or its answer in that role's list of orders; -1 if its protocol has not begun."""
        return self.earlier[message.protocol][role] + message.seq if message.protocol in self.earlier else -1

    def order(self, role: str, index: int) -> Order | None:
        """None if it has been forgotten."""
        if not isinstance(order := self.orders[role][index], int):
            return order
        return codec.decode(self.shelf.get(order)).body if self.shelf and order != GONE else None

    @staticmethod
    def reads(entry: Entry) -> bool:
        """Whether `apply` needs the entry's message."""
        return entry.status == ACCEPTED or (entry.kind == "hello" and not entry.status)

    def apply(self, entry: Entry, body: Body | None = None) -> list[Event]:
        if not (self.rounds and self.rounds.call.first.free):
            self.bytes[entry.protocol] += entry.bytes
        if entry.status.startswith("dropped: "):
            self.dropped[entry.status.removeprefix("dropped: ")] += 1
        events: list[Event] = []
        rounds, number = self.rounds, self.rounds.round if self.rounds else 0
        self.waits.note(entry)
        if timed := bool(rounds and rounds.schedule.timed):
            self.measured_answer_s += entry.time_s - self.now_s
        self.now_s = entry.time_s
        if entry.kind == "begin":
            self.spec = self.spec.following(SearchPlan.model_validate_json(entry.status))
            self.spec.routing.prepare()
            self.begun, self.waiting = True, list(self.spec.protocols.values())
        elif entry.kind == "lost":
            self.lost[entry.receiver] = entry.status
            del self.orders[entry.receiver]
            if rounds:
                rounds.lose(entry.receiver)
        elif rounds and entry.kind == "order" and entry.status != "replayed":
            rounds.order_bytes[entry.receiver], self.sent[entry.receiver] = entry.bytes, entry.datagram
        elif rounds and entry.kind == "deadline":
            rounds.close(on_deadline=True)
        elif isinstance(body, Hello) and "engine" in body.versions:
            self.engines[entry.sender] = body.versions["engine"]
        elif rounds and isinstance(body, Answer) and entry.status == ACCEPTED:
            self.answered[entry.sender] += 1
            known = len(rounds.notices)
            if timed and len(rounds.busy) == 1:
                self.last_answers.add(entry.sender, self.waits.wait_for(entry, body, free=False))
            rounds.accept(entry.sender, body, entry.bytes, entry.cpu_s)
            place = self.shelf.put(self.sent[entry.sender]) if self.shelf else GONE
            self.orders[entry.sender][self.index_of(entry.sender, body)] = place
            events += [Notice(f"{rounds.protocol.name}: {notice}") for notice in rounds.notices[known:]]
        if rounds and rounds.round > number:
            self.longest_round_s = max(self.longest_round_s, entry.time_s - self.round_began_s)
            self.round_began_s = entry.time_s
            events.append(rounds.progress(number))
        if self.begun and (rounds is None or rounds.over):
            events += self._next_protocol(entry.time_s)
        return events

    def skip_protocol(self, now_s: float) -> None:
        """Go on to the next, as a replay must where a long run's log leaves out the rest of this one."""
        self.rounds = None
        self._next_protocol(now_s)

    def _next_protocol(self, now_s: float) -> list[Event]:
        events: list[Event] = []
        while self.rounds is None or self.rounds.over:
            if self.rounds and (result := self.rounds.result):
                sent = result.message_bytes + self.bytes[result.protocol] * self.rounds.pays_for_rounds(result)
                engines = {name: self.engines[name] for name in self.rounds.protocol.solvers if name in self.engines}
                result = replace(result, wall_s=now_s - self.protocol_began_s, message_bytes=sent, engines=engines)
                events.append(result := self._as_measured(result))
                self.results[result.protocol] = result.figures
            self.rounds = None
            if not self.waiting:
                break
            self.rounds = Rounds(self.waiting.pop(0), self.orders, self.waits)
            self.last_answers, self.measured_answer_s = LastAnswers(), 0.0
            self.earlier[self.rounds.protocol.name] = self.rounds.earlier
            self.protocol_began_s = self.round_began_s = now_s
        return events

    def _as_measured(self, result: Result) -> Result:
        """Only processes have real links, and a real clock."""
        if not (real := self.waits.measured):
            return result
        platforms = [name for name in self.spec.layout.platform_names if name in self.orders]
        return replace(
            result,
            measured_answer_s=self.measured_answer_s,
            own_machines=on_own_machines(platforms, real),
            slowest=self.last_answers.slowest(),
        )
