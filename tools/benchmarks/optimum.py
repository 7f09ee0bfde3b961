"""CRM against the global optimum of one cell: one BS, SDMA, and no limit but its power.

By uplink-downlink duality, every split λ of the power among the devices gives a point of the Pareto boundary, and
they give all of it. So the search is over K numbers that add up to one, whatever the number of antennas.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from drm_emulator import Instance, load, run
from drm_emulator.arrays import FloatArray
from tools.markdown import table

CELLS = ((4, 4), (8, 8), (2, 6), (3, 4), (4, 6), (4, 8), (6, 8))  # antennas, devices
SEEDS = range(3000, 3012)
NUDGE = 1e-3  # large, as rounding at a high SNR would drown a finer difference
Worth = Callable[[FloatArray], FloatArray]


def one_cell(antennas: int, devices: int, seed: int) -> Instance:
    size = {"cloud.bs_count": 1, "cloud.bs_antennas": antennas, "uav.count": 0, "devices.count": devices}
    return load("paper", seed=seed, overrides=size | {"cloud.fronthaul_bps": 1e15, "devices.deadline_s": 1e5})


def boundary_values(net: Instance, shares: FloatArray, worth: Worth) -> FloatArray:
    """Σ weight · worth(Mbit/s) at each row of `shares`."""
    g = net.h * np.sqrt(net.node_power_w[0] / net.noise_w)
    others = shares[:, None, :] * (1 - np.eye(len(g)))  # taking a device out of the sum would lose its digits
    heard = np.eye(g.shape[1]) + np.tensordot(others, g[:, :, None] * g.conj()[:, None, :], 1)
    sinr = shares * (g.conj() * np.linalg.solve(heard, g[None, :, :, None])[..., 0]).sum(axis=2).real
    return worth(net.bandwidth_hz / 1e6 * np.log1p(sinr) / np.log(2)) @ net.weights


def optimum(net: Instance, samples: int = 4000, climbs: int = 12, worth: Worth = np.log) -> float:
    """Samples shares over many decades, and climbs from the best and from as many others."""
    logits = np.random.default_rng(0).normal(0, 2.5, (samples, len(net.h)))
    ranked = np.argsort(-boundary_values(net, softmax(logits, axis=1), worth))
    starts = logits[np.append(ranked[:climbs], ranked[:: samples // climbs])]
    nudges = NUDGE * np.eye(len(net.h))

    def loss(logit: FloatArray) -> tuple[float, FloatArray]:
        values = -boundary_values(net, softmax(np.vstack([logit, logit + nudges, logit - nudges]), axis=1), worth)
        above, below = np.split(values[1:], 2)
        return float(values[0]), (above - below) / (2 * NUDGE)

    bounds = [(-15, 15)] * len(net.h)
    return max(-minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).fun for start in starts)


def main() -> str:
    rows = []
    for antennas, devices in CELLS:
        nets = [one_cell(antennas, devices, seed) for seed in SEEDS]
        best, row = np.array([optimum(net) for net in nets]), [f"{antennas}, {devices}"]
        for effort in ("normal", "high"):
            short = best - [run(net, "crm", scheme="sdma", effort=effort).log_rate for net in nets]
            row += [f"{short.mean():.3f}", f"{short.max():.3f}"]
        rows.append(row)
    return table(["antennas, devices", "normal: mean", "worst", "high: mean", "worst"], rows)
