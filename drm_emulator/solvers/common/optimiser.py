"""What the protocol asks of a solver, and the fixed loop that both solvers share."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, power_of
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import ExternalTerms, View
from drm_emulator.physics.allocation import CANCELLED, DIRECT, RELAYED, Plan
from drm_emulator.solvers.common.bounds import SinrBound
from drm_emulator.solvers.common.limits import Score
from drm_emulator.solvers.common.model import Model
from drm_emulator.solvers.common.settle import Settled, settle


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where a view stands after a round."""

    plan: Plan
    promised: Score | None = None  # under the outside interference that the round assumed
    rivals: ComplexArray | None = None  # (P, N): the weak devices' second beams, in the relaxed loop only
    price_per_w: FloatArray | None = None  # (K + P,): objective lost per watt of interference at each receiver
    searching: bool = False  # it has links or clusters left to try

    @property
    def fronthaul_price(self) -> FloatArray | None:
        """A guess that speeds up the settlement."""
        return None


class Optimiser(ABC):
    """One pass is: `start`, `choose` until it settles down, `fix`, then `refine` until it settles down."""

    def __init__(self, view: View) -> None:
        self.model = Model(view)
        self.notices: list[str] = []  # failures and fallbacks, until the caller takes them
        self.fallbacks = 0
        self.looser_tolerance: float | None = None  # set by the caller for a round that needs little accuracy
        self._settled: deque[tuple[Plan, ExternalTerms, Settled]] = deque(maxlen=6)

    @abstractmethod
    def start(self, nu: float, links: tuple[int, ...], previous: Iterate | None) -> Iterate:
        """A feasible point that uses these kinds of link. `previous` is where the pass before ended."""

    def resume(self, previous: Iterate, links: tuple[int, ...]) -> Iterate:
        """The answer to other channels, as the point to go on from."""
        return Iterate(previous.plan, price_per_w=previous.price_per_w)

    @abstractmethod
    def choose(self, current: Iterate, external: ExternalTerms) -> Iterate:
        """One round in which links and clusters may change."""

    @abstractmethod
    def fix(self, current: Iterate, external: ExternalTerms) -> Iterate:
        """Make links and clusters final."""

    @abstractmethod
    def refine(self, current: Iterate, external: ExternalTerms) -> Iterate:
        """One convex step with links and clusters fixed. It never lowers the view's own merit."""

    def settle(self, plan: Plan, external: ExternalTerms, fronthaul_price: FloatArray | None = None) -> Settled:
        """Remembers its recent answers: a round asks about one plan several times, and CRM's outside never changes."""
        for known_plan, known_external, known in self._settled:
            if (plan is known_plan or plan is known.plan) and external is known_external:
                return known
        settled = settle(self.model.local, plan, external, fronthaul_price)
        self._settled.append((plan, external, settled))
        return settled

    def standing(self, point: Iterate, external: ExternalTerms) -> Settled:
        """What a point delivers if this is the true interference."""
        return self.settle(point.plan, external, point.fronthaul_price)

    def idle(self, nu: float) -> Iterate:
        nothing = np.zeros((0, self.model.antennas), complex)
        return Iterate(Plan(nothing, np.zeros(0, int), np.zeros(0), nu), Score(0.0))

    def scored(self, plan: Plan, external: ExternalTerms, fronthaul_price: FloatArray | None = None) -> Iterate:
        """The plan with its score recomputed from the beams, never taken from a solver."""
        settled = self.settle(plan, external, fronthaul_price)
        score = settled.score
        if external.price_per_w is not None:
            harm = power_of(self.model.harm_rows(external) @ self.model.streams(settled.plan).T).sum()
            score = replace(score, harm=float(harm))
        return Iterate(settled.plan, score)

    def prices(self, bound: SinrBound, multipliers: FloatArray) -> FloatArray:
        per_noise = np.bincount(bound.decodings.receiver, multipliers / bound.interference, len(self.model.rows))
        return per_noise / self.model.local.noise_w


def merit(iterate: Iterate) -> float:
    return iterate.promised.merit if iterate.promised else -np.inf


def usable_links(local: Instance, links: tuple[int, ...]) -> BoolArray:
    """(P, 3): the kinds of link that are allowed, and that have a channel to work with."""
    usable = np.zeros((len(local.pairs), 3), bool)
    usable[:, DIRECT] = usable[:, CANCELLED] = local.reachable[local.weak]
    usable[:, RELAYED] = local.g.diagonal() != 0
    return usable & np.isin(np.arange(3), links)
