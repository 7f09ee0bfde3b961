"""What the protocol asks of a solver. A user's solver is adapted to this by solvers/adapter.py."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, power_of
from drm_emulator.config.settings import Effort, Settings
from drm_emulator.network.view import ExternalTerms, View
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.utility import LOG, Utility
from drm_emulator.solvers.common.bounds import SinrBound
from drm_emulator.solvers.common.limits import Score
from drm_emulator.solvers.common.model import Model
from drm_emulator.solvers.common.settle import Settled, settle

OPPOSITE = 1  # the cold start from the richest links, where the first has the plainest


class Iterate(Struct, frozen=True, eq=False):
    """Where a view stands after a round. It holds all that a solver needs to go on from there."""

    plan: Plan
    promised: Score | None = None  # under the external interference that the round assumed
    second_beams: ComplexArray | None = None  # (P, N): the weak devices' second beams, in the relaxed loop only
    price_per_w: FloatArray | None = None  # (K + P,): objective lost per watt of interference at each receiver
    searching: bool = False  # it has more to gain than the objective's change shows
    messages: Mapping[str, Any] = {}  # a user's solver's own, by receiver; "" is for all

    @property
    def fronthaul_price(self) -> FloatArray | None:
        """A guess that speeds up the settlement."""
        return None


class Request(Struct, frozen=True, eq=False):
    """What a round asks for."""

    external: ExternalTerms
    round: int = 0
    tolerance_nats: float = 0.1  # a gain below this is not worth another step
    effort: Effort = "normal"
    messages: Mapping[str, Any] = {}
    sums: tuple[float, ...] = ()  # the objective's, over all platforms; empty if it is alone


class Start(NamedTuple):
    nu: float
    usable: BoolArray  # (P, 3): the kinds of link that each pair may take
    attempt: int = 0  # tells one cold start from another
    selective: bool = False  # the objective may give some devices nothing


class Optimiser(ABC):
    """A pass is `start`, `choose` until it settles down, `fix`, then `refine` until it settles down.

    These are the two loops of the paper's Algorithm 1 on CRM's view, and of Algorithm 2 on a platform's.
    """

    meets_deadlines = True  # it strives to, so it has to be told which ones to give up

    def __init__(self, name: str, view: View, settings: Settings) -> None:
        self.name, self.settings = name, settings
        self.notices: list[str] = []  # failures and fallbacks, until the caller takes them
        self.fallbacks = 0
        self.look_at(view)

    @staticmethod
    def engine_name() -> str | None:
        """The name of the engine that this solver would use here, if it has several."""
        return None

    @staticmethod
    def step_bytes(devices: int, antennas: int, node_antennas: int) -> float:
        """About the least memory that a step takes: eight complex numbers for each beam, antenna and receiver."""
        return 8 * 16 * devices**2 * node_antennas

    def look_at(self, view: View, utility: Utility = LOG) -> None:
        """Take up other channels, deadlines or weights."""
        self.model = Model(view, utility)
        self._settled: deque[tuple[Plan, ExternalTerms, Settled]] = deque(maxlen=6)

    @abstractmethod
    def start(self, start: Start, previous: Iterate | None, request: Request) -> Iterate:
        """A feasible point: near `previous` if there is one, and else from scratch."""

    @abstractmethod
    def choose(self, current: Iterate, request: Request) -> Iterate:
        """One round in which links and clusters may change."""

    def fix(self, current: Iterate, request: Request) -> Iterate:
        """Make links and clusters final."""
        return current

    @abstractmethod
    def refine(self, current: Iterate, request: Request) -> Iterate:
        """One round with links and clusters fixed."""

    def resume(self, current: Iterate) -> Iterate:
        """The answer to other channels, as the point to go on from."""
        return current

    def lateness(self, point: Iterate, external: ExternalTerms) -> tuple[float, FloatArray | None]:
        """How far a point is from its deadlines, and if at all, the CPU share that each device would need."""
        settled = self.standing(point, external)
        return settled.score.lateness, settled.needed_share if settled.score.lateness else None

    def settle(self, plan: Plan, external: ExternalTerms, fronthaul_price: FloatArray | None = None) -> Settled:
        """Remembers its recent answers: a round asks about one plan several times, and CRM's terms never change."""
        for known_plan, known_external, known in self._settled:
            if (plan is known_plan or plan is known.plan) and external is known_external:
                return known
        settled = self._settle(plan, external, fronthaul_price)
        self._settled.append((plan, external, settled))
        return settled

    def _settle(self, plan: Plan, external: ExternalTerms, fronthaul_price: FloatArray | None) -> Settled:
        return settled_with_harm(self.model, plan, external, fronthaul_price)

    def standing(self, point: Iterate, external: ExternalTerms) -> Settled:
        """What a point delivers if this is the true interference."""
        return self.settle(point.plan, external, point.fronthaul_price)

    def scored(self, plan: Plan, external: ExternalTerms, fronthaul_price: FloatArray | None = None) -> Iterate:
        """The plan with its score recomputed from the beams, never taken from a solver."""
        settled = self.settle(plan, external, fronthaul_price)
        return Iterate(settled.plan, settled.score)


def settled_with_harm(model: Model, plan: Plan, external: ExternalTerms, fronthaul_price: FloatArray | None) -> Settled:
    settled = settle(model.local, plan, external, fronthaul_price, utility=model.utility)
    if external.price_per_w is None:
        return settled
    harm = power_of(model.harm_rows(external) @ model.streams(settled.plan).T).sum()
    return replace(settled, score=replace(settled.score, harm=float(harm)))


def prices_of(model: Model, bound: SinrBound, multipliers: FloatArray) -> FloatArray:
    """The objective lost per watt of interference at each receiver."""
    return (
        np.bincount(bound.decodings.receiver, multipliers / bound.interference, len(model.rows)) / model.local.noise_w
    )


def merit(iterate: Iterate) -> float:
    return iterate.promised.merit if iterate.promised else -np.inf
