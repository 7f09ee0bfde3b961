"""Each objective against its global optimum, under SDMA with slack fronthaul and deadlines."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import cvxpy as cp
import numpy as np

from drm_emulator import Instance, load, run
from tools.benchmarks.optimum import one_cell, optimum
from tools.markdown import table

SEEDS = range(3100, 3112)
SLACK = {"cloud.fronthaul_bps": np.inf, "devices.deadline_s": np.inf}
ACCURACY = 1e-3  # relative, of the bisection


def best_least_rate_mbps(net: Instance) -> float:
    """Bisection on a common rate. Whether beams reach it within the budgets is a cone program."""
    g = net.h.conj() * np.sqrt(net.node_power_w[net.antenna_node] / net.noise_w)
    size = np.linalg.norm(g, axis=1)
    device, antenna = np.nonzero(net.may_serve[:, net.antenna_node])
    entries, load_factor, margin = (
        cp.Variable(len(device), complex=True),
        cp.Variable(),
        cp.Parameter(len(g), nonneg=True),
    )
    limits = [
        cp.norm(entries[net.antenna_node[antenna] == node]) <= load_factor
        for node in np.unique(net.antenna_node[antenna])
    ]
    for k, row in enumerate(g / size[:, None]):
        heard = ((device == np.arange(len(g))[:, None]) * row[antenna]) @ entries
        rest = cp.hstack([heard[np.delete(np.arange(len(g)), k)], np.array([1 / size[k]])])
        limits.append(cp.norm(rest) <= margin[k] * cp.real(heard[k]))
    problem, per_bit_mbps = cp.Problem(cp.Minimize(load_factor), limits), net.bandwidth_hz / 1e6
    low, high = 0.0, float((per_bit_mbps * np.log2(1 + net.best_snr) / net.weights).min())
    while high - low > ACCURACY * high:
        level = (low + high) / 2
        margin.value = (2 ** (level * net.weights / per_bit_mbps) - 1) ** -0.5
        try:
            with warnings.catch_warnings(action="ignore"):  # "inaccurate" is far finer than the bisection
                reached = problem.solve(cp.CLARABEL) <= 1
        except cp.SolverError:  # at the edge of feasibility, where the power needed is far beyond the budgets
            reached = False
        low, high = (level, high) if reached else (low, level)
    return high


def weighted_cell(seed: int) -> Instance:
    return replace(one_cell(4, 6, seed), weight=np.random.default_rng(seed).uniform(0.5, 2, 6))


def _row(label: str, nets: list[Instance], objective: str, best: list[float], show: Callable[..., str]) -> list[str]:
    runs = (("crm", "fast"), ("drm-priced", "fast"), ("drm", "fast"), ("crm", "wmmse"))
    values = (
        [run(net, protocol, scheme="sdma", solver=solver, objective=objective).objective for net in nets]
        for protocol, solver in runs
    )
    return [label, f"`{objective}`", *(show(np.array(each), np.array(best)) for each in values)]


def main() -> str:
    def share(values: np.ndarray, best: np.ndarray) -> str:
        return f"{(values / best).mean():.1%} ({(values / best).min():.0%})"

    def short(values: np.ndarray, best: np.ndarray) -> str:
        return f"{(values - best).mean():z.2f} ({(values - best).min():z.2f}) nats".replace("-", "−")

    rows = []
    for name in ("tiny", "paper"):
        nets = [load(name, seed=seed, overrides=SLACK) for seed in SEEDS]
        rows.append(_row(f"`{name}`", nets, "max-min", list(map(best_least_rate_mbps, nets)), share))
    cells, weighted = [one_cell(4, 6, seed) for seed in SEEDS], list(map(weighted_cell, SEEDS))
    rows.append(
        _row("6 devices on 4 antennas", cells, "sum-rate", [optimum(net, worth=np.asarray) for net in cells], share)
    )
    rows.append(_row("the same, with weights", weighted, "log-rate", list(map(optimum, weighted)), short))
    return table(["network", "objective", "crm", "drm-priced", "drm", "crm with `wmmse`"], rows)
