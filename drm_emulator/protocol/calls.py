"""What a schedule and the rounds that carry it out say to each other.

A schedule is a generator: it yields a `Call` for each round and is sent that round's `Outcome`.
"""

from collections.abc import Generator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from drm_emulator.protocol.wire.messages import Report, Stage, Update


@dataclass(frozen=True)
class Call:
    stage: Stage
    nu: float
    orders: Mapping[str, Mapping[str, Any]]  # who takes part, and the further fields of each one's order
    with_terms: bool = False
    basis: Mapping[str, Update] | None = None  # an earlier joint point, which all go back to
    pass_index: int | None = None

    @property
    def may_overlap(self) -> bool:
        """Whether it can go ahead while some participant is still busy."""
        return self.stage in ("choose", "refine") and self.basis is None


class Cost(NamedTuple):
    """Of one order and its answer."""

    order_bytes: int
    answer_bytes: int
    cpu_s: float
    coding_s: float
    coordinator_s: float


@dataclass(frozen=True)
class Outcome:
    round: int
    updates: Mapping[str, Update]  # each participant's latest
    reports: Mapping[str, Report]  # of this round
    before: Mapping[str, Update]  # the joint point whose terms the orders carried
    costs: Mapping[str, Cost]  # each participant's latest


Returned = TypeVar("Returned")
Steps = Generator[Call, Outcome, Returned]
