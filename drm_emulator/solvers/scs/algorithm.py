"""The paper's Algorithms 1 and 2, as the reference that other methods are measured against."""

import numpy as np
from msgspec.structs import replace

from drm_emulator.arrays import FloatArray
from drm_emulator.config.settings import Settings
from drm_emulator.errors import assumed_kind
from drm_emulator.network.view import ExternalTerms, View
from drm_emulator.physics.allocation import CANCELLED, DIRECT, RELAYED
from drm_emulator.solvers.common.conic import DEADLINE_MARGIN, ConicSolver, solve_conic
from drm_emulator.solvers.common.optimiser import Iterate, Optimiser, Request, Start, merit, prices_of
from drm_emulator.solvers.common.step import SolverError, Step
from drm_emulator.solvers.plan import SearchPlan
from drm_emulator.solvers.scs import relaxed

NOT_IN_THE_PAPER = (
    "algorithm.tolerance_per_cloud",
    "exchange.data_margin",
    "exchange.price_cap_nats",
    "exchange.price_patience_rounds",
)


class RelaxedIterate(Iterate, frozen=True, kw_only=True):
    point: relaxed.Relaxed


class ScsOptimiser(Optimiser):
    search = SearchPlan(relaxes=True, most_links=2, reweights=False, ignores=NOT_IN_THE_PAPER)

    def __init__(self, name: str, view: View, settings: Settings) -> None:
        super().__init__(name, view, settings)
        self.solver = ConicSolver()

    def start(self, start: Start, previous: Iterate | None, request: Request) -> Iterate:
        rival = RELAYED if start.usable[:, RELAYED].any() else CANCELLED
        point = relaxed.random_start(self.model, start.usable[:, [DIRECT, rival]], rival, start.nu, self.settings.seed)
        plan, second_beams = relaxed.as_plan(self.model, point)
        return RelaxedIterate(plan, second_beams=second_beams, point=point)

    def choose(self, current: Iterate, request: Request) -> Iterate:
        """Solves (50), or a platform's share of it, and updates the weights and the auxiliaries."""
        current = assumed_kind(current, RelaxedIterate, "the first loop of scs works on relaxed points")
        step = relaxed.RelaxedStep(self.model, current.point, request.external)
        try:
            point, multipliers = step.solve(self.solver)
        except SolverError as error:
            return self._kept(replace(current, promised=step.score), current, error)
        plan, second_beams = relaxed.as_plan(self.model, point)
        score = relaxed.RelaxedStep(self.model, point, request.external).score
        return RelaxedIterate(plan, score, second_beams, prices_of(self.model, step.bound, multipliers), point=point)

    def lateness(self, point: Iterate, external: ExternalTerms) -> tuple[float, FloatArray | None]:
        if not isinstance(point, RelaxedIterate):
            return super().lateness(point, external)
        # Relaxed rates are no allocation's yet, so only what all of a platform's power could not mend counts.
        step = relaxed.RelaxedStep(self.model, point.point, external)
        late = step.limits.lateness(step.rate_mbps, step.limits.affordable_load(np.zeros(self.model.nodes)))
        need = step.limits.needed_share(step.rate_mbps) * (late > 0)[step.limits.platform]
        return float(late.sum()), need if late.any() else None

    def _kept(self, point: Iterate, current: Iterate, error: SolverError) -> Iterate:
        """An unchanged objective is no convergence, so it asks for one more round, from a cold start."""
        self.notices.append(f"{error}; kept the last good point")
        self.solver.forget()
        return replace(point, searching=not current.searching)

    def fix(self, current: Iterate, request: Request) -> Iterate:
        current = assumed_kind(current, RelaxedIterate, "the first loop of scs works on relaxed points")
        rounded = self.scored(relaxed.rounded(self.model, current.point), request.external)
        return replace(rounded, price_per_w=current.price_per_w)

    def refine(self, current: Iterate, request: Request) -> Iterate:
        """One convex step. It never lowers the view's own merit."""
        standing = self.scored(current.plan, request.external)
        try:
            step = Step(self.model, standing.plan, request.external, DEADLINE_MARGIN)
            streams, multipliers = solve_conic(step, self.solver)
        except SolverError as error:
            return self._kept(replace(standing, price_per_w=current.price_per_w), current, error)
        best = max(standing, self.scored(step.plan(streams), request.external), key=merit)
        return replace(best, price_per_w=prices_of(self.model, step.bound, multipliers))
