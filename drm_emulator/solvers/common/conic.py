"""Convex steps as cone programs, on cvxpy.

Each program is a few large sparse expressions in variables scaled to about 1. It is rebuilt every round, as
nearly all of its matrix changes and clusters shrink; the solver starts from its last answer while shapes last.
"""

import warnings
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
import scs

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, IntArray, power_of
from drm_emulator.solvers.common.bounds import SinrBound
from drm_emulator.solvers.common.limits import LATENESS_WEIGHT, Limits
from drm_emulator.solvers.common.model import Model
from drm_emulator.solvers.common.step import SolverError, Step

DEADLINE_MARGIN = 1e-3  # ten times SCS's accuracy
# The first steps from a random start converge slowly, and the next round corrects them anyway.
SCS_OPTIONS: dict[str, Any] = {"eps_abs": 1e-4, "eps_rel": 1e-4, "max_iters": 1000}
if hasattr(scs, "LinearSolver"):
    # Left to itself it takes MKL where it finds it, which rounds differently. Before 3.3 this one was the default.
    SCS_OPTIONS["linear_solver"] = "qdldl"


@dataclass
class ConicSolver:
    """Runs programs, and keeps the last answer as the next warm start."""

    name: str = "SCS"
    options: dict[str, Any] = field(default_factory=lambda: dict(SCS_OPTIONS))
    _shape: tuple[int, int] | None = None
    _cache: dict[str, Any] = field(default_factory=dict)

    def forget(self) -> None:
        self._shape = None

    def solve(self, problem: cp.Problem) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # an inaccurate answer is judged by what it achieves
                data, chain, inverse = problem.get_problem_data(self.name, solver_opts=self.options)
                if data["A"].shape != self._shape:
                    self._shape, self._cache = data["A"].shape, {}
                raw = chain.solver.solve_via_data(data, self.name == "SCS", False, dict(self.options), self._cache)
                if self.name == "SCS" and raw["info"]["status_val"] == scs.SIGINT:
                    raise KeyboardInterrupt  # SCS takes Ctrl-C for itself while it runs, and only reports it
                problem.unpack_results(raw, chain, inverse)
        except (cp.SolverError, ValueError) as error:
            raise SolverError(f"{self.name} failed: {error}") from None
        if problem.status not in cp.settings.SOLUTION_PRESENT or not np.isfinite(problem.value):
            raise SolverError(f"{self.name} ended as {problem.status}")


class Program:
    """What the relaxed and the fixed step share: beams, SINR bounds, budgets, cycles and deadlines."""

    def __init__(self, model: Model, bound: SinrBound, serves: BoolArray, rate_mbps: FloatArray) -> None:
        self.model, self.bound = model, bound
        self.constraints: list[cp.Constraint] = []
        self.stream, self.antenna = np.nonzero(serves[:, model.budget])
        self.scale = np.sqrt(power_of(bound.around).sum(axis=1))[self.stream]
        self.beams = cp.Variable(2 * len(self.stream))  # real parts, then imaginary parts
        self.relative_rate = cp.Variable(len(rate_mbps))
        self.previous_mbps = rate_mbps
        self.rate_mbps = cp.multiply(rate_mbps, self.relative_rate)

        decodings, sinr = bound.decodings, bound.sinr
        self.relative_sinr = cp.Variable(len(sinr))
        wanted = (bound.rows / bound.signal[:, None])[:, self.antenna] * self.scale
        wanted = sp.csr_array(wanted * (decodings.stream[:, None] == self.stream))
        signal = sp.hstack([wanted.real, -wanted.imag]) @ self.beams
        self.sinr_constraint = self.relative_sinr + bound.floor + self._interference() <= 2 * signal
        self.constraints.append(self.sinr_constraint)
        growth = cp.multiply(sinr / (1 + sinr), self.relative_sinr) + 1 / (1 + sinr)
        self.capacity_mbps = cp.multiply(decodings.slot_mbps, np.log1p(sinr) + cp.log(growth))

    def _interference(self) -> cp.Expression:
        """Decodings at one receiver share the cone that holds the streams which hurt them all."""
        bound, hurt = self.bound, self.bound.decodings.hurt
        receivers, which = np.unique(bound.decodings.receiver, return_inverse=True)
        common = np.ones((len(receivers), hurt.shape[1]), bool)
        np.logical_and.at(common, which, hurt)
        least = np.full(len(receivers), np.inf)
        np.minimum.at(least, which, bound.interference)
        shared = self.received_power(self.model.rows[receivers] / np.sqrt(least)[:, None], common)
        rest = self.received_power(bound.rows, hurt & ~common[which])
        if bound.errors is not None:
            entries = np.arange(len(self.stream))
            rest += (bound.errors[:, self.antenna] * hurt[:, self.stream] * self.scale**2) @ self.sent_power(
                entries, self.scale**-2.0
            )
        return cp.multiply(least[which] / bound.interference, shared[which]) + rest

    def received_power(self, rows: ComplexArray, counted: BoolArray) -> cp.Expression:
        """An upper bound on the power that each row receives from its counted streams."""
        row, entry = np.nonzero(counted[:, self.stream] & (rows[:, self.antenna] != 0))
        pairs, pair = np.unique(row * counted.shape[1] + self.stream[entry], return_inverse=True)
        weights = rows[row, self.antenna[entry]] * self.scale[entry]
        amplitudes = sp.csr_array((weights, (pair, entry)), shape=(len(pairs), len(self.stream)))
        return self._sum_squares(amplitudes, pairs // counted.shape[1], len(rows))

    def sent_power(self, group: IntArray, weight: FloatArray) -> cp.Expression:
        """An upper bound on each group's weighted transmit power. `group` is per beam entry; −1 is in none."""
        entry = np.flatnonzero(group >= 0)
        values = (self.scale[entry] * np.sqrt(weight[group[entry]])).astype(complex)
        amplitudes = sp.csr_array((values, (np.arange(len(entry)), entry)), shape=(len(entry), len(group)))
        return self._sum_squares(amplitudes, group[entry], len(weight))

    def _sum_squares(self, amplitudes: sp.csr_array, group: IntArray, groups: int) -> cp.Expression:
        """One cone per group, and one cvxpy constraint per size of cone."""
        total = cp.Constant(np.zeros(groups))
        sizes = np.bincount(group, minlength=groups)
        by_group = np.argsort(group, kind="stable")
        real = sp.block_array([[amplitudes.real, -amplitudes.imag], [amplitudes.imag, amplitudes.real]], format="csr")
        real.eliminate_zeros()
        for size in np.unique(sizes[sizes > 0]):
            members = np.flatnonzero(sizes == size)
            rows = by_group[sizes[group[by_group]] == size].reshape(-1, size)
            parts = real[np.hstack([rows, rows + len(group)]).ravel()] @ self.beams
            power = cp.Variable(len(members))
            last = cp.reshape(power - 1, (1, len(members)), order="F")
            cone = cp.vstack([2 * cp.reshape(parts, (2 * size, len(members)), order="F"), last])
            self.constraints.append(cp.SOC(power + 1, cone))
            total = total + indicator(members, groups) @ power
        return total

    def solve(self, solver: ConicSolver, limits: Limits, harm_rows: ComplexArray, *, late: bool) -> ComplexArray:
        """Deadlines are hard if they can be met. A heavy penalty would cost SCS its accuracy on the rest."""
        model = self.model
        devices = np.maximum(np.bincount(limits.platform, minlength=limits.platforms), 1)
        relative_share = cp.Variable(model.devices)  # 1 is an even split of the whole CPU
        load = indicator(limits.platform, limits.platforms) @ cp.multiply(1 / devices[limits.platform], relative_share)
        power = self.sent_power(model.budget[self.antenna], np.ones(model.nodes + model.pairs))
        exponent = limits.exponent[model.local.node_platform]
        for value in np.unique(exponent[limits.burn > 0]):
            nodes = np.flatnonzero((exponent == value) & (limits.burn > 0))
            burnt = cp.multiply(limits.burn[nodes], cp.power(load[model.local.node_platform[nodes]], value))
            power = power + indicator(nodes, model.nodes + model.pairs) @ burnt
        delay = cp.multiply(limits.compute * devices[limits.platform], cp.inv_pos(relative_share))
        delay += cp.multiply(limits.send / self.previous_mbps, cp.inv_pos(self.relative_rate))
        objective = cp.sum(cp.multiply(model.utility.weight, cp.log(self.relative_rate)))
        if len(harm_rows):
            objective -= cp.sum(self.received_power(harm_rows, np.ones((len(harm_rows), len(self.bound.around)), bool)))
        constraints = [*self.constraints, power <= 1, load <= 1]

        self.objective_scale = 1.0
        if not late:
            try:
                solver.solve(cp.Problem(cp.Maximize(objective), [*constraints, delay <= limits.time]))
            except SolverError:
                late = True
        if late:
            self.objective_scale = LATENESS_WEIGHT**0.5
            objective -= LATENESS_WEIGHT * cp.sum(cp.pos(delay - limits.time))
            solver.solve(cp.Problem(cp.Maximize(objective / self.objective_scale), constraints))
        real, imaginary = np.split(self.beams.value, 2)
        streams = np.zeros_like(self.bound.around)
        streams[self.stream, self.antenna] = (real + 1j * imaginary) * self.scale
        return model.within_budgets(streams)


def indicator(row: IntArray, rows: int) -> sp.csr_array:
    """The matrix that adds entry i of a vector to entry row[i] of the result."""
    return sp.csr_array((np.ones(len(row)), (row, np.arange(len(row)))), shape=(rows, len(row)))


def solve_conic(step: Step, solver: ConicSolver) -> tuple[ComplexArray, FloatArray]:
    """The step's optimal streams, and the multipliers of its decodings."""
    limits = step.limits
    capacity = step.capacity_mbps(step.bound.sinr)
    program = Program(step.model, step.bound, step.serves, capacity)
    scale = 1 / capacity[step.device]
    program.constraints.append(program.relative_rate[step.device] <= cp.multiply(scale, program.capacity_mbps))
    if (limited := limits.fronthaul.any(axis=1)).any():
        program.constraints.append(limits.fronthaul[limited] @ program.rate_mbps <= 1)
    streams = program.solve(solver, limits, step.harm_rows, late=hopeless(limits, capacity))
    return streams, np.maximum(program.sinr_constraint.dual_value, 0) * program.objective_scale


def hopeless(limits: Limits, rate_mbps: FloatArray) -> bool:
    """Whether deadlines fail even at twice these rates. Proving that takes a solver longer than a solve."""
    idle = np.zeros(len(limits.burn))
    return bool((limits.needed_load(2 * rate_mbps) > limits.affordable_load(idle)).any())
