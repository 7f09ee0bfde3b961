"""The algorithm as the coordinator sees it: which round comes next, when to stop, and what to settle on.

It is a generator that yields a `Call` for each round and is sent that round's `Outcome`. It sees only scalars.
"""

from collections.abc import Collection, Generator, Mapping
from dataclasses import dataclass, field

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.physics.allocation import Allocation
from drm_emulator.protocol.messages import Report, Share, Stage, Update
from drm_emulator.protocol.result import FrameRecord, PassRecord, Result, RoundRecord
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.solvers.common.effort import tolerance_nats
from drm_emulator.solvers.common.limits import Score
from drm_emulator.solvers.common.passes import Pass

Shares = Mapping[str, Share | None]
Reported = tuple[Allocation, FloatArray, list[int]]


@dataclass(frozen=True)
class Call:
    stage: Stage
    within: Pass
    best: Mapping[str, int] = field(default_factory=dict)
    tolerance: float | None = None
    frame: int | None = None

    @property
    def may_overlap(self) -> bool:
        """Whether it can go ahead while some participant is still busy."""
        return self.stage in ("choose", "refine")


@dataclass(frozen=True)
class Outcome:
    round: int
    updates: Mapping[str, Update]  # each participant's latest
    reports: Mapping[str, Report]
    before: Mapping[str, Update]  # each participant's latest when the round was called

    @property
    def complete(self) -> bool:
        return all(update.round == self.round for update in self.updates.values())


@dataclass(frozen=True)
class Joint:
    """One point per participant, each named by its round, and what they achieve together."""

    rounds: Mapping[str, int]
    promised: Shares
    delivered: Shares


class Schedule:
    def __init__(self, spec: RunSpec, protocol: str, live: Collection[str], history: list[RoundRecord]) -> None:
        """`live` and `history` are the caller's, who keeps them up to date."""
        self.spec, self.protocol, self.live, self.history = spec, protocol, live, history
        self.best: Joint | None = None
        self.leader: Score | None = None  # what the best pass so far delivered

    def run(self) -> Generator[Call, Outcome, Result]:
        settled, records = [], []
        for within in self.spec.passes:
            joint, record = yield from self._pass(within)
            settled.append(joint)
            records.append(record)
            self.leader = self._total(max(settled, key=self._merit).delivered)
        chosen = max(range(len(settled)), key=lambda index: self._merit(settled[index]))
        within, record = self.spec.passes[chosen], records[chosen]
        allocation, delay_s, late = yield from self._report(within, settled[chosen])
        self.leader, frames = None, []
        for number in range(1, self.spec.settings.motion.frames + 1):
            frames.append((yield from self._frame(number, within)))
        figures = record.promised_log_rate, record.converged, records, self.history
        return Result(self.protocol, allocation, delay_s, late, *figures, frames=frames)

    def _pass(self, within: Pass) -> Generator[Call, Outcome, tuple[Joint, PassRecord]]:
        self.best, limit = None, self.spec.settings.algorithm.max_rounds
        start = yield Call("start", within)
        chosen, choose_rounds, choice_converged = yield from self._loop("choose", within, start, None, limit)
        # A relaxed objective is no yardstick for the fixed loop's first round.
        baseline = self._promised(chosen) if self.best else None
        _, refine_rounds, converged = yield from self._loop("refine", within, chosen, baseline, limit)
        joint = yield from self._settle(within)
        achieved, promised = self._total(joint.delivered), self._total(joint.promised)
        assert achieved
        rates = achieved.log_rate, (promised or achieved).log_rate
        return joint, PassRecord(*within, *rates, choose_rounds, refine_rounds, choice_converged and converged)

    def _frame(self, number: int, within: Pass) -> Generator[Call, Outcome, FrameRecord]:
        """From the last answer, under new channels. CRM is the yardstick, so it runs to its tolerance."""
        settings, first = self.spec.settings, len(self.history)
        limit = settings.algorithm.max_rounds if self.protocol == "crm" else settings.motion.rounds_per_frame
        self.best = None
        moved = yield Call("move", within, frame=number)
        # The paper's first loop needs a relaxed point, which an answer is not.
        yield from self._loop("refine" if settings.algorithm.solver == "scs" else "choose", within, moved, None, limit)
        allocation, _, late = yield from self._report(within, (yield from self._settle(within)))
        rounds = self.history[first:]
        return FrameRecord(allocation, late, len(rounds), sum(each.cpu_s for each in rounds))

    def _settle(self, within: Pass) -> Generator[Call, Outcome, Joint]:
        yield from self._round("measure", within)
        best = self._best()
        yield Call("freeze", within, best.rounds)
        outcome = yield Call("settle", within)
        delivered = {name: update.delivered for name, update in outcome.updates.items()}
        if achieved := self._total(delivered):
            self.history[-1].delivered = achieved.log_rate
        return Joint(dict.fromkeys(delivered, outcome.round), best.promised, delivered)

    def _loop(
        self, stage: Stage, within: Pass, last: Outcome, before: Score | None, limit: int
    ) -> Generator[Call, Outcome, tuple[Outcome, int, bool]]:
        """Iterate until the promised objective stops changing. An iteration ends once everyone has moved."""
        algorithm, first = self.spec.settings.algorithm, last.round
        for _ in range(limit):
            since = last.round
            while any(update.round <= since for update in last.updates.values()):
                last = yield from self._round(stage, within, self._tolerance(self._promised(last)))
            now = self._promised(last)
            # If the start was an allocation, it is the first yardstick.
            if stage == "choose" and before is None and self.best:
                before = self._total(self.best.delivered)
            searching = any(update.searching for update in last.updates.values())
            if (
                now
                and before
                and not searching
                and _close(now, before, self._tolerance(now) or tolerance_nats(algorithm))
            ):
                return last, last.round - first, True
            before = now
        return last, last.round - first, False

    def _tolerance(self, now: Score | None) -> float | None:
        """A looser one than usual, for a pass that is unlikely to catch up."""
        if not (self.leader and now) or self.leader.lateness or now.lateness:
            return None
        algorithm = self.spec.settings.algorithm
        looser = tolerance_nats(algorithm, self.leader.log_rate - now.log_rate)
        return looser if looser > tolerance_nats(algorithm) else None

    def _round(self, stage: Stage, within: Pass, tolerance: float | None = None) -> Generator[Call, Outcome, Outcome]:
        outcome = yield Call(stage, within, self.best.rounds if self.best else {}, tolerance)
        if promised := self._promised(outcome):
            self.history[-1].promised = promised.log_rate
        delivered = {name: update.delivered for name, update in outcome.updates.items()}
        if outcome.complete and (total := self._total(delivered)):
            if self.protocol == "crm" or self.spec.settings.exchange.exact:
                self.history[-2].delivered = total.log_rate
            if self.best is None or total.merit >= self._merit(self.best):
                rounds = {name: update.round for name, update in outcome.before.items()}
                self.best = Joint(rounds, {name: update.promised for name, update in outcome.before.items()}, delivered)
        return outcome

    def _best(self) -> Joint:
        assert self.best is not None
        return self.best

    def _total(self, shares: Shares) -> Score | None:
        known = [share for name in self.live if (share := shares.get(name))]
        if len(known) < len(self.live):
            return None
        return Score(sum(share.log_rate for share in known), sum(share.lateness for share in known))

    def _promised(self, outcome: Outcome) -> Score | None:
        return self._total({name: update.promised for name, update in outcome.updates.items()})

    def _merit(self, joint: Joint) -> float:
        total = self._total(joint.delivered)
        return total.merit if total else -np.inf

    def _report(self, within: Pass, settled: Joint) -> Generator[Call, Outcome, Reported]:
        """The whole allocation from each participant's part, with the delays and the late devices."""
        reports, layout = (yield Call("report", within, settled.rounds)).reports, self.spec.layout
        devices, pairs = len(layout.device_platform), len(layout.pairs)
        q = np.zeros((devices, len(layout.antenna_platform)), complex)
        whole = Allocation(q, np.zeros(pairs, int), np.zeros(pairs), within.nu, np.zeros(devices), np.zeros(devices))
        delay_s, late = np.full(devices, np.inf), np.zeros(devices, bool)
        for name, report in reports.items():
            part = layout.parts[name]
            q[np.ix_(part.devices, part.antennas)] = report.q
            whole.link[part.pairs], whole.relay_w[part.pairs] = report.link, report.relay_w
            whole.rate_bps[part.devices], whole.cpu_hz[part.devices] = report.rate_bps, report.cpu_hz
            delay_s[part.devices], late[part.devices] = report.delay_s, report.late
        return whole, delay_s, np.flatnonzero(late).tolist()


def _close(now: Score, before: Score, tolerance: float) -> bool:
    return (
        abs(now.log_rate - before.log_rate) < tolerance and abs(now.lateness - before.lateness) <= 1e-2 * now.lateness
    )
