"""What a role's controller starts with, and shares with its parts."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.live.compute_time import ComputeTime
from drm_emulator.network.instance import Instance
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import Part, View
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.link.models import LinkModel
from drm_emulator.solvers.common.optimiser import Request
from drm_emulator.solvers.driver import Driver, Point
from drm_emulator.solvers.prices import NoPrices
from drm_emulator.spec.run_spec import RunSpec


@dataclass(eq=False)
class WarmStart:
    """Where frame 0 left a solver, on one band."""

    driver: Driver
    point: Point
    prices: NoPrices
    request: Request
    new_driver: Callable[[View], Driver]


@dataclass(eq=False)
class RoleContext:
    role: str
    spec: RunSpec
    part: Part
    local: Instance  # its budgets, without channels
    time: ComputeTime
    link: LinkModel
    neighbours: tuple[str, ...]
    transmits: bool
    rng: np.random.Generator
    steps_per_cycle: int  # of its solver, before new beams go on the air
    horizon: float  # how far it predicts, as a share of the time until its beams are used
    warm_starts: Sequence[WarmStart]  # by band, if it solved in frame 0
    first_plan: Plan | None  # the beams by band that it aired last, if any: in frame 0, or before a handover
    uploaded: Knowledge | None  # for a role without antennas: what it was sent in frame 0, if anything
    free_s: float = 0.0  # after a handover: when its solver has found the warm starts
    # A part that knows the others' devices is told the platforms whose devices a handover has changed.
    on_handover: list[Callable[[Collection[str]], None]] = field(default_factory=list)
    heard_prices: Callable[[], FloatArray | None] = field(default=lambda: None)  # per W, at the others' devices
    own_messages_only: bool = False  # a user's controller has so far sent none of the parts' messages
    fixed_nu: float | None = None  # for the next answer

    @cached_property
    def schedules(self) -> bool:
        """Whether a scheduler aims the beams in each frame, in place of the solver."""
        return self.spec.scheduler_aims

    @cached_property
    def priced(self) -> bool:
        """Whether its base exchanges prices."""
        return bool(self.warm_starts) and self.warm_starts[0].prices.per_w is not None

    def take_notices(self) -> tuple[list[str], int]:
        """What its solver has to say, and how often that fell back, since it was last asked."""
        notices: list[str] = []
        fallbacks = 0
        for start in self.warm_starts:
            said, fell_back = start.driver.take_notices()
            notices, fallbacks = [*notices, *said], fallbacks + fell_back
        return notices, fallbacks
