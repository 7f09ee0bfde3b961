"""What `--effort` changes in the fast solver."""

from dataclasses import dataclass, replace
from functools import cached_property

from drm_emulator.config.settings import Effort


@dataclass(frozen=True)
class Budget:
    probe_factor: float  # times the scenario's ω: the change on which a short pass stops
    choice_factor: float  # the same for a pass that may win, while its links and clusters may change
    final_factor: float  # and once they are fixed
    link_shots: int  # link switches that CRM tries though the prices do not favour them
    cluster_shots: int  # and changes of clusters
    tries_per_round: int
    steps_per_try: int  # convex steps that a batch of favoured moves gets to prove itself
    extra_steps: int  # at most, at the end of a round: a step costs less than a round trip

    @cached_property
    def plain(self) -> "Budget":
        """The budget of a platform that ignores the harm that it does: the others lose what more of its effort would
        gain it.
        """
        return replace(self, tries_per_round=1, extra_steps=0)

    @cached_property
    def lone(self) -> "Budget":
        """The budget of a solver that has the whole network. No news comes between its rounds, so they can be long,
        and a batch that fails is soon followed by another.
        """
        return replace(self, tries_per_round=self.tries_per_round**2, steps_per_try=1)


BUDGETS: dict[Effort, Budget] = {
    "low": Budget(20, 10, 5, link_shots=0, cluster_shots=0, tries_per_round=1, steps_per_try=1, extra_steps=0),
    "normal": Budget(3, 0.4, 0.4, link_shots=7, cluster_shots=3, tries_per_round=4, steps_per_try=2, extra_steps=2),
    "high": Budget(1, 0.1, 0.02, link_shots=32, cluster_shots=16, tries_per_round=4, steps_per_try=2, extra_steps=2),
}
