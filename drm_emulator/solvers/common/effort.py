"""What `--effort` changes in the fast solver."""

from dataclasses import dataclass

from drm_emulator.config.settings import Algorithm, Effort


@dataclass(frozen=True)
class Budget:
    tolerance_factor: float  # on the scenario's stopping threshold
    explorations: int  # failed tries, per pass, of moves that the prices do not favour
    tries_per_round: int
    steps_per_try: int  # convex steps that a move gets to prove itself
    trailing_share: float  # a pass that trails the best so far stops on a change below this share of its deficit
    restarts: bool = False  # Co-NOMA is searched a second time, from every link relayed


BUDGETS: dict[Effort, Budget] = {
    "low": Budget(tolerance_factor=10, explorations=0, tries_per_round=1, steps_per_try=1, trailing_share=0.5),
    "normal": Budget(tolerance_factor=1, explorations=0, tries_per_round=1, steps_per_try=2, trailing_share=0.25),
    "high": Budget(
        tolerance_factor=0.1, explorations=16, tries_per_round=4, steps_per_try=4, trailing_share=0.1, restarts=True
    ),
}


def tolerance_nats(algorithm: Algorithm, deficit_nats: float = 0.0) -> float:
    """The change in the objective below which a loop stops. The paper's algorithm always uses its ω."""
    if algorithm.solver == "scs":
        return algorithm.tolerance_nats
    budget = BUDGETS[algorithm.effort]
    return max(algorithm.tolerance_nats * budget.tolerance_factor, budget.trailing_share * deficit_nats)
