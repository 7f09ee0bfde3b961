"""`--solver scs`: the paper's Algorithms 1 and 2, as the reference that other methods are measured against."""

from dataclasses import replace

from drm_emulator.network.view import ExternalTerms, View
from drm_emulator.physics.allocation import CANCELLED, DIRECT, RELAYED
from drm_emulator.solvers.common.conic import DEADLINE_MARGIN, ConicSolver, solve_conic
from drm_emulator.solvers.common.optimiser import Iterate, Optimiser, merit, usable_links
from drm_emulator.solvers.common.step import SolverError, Step
from drm_emulator.solvers.scs import relaxed


class ScsOptimiser(Optimiser):
    def __init__(self, view: View, seed: int, solver: ConicSolver | None = None) -> None:
        super().__init__(view)
        self.seed = seed
        self.solver = solver or ConicSolver()
        self.point: relaxed.Relaxed

    def start(self, nu: float, links: tuple[int, ...], previous: Iterate | None) -> Iterate:
        rival = RELAYED if RELAYED in links else CANCELLED
        allowed = usable_links(self.model.local, links)[:, [DIRECT, rival]]
        self.point = relaxed.random_start(self.model, allowed, rival, nu, self.seed)
        plan, rivals = relaxed.as_plan(self.model, self.point)
        return Iterate(plan, rivals=rivals)

    def choose(self, current: Iterate, external: ExternalTerms) -> Iterate:
        step = relaxed.RelaxedStep(self.model, self.point, external)
        try:
            self.point, multipliers = step.solve(self.solver)
        except SolverError as error:
            return self._kept(replace(current, promised=step.score), current, error)
        plan, rivals = relaxed.as_plan(self.model, self.point)
        score = relaxed.RelaxedStep(self.model, self.point, external).score
        return Iterate(plan, score, rivals, self.prices(step.bound, multipliers))

    def _kept(self, point: Iterate, current: Iterate, error: SolverError) -> Iterate:
        """An unchanged objective is no convergence, so it asks for one more round, from a cold start."""
        self.notices.append(f"{error}; kept the last good point")
        self.solver.forget()
        return replace(point, searching=not current.searching)

    def fix(self, current: Iterate, external: ExternalTerms) -> Iterate:
        return replace(self.scored(relaxed.rounded(self.model, self.point), external), price_per_w=current.price_per_w)

    def refine(self, current: Iterate, external: ExternalTerms) -> Iterate:
        standing = self.scored(current.plan, external)
        try:
            step = Step(self.model, standing.plan, external, DEADLINE_MARGIN)
            streams, multipliers = solve_conic(step, self.solver)
        except SolverError as error:
            return self._kept(replace(standing, price_per_w=current.price_per_w), current, error)
        best = max(standing, self.scored(step.plan(streams), external), key=merit)
        return replace(best, price_per_w=self.prices(step.bound, multipliers))
