"""Rates and cycles without a scheduler: the solver's settlement, within what the link allows in one frame."""

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.bands import of_band, over_bands
from drm_emulator.physics.evaluation import LEAST_RATE_BPS
from drm_emulator.physics.objectives import Objective
from drm_emulator.solvers.common.coverage import deliver
from drm_emulator.solvers.common.settle import BACKOFF


def rates_and_cycles(
    local: Instance, objective: Objective, plan: Plan, allowed_bps: FloatArray, shannon_bps: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """An idle device keeps its cycles, so that its next packet is ready when its turn comes.

    A node's fronthaul carries only the bands on which it sends a message. `shannon_bps` says what each of them adds
    to the rate.
    """
    by_band_bps = allowed_bps * shannon_bps / (over_bands(shannon_bps) + 1e-200) if len(plan.q) > 1 else [allowed_bps]
    settled, silent = [], ExternalTerms.silent(local)
    for band, capacity_bps in enumerate(by_band_bps):
        on_band = of_band(plan, band)
        best = deliver(local, on_band, silent, may_shrink=False, objective=objective, capacity_bps=capacity_bps).settled
        settled.append((best.rate_mbps * 1e6 * BACKOFF * best.served, best.cpu_hz * BACKOFF))
    rate_bps, cpu_hz = over_bands(np.array(settled))
    return rate_bps * (rate_bps >= LEAST_RATE_BPS), cpu_hz
