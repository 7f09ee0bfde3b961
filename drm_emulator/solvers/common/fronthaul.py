"""The best rates under the channels' capacities and the fronthaul's."""

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.physics.utility import LOG, Utility

MAX_ITERATIONS = 60
TOLERANCE = 1e-6


def fair_rates(
    capacity: FloatArray, usage: FloatArray, price: FloatArray | None = None, utility: Utility = LOG
) -> FloatArray:
    """Maximise the utility subject to r ≤ capacity and usage @ r ≤ 1. `price` is a guess at the multipliers.

    At prices p, each rate pays p @ usage per Mbit/s; a damped, projected Newton method finds the p that fit.
    """
    tight = usage @ capacity > 1
    if not tight.any():
        return capacity
    usage = usage[tight]
    least = utility.slope(capacity) / capacity

    def respond(price: FloatArray) -> tuple[FloatArray, BoolArray, float]:
        cost = price @ usage
        rate = utility.rate_at(np.maximum(cost, least))
        return rate, cost > least, float(utility(rate) - cost @ rate + price.sum())

    damping = 0.1
    price = (
        (utility.weight * usage / np.maximum(usage.sum(axis=0), 1e-300)).sum(axis=1) if price is None else price[tight]
    )
    rate, free, dual = respond(price)
    for _ in range(MAX_ITERATIONS):
        slack = 1 - usage @ rate
        moving = (price > 0) | (slack < 0)
        if abs(slack[moving]).max(initial=0) < TOLERANCE:
            break
        # Capped rates add no curvature, but may come off their caps; the damping counts them in part.
        spent = usage[moving] * rate
        curvature = (spent * (free + damping) / (utility.slope(rate) * (1 - utility.exponent))) @ spent.T
        curvature.flat[:: len(spent) + 1] *= 1 + 1e-9
        trial = price.copy()
        trial[moving] = np.maximum(price[moving] - np.linalg.solve(curvature, slack[moving]), 0)
        outcome = respond(trial)
        if outcome[2] <= dual + 1e-12:
            price, (rate, free, dual), damping = trial, outcome, max(damping / 4, 1e-9)
        else:
            damping *= 10
    return trimmed(rate, usage)


def trimmed(rate: FloatArray, usage: FloatArray) -> FloatArray:
    """Scale down the rates on each overloaded fronthaul."""
    return rate / ((usage > 0) * (usage @ rate)[:, None]).max(axis=0, initial=1)
