"""`--solver fast`: a good start, then a search over links and clusters that the multipliers guide.

A move is valued at the last step's prices, tried with a convex step or two, and kept only if the recomputed
merit rose. Every link and BS is a candidate in every round, so whatever was switched off can come back.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray
from drm_emulator.config.settings import Algorithm
from drm_emulator.network.view import ExternalTerms, View
from drm_emulator.physics.allocation import Plan
from drm_emulator.solvers.common.effort import BUDGETS, tolerance_nats
from drm_emulator.solvers.common.optimiser import Iterate, Optimiser, merit, usable_links
from drm_emulator.solvers.common.step import SolverError, Step
from drm_emulator.solvers.fast.cluster_moves import ClusterMoves
from drm_emulator.solvers.fast.dual import DEADLINE_MARGIN, Multipliers, solve_dual
from drm_emulator.solvers.fast.link_moves import LinkMoves
from drm_emulator.solvers.fast.shadow_prices import Move, ShadowPrices
from drm_emulator.solvers.fast.start import first_plan

LOOSEST_GAP = 2.0  # nats; far from the optimum, an exact step is wasted work
HOPELESS_NATS = 0.7  # a move that is estimated or found to lose more than this is given up
STARVED = 10  # a rise of a pair's multipliers by this factor means that it barely meets its deadline
# After a switch of links, the others' prices need a round to show it and their powers another to answer. Moves that
# are valued sooner see a shock that is about to pass, and undo good links.
PRICE_LAG_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class Solved(Iterate):
    multipliers: Multipliers | None = None
    gained: float = np.inf  # by the step that led here

    @property
    def fronthaul_price(self) -> FloatArray | None:
        return self.multipliers.fronthaul if self.multipliers else None


class FastOptimiser(Optimiser):
    def __init__(self, view: View, algorithm: Algorithm) -> None:
        super().__init__(view)
        self.budget = BUDGETS[algorithm.effort]
        self.usual_tolerance = tolerance_nats(algorithm)

    @property
    def tolerance(self) -> float:
        return self.looser_tolerance or self.usual_tolerance

    def start(self, nu: float, links: tuple[int, ...], previous: Iterate | None) -> Iterate:
        self.usable = usable_links(self.model.local, links)
        self.barred: set[Hashable] = set()
        self.explorations_left = self.budget.explorations
        self.rounds_to_hold = 1
        if isinstance(previous, Solved) and self.usable[np.arange(self.model.pairs), previous.plan.link].all():
            plan = replace(previous.plan, nu=nu)
            return Solved(plan, price_per_w=previous.price_per_w, multipliers=previous.multipliers)
        return Solved(first_plan(self.model, self.usable, nu))

    def resume(self, previous: Iterate, links: tuple[int, ...]) -> Iterate:
        point = self.start(previous.plan.nu, links, previous)
        self.rounds_to_hold = 0  # a frame has no round to spare
        return point

    def choose(self, current: Iterate, external: ExternalTerms) -> Iterate:
        point = self._standing(current, external)
        late = point.promised and point.promised.lateness  # then any link that helps is needed now
        if self.rounds_to_hold and external.price_per_w is not None and not late:
            self.rounds_to_hold -= 1
            return replace(self._advance(point, external, self._gap(point.gained / 2)), searching=True)
        if point.gained == np.inf:
            point = self._advance(point, external, LOOSEST_GAP)
        for _ in range(self.budget.tries_per_round):
            point = self._search(point, external)
            if not point.searching:
                break
        if (point.plan.link != current.plan.link).any():
            self.rounds_to_hold = PRICE_LAG_ROUNDS
        return point

    def fix(self, current: Iterate, external: ExternalTerms) -> Iterate:
        return replace(self._standing(current, external), searching=False)

    def refine(self, current: Iterate, external: ExternalTerms) -> Iterate:
        return self._advance(self._standing(current, external), external, self.tolerance / 5)

    def _standing(self, current: Iterate, external: ExternalTerms) -> Solved:
        """The current point, scored under the interference of this round."""
        point = current if isinstance(current, Solved) else Solved(current.plan)
        scored = self.scored(point.plan, external, point.fronthaul_price)
        return replace(point, plan=scored.plan, promised=scored.promised)

    def _gap(self, expected_gain: float) -> float:
        return float(np.clip(expected_gain, self.tolerance, max(LOOSEST_GAP, self.tolerance)))

    def _step(self, plan: Plan, external: ExternalTerms, warm: Multipliers | None, gap: float) -> Solved:
        step = Step(self.model, plan, external, DEADLINE_MARGIN)
        streams: ComplexArray
        try:
            solution = solve_dual(step, gap, warm)
            streams, warm, decoding = solution.streams, solution.multipliers, solution.decoding_multipliers
        except SolverError as error:
            # Imported only now: cvxpy takes longer to load than a whole run takes to solve.
            from drm_emulator.solvers.common.conic import ConicSolver, solve_conic

            self.notices.append(f"{error}; fell back on the conic solver")
            self.fallbacks += 1
            streams, decoding = solve_conic(step, ConicSolver())
            warm = warm or Multipliers.guess(self.model)  # without any, the search could not go on
        reached = Solved(step.plan(streams), price_per_w=self.prices(step.bound, decoding), multipliers=warm)
        return self._standing(reached, external)

    def _advance(self, point: Solved, external: ExternalTerms, gap: float) -> Solved:
        """One convex step, which is taken only if it helps."""
        try:
            reached = self._step(point.plan, external, point.multipliers, gap)
        except SolverError as error:
            self.notices.append(f"{error}; kept the last good point")
            return replace(point, gained=0, searching=False)
        if (gained := merit(reached) - merit(point)) > 0:
            return replace(reached, gained=gained)
        # A loose step that gains nothing proves little, so the search goes on with a tighter one.
        loose = gap > self.tolerance
        return replace(reached, plan=point.plan, promised=point.promised, gained=0, searching=loose)

    def _search(self, point: Solved, external: ExternalTerms) -> Solved:
        """Make the moves that the prices favour. Failing that, converge; failing that, try a long shot."""
        if point.multipliers is None:
            return point
        shadow = ShadowPrices(self.model, self.settle(point.plan, external), point.multipliers, external)
        clusters = ClusterMoves(shadow)
        least_gain = min(self.tolerance, 1.0) / 5
        floor = -HOPELESS_NATS if self.explorations_left else least_gain
        switches = (
            LinkMoves(shadow).ranked(self.usable, self.barred, floor) if self.usable.sum() > len(self.usable) else []
        )

        moves = [move for move in switches if move.gain > least_gain]
        moves += clusters.together(self.barred, least_gain, busy={k for move in moves for k in move.streams})
        if moves:
            if better := self._try(point, moves, external):
                return replace(better, searching=self.explorations_left > 0)
            doubtful = sorted(moves, key=lambda move: move.gain)[: (len(moves) + 1) // 2]
            self.barred |= {move.name for move in doubtful}
            more = sum(move.gain for move in moves if move.name not in self.barred) > self.tolerance
            point = self._advance(point, external, self._gap(point.gained / 2))
            return replace(point, searching=point.searching or more or self.explorations_left > 0)

        # A long shot is only judged fairly against a point that has stopped improving by itself.
        point = self._advance(point, external, self._gap(point.gained / 2))
        if not self.explorations_left:
            return point
        long_shot = max(switches[:1] + clusters.singly(self.barred, 1), key=lambda move: move.gain, default=None)
        if long_shot is None or long_shot.gain < floor:
            return point
        if point.gained < 5 * self.tolerance:
            moves = [long_shot] if long_shot.link else clusters.together(self.barred, least_gain, first=long_shot)
            self.barred.add(long_shot.name)
            better = self._try(point, moves, external)
            self.explorations_left -= better is None
            point = better or point
        return replace(point, searching=True)

    def _strain(self, point: Solved, move: Move) -> float:
        """The highest multiplier of the pair that a move switches. Only a deadline takes it far above 1."""
        if not (move.link and point.multipliers):
            return 1.0
        decodings = [*self.model.local.pairs[move.link[0]], self.model.devices + move.link[0]]
        return float(point.multipliers.decoding[decodings].max(initial=1))

    def _try(self, point: Solved, moves: list[Move], external: ExternalTerms) -> Solved | None:
        streams, link = self.model.streams(point.plan), point.plan.link.copy()
        for move in moves:
            for index, stream in move.streams.items():
                streams[index] = stream
            if move.link:
                link[move.link[0]] = move.link[1]
        plan = self.model.plan(self.model.within_budgets(streams), link, point.plan.nu)
        try:
            trial = self._step(plan, external, point.multipliers, self._gap(sum(move.gain for move in moves) / 2))
        except SolverError:
            return None  # the moves left some message without signal
        # Moves are valued one by one and without deadlines, so together they can starve a pair that they switch.
        starved = max(moves, key=lambda move: self._strain(trial, move) / self._strain(point, move))
        if len(moves) > 1 and self._strain(trial, starved) > STARVED * self._strain(point, starved):
            self.barred.add(starved.name)
            return self._try(point, [move for move in moves if move is not starved], external)
        for _ in range(self.budget.steps_per_try - 1):
            if not 0 <= merit(point) - merit(trial) <= min(HOPELESS_NATS, 2.5 * trial.gained):
                break
            trial = self._advance(trial, external, self.tolerance)
        gained = merit(trial) - merit(point)
        if gained <= 0:
            return None
        # Each move is made once per pass: platforms that react to each other could undo and redo it for ever.
        self.barred |= {move.name for move in moves}
        return replace(trial, gained=gained)
