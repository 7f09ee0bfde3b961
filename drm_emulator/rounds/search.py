"""The search as the coordinator sees it: when a loop stops, and which point to settle on.

It sees two scalars per participant and round. ladders.py says which passes there are.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from msgspec.structs import replace

from drm_emulator.config.settings import Effort
from drm_emulator.errors import assumed
from drm_emulator.rounds.calls import Call, Cost, Outcome, Steps
from drm_emulator.rounds.figures import PassRecord
from drm_emulator.rounds.protocol import Protocol
from drm_emulator.rounds.result import RoundRecord
from drm_emulator.rounds.stages import (
    Choose,
    Freeze,
    FromPoint,
    Measure,
    Move,
    Refine,
    Settle,
    Start,
    ToPoint,
    Update,
)
from drm_emulator.solvers.common.effort import BUDGETS
from drm_emulator.solvers.common.passes import Pass
from drm_emulator.wire.messages import Share

TRAILING_SHARE = 0.25  # a short pass that trails the leader stops on a change below this share of its deficit


class Rank(NamedTuple):
    """Higher is better: fewest late devices, and then the objective."""

    on_time: float  # minus the number of late devices
    nats: float  # the objective, on the log-rate's scale
    value: float = 0.0  # as it is reported: a starved device makes a sum of logarithms −inf
    log_rate: float = 0.0


UNRANKED = Rank(float("-inf"), float("-inf"))


@dataclass(frozen=True)
class Joint:
    """One point per participant, as the updates that announced them, and what they deliver together."""

    updates: Mapping[str, Update]
    delivered: Mapping[str, Share | None]


@dataclass(eq=False)
class Trial:
    """A pass under way."""

    within: Pass
    index: int
    best: Joint | None = None
    promised: Rank | None = None  # by its latest point
    rounds: Counter[str] = field(default_factory=Counter)
    converged: bool = True
    kept_round: int = 0  # the round that reached `best`
    last_round: int = 0  # and the latest point

    @property
    def answer(self) -> Joint:
        return assumed(self.best, f"a point of the pass at nu = {self.within.nu:g} was measured")


class Search(ABC):
    def __init__(self, protocol: Protocol, present: Collection[str], history: list[RoundRecord]) -> None:
        """`present` and `history` are the caller's, who keeps them up to date."""
        self.spec, self.protocol, self.present, self.history = protocol.spec, protocol, present, history
        self.algorithm = self.spec.algorithm
        self.clouds = self.spec.layout.cloud_count if self.algorithm.tolerance_per_cloud else 1
        self.exact = (
            not protocol.exchanges_terms or self.spec.exchange.exact
        )  # whether terms show what a point delivers
        self.trials: list[Trial] = []
        self.current: Trial | None = None  # the one that the participants' latest points belong to
        self.numbered = True  # its rounds name their pass, as those that lead to frame 0's answer do
        self.overlapped = False  # the last round went without some solver, so it measured no joint point
        self.costs: Mapping[str, Cost] = {}  # of the last round that led to a new point

    @property
    def solvers(self) -> list[str]:
        return [name for name in self.protocol.solvers if name in self.present]

    @abstractmethod
    def _climb(self, ladder: Sequence[Pass]) -> Steps[None]:
        """Makes the passes."""

    def run(self, passes: Sequence[Pass]) -> Steps[Trial]:
        """Returns the winner."""
        yield from self._climb([each for each in passes if not each.wastes_second_slot] or passes[:1])
        return (yield from self._conclude())

    def follow(self, within: Pass, joint: Joint, frame: int) -> Steps[Trial]:
        """Go on from the last answer, under a new frame's channels."""
        trial = self.current = Trial(within, 0)
        self.trials, self.numbered = [trial], False
        yield from self._move(Move(frame=frame), trial, joint, with_terms=self.spec.plan.steps_at_once)
        # A relaxed loop needs a relaxed point, which an answer is not.
        yield from self._loop(Refine if self.spec.plan.relaxes else Choose, trial, limit=self.protocol.rounds_per_frame)
        return (yield from self._conclude())

    def _begin(
        self, within: Pass, effort: Effort | None = None, origin: Trial | None = None, attempt: int | None = None
    ) -> Steps[Trial]:
        self.trials.append(trial := Trial(within, len(self.trials)))
        basis = origin.answer if origin and origin is not self.current else None
        tolerance = self.algorithm.tolerance_nats * BUDGETS[effort].probe_factor if effort else None
        order = Start(links=within.links, attempt=attempt, effort=effort, tolerance=tolerance)
        yield from self._move(order, trial, basis, with_terms=self.current is not None)
        return trial

    def _loop(
        self,
        stage: type[Choose],
        trial: Trial,
        effort: Effort | None = None,
        factor: float = 1.0,
        *,
        leaders: Sequence[Trial] = (),
        limit: int | None = None,
    ) -> Steps[None]:
        """Repeat a stage until the promised objective changes by less than `factor` ω.

        An iteration ends once all solvers have moved.
        """
        basis = None
        if trial is not self.current:
            basis, trial.promised = trial.answer, self._rank(trial)
        peak, idle_rounds = UNRANKED, 0
        for _ in range(limit or self.algorithm.max_rounds):
            before, since = trial.promised, len(self.history)
            tolerance = self.algorithm.tolerance_nats * factor
            if leaders and before and (lead := self._rank(self._leader(leaders))).on_time == before.on_time:
                tolerance = max(tolerance, TRAILING_SHARE * (lead.nats - before.nats) / self.clouds)
            order, updates = stage(effort=effort, tolerance=tolerance), list[Update]()
            while not updates or any(update.round <= since for update in updates):
                updates, basis = (yield from self._move(order, trial, basis)), None
                trial.rounds[order.stage] += 1
            now, least_nats = trial.promised, tolerance * self.clouds
            settled_down = now and before and abs(now.nats - before.nats) < least_nats
            if now and now > peak._replace(nats=peak.nats + least_nats):
                peak, idle_rounds = now, 0
            elif now:
                idle_rounds += 1
            searching = sum(update.searching for update in updates) >= self.clouds
            if (settled_down and not searching) or idle_rounds == self.protocol.patience_rounds:
                return
        trial.converged = False

    def _move(
        self, order: ToPoint, trial: Trial, basis: Joint | None, *, with_terms: bool = True
    ) -> Steps[list[Update]]:
        """A round that takes a trial to a new point."""
        usual = {"effort": self.algorithm.effort, "tolerance": self.algorithm.tolerance_nats}
        order = replace(order, **{key: None for key, value in usual.items() if getattr(order, key) == value})
        if basis and self.current and self.overlapped:  # going back would drop points that nobody has measured
            yield from self._round(Measure(), self.current)
        outcome = yield from self._round(order, trial, basis, with_terms=with_terms)
        updates = {name: outcome.answers[name] for name in self.solvers}
        self.current, trial.last_round, self.costs = trial, outcome.round, outcome.costs
        trial.promised = self._total({name: update.promised for name, update in updates.items()})
        if trial.promised:
            self.history[-1].promised, self.history[-1].promised_objective = (
                trial.promised.log_rate,
                trial.promised.value,
            )
        return list(updates.values())

    def _round(
        self, order: FromPoint, trial: Trial, basis: Joint | None = None, *, with_terms: bool = True
    ) -> Steps[Outcome]:
        """Make one round.

        Its orders carry the true interference of the points before, so its answers say what those deliver.
        """
        kept, since = [each.best.updates for each in self.trials if each.best], len(self.history)
        keeps = {name: tuple(each[name].round for each in kept) for name in self.solvers}
        copies = {keep: replace(order, nu=trial.within.nu, keep=keep) for keep in set(keeps.values())}
        orders = {name: copies[keep] for name, keep in keeps.items()}
        with_terms, index = with_terms and self.protocol.exchanges_terms, trial.index if self.numbered else None
        outcome = yield Call(orders, with_terms, basis.updates if basis else None, index)
        delivered = {name: outcome.answers[name].delivered for name in self.solvers}
        complete = all(outcome.answers[name].round > since for name in self.solvers)
        self.overlapped = not complete
        if self.current and not basis and complete and (total := self._total(delivered)):
            if self.protocol.measures_its_points:
                record = self.history[max(outcome.before[name].round for name in delivered) - 1]
                record.delivered, record.delivered_objective = total.log_rate, total.value
            if self.algorithm.keep == "last" or total >= self._delivered(self.current):
                self.current.best, self.current.kept_round = Joint(outcome.before, delivered), self.current.last_round
        return outcome

    def _conclude(self) -> Steps[Trial]:
        yield from self._round(Measure(), assumed(self.current, "a search makes at least one pass"))
        for trial in () if self.exact else self.trials:
            rounded = trial.answer
            frozen = (yield from self._round(Freeze(), trial, rounded, with_terms=False)).answers
            exact = {name: replace(frozen[name], promised=rounded.updates[name].promised) for name in self.solvers}
            trial.best = Joint(exact, {})
            settled = (yield from self._round(Settle(), trial, trial.best)).answers
            trial.best = Joint(exact, {name: settled[name].delivered for name in self.solvers})
            if not self.spec.estimated:
                _, _, self.history[-1].delivered_objective, self.history[-1].delivered = self._delivered(trial)
        return max(self.trials, key=self._delivered)

    def _total(self, shares: Mapping[str, Share | None]) -> Rank | None:
        known = [share for name in self.solvers if (share := shares.get(name))]
        if len(known) < len(self.solvers):
            return None
        objective, starved = self.spec.objective, any(each.starved for each in known)
        value = objective.together(each.log_rate if each.value is None else each.value for each in known)
        late, log_rate = sum(each.late or 0 for each in known), sum(each.reported_log_rate for each in known)
        return Rank(-late, objective.nats(value), objective.with_starved(value) if starved else value, log_rate)

    def _delivered(self, trial: Trial) -> Rank:
        return (self._total(trial.best.delivered) if trial.best else None) or UNRANKED

    def _rank(self, trial: Trial) -> Rank:
        """The latest point is not measured before the next round, so until then its promise stands in."""
        return max(self._delivered(trial), (trial.promised if trial is self.current else None) or UNRANKED)

    def _leader(self, trials: Sequence[Trial]) -> Trial:
        return max(trials, key=self._rank)

    def record(self, trial: Trial) -> PassRecord:
        achieved = self._delivered(trial)
        promised = self._total({name: update.promised for name, update in trial.answer.updates.items()}) or achieved
        rounds = trial.rounds["choose"], trial.rounds["refine"]
        return PassRecord(*trial.within, achieved.log_rate, promised.log_rate, *rounds, trial.converged, achieved.value)
