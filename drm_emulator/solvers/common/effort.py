"""What `--effort` changes in the fast solver."""

from dataclasses import dataclass, replace
from functools import cached_property

from drm_emulator.config.settings import Effort


@dataclass(frozen=True)
class Budget:
    probe_factor: float  # on the scenario's ω: the change on which a candidate ν is left
    choice_factor: float  # the same for the winner, while its links and clusters may change
    final_factor: float  # and once they are fixed
    explorations: int  # failed tries, per pass, of moves that the prices do not favour
    tries_per_round: int
    steps_per_try: int  # convex steps that a move gets to prove itself
    extra_steps: int  # at the end of a round of moves: a step costs less than a round trip

    @cached_property
    def short(self) -> "Budget":
        return replace(self, explorations=0)

    @cached_property
    def plain(self) -> "Budget":
        """For a platform that ignores the harm that it does: the others lose what more of its effort would gain it."""
        return replace(self, explorations=0, tries_per_round=1, extra_steps=0)


BUDGETS: dict[Effort, Budget] = {
    "low": Budget(20, 10, 5, explorations=0, tries_per_round=1, steps_per_try=1, extra_steps=0),
    "normal": Budget(3, 0.2, 0.4, explorations=3, tries_per_round=4, steps_per_try=2, extra_steps=2),
    "high": Budget(1, 0.1, 0.02, explorations=16, tries_per_round=4, steps_per_try=4, extra_steps=2),
}
