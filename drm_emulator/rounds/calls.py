"""What a schedule and the rounds that carry it out say to each other.

A schedule is a generator: it yields a `Call` for each round and is sent that round's `Outcome`.
"""

from collections.abc import Generator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from msgspec import Struct

from drm_emulator.rounds.stages import Stage, Update


@dataclass(frozen=True)
class Call:
    orders: Mapping[str, Stage]  # who takes part. The rounds fill in each order's head and its terms
    with_terms: bool = False
    basis: Mapping[str, Update] | None = None  # an earlier joint point, which all go back to
    pass_index: int | None = None

    @property
    def first(self) -> Stage:
        return next(iter(self.orders.values()))

    @property
    def may_overlap(self) -> bool:
        return self.first.may_overlap and self.basis is None


class Cost(Struct, frozen=True):
    """The bytes and CPU time of one order and its answer."""

    order_bytes: int
    answer_bytes: int
    cpu_s: float
    coding_s: float


@dataclass(frozen=True)
class Outcome:
    round: int
    answers: Mapping[str, Any]  # each participant's latest, of the class that its order names
    before: Mapping[str, Update]  # the joint point whose terms the orders carried
    costs: Mapping[str, Cost]  # each participant's latest


Returned = TypeVar("Returned")
Steps = Generator[Call, Outcome, Returned]
