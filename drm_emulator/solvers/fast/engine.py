"""The three things that a round computes: a settlement, a convex step, and the moves that the prices favour.

This is the reference, in numpy. kernel/solver does the same in C++.
"""

from collections.abc import Hashable

from msgspec import Struct

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.allocation import Plan
from drm_emulator.solvers.common.coverage import has_choice
from drm_emulator.solvers.common.model import Model
from drm_emulator.solvers.common.optimiser import prices_of, settled_with_harm
from drm_emulator.solvers.common.settle import Settled
from drm_emulator.solvers.common.step import SolverError, Step
from drm_emulator.solvers.fast.cluster_moves import ClusterMoves
from drm_emulator.solvers.fast.dual import DEADLINE_MARGIN, Multipliers, solve_dual
from drm_emulator.solvers.fast.link_moves import LinkMoves
from drm_emulator.solvers.fast.momentum import Momentum
from drm_emulator.solvers.fast.shadow_prices import Move, ShadowPrices


class Stepped(Struct, frozen=True):
    plan: Plan
    multipliers: Multipliers
    price_per_w: FloatArray
    log_auxiliary: FloatArray
    fallback: str | None = None  # why a slower engine had to do it, and which


class Engine:
    def __init__(self, model: Model) -> None:
        self.model = model

    def settle(self, plan: Plan, external: ExternalTerms, fronthaul_price: FloatArray | None) -> Settled:
        return settled_with_harm(self.model, plan, external, fronthaul_price)

    def step(
        self,
        plan: Plan,
        external: ExternalTerms,
        momentum: Momentum,
        gap: float,
        warm: Multipliers | None,
        *,
        certified: bool,
    ) -> Stepped:
        step, fallback = Step(self.model, plan, external, DEADLINE_MARGIN, momentum.lead), None
        try:
            solution = solve_dual(step, gap, warm, certified=certified)
            streams, warm, decoding = solution.streams, solution.multipliers, solution.decoding_multipliers
        except SolverError as error:
            try:  # only now: cvxpy takes longer to load than a whole run takes to solve
                from drm_emulator.solvers.common.conic import ConicSolver, solve_conic
            except ImportError:
                raise error from None
            (streams, decoding), fallback = solve_conic(step, ConicSolver()), f"{error}; fell back on the conic solver"
            warm = warm or Multipliers.guess(self.model)  # without any, the search could not go on
        price_per_w = prices_of(self.model, step.bound, decoding)
        return Stepped(step.plan(streams), warm, price_per_w, step.bound.log_auxiliary, fallback)

    def moves(
        self,
        settled: Settled,
        multipliers: Multipliers,
        external: ExternalTerms,
        usable: BoolArray,
        barred: frozenset[Hashable],
        least_gain: float,
    ) -> list[Move]:
        """Each pair's best switch, and then moves of the other devices' clusters that are worth it together."""
        shadow = ShadowPrices(self.model, settled, multipliers, external)
        switches = LinkMoves(shadow).ranked(usable, barred, least_gain) if has_choice(usable) else []
        best = {move.link[0]: move for move in reversed(switches) if move.link}
        moves = [best[pair] for pair in sorted(best)]
        if self.model.nodes > 1:
            busy = {k for move in moves for k in move.streams}
            moves += ClusterMoves(shadow).together(barred, least_gain, busy)
        return moves
