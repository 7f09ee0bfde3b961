"""What `--effort` changes in the fast solver."""

from dataclasses import dataclass

from drm_emulator.config.settings import Effort


@dataclass(frozen=True)
class Budget:
    probe_factor: float  # on the scenario's ω: the change on which a candidate ν is left
    choice_factor: float  # the same for the winner, while its links and clusters may change
    final_factor: float  # and once they are fixed
    explorations: int  # failed tries, per pass, of moves that the prices do not favour
    tries_per_round: int
    steps_per_try: int  # convex steps that a move gets to prove itself


BUDGETS: dict[Effort, Budget] = {
    "low": Budget(
        probe_factor=20, choice_factor=10, final_factor=5, explorations=0, tries_per_round=1, steps_per_try=1
    ),
    "normal": Budget(
        probe_factor=3, choice_factor=0.1, final_factor=0.2, explorations=0, tries_per_round=1, steps_per_try=2
    ),
    "high": Budget(
        probe_factor=1, choice_factor=0.1, final_factor=0.02, explorations=16, tries_per_round=4, steps_per_try=4
    ),
}
