"""Which passes a search makes, down the ladder of ν. A solver's `SearchPlan` picks one of the two ways."""

import itertools
from collections.abc import Iterable, Sequence

from drm_emulator.config.settings import Effort
from drm_emulator.physics.allocation import CANCELLED, DIRECT
from drm_emulator.rounds.calls import Steps
from drm_emulator.rounds.search import Search, Trial
from drm_emulator.rounds.stages import Choose, Refine
from drm_emulator.solvers.common.effort import BUDGETS
from drm_emulator.solvers.common.optimiser import OPPOSITE
from drm_emulator.solvers.common.passes import SDMA, Pass

# What a short pass may still have to gain, times the root of the number of devices.
CLOSE_NATS = 0.1
LONE_FINAL_SHARE = 0.075  # of the last loop's tolerance: an overloaded cell converges slowly, and nobody waits for it
# With more devices than antennas, the start decides who shares a beam's direction, and no single move changes that.
OVERLOADED_STARTS, FEW_DEVICES = 4, 16  # random starts, on networks so small that each takes milliseconds
HIGH_EFFORT_STARTS = 8


class WholePasses(Search):
    """The paper's way: each ν from scratch, to the full tolerance."""

    def _climb(self, ladder: Sequence[Pass]) -> Steps[None]:
        for within in ladder:
            trial = yield from self._begin(within, attempt=0)
            yield from self._loop(Choose, trial)
            if self.spec.plan.relaxes:
                trial.promised = None  # a relaxed objective is no yardstick for the fixed loop's first round
                yield from self._loop(Refine, trial)


class Bracketing(Search):
    """Short passes bracket ν, and the accuracy is spent on those that may win."""

    @property
    def _lone(self) -> bool:
        """One solver has the whole network. It is the yardstick, so it tries more starts."""
        return len(self.protocol.solvers) == 1

    @property
    def _small_and_overloaded(self) -> bool:
        layout = self.spec.layout
        return len(layout.antenna_platform) < len(layout.device_platform) <= FEW_DEVICES

    def _climb(self, ladder: Sequence[Pass]) -> Steps[None]:
        """More links or more effort first repeat the plainer search exactly, so they never end below it."""
        effort: Effort = "low" if self.algorithm.effort == "low" else "normal"
        origin = None
        if ladder[0].links == (DIRECT, CANCELLED) and self.algorithm.scheme == "noma":
            ladder = [SDMA, *ladder]
        if self.algorithm.scheme == "hybrid":
            origin = yield from self._bracket([each.without(CANCELLED) for each in ladder], effort)
            if ladder[0].nu == 1:
                origin = yield from self._bracket([SDMA, Pass(1.0, (DIRECT, CANCELLED))], effort)
        yield from self._bracket(ladder, effort, origin)
        if self.algorithm.scheme == "hybrid" and (leader := self._leader(self.trials)).within not in ladder:
            yield from self._bracket([each for each in ladder if each.nu == leader.within.nu][-1:], effort, leader)
        attempts = itertools.count(OPPOSITE + 1)
        random_starts = OVERLOADED_STARTS if self._lone and self._small_and_overloaded and effort != "low" else 0
        yield from self._random_starts(ladder, itertools.islice(attempts, random_starts))
        if self.algorithm.effort == "high":
            yield from self._opposite_starts(ladder)
            yield from self._random_starts(ladder, itertools.islice(attempts, HIGH_EFFORT_STARTS + 2 * random_starts))
            for trial in sorted(self.trials, key=self._rank)[-2:]:
                within = ladder[self._rung(ladder, trial)]
                yield from self._polish((yield from self._begin(within, "high", trial)), "high")

    def _bracket(self, ladder: Sequence[Pass], effort: Effort, origin: Trial | None = None) -> Steps[Trial]:
        """Down the ladder of ν, each pass from the last, until relaying longer stops paying.

        Beams that have settled hide what other links would gain. So a ν that may win is also solved from scratch.
        """
        tried: list[Trial] = []
        before, afresh = origin, effort != "low" and not origin
        for within in ladder:
            # The first relaying pass has all its links to find, so it may trail ν = 1 for a while.
            leaders = [each for each in tried if each.within.nu < 1]
            rung = [(yield from self._probe(within, effort, before, leaders=leaders))]
            if afresh and before and (not leaders or self._may_win(rung[0], tried)):
                rung.append((yield from self._probe(within, effort, leaders=leaders)))
            tried += rung
            # ν = 1 is a peak of its own, and a late device may yet be saved by a longer second slot.
            past_peak = leaders and before and self._rank(self._leader(rung)) < self._rank(before)
            if past_peak and not self._rank(self._leader(tried)).on_time:
                break
            before = self._leader(rung)
        for trial in sorted(tried, key=self._rank, reverse=True):
            if self._may_win(trial, tried):
                yield from self._polish(trial, effort)
        return self._leader(tried)

    def _may_win(self, trial: Trial, others: Sequence[Trial]) -> bool:
        rank, margin_nats = self._rank(trial), CLOSE_NATS * len(self.spec.layout.device_platform) ** 0.5
        return rank._replace(nats=rank.nats + margin_nats) >= self._rank(self._leader(others))

    def _probe(
        self, within: Pass, effort: Effort, origin: Trial | None = None, leaders: Sequence[Trial] = ()
    ) -> Steps[Trial]:
        trial = yield from self._begin(within, effort, origin, attempt=None if origin else 0)
        yield from self._loop(Choose, trial, effort, BUDGETS[effort].probe_factor, leaders=leaders)
        return trial

    @staticmethod
    def _rung(ladder: Sequence[Pass], trial: Trial) -> int:
        return max(index for index, each in enumerate(ladder) if each.nu == trial.within.nu)

    def _random_starts(self, ladder: Sequence[Pass], attempts: Iterable[int]) -> Steps[None]:
        within = ladder[self._rung(ladder, self._leader(self.trials))]
        for attempt in attempts:
            yield from self._polish((yield from self._begin(within, "normal", attempt=attempt)), "normal")

    def _opposite_starts(self, ladder: Sequence[Pass]) -> Steps[None]:
        """Start from the richest links, at the leading ν and both of its neighbours."""
        rung = self._rung(ladder, self._leader(self.trials))
        for within in ladder[max(rung - 1, 0) : rung + 2]:
            yield from self._polish((yield from self._begin(within, "normal", attempt=OPPOSITE)), "normal")

    def _polish(self, trial: Trial, effort: Effort) -> Steps[None]:
        trial.converged = True
        yield from self._loop(Choose, trial, effort, BUDGETS[effort].choice_factor)
        share = LONE_FINAL_SHARE if self._lone else 1
        yield from self._loop(Refine, trial, effort, share * BUDGETS[effort].final_factor)
