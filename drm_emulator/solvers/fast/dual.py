"""The convex step solved by its structure: Newton's method on the dual, certified by the duality gap."""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from drm_emulator.arrays import ComplexArray, FloatArray, sum_by
from drm_emulator.solvers.common.fronthaul import trimmed
from drm_emulator.solvers.common.limits import Score
from drm_emulator.solvers.common.model import Model
from drm_emulator.solvers.common.newton import descend
from drm_emulator.solvers.common.rate_dual import RateDual, RatePoint
from drm_emulator.solvers.common.step import SolverError, Step
from drm_emulator.solvers.fast.beam_dual import BeamDual, BeamPoint

DEADLINE_MARGIN = 1e-4
LATE_ACCURACY = 1e-5  # of the lateness penalty, which dwarfs any gap in nats


class Multipliers(Struct, frozen=True, eq=False):
    """A step's multipliers, laid out so that they can start the next step whatever its links and clusters."""

    decoding: FloatArray  # (K + P,): each device's own decoding, then each pair's cancellation
    power: FloatArray  # (nodes + P,)
    fronthaul: FloatArray  # (nodes,)
    load: FloatArray  # (platforms,)

    @classmethod
    def guess(cls, model: Model) -> "Multipliers":
        sizes = (model.devices + model.pairs, model.nodes + model.pairs, model.nodes, len(model.local.cpu_max_hz))
        return cls(*(np.full(size, value) for size, value in zip(sizes, (0.3, 0.2, 1.0, 0.05), strict=True)))


@dataclass(frozen=True, eq=False)
class Solution:
    streams: ComplexArray
    multipliers: Multipliers
    decoding_multipliers: FloatArray  # in the step's own order
    value: Score | None
    gap: float  # no point of the step is better than `value` by more than this
    iterations: int


class StepPoint:
    def __init__(self, beams: BeamPoint, rates: RatePoint) -> None:
        self.beams, self.rates = beams, rates
        self.value = beams.value + rates.value
        self.gradient = rates.gradient
        self.gradient[rates.dual.decodings] += beams.supply
        self.gradient[rates.dual.budgets] += 1 - beams.power

    def hessian(self) -> FloatArray:
        hessian, size = self.rates.hessian(), self.beams.dual.size
        hessian[:size, :size] += self.beams.hessian()
        return hessian


def solve_dual(step: Step, gap: float = 1e-4, warm: Multipliers | None = None, *, certified: bool = True) -> Solution:
    """Solve to within `gap` nats, or raise SolverError.

    A caller that scores the answer itself may do without the certificate, which costs as much as an iteration.
    """
    model, bound = step.model, step.bound
    beams = BeamDual(step)
    start_mbps = trimmed(step.capacity_mbps(bound.sinr), step.limits.fronthaul)
    rates = RateDual(
        step.limits, step.device, bound.decodings.slot_mbps, bound.sinr, len(beams.used_budgets), start_mbps
    )
    guess = Multipliers.guess(model)
    places = np.concatenate([np.arange(model.devices), model.devices + step.cancelling])

    def packed(known: Multipliers) -> FloatArray:
        parts = known.decoding[places], known.power[beams.used_budgets], known.fronthaul[rates.fronthaul_nodes]
        return np.concatenate([*parts, known.load])

    def unpacked(x: FloatArray) -> Multipliers:
        known = Multipliers.guess(model)
        known.decoding[places] = x[rates.decodings]
        known.power[beams.used_budgets] = x[rates.budgets]
        known.fronthaul[:] = 0
        known.fronthaul[rates.fronthaul_nodes] = x[rates.fronthauls]
        known.load[:] = x[rates.loads]
        return known

    starts = [np.maximum(packed(warm), 1e-3 * packed(guess))] if warm else []
    iterations, headroom = 0, 0.01 * min(gap, 1)
    for start in [*starts, packed(guess)]:
        try:
            with np.errstate(all="ignore"):  # a trial point may overflow; the line search then rejects it
                for x, point in descend(lambda x: StepPoint(beams(x), rates(x)), start, gap):
                    iterations += 1
                    allowed = gap + LATE_ACCURACY * max(model.utility(point.rates.rate_mbps) - point.value, 0)
                    if (residual := float(x @ abs(point.gradient))) > 2 * allowed:
                        continue
                    if not certified and residual < gap and iterations > 1 and not point.rates.late.any():
                        streams = _leaving_power_for(step, point, _load(step, point) * (1 + headroom))
                        return Solution(streams, unpacked(x), x[rates.decodings], None, residual, iterations)
                    streams, value = _feasible(step, point, headroom)
                    if point.value - value.merit <= allowed:
                        found = point.value - value.merit
                        return Solution(streams, unpacked(x), x[rates.decodings], value, found, iterations)
        except np.linalg.LinAlgError:
            continue
    raise SolverError(f"the duality gap did not close in {iterations} Newton iterations")


def _load(step: Step, point: StepPoint) -> FloatArray:
    return sum_by(step.limits.platform, point.rates.shares, step.limits.platforms)


def _leaving_power_for(step: Step, point: StepPoint, load: FloatArray) -> ComplexArray:
    model, room = step.model, np.maximum(1 - step.limits.computing_power(np.minimum(load, 1)), 1e-9)
    streams = point.beams.streams.copy()
    shrink = np.sqrt(room / np.maximum(point.beams.power[: model.nodes], room))
    streams[:, : model.antennas] *= shrink[model.local.antenna_node]
    return streams


def _feasible(step: Step, point: StepPoint, headroom: float) -> tuple[ComplexArray, Score]:
    """Repair the point that the multipliers imply, so that its value is a lower bound on the optimum."""
    model, limits, rates = step.model, step.limits, point.rates

    def valued(streams: ComplexArray) -> tuple[ComplexArray, Score, FloatArray]:
        streams = model.within_budgets(streams)
        rate = trimmed(np.minimum(rates.rate_mbps, step.capacity_mbps(step.bound(streams))), limits.fronthaul)
        lateness = limits.lateness(rate, limits.affordable_load(step.transmit_power(streams))).sum()
        return streams, Score(model.utility(rate), float(lateness), step.harm(streams)), rate

    load = _load(step, point)
    best = valued(_leaving_power_for(step, point, load * (1 + headroom)))
    if best[1].lateness:
        # The repair lowered some rates, which raised the need for cycles: leave room for twice that rise. But where
        # the beams are what makes a device late, any headroom hurts; on the central path none is needed.
        on_time = sum_by(limits.platform, 1.0 * rates.late, len(load)) == 0
        rise = np.maximum(limits.needed_load(best[2]) - load, 0) * on_time
        others = [
            valued(_leaving_power_for(step, point, load + extra)) for extra in ([2 * rise, 0] if rise.any() else [0])
        ]
        best = max(best, *others, key=lambda option: option[1].merit)
    return best[:2]
