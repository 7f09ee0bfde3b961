"""One protocol's rounds: orders out, answers in, and the terms routed between them.

Its state follows from three kinds of event alone (an answer, a missed deadline, a lost participant), so a
restarted coordinator rebuilds it from the log.
"""

from dataclasses import replace

from drm_emulator.config.settings import ProtocolName
from drm_emulator.network.view import CENTRAL
from drm_emulator.protocol.messages import Order, Report, Update
from drm_emulator.protocol.result import Result, RoundRecord
from drm_emulator.protocol.schedule import Call, Outcome, Schedule
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.protocol.terms import Routing, TermTable

MAX_NOTICES = 100


class Rounds:
    def __init__(self, spec: RunSpec, protocol: ProtocolName, orders: dict[str, list[Order]]) -> None:
        """`orders` has a list for each participant that is still there. New orders are appended to it."""
        self.spec, self.protocol, self.orders = spec, protocol, orders
        self.live = [name for name in spec.participants(protocol) if name in orders]
        self.latest = TermTable(Routing(spec.layout, summed=spec.settings.exchange.summed))
        self.history: list[RoundRecord] = []
        self.result: Result | None = None
        self.fallbacks = 0
        self.notices: list[str] = []
        self.busy: set[str] = set()
        self.updates: dict[str, Update] = {}
        self.before: dict[str, Update] = {}
        self.reports: dict[str, Report] = {}
        self.terms_round: dict[str, int] = {}
        self.schedule = Schedule(spec, protocol, self.live, self.history).run()
        self.call = next(self.schedule)
        self.held = True  # the call is waiting for everyone to finish earlier rounds
        self._advance()

    @property
    def round(self) -> int:
        return len(self.history)

    @property
    def over(self) -> bool:
        return self.result is not None or not self.live

    def fits(self, name: str, answer: Update | Report) -> bool:
        """Whether this answers the participant's open order, in the right shapes."""
        order, part = self.orders[name][-1], self.spec.layout.parts[name]
        if (answer.protocol, answer.round, answer.stage) != (order.protocol, order.round, order.stage):
            return False
        if isinstance(answer, Report):
            per_device = [array.shape for array in (answer.rate_bps, answer.cpu_hz, answer.delay_s)]
            return (
                order.stage == "report"
                and answer.q.shape == (len(part.devices), len(part.antennas))
                and {*per_device, (len(answer.late),)} == {part.devices.shape}
                and {answer.relay_w.shape, (len(answer.link),)} == {part.pairs.shape}
            )
        if order.stage in ("measure", "settle"):
            return answer.delivered is not None and answer.terms is None
        if name == CENTRAL or answer.terms is None:
            return order.stage != "report" and name == CENTRAL and answer.terms is None
        return order.stage != "report" and self.latest.routing.fits(name, answer.terms, sent=True)

    def accept(self, name: str, answer: Update | Report) -> None:
        self.busy.remove(name)
        record = self.history[answer.round - 1]
        record.cpu_s = max(record.cpu_s, answer.cpu_s)
        if isinstance(answer, Report):
            self.reports[name] = answer
        else:
            self.updates[name] = answer
            self.fallbacks += answer.fallbacks
            self.notices += [f"{name}, round {answer.round}: {notice}" for notice in answer.notices]
            if answer.terms:
                self.latest.post(name, answer.terms)
                self.terms_round[name] = answer.round
        self._advance()

    def lose(self, name: str) -> None:
        if name not in self.live:
            return
        self.live.remove(name)
        self.busy.discard(name)
        for known in (self.updates, self.reports, self.terms_round):
            known.pop(name, None)
        if name != CENTRAL:
            self.latest.post(name, None)
        self._advance()

    @property
    def may_cut_short(self) -> bool:
        """Whether the round can end without those who are busy: someone moved, and no terms get too stale."""
        oldest = self.round - self.spec.settings.control.max_staleness_rounds
        return (
            self.call.may_overlap
            and not (self.held or self.over)
            and any(update is not self.before.get(name) for name, update in self.updates.items())
            and all(update.round >= oldest for update in self.updates.values())
        )

    def close(self) -> None:
        try:
            self.call = self.schedule.send(Outcome(self.round, dict(self.updates), self.reports, self.before))
        except StopIteration as finished:
            self.result = replace(finished.value, fallbacks=self.fallbacks, notices=self.notices[:MAX_NOTICES])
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
        self.held, self.before = False, dict(self.updates)
        self.history.append(RoundRecord(self.round + 1, call.stage, call.within.nu))
        with_terms = self.protocol != "crm" and call.stage in ("choose", "refine", "measure", "settle")
        priced = self.protocol == "drm-priced" and call.may_overlap
        bits = None if call.stage == "settle" else self.spec.settings.exchange.bits
        used = tuple(self.terms_round.get(name, 0) for name in self.spec.layout.platform_names)
        for name in self.live:
            if name in self.busy:
                continue
            self.busy.add(name)
            self.orders[name].append(
                Order(
                    seq=len(self.orders[name]),
                    protocol=self.protocol,
                    round=self.round,
                    stage=call.stage,
                    nu=call.within.nu,
                    links=call.within.links if call.stage in ("start", "move") else (),
                    frame=call.frame,
                    best=call.best.get(name),
                    tolerance=call.tolerance,
                    terms=self.latest.terms_for(name, priced=priced, bits=bits) if with_terms else None,
                    used=used if with_terms else (),
                )
            )
