"""One protocol's rounds: orders out, answers in, and the terms routed between them.

Its state follows from the log alone (orders sent, answers, missed deadlines, lost participants), so a restarted
coordinator rebuilds it from there.
"""

from collections import Counter
from dataclasses import replace
from typing import Any

from drm_emulator.config.settings import ProtocolName
from drm_emulator.network.view import CENTRAL
from drm_emulator.protocol.calls import Call, Cost, Outcome
from drm_emulator.protocol.csi import beams_fit, csi_fits
from drm_emulator.protocol.reports import report_fits
from drm_emulator.protocol.result import Result, RoundRecord
from drm_emulator.protocol.schedule import Schedule
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.protocol.terms import TermTable
from drm_emulator.protocol.timing import AnswerClock, LinkTimes
from drm_emulator.protocol.wire.messages import SCORING, Order, Report, Update

MAX_NOTICES = 100
NEW_POINT = ("start", "choose", "refine", "freeze", "move", "track")  # the stages after which a solver holds one


class Rounds:
    def __init__(self, spec: RunSpec, protocol: ProtocolName, orders: dict[str, list[Order]]) -> None:
        """`orders` has a list for each role that is still there. New orders are appended to it."""
        self.spec, self.protocol, self.orders = spec, protocol, orders
        self.present = {name for name in spec.participants(protocol) if name in orders}
        self.history: list[RoundRecord] = []
        self.result: Result | None = None
        self.fallbacks = self.needed_bytes = 0
        self.notices: list[str] = []
        self.cpu_s: dict[str, float] = dict.fromkeys(spec.participants(protocol), 0.0)
        self.clock = AnswerClock(LinkTimes(spec.settings, spec.participants(protocol)))
        self.answer_s = 0.0
        self.busy: set[str] = set()
        self.order_bytes: Counter[str] = Counter()
        self.costs: dict[str, Cost] = {}
        self.updates: dict[str, Update] = {}
        self.points: dict[str, Update] = {}  # the update that announced each participant's present point
        self.before: dict[str, Update] = {}
        self.reports: dict[str, Report] = {}
        self.moved = False  # someone has answered since the round was opened
        self.schedule = Schedule(spec, protocol, self.present, self.history)
        self.steps = self.schedule.run()
        self.held = True  # the call is waiting for everyone to finish earlier rounds
        if not self.over:
            self.call = next(self.steps)
            self._advance()

    @property
    def round(self) -> int:
        return len(self.history)

    @property
    def over(self) -> bool:
        if self.protocol == "crm-remote" and (CENTRAL not in self.present or len(self.present) == 1):
            return True
        return self.result is not None or not self.present

    def fits(self, name: str, answer: Update | Report) -> bool:
        """Whether this answers the participant's open order, in the right shapes."""
        order, part = self.orders[name][-1], self.spec.layout.parts[name]
        if (answer.protocol, answer.round, answer.stage) != (order.protocol, order.round, order.stage):
            return False
        if isinstance(answer, Report):
            whole = len(answer.at_other_nu) == len(order.other_nu)
            return order.stage in ("report", "score") and whole and report_fits(answer, part, order.frames or (0,))
        terms, stage = answer.terms, order.stage
        if stage == "tally":
            shapes = (len(order.frames), len(part.other_devices)), (len(order.frames), len(part.other_pairs))
            return terms is not None and (terms.first_slot.shape, terms.second_slot.shape) == shapes
        uploads = stage in ("upload", "download") and order.frame is not None
        settles = order.beams is not None and order.beams.rate_bps is None and not uploads
        publishes = (stage in NEW_POINT and name != CENTRAL) or settles
        hands_out = stage == "track" and self.protocol == "crm-remote"
        return (
            stage not in ("report", "score")
            and (stage not in ("measure", "settle") or answer.delivered is not None)
            and (publishes and self.spec.routing.sent[name].fits(terms) if terms else not publishes)
            and (uploads and csi_fits(answer.csi, part) if answer.csi else not uploads)
            and (hands_out and beams_fit(answer.beams, part) if answer.beams else not hands_out)
        )

    def accept(self, name: str, answer: Update | Report, size_bytes: int, coordinator_s: float) -> None:
        self.busy.remove(name)
        self.moved = True
        if answer.stage not in SCORING:
            cost = Cost(self.order_bytes[name], size_bytes, answer.cpu_s, answer.coding_s, coordinator_s)
            self.costs[name], record = cost, self.history[answer.round - 1]
            self.clock.answer(name, answer.round, cost)
            self.needed_bytes += cost.order_bytes + size_bytes
            self.cpu_s[name] += answer.cpu_s
            record.cpu_s = max(record.cpu_s, answer.cpu_s)
        if isinstance(answer, Report):
            self.reports[name] = answer
        else:
            self.updates[name] = answer
            self.fallbacks += answer.fallbacks or 0
            self.notices += [f"{name}, round {answer.round}: {notice}" for notice in answer.notices]
            if answer.stage in (*NEW_POINT, "download"):
                self.points[name] = answer
        self._advance()

    def lose(self, name: str) -> None:
        if name not in self.present:
            return
        self.present.remove(name)
        self.busy.discard(name)
        for known in (self.updates, self.points, self.reports):
            known.pop(name, None)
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
        self.clock.close((self.spec.settings.control.round_deadline_s or 0.0) * on_deadline)
        if self.schedule.answered_in is None:
            self.answer_s = self.clock.now_s
        try:
            outcome = Outcome(self.round, dict(self.updates), self.reports, self.before, dict(self.costs))
            self.call = self.steps.send(outcome)
        except StopIteration as finished:
            solvers = self.spec.solvers(self.protocol)
            self.result = replace(
                finished.value,
                fallbacks=self.fallbacks,
                notices=self.notices[:MAX_NOTICES],
                needed_bytes=self.needed_bytes * (self.protocol != "crm"),
                answer_s=self.answer_s,
                mean_platform_s=sum(self.cpu_s[name] for name in solvers) / len(solvers),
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
        self.held, self.moved, self.before, self.reports = False, False, dict(self.points), {}
        self.history.append(RoundRecord(self.round + 1, call.stage, call.nu, pass_index=call.pass_index))
        head: dict[str, Any] = {"protocol": self.protocol, "round": self.round, "stage": call.stage, "nu": call.nu}
        settings, layout = self.spec.settings, self.spec.layout
        if call.with_terms:
            table = TermTable(self.spec.routing, {name: each.terms for name, each in self.points.items() if each.terms})
            priced = self.protocol == "drm-priced" and call.stage in NEW_POINT
            bits = None if call.stage in ("settle", "report") else settings.exchange.bits
            notes = {name: each.note for name, each in sorted(self.points.items()) if each.note}
            if not layout.neighbours:  # a list of all platforms in each one's order would grow with the square
                head["used"] = tuple(
                    each.round if (each := self.points.get(name)) else 0 for name in layout.platform_names
                )
        for name, fields in call.orders.items():
            if name in self.busy or name not in self.present:
                continue
            fields = {**head, **fields, "seq": len(self.orders[name])}
            if call.basis is not None:
                fields["best"] = call.basis[name].round
            if call.with_terms:
                fields["terms"] = table.terms_for(name, priced=priced, bits=bits)
                if notes and call.stage in NEW_POINT:
                    fields["notes"] = {other: notes[other] for other in layout.heard_by(name) if other in notes}
            self.busy.add(name)
            self.clock.order(name)
            self.orders[name].append(Order(**fields))
