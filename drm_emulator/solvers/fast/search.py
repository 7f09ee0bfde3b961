"""A good start, then a search over links and clusters that the multipliers guide.

A move is valued at the last step's shadow prices, tried with a convex step or two, and kept only if the recomputed
merit rose. Every link and BS is a candidate in every search, so whatever was switched off can come back.
"""

from collections.abc import Hashable

import numpy as np
from msgspec.structs import replace

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.errors import assumed_kind
from drm_emulator.network.view import ExternalTerms, View
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.utility import LOG, Utility
from drm_emulator.solvers.common.coverage import has_choice
from drm_emulator.solvers.common.effort import BUDGETS, Budget
from drm_emulator.solvers.common.optimiser import OPPOSITE, Iterate, Optimiser, Request, Start, merit
from drm_emulator.solvers.common.settle import Settled
from drm_emulator.solvers.common.step import SolverError
from drm_emulator.solvers.fast.binding import engine_for, engine_name, suits_the_kernel
from drm_emulator.solvers.fast.dual import Multipliers
from drm_emulator.solvers.fast.momentum import Momentum
from drm_emulator.solvers.fast.shadow_prices import Move
from drm_emulator.solvers.fast.span import InSpan, has_spare_antennas
from drm_emulator.solvers.fast.start import first_plan
from drm_emulator.solvers.plan import SearchPlan

LOOSEST_GAP = 2.0  # nats; far from the optimum, an exact step is wasted work
PRICED_GAP_SHARE = 0.25  # a priced platform publishes its multipliers, which converge later than its objective
FIRST_PACE_NATS = 0.7  # what a move that trails is expected to catch up per step, until a step shows its pace
STARVED = 10  # a rise of a pair's multipliers by this factor means that it barely meets its deadline
# After a switch of links, the others' prices need a round to show it and their powers another to answer. Moves that
# are valued sooner see a shock that is about to pass, and undo good links.
PRICE_LAG_ROUNDS = 1
LINK_SHOT_STEPS, CLUSTER_SHOT_STEPS = 5, 4  # convex steps for a move that the prices do not favour
RADIO_DISCOUNT = 0.3  # on the prices of power and interference, to find the clusters that would relieve a fronthaul
LONE_TOLERANCE_SHARE = 0.2  # a batch that gains little often opens the way for others, so a lone solver goes on
LEAST_GAIN_NATS = 0.001  # that a move must promise


class Solved(Iterate, frozen=True, kw_only=True):
    usable: BoolArray
    multipliers: Multipliers | None = None
    momentum: Momentum = Momentum()
    gained: float = np.inf  # by the step that led here
    barred: frozenset[Hashable] = frozenset()  # moves that this pass has made, or found wanting
    tried_links: frozenset[Hashable] = frozenset()  # long shots, each with the links that it started from
    tried_clusters: frozenset[Hashable] = frozenset()  # long shots that have failed
    tolerance_nats: float = np.inf
    rounds_to_hold: int = 0  # before moves are looked for again

    @property
    def fronthaul_price(self) -> FloatArray | None:
        return self.multipliers.fronthaul if self.multipliers else None


class FastOptimiser(Optimiser):
    search = SearchPlan(brackets=True, steps_at_once=True, splits=True, hands_over=True)
    engine_name = staticmethod(engine_name)

    @staticmethod
    def step_bytes(devices: int, antennas: int, node_antennas: int) -> float:
        """The kernel keeps only each beam's factors."""
        if suits_the_kernel(devices, antennas):
            return 16 * devices * min(node_antennas, devices) ** 2
        return Optimiser.step_bytes(devices, antennas, node_antennas)

    def look_at(self, view: View, utility: Utility = LOG) -> None:
        super().look_at(view, utility)
        self.engine = InSpan(self.model, engine_for) if has_spare_antennas(view) else engine_for(self.model)

    def _settle(self, plan: Plan, external: ExternalTerms, fronthaul_price: FloatArray | None) -> Settled:
        return self.engine.settle(plan, external, fronthaul_price)

    @property
    def _alone(self) -> bool:
        """Whether the view is the whole network.

        Then a step's gain or loss is its own, and a trend can be extrapolated.
        """
        return not len(self.model.external_rows)

    def _budget(self, request: Request) -> Budget:
        budget = BUDGETS[request.effort]
        if self._alone:
            return budget.lone
        return budget.plain if request.external.price_per_w is None and request.effort != "high" else budget

    def start(self, start: Start, previous: Iterate | None, request: Request) -> Iterate:
        usable, pairs = start.usable, np.arange(self.model.pairs)
        if isinstance(previous, Solved) and usable[pairs, previous.plan.link].all():
            plan, price_per_w = previous.plan.at(start.nu), previous.price_per_w
            return Solved(plan, price_per_w=price_per_w, usable=usable, multipliers=previous.multipliers)
        rng = np.random.default_rng([self.settings.seed, start.attempt]) if start.attempt else None
        first_links = usable
        if start.attempt == OPPOSITE and has_choice(usable):
            rng, first_links = None, usable & (usable.cumsum(axis=1) == usable.sum(axis=1, keepdims=True))
        plan = first_plan(self.model, first_links, start.nu, rng, selective=start.selective)
        return Solved(plan, usable=usable, rounds_to_hold=PRICE_LAG_ROUNDS)

    def resume(self, current: Iterate) -> Iterate:
        current = assumed_kind(current, Solved, "the fast solver goes on from its own points")
        return Solved(
            current.plan, price_per_w=current.price_per_w, usable=current.usable, multipliers=current.multipliers
        )

    def choose(self, current: Iterate, request: Request) -> Iterate:
        before = self._standing(current, request.external)
        barred = frozenset() if request.tolerance_nats < before.tolerance_nats < np.inf else before.barred
        point = replace(before, tolerance_nats=request.tolerance_nats, barred=barred)
        if self._alone or request.external.price_per_w is None:
            return self._moved(point, request)
        late = point.promised and point.promised.lateness  # then any link that helps is needed now
        if point.rounds_to_hold and not late:
            point = replace(self._advance(point, request), rounds_to_hold=point.rounds_to_hold - 1)
        else:
            point = self._moved(point, request)
        # While prices swing, the platforms' gains and losses can cancel by chance. Its own gain shows what is left.
        calm_nats = 2 * max(request.tolerance_nats, self.settings.algorithm.tolerance_nats)
        return replace(point, searching=True) if merit(point) - merit(before) > calm_nats else point

    def _moved(self, current: Solved, request: Request) -> Solved:
        budget = self._budget(request)
        point = self._advance(current, request) if current.multipliers is None else current
        for _ in range(budget.tries_per_round):
            point = self._search(point, request)
            if not point.searching:
                break
        # Long shots are for the passes that may win, which are run to a tolerance below ω.
        may_win = request.tolerance_nats < self.settings.algorithm.tolerance_nats
        if self._alone and may_win and not point.searching:
            point = self._cluster_shots(point, request, budget.cluster_shots - len(point.tried_clusters))
            if budget.link_shots and not point.searching and has_choice(point.usable):
                point = self._link_shots(self._advance(point, request), request, budget.link_shots)
        for _ in range(budget.extra_steps):
            if point.gained < request.tolerance_nats:
                break
            point = replace(self._advance(point, request), searching=point.searching)
        switched = point.plan.link.tolist() != current.plan.link.tolist()
        return replace(point, rounds_to_hold=PRICE_LAG_ROUNDS) if switched else point

    def refine(self, current: Iterate, request: Request) -> Iterate:
        point = self._standing(current, request.external)
        return self._advance(point, request)

    def _standing(self, current: Iterate, external: ExternalTerms) -> Solved:
        """The current point, scored under the interference of this round."""
        current = assumed_kind(current, Solved, "the fast solver goes on from its own points")
        scored = self.scored(current.plan, external, current.fronthaul_price)
        return replace(current, plan=scored.plan, promised=scored.promised, searching=False)

    def _gap(self, expected_gain: float, request: Request) -> float:
        share = 1 if request.external.price_per_w is None else PRICED_GAP_SHARE
        return float(min(share * max(expected_gain, request.tolerance_nats), LOOSEST_GAP))

    def _step(self, point: Solved, plan: Plan, momentum: Momentum, external: ExternalTerms, gap: float) -> Solved:
        late = bool(point.promised and point.promised.lateness)
        step = self.engine.step(plan, external, momentum, gap, point.multipliers, certified=late)
        if step.fallback:
            self.notices.append(step.fallback)
            self.fallbacks += 1
        settled = self.settle(step.plan, external, step.multipliers.fronthaul)
        return replace(
            point,
            plan=settled.plan,
            promised=settled.score,
            price_per_w=step.price_per_w,
            multipliers=step.multipliers,
            momentum=momentum.after(step.log_auxiliary),
        )

    def _advance(self, point: Solved, request: Request) -> Solved:
        """Make one convex step, and keep its plan only if the merit rose."""
        momentum = point.momentum if self._alone else Momentum()
        try:
            reached = self._step(point, point.plan, momentum, request.external, self._gap(point.gained, request))
        except SolverError as error:
            self.notices.append(f"{error}; kept the last good point")
            return replace(point, gained=0, searching=False)
        if (gained := merit(reached) - merit(point)) > 0:
            return replace(reached, gained=gained)
        kept = replace(reached, plan=point.plan, promised=point.promised)
        return replace(kept, momentum=Momentum(), gained=0, searching=False)

    def _moves(self, point: Solved, request: Request, barred: frozenset[Hashable], least_gain: float) -> list[Move]:
        if point.multipliers is None or (self.model.nodes == 1 and not has_choice(point.usable)):
            return []
        settled = self.settle(point.plan, request.external)
        return self.engine.moves(settled, point.multipliers, request.external, point.usable, barred, least_gain)

    def _search(self, point: Solved, request: Request) -> Solved:
        """Try the moves that the prices favour, or else make a convex step."""
        if not (moves := self._moves(point, request, point.barred, LEAST_GAIN_NATS)):
            return self._advance(point, request)
        steps = self._budget(request).steps_per_try
        worthwhile_nats = request.tolerance_nats * (LONE_TOLERANCE_SHARE if self._alone else 1)
        point, improved = self._try(point, moves, request, steps)
        if not improved and len(moves) > 2:  # each was valued alone, and too many at once get in each other's way
            moves = sorted(moves, key=lambda move: -move.gain)[: len(moves) // 2]
            point, improved = self._try(point, moves, request, steps)
        if improved:
            gain_nats = max(point.gained, sum(move.gain for move in moves))
            return replace(point, searching=self._alone and gain_nats > worthwhile_nats)
        doubtful = sorted(moves, key=lambda move: move.gain)[: (len(moves) + 1) // 2]
        point = self._advance(_barring(point, doubtful), request)
        untried_nats = sum(move.gain for move in moves if move.name not in point.barred)
        return replace(point, searching=untried_nats > worthwhile_nats)

    def _cluster_shots(self, point: Solved, request: Request, count: int) -> Solved:
        """Try the changes of clusters that would pay if the radio were cheap, one at a time, until one succeeds.

        Prices undervalue them: a device hears its old node as interference until that has turned its beams away.
        """
        if count <= 0 or not (prices := point.multipliers):
            return point
        cheap = replace(prices, decoding=RADIO_DISCOUNT * prices.decoding, power=RADIO_DISCOUNT * prices.power)
        present_links = np.eye(point.usable.shape[1], dtype=bool)[point.plan.link]
        hopeful = replace(point, multipliers=cheap, usable=present_links)
        moves = self._moves(hopeful, request, point.tried_clusters, request.tolerance_nats / 2)
        for move in sorted(moves, key=lambda move: -move.gain)[:count]:
            point, improved = self._try(point, [move], request, CLUSTER_SHOT_STEPS)
            if improved and point.gained > request.tolerance_nats:
                return replace(point, searching=True)
            point = replace(point, tried_clusters=point.tried_clusters | {move.name})
        return point

    def _link_shots(self, point: Solved, request: Request, count: int) -> Solved:
        """Try the link switches with the smallest estimated loss, one at a time, until one succeeds.

        Prices undervalue a switch: its gain comes when the other beams adapt, which takes several steps.
        """
        switches = [move for move in self._moves(point, request, frozenset(), -np.inf) if move.link]
        for move in sorted(switches, key=lambda move: -move.gain)[:count]:
            if (name := (point.plan.link.tobytes(), move.name)) not in point.tried_links:
                point = replace(point, tried_links=point.tried_links | {name})
                point, improved = self._try(point, [move], request, LINK_SHOT_STEPS)
                if improved:
                    return replace(point, searching=True)
        return point

    def _after(self, point: Solved, moves: list[Move]) -> Plan:
        streams, link = self.model.streams(point.plan), point.plan.link.copy()
        for move in moves:
            for index, stream in move.streams.items():
                streams[index] = stream
            if move.link:
                link[move.link[0]] = move.link[1]
        return self.model.plan(self.model.within_budgets(streams), link, point.plan.nu)

    def _strain(self, point: Solved, move: Move) -> float:
        """The highest multiplier of the pair that a move switches. Only a deadline takes it far above 1."""
        if not (move.link and point.multipliers):
            return 1.0
        decodings = [*self.model.local.pairs[move.link[0]], self.model.devices + move.link[0]]
        return float(point.multipliers.decoding[decodings].max(initial=1))

    def _try(self, point: Solved, moves: list[Move], request: Request, steps: int) -> tuple[Solved, bool]:
        """Make the moves and up to `steps` convex steps. Returns the better point, and whether it is the new one."""
        plan, expected = self._after(point, moves), sum(move.gain for move in moves)
        try:
            trial = self._step(point, plan, Momentum(), request.external, self._gap(expected, request))
        except SolverError:
            return point, False  # the moves left some message without signal
        # Moves are valued one by one and without deadlines, so together they can starve a pair that they switch.
        strain = {move: self._strain(trial, move) / self._strain(point, move) for move in moves if move.link}
        if len(moves) > 1 and max(strain.values(), default=0) > STARVED:
            starved = max(strain, key=strain.__getitem__)
            others = [move for move in moves if move is not starved]
            return self._try(_barring(point, [starved]), others, request, steps)
        undoing = {(-1, move.link[0], int(point.plan.link[move.link[0]])) for move in moves if move.link}
        trial, pace_nats = replace(trial, gained=0, barred=frozenset(undoing)), FIRST_PACE_NATS
        for made in range(1, steps):
            before = merit(trial)
            if not 0 <= merit(point) - before <= (steps - made) * pace_nats:
                break
            # Once the beams have adapted, clusters and other links may follow.
            trial = self._advance(trial, request) if made == 1 else self._search(trial, request)
            pace_nats = merit(trial) - before
        if (gained := merit(trial) - merit(point)) <= 0:
            return point, False
        # A platform makes each move once per pass: those that react to each other could undo and redo it for ever.
        barred = frozenset() if self._alone else point.barred | {move.name for move in moves}
        return replace(trial, gained=gained, barred=barred, searching=False), True


def _barring(point: Solved, moves: list[Move]) -> Solved:
    return replace(point, barred=point.barred | {move.name for move in moves})
