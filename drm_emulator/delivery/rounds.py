"""One protocol's rounds: orders out, answers in, and the terms routed between them.

Its state follows from the log alone (orders sent, answers, missed deadlines, lost participants), so a restarted
coordinator rebuilds it from there.
"""

from collections import Counter
from dataclasses import replace
from statistics import fmean
from typing import Any

from msgspec import structs

from drm_emulator.delivery.events import Progress
from drm_emulator.delivery.waits import Waits
from drm_emulator.rounds.calls import Call, Cost, Outcome
from drm_emulator.rounds.protocol import Protocol
from drm_emulator.rounds.result import Recorded, Result, RoundRecord
from drm_emulator.rounds.schedule import Schedule
from drm_emulator.rounds.stages import Update
from drm_emulator.spec.terms import TermTable
from drm_emulator.wire.codec import packed
from drm_emulator.wire.messages import Answer

MAX_NOTICES = 100
Orders = dict[str, list[Any]]  # by role: each as a `Stage`, and once it is answered, as its place on a shelf


class Rounds:
    def __init__(self, protocol: Protocol, orders: Orders, waits: Waits | None = None) -> None:
        """`orders` has a list for each role that is still there. New orders are appended to it."""
        self.real = waits.present if waits else {}
        self.spec, self.protocol, self.orders = protocol.spec, protocol, orders
        self.earlier = {name: len(each) for name, each in orders.items()}  # orders of the protocols before
        self.present = {name for name in protocol.participants if name in orders}
        self.can_go_on = protocol.can_go_on(self.present)
        self.history: list[RoundRecord] = []
        self.result: Result | None = None
        self.fallbacks = self.needed_bytes = 0
        self.notices: list[str] = []
        self.recorded: list[tuple[str, int, str, int, float]] = []
        # A user's protocol has its base's rounds, and pays the same for them whatever its name.
        self.name_bytes = len(packed(protocol.name)) - len(packed(self.spec.algorithm.base_of(protocol.name)))
        self.cpu_s = dict.fromkeys(protocol.participants, 0.0)
        # Frame 0's answer is timed as it would be with one machine per role, whatever machines really run the roles.
        self.links = self.spec.new_links(protocol.participants, lambda link: ())
        self.answer_s, self.ordered_s, self.arrivals = 0.0, dict[str, float](), list[tuple[float, float]]()
        self.answer_cpu_s = self.slowest_s = 0.0  # the same without the links; and this round's slowest answer
        self.busy: set[str] = set()
        self.order_bytes: Counter[str] = Counter()
        self.costs: dict[str, Cost] = {}
        self.answers: dict[str, Answer] = {}
        self.points: dict[str, Update] = {}  # the update that announced each participant's present point
        self.before: dict[str, Update] = {}
        self.moved = False  # someone has answered since the round was opened
        self.schedule = Schedule(protocol, self.present, self.history, waits.measured if waits else {})
        self.steps = self.schedule.run()
        self.held = True  # the call is waiting for everyone to finish earlier rounds
        if not self.over:
            self.call = next(self.steps)
            self._advance()

    @property
    def round(self) -> int:
        return len(self.history)

    def progress(self, round: int) -> Progress:
        """As this round ends."""
        packets = clock.recorder.tally if (clock := self.schedule.clock) else None
        return Progress(self.protocol.name, self.history[round - 1], self.spec.settings.motion.frames, packets)

    def pays_for_rounds(self, result: Result) -> bool:
        """Whether their messages count. A user's controller that has replaced its base's messages pays for its own."""
        return self.protocol.talks and not (self.protocol.given_channels or result.own_messages_only)

    @property
    def over(self) -> bool:
        return self.result is not None or not self.can_go_on

    def fits(self, name: str, answer: Answer) -> bool:
        """Whether this answers the participant's open order, in the right shapes."""
        order = self.orders[name][-1]
        same = (answer.protocol, answer.round, answer.stage) == (order.protocol, order.round, order.stage)
        return same and order.answered_by(answer, self.schedule.spec, name)

    def accept(self, name: str, answer: Answer, size_bytes: int, coordinator_s: float) -> None:
        order, record = self.orders[name][-1], self.history[answer.round - 1]
        self.busy.remove(name)
        self.moved, self.answers[name] = True, answer
        if not order.free:
            cost = self.costs[name] = Cost(self.order_bytes[name], size_bytes, answer.cpu_s, answer.coding_s)
            if self.schedule.timed:
                self.arrivals.append((self._arrival_s(name, cost), coordinator_s))
                self.slowest_s = max(self.slowest_s, cost.cpu_s + cost.coding_s)
            self.needed_bytes += cost.order_bytes + size_bytes - 2 * self.name_bytes - _recorded_bytes(answer)
        if answer.recorded:
            self.recorded += [(name, answer.round, *each) for each in answer.recorded]
        self.cpu_s[name] += answer.cpu_s
        record.cpu_s = max(record.cpu_s, answer.cpu_s)
        if order.publishes and isinstance(answer, Update):
            self.points[name] = answer
        self.fallbacks += getattr(answer, "fallbacks", None) or 0
        for notice in getattr(answer, "notices", ()):
            self.notices.append(f"{name}, round {answer.round}: {notice}")
        if self.held or not self.busy:
            self._advance()

    def _arrival_s(self, name: str, cost: Cost) -> float:
        ordered_s, work_s, patience_s = (
            self.ordered_s[name],
            cost.coding_s + cost.cpu_s,
            self.spec.settings.control.resend_s,
        )
        if real := self.real.get(name):
            work_s += real.both_ways_s(cost.order_bytes + cost.answer_bytes)
        emulated_s = self.links.round_trip_s(name, cost.order_bytes, cost.answer_bytes, ordered_s, work_s, patience_s)
        return ordered_s + work_s + emulated_s

    def lose(self, name: str) -> None:
        if name in self.present:
            self.present.remove(name)
            self.can_go_on = self.protocol.can_go_on(self.present)
            self.busy.discard(name)
            self.points.pop(name, None)
            self._advance()

    @property
    def may_cut_short(self) -> bool:
        """Whether the round can end without those who are busy: someone moved, and no terms get too stale."""
        oldest = self.round - self.spec.settings.control.max_staleness_rounds
        return (
            not (self.held or self.over)
            and self.call.may_overlap
            and self.moved
            and all(self.points[name].round >= oldest for name in self.busy)
        )

    def close(self, *, on_deadline: bool = False) -> None:
        if on_deadline and self.schedule.timed:
            self.answer_s += self.spec.settings.control.round_deadline_s or 0
        for arrival_s, handling_s in sorted(self.arrivals):  # the coordinator deals with one answer after the other
            self.answer_s = max(self.answer_s, arrival_s) + handling_s
        self.answer_cpu_s += self.slowest_s + sum(handling_s for _, handling_s in self.arrivals)
        self.arrivals, self.slowest_s = [], 0.0
        try:
            self.call = self.steps.send(Outcome(self.round, dict(self.answers), self.before, dict(self.costs)))
        except StopIteration as finished:
            self.result = replace(
                finished.value,
                fallbacks=self.fallbacks,
                notices=self.notices[:MAX_NOTICES],
                needed_bytes=finished.value.needed_bytes + self.needed_bytes * self.pays_for_rounds(finished.value),
                recorded=Recorded.of(self.recorded),
                message_bytes=finished.value.needed_bytes,  # the letters; the log has the rest
                answer_s=self.answer_s,
                answer_cpu_s=min(self.answer_cpu_s, self.answer_s),
                mean_platform_s=fmean(self.cpu_s[name] for name in self.protocol.solvers),
            )
            return
        self.held = True
        self._advance()

    def _advance(self) -> None:
        if self.over:
            return
        if self.held and (self.call.may_overlap or not self.busy):
            self._open(self.call)
        elif not self.busy:
            self.close()

    def _open(self, call: Call) -> None:
        if call.basis is not None:
            self.points = {name: update for name, update in call.basis.items() if name in self.present}
        self.held, self.moved, self.before = False, False, dict(self.points)
        first, layout = call.first, self.schedule.spec.layout
        self.history.append(
            RoundRecord(self.round + 1, first.stage, first.nu, pass_index=call.pass_index, frame=self.schedule.frame)
        )
        head: dict[str, Any] = {"protocol": self.protocol.name, "round": self.round}
        if call.with_terms:
            heard = self.points
            table = TermTable(
                self.schedule.spec.routing, {name: each.terms for name, each in heard.items() if each.terms}
            )
            notes = {name: each.notes for name, each in heard.items() if each.notes}
            sums = [heard[name].sums for name in sorted(heard) if heard[name].sums]
            head |= {"sums": tuple(map(sum, zip(*sums, strict=False)))} if sums and first.publishes else {}
            if not layout.neighbours:  # a list of all platforms in each one's order would grow with the square
                head["used"] = tuple(each.round if (each := heard.get(name)) else 0 for name in layout.platform_names)
        for name, order in call.orders.items():
            if name in self.busy or name not in self.present:
                continue
            fields = head | {"seq": len(self.orders[name]) - self.earlier[name]}
            if call.basis is not None:
                fields["best"] = call.basis[name].round
            if call.with_terms:
                fields["terms"] = table.terms_for(
                    name, priced=order.priced, bits=None if order.exact else self.spec.exchange.bits
                )
                if notes and order.publishes:
                    mail = {
                        other: notes[other].get(name, notes[other].get(""))
                        for other in layout.heard_by(name)
                        if other in notes
                    }
                    fields["notes"] = {other: note for other, note in mail.items() if note}
            self.busy.add(name)
            self.ordered_s[name] = self.answer_s
            self.orders[name].append(structs.replace(order, **fields))


def _recorded_bytes(answer: Answer) -> int:
    """What the field `recorded` adds. Even if it is empty, as a 16th key it gets its map a longer header."""
    header_bytes = 2 * (1 + len(answer.__struct_fields__) == 16)
    return header_bytes + (len(packed("recorded")) + len(packed(answer.recorded)) if answer.recorded else 0)
