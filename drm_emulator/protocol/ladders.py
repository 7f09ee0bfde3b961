"""Which passes a search makes, down the ladder of ν. A solver's `SearchPlan` picks one of the two ways."""

from collections.abc import Sequence

from drm_emulator.config.settings import Effort
from drm_emulator.physics.allocation import CANCELLED, DIRECT, RELAYED
from drm_emulator.protocol.calls import Steps
from drm_emulator.protocol.search import Search, Trial
from drm_emulator.protocol.stages import Choose, Refine
from drm_emulator.solvers.common.effort import BUDGETS
from drm_emulator.solvers.common.passes import SDMA, Pass

CLOSE_NATS = 0.2  # times the root of the number of devices: what a short pass may still have to gain
OTHER_STARTS = 8  # at high effort
CROWDED_STARTS, FEW_DEVICES = 4, 16  # for CRM at normal effort, on networks so small that a start takes milliseconds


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
    """Short passes bracket ν, and the accuracy is spent on the winner."""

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
        # Where devices outnumber antennas, who shares a beam's direction with whom makes many local optima.
        devices, antennas = len(self.spec.layout.device_platform), len(self.spec.layout.antenna_platform)
        crowded = self.protocol.centralised and antennas < devices <= FEW_DEVICES and effort != "low"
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
            yield from self._loop(
                Choose, trial, effort, BUDGETS[effort].probe_factor * self.protocol.tolerance_shares[0], leaders=leaders
            )
            tried.append(trial)
            # ν = 1 is a peak of its own, and a late device may yet be saved by a longer second slot.
            past_peak = len(tried) > 1 and tried[-2].within.nu < 1 and self._rank(trial) < self._rank(tried[-2])
            if past_peak and not self._rank(self._leader(tried)).on_time:
                break
        leader, plainest = self._leader(tried), tried[0]
        yield from self._polish(leader, effort)
        margin_nats = CLOSE_NATS * len(self.spec.layout.device_platform) ** 0.5
        hope = self._rank(plainest)._replace(nats=self._rank(plainest).nats + margin_nats)
        if plainest is not leader and plainest.within == SDMA and hope > self._rank(leader):
            yield from self._polish(plainest, effort)
        # A pass inherits the links and clusters of the one before. CRM can afford to try the winner without them.
        if (
            self.protocol.centralised
            and effort != "low"
            and not origin
            and (leader := self._leader(tried)) is not plainest
        ):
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
                yield from self._loop(Choose, relayed, "normal", BUDGETS["normal"].probe_factor)
                yield from self._bracket([within], "normal", relayed)

    def _other_starts(self, ladder: Sequence[Pass], attempts: range) -> Steps[None]:
        within = ladder[self._rung(ladder, self._leader(self.trials))]
        for attempt in attempts:
            yield from self._polish((yield from self._begin(within, "normal", attempt=attempt)), "normal")

    def _polish(self, trial: Trial, effort: Effort) -> Steps[None]:
        trial.converged = True
        yield from self._loop(Choose, trial, effort, BUDGETS[effort].choice_factor * self.protocol.tolerance_shares[0])
        yield from self._loop(Refine, trial, effort, BUDGETS[effort].final_factor * self.protocol.tolerance_shares[1])
