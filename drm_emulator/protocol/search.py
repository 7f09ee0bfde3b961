"""The search as the coordinator sees it: which ν comes next, when to stop, and which point to settle on.

It sees two scalars per participant and round. The paper's algorithm and a user's solver get a whole pass at every ν.
The fast solver brackets ν with short passes, and spends its accuracy on the winner.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from drm_emulator.config.settings import Effort, ProtocolName
from drm_emulator.physics.allocation import CANCELLED, DIRECT, RELAYED
from drm_emulator.protocol.calls import Call, Outcome, Steps
from drm_emulator.protocol.result import PassRecord, RoundRecord
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.protocol.wire.messages import Share, Stage, Update
from drm_emulator.solvers.common.effort import BUDGETS
from drm_emulator.solvers.common.passes import SDMA, Pass

TRAILING_SHARE = 0.5  # a short pass that trails the leader stops on a change below this share of its deficit
CLOSE_NATS = 0.2  # times the root of the number of devices: what a short pass may still have to gain
OTHER_STARTS = 8  # at high effort
CROWDED_STARTS, FEW_DEVICES = 4, 16  # for CRM at normal effort, on networks so small that a start takes milliseconds
# Of the tolerances, and of the final one: CRM is the yardstick, and its rounds cross no link.
CENTRAL_SHARE, CENTRAL_FINAL_SHARE = 0.4, 0.075
# Somewhere in a city a platform is always chasing a deadline, so under prices the objective may swing without rising.
CITY_PATIENCE_ROUNDS = 3


class Rank(NamedTuple):
    """Higher is better: fewest late devices, and then the log-rate."""

    on_time: float  # minus the number of late devices
    log_rate: float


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


class Search:
    def __init__(
        self, spec: RunSpec, protocol: ProtocolName, present: Collection[str], history: list[RoundRecord]
    ) -> None:
        """`present` and `history` are the caller's, who keeps them up to date."""
        self.spec, self.protocol, self.present, self.history = spec, protocol, present, history
        self.algorithm = spec.settings.algorithm
        self.central = protocol.startswith("crm")
        # The objective of a city is the sum of many clouds', so ω counts for each.
        self.clouds = spec.layout.cloud_count if self.algorithm.solver == "fast" else 1
        self.share = CENTRAL_SHARE if self.central else 1
        self.trials: list[Trial] = []
        self.current: Trial | None = None  # the one that the participants' latest points belong to
        self.first_fields: dict[str, Any] = {}  # for the next order only
        self.in_frame = False

    @property
    def solvers(self) -> list[str]:
        return [name for name in self.spec.solvers(self.protocol) if name in self.present]

    def run(self) -> Steps[Trial]:
        """Returns the winner."""
        # A bundle of release 0.1.0 lists its restarts among the passes.
        listed = [each for each in dict.fromkeys(self.spec.passes) if each.links != (RELAYED,)]
        ladder = [each for each in listed if not each.wastes_second_slot] or listed[:1]
        yield from self._fast(ladder) if self.algorithm.solver == "fast" else self._every(ladder)
        return (yield from self._conclude())

    def follow(self, within: Pass, joint: Joint, frame: int) -> Steps[Trial]:
        """From the last answer, under new channels. CRM is the yardstick, so it runs to its tolerance."""
        trial = self.current = Trial(within, 0)
        self.trials, self.in_frame = [trial], True
        yield from self._round("move", trial, joint, frame=frame)
        limit = self.algorithm.max_rounds if self.central else self.spec.settings.motion.rounds_per_frame
        # The paper's first loop needs a relaxed point, which an answer is not.
        yield from self._loop("refine" if self.algorithm.solver == "scs" else "choose", trial, limit=limit)
        return (yield from self._conclude())

    def _every(self, ladder: Sequence[Pass]) -> Steps[None]:
        for within in ladder:
            trial = yield from self._begin(within, attempt=0)
            yield from self._loop("choose", trial)
            if self.algorithm.solver == "scs":
                trial.promised = None  # a relaxed objective is no yardstick for the fixed loop's first round
                yield from self._loop("refine", trial)

    def _fast(self, ladder: Sequence[Pass]) -> Steps[None]:
        """More links or more effort first repeat the plainer search exactly, so they never end below it."""
        effort: Effort = "low" if self.algorithm.effort == "low" else "normal"
        origin = None
        if self.algorithm.scheme == "hybrid":
            origin = yield from self._bracket([each.without(CANCELLED) for each in ladder], effort)
            if ladder[0].nu == 1:
                origin = yield from self._bracket([SDMA, Pass(1.0, (DIRECT, CANCELLED))], effort)
        yield from self._bracket(ladder, effort, origin)
        if self.algorithm.scheme == "hybrid" and (leader := self._leader(self.trials)).within not in ladder:
            yield from self._bracket([each for each in ladder if each.nu == leader.within.nu][-1:], effort, leader)
        # Where devices outnumber antennas, who shares a beam's direction with whom makes many local optima.
        devices, antennas = len(self.spec.layout.device_platform), len(self.spec.layout.antenna_platform)
        crowded = self.central and antennas < devices <= FEW_DEVICES and effort != "low"
        cheap = range(1, 1 + CROWDED_STARTS * crowded)
        yield from self._other_starts(ladder, cheap)
        if self.algorithm.effort == "high":
            yield from self._from_relaying(ladder)
            yield from self._other_starts(ladder, range(cheap.stop, cheap.stop + OTHER_STARTS + 2 * len(cheap)))
            for trial in sorted(self.trials, key=self._rank)[-2:]:
                within = ladder[self._rung(ladder, trial)]
                yield from self._polish((yield from self._begin(within, "high", trial)), "high")

    def _bracket(self, ladder: Sequence[Pass], effort: Effort, origin: Trial | None = None) -> Steps[Trial]:
        """Down the ladder of ν, each pass from the last, until relaying longer stops paying."""
        tried: list[Trial] = []
        for within in ladder:
            before = tried[-1] if tried else origin
            trial = yield from self._begin(within, effort, before, attempt=None if before else 0)
            # The first relaying pass has all its links to find, so it may trail ν = 1 for a while.
            leaders = [each for each in tried if each.within.nu < 1]
            yield from self._loop("choose", trial, effort, BUDGETS[effort].probe_factor * self.share, leaders=leaders)
            tried.append(trial)
            # ν = 1 is a peak of its own, and a late device may yet be saved by a longer second slot.
            past_peak = len(tried) > 1 and tried[-2].within.nu < 1 and self._rank(trial) < self._rank(tried[-2])
            if past_peak and not self._rank(self._leader(tried)).on_time:
                break
        leader, plainest = self._leader(tried), tried[0]
        yield from self._polish(leader, effort)
        margin_nats = CLOSE_NATS * len(self.spec.layout.device_platform) ** 0.5
        hope = self._rank(plainest)._replace(log_rate=self._rank(plainest).log_rate + margin_nats)
        if plainest is not leader and plainest.within == SDMA and hope > self._rank(leader):
            yield from self._polish(plainest, effort)
        # A pass inherits the links and clusters of the one before. CRM can afford to try the winner without them.
        if self.central and effort != "low" and not origin and (leader := self._leader(tried)) is not plainest:
            tried.append((yield from self._bracket([leader.within], effort)))
        return self._leader(tried)

    @staticmethod
    def _rung(ladder: Sequence[Pass], trial: Trial) -> int:
        return max(index for index, each in enumerate(ladder) if each.nu == trial.within.nu)

    def _from_relaying(self, ladder: Sequence[Pass]) -> Steps[None]:
        """Around the best ν again, from the other side: with every link relayed."""
        rung = self._rung(ladder, self._leader(self.trials))
        for within in ladder[max(rung - 1, 0) : rung + 2]:
            if RELAYED in within.links:
                relayed = yield from self._begin(Pass(within.nu, (RELAYED,)), "normal", attempt=0)
                yield from self._loop("choose", relayed, "normal", BUDGETS["normal"].probe_factor)
                yield from self._bracket([within], "normal", relayed)

    def _other_starts(self, ladder: Sequence[Pass], attempts: range) -> Steps[None]:
        within = ladder[self._rung(ladder, self._leader(self.trials))]
        for attempt in attempts:
            yield from self._polish((yield from self._begin(within, "normal", attempt=attempt)), "normal")

    def _polish(self, trial: Trial, effort: Effort) -> Steps[None]:
        trial.converged = True
        yield from self._loop("choose", trial, effort, BUDGETS[effort].choice_factor * self.share)
        share = CENTRAL_FINAL_SHARE if self.central else 1
        yield from self._loop("refine", trial, effort, BUDGETS[effort].final_factor * share)

    def _begin(
        self, within: Pass, effort: Effort | None = None, origin: Trial | None = None, attempt: int | None = None
    ) -> Steps[Trial]:
        trial = Trial(within, len(self.trials))
        self.trials.append(trial)
        basis = origin.best if origin and origin is not self.current else None
        tolerance = self.algorithm.tolerance_nats * BUDGETS[effort].probe_factor if effort else None
        yield from self._round(
            "start", trial, basis, links=within.links, attempt=attempt, effort=effort, tolerance=tolerance
        )
        return trial

    def _loop(
        self,
        stage: Stage,
        trial: Trial,
        effort: Effort | None = None,
        factor: float = 1.0,
        *,
        leaders: Sequence[Trial] = (),
        limit: int | None = None,
    ) -> Steps[None]:
        """Until the promised objective changes by less than `factor` ω. An iteration ends once all have moved."""
        basis = None
        if trial is not self.current:
            basis, trial.promised = trial.best, self._rank(trial)
        peak, idle_rounds = UNRANKED, 0
        for _ in range(limit or self.algorithm.max_rounds):
            before, since = trial.promised, len(self.history)
            tolerance = self.algorithm.tolerance_nats * factor
            if leaders and before and (lead := self._rank(self._leader(leaders))).on_time == before.on_time:
                tolerance = max(tolerance, TRAILING_SHARE * (lead.log_rate - before.log_rate) / self.clouds)
            updates: list[Update] = []
            while not updates or any(update.round <= since for update in updates):
                outcome = yield from self._round(stage, trial, basis, effort=effort, tolerance=tolerance)
                basis, updates = None, [outcome.updates[name] for name in self.solvers]
                trial.rounds[stage] += 1
            now, searching = trial.promised, sum(update.searching for update in updates)
            settled_down = now and before and abs(now.log_rate - before.log_rate) < tolerance * self.clouds
            if settled_down and searching < self.clouds:
                return
            if now and self.clouds > 1 and self.protocol == "drm-priced":
                rose = now > peak._replace(log_rate=peak.log_rate + tolerance * self.clouds)
                peak, idle_rounds = (now, 0) if rose else (peak, idle_rounds + 1)
                if idle_rounds == CITY_PATIENCE_ROUNDS:
                    return
        trial.converged = False

    def _round(self, stage: Stage, trial: Trial, basis: Joint | None = None, **fields: Any) -> Steps[Outcome]:
        """Its orders carry the true interference of the points before, so its answers say what those deliver."""
        if fields.get("effort") == self.algorithm.effort:
            del fields["effort"]
        if fields.get("tolerance") == self.algorithm.tolerance_nats:
            del fields["tolerance"]
        fields, self.first_fields = fields | self.first_fields, {}
        kept = [each.best.updates for each in self.trials if each.best]
        orders = {name: fields | {"keep": tuple(each[name].round for each in kept)} for name in self.solvers}
        needs_terms = stage != "freeze" and (stage != "move" or self.algorithm.solver == "fast")
        with_terms = not self.central and needs_terms and self.current is not None
        index = None if self.in_frame else trial.index
        outcome = yield Call(stage, trial.within.nu, orders, with_terms, basis.updates if basis else None, index)

        updates = {name: outcome.updates[name] for name in self.solvers}
        delivered = {name: update.delivered for name, update in updates.items()}
        complete = all(update.round == outcome.round for update in updates.values())
        if self.current and not basis and complete and (total := self._total(delivered)):
            if self.central or self.spec.settings.exchange.exact:
                self.history[max(outcome.before[name].round for name in updates) - 1].delivered = total.log_rate
            if self.algorithm.keep == "last" or total >= self._delivered(self.current):
                self.current.best = Joint(outcome.before, delivered)
                self.current.kept_round = self.current.last_round
        if stage in ("start", "choose", "refine", "move"):
            self.current, trial.last_round = trial, outcome.round
            trial.promised = self._total({name: update.promised for name, update in updates.items()})
            self.history[-1].promised = trial.promised.log_rate if trial.promised else None
        return outcome

    def _conclude(self) -> Steps[Trial]:
        assert self.current
        yield from self._round("measure", self.current)
        if not (self.central or self.spec.settings.exchange.exact):
            for trial in self.trials:  # lean terms said what each delivers only roughly
                assert trial.best
                frozen = yield from self._round("freeze", trial, trial.best)
                promised = {name: {"promised": update.promised} for name, update in trial.best.updates.items()}
                exact = {name: frozen.updates[name].model_copy(update=promised[name]) for name in self.solvers}
                trial.best = Joint(exact, {})
                settled = yield from self._round("settle", trial, trial.best)
                trial.best = Joint(exact, {name: settled.updates[name].delivered for name in self.solvers})
                self.history[-1].delivered = self._delivered(trial).log_rate
        return max(self.trials, key=self._delivered)

    def _total(self, shares: Mapping[str, Share | None]) -> Rank | None:
        known = [shares.get(name) for name in self.solvers]
        if None in known:
            return None
        return Rank(-sum(each.late or 0 for each in known if each), sum(each.log_rate for each in known if each))

    def _delivered(self, trial: Trial) -> Rank:
        return (self._total(trial.best.delivered) if trial.best else None) or UNRANKED

    def _rank(self, trial: Trial) -> Rank:
        """The latest point is not measured before the next round, so until then its promise stands in."""
        return max(self._delivered(trial), (trial.promised if trial is self.current else None) or UNRANKED)

    def _leader(self, trials: Sequence[Trial]) -> Trial:
        return max(trials, key=self._rank)

    def record(self, trial: Trial) -> PassRecord:
        assert trial.best
        achieved = self._delivered(trial)
        promised = self._total({name: update.promised for name, update in trial.best.updates.items()}) or achieved
        rounds = trial.rounds["choose"], trial.rounds["refine"]
        return PassRecord(*trial.within, achieved.log_rate, promised.log_rate, *rounds, trial.converged)
