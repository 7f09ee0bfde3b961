"""The part of the Lagrangian that holds rates and cycles. docs/reference/solvers.md derives it.

Its multipliers are those of the decodings, the power budgets, the fronthauls and the platforms' loads, in that
order. Given them, each device's rate solves one scalar equation, and its CPU share follows in closed form.
"""

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.solvers.common.limits import LATENESS_WEIGHT, Limits

MAX_ITERATIONS = 60
MAX_NATS = 80.0  # of ln(1 + SINR); keeps the exponentials finite


class RateDual:
    """Decoding j demands (exp(r / slot_mbps[j]) − 1) / sinr[j] of its supply, r being the rate of device[j]."""

    def __init__(
        self, limits: Limits, device: IntArray, slot_mbps: FloatArray, sinr: FloatArray, budgets: int, rate: FloatArray
    ) -> None:
        self.limits, self.device, self.sinr = limits, device, sinr
        self.per_mbps = 1 / slot_mbps
        self.devices = len(rate)
        self.fronthaul_nodes = np.flatnonzero(limits.fronthaul.any(axis=1))
        self.fronthaul = limits.fronthaul[self.fronthaul_nodes]
        ends = np.cumsum([len(device), budgets, len(self.fronthaul), limits.platforms]).tolist()
        self.decodings, self.budgets, self.fronthauls, self.loads = map(slice, [0, *ends], ends)
        self.nodes = slice(ends[0], ends[0] + len(limits.burn))
        self.size = ends[-1]
        self.exponent = np.maximum(limits.exponent, 1.01)  # a linear CPU would put a corner in the dual
        self.most_log_rate = np.full(self.devices, np.inf)
        np.minimum.at(self.most_log_rate, device, np.log(MAX_NATS * slot_mbps))
        self.rate = rate  # the last answer starts the next search

    def __call__(self, x: FloatArray) -> "RatePoint":
        return RatePoint(self, x)


class RatePoint:
    def __init__(self, dual: RateDual, x: FloatArray) -> None:
        self.dual, limits = dual, dual.limits
        decoding_price, self.load_price = x[dual.decodings], x[dual.loads]
        self.cycle_cost = self.load_price[limits.platform] * limits.compute
        # Below this computing time, being late is cheaper than buying more cycles.
        self.least_time = np.sqrt(self.cycle_cost / LATENESS_WEIGHT)
        rate = self._solve_rates(decoding_price * dual.per_mbps / dual.sinr, x[dual.fronthauls] @ dual.fronthaul)
        self.rate_mbps = dual.rate = rate

        time_left = limits.time - limits.send / rate
        self.time = np.maximum(time_left, self.least_time)
        self.late = time_left < self.least_time
        self.shares = limits.compute / self.time
        self.burn_price = np.bincount(limits.local.node_platform, x[dual.nodes] * limits.burn, limits.platforms)
        worth = self.load_price / np.maximum(dual.exponent * self.burn_price, self.load_price)
        self.load = worth ** (1 / (dual.exponent - 1))

        self.gradient = np.zeros(dual.size)
        self.gradient[dual.decodings] = -np.expm1(rate[dual.device] * dual.per_mbps) / dual.sinr
        self.gradient[dual.nodes] = -limits.burn * (self.load**dual.exponent)[limits.local.node_platform]
        self.gradient[dual.fronthauls] = 1 - dual.fronthaul @ rate
        self.gradient[dual.loads] = self.load - np.bincount(limits.platform, self.shares, limits.platforms)
        objective = limits.utility(rate) - LATENESS_WEIGHT * (self.time - time_left).sum()
        self.value = float(objective + x @ self.gradient)

    def _solve_rates(self, slope: FloatArray, fronthaul_price: FloatArray) -> FloatArray:
        """Where marginal gain meets marginal cost: Newton on the log of their ratio, kept inside a bracket."""
        dual, limits = self.dual, self.dual.limits
        log_rate = np.log(dual.rate)
        low, high = log_rate - 50, dual.most_log_rate
        for iteration in range(MAX_ITERATIONS):
            rate = np.exp(log_rate)
            nats = rate[dual.device] * dual.per_mbps
            radio = slope * np.exp(nats)
            cost = fronthaul_price + np.bincount(dual.device, radio, dual.devices)
            cost_growth = np.bincount(dual.device, radio * nats, dual.devices)
            sending = limits.send / rate
            time_left = limits.time - sending
            time = np.maximum(time_left, self.least_time)
            urgency = self.cycle_cost * sending / (time * time)
            worth = limits.utility.slope(rate)
            gain = worth + urgency
            decay = urgency * (1 + 2 * sending / time * (time_left > self.least_time)) - limits.utility.exponent * worth
            excess = np.log(gain / (cost * rate))
            step = excess / (1 + decay / gain + cost_growth / cost)
            if abs(excess).max() < 2e-3 or (iteration > 8 and abs(step).max() < 1e-9):
                break
            low, high = np.where(excess > 0, log_rate, low), np.where(excess > 0, high, log_rate)
            log_rate = log_rate + np.minimum(step, 1)
            if iteration > 3:
                # Newton can bounce across the corner at a deadline; every other step then halves the bracket.
                bounced = (
                    (log_rate < low) | (log_rate > high) | (iteration % 2 & (abs(excess) > 2e-3) & (high - low < 4))
                )
                log_rate = np.where(bounced, (np.maximum(low, high - 8) + high) / 2, log_rate)
            log_rate = np.minimum(log_rate, high)
        self.curvature = (gain + decay) / (rate * rate) + cost_growth / rate
        return rate * np.exp(np.minimum(step, 0.01))

    def hessian(self) -> FloatArray:
        dual, limits, rate = self.dual, self.dual.limits, self.rate_mbps
        # How the marginal cost of each rate moves with each multiplier.
        coupling = np.zeros((dual.size, dual.devices))
        growth = np.exp(rate[dual.device] * dual.per_mbps) * dual.per_mbps / dual.sinr
        coupling[np.arange(len(dual.device)), dual.device] = growth
        coupling[dual.fronthauls] = dual.fronthaul
        relief = self.shares * limits.send / (self.time * rate * rate) * ~self.late
        coupling[dual.loads.start + limits.platform, np.arange(dual.devices)] = -relief
        hessian = (coupling / self.curvature) @ coupling.T

        loads = np.arange(dual.loads.start, dual.size)
        late_share = np.bincount(limits.platform, self.shares * self.late, limits.platforms)
        hessian[loads, loads] += late_share / (2 * self.load_price)
        if (throttled := self.load < 1).any():
            coupling = np.zeros((dual.size, limits.platforms))
            coupling[loads, np.arange(limits.platforms)] = 1
            owner = limits.local.node_platform
            marginal = dual.exponent * self.load ** (dual.exponent - 1)
            coupling[dual.nodes.start + np.arange(len(owner)), owner] = -limits.burn * marginal[owner]
            hessian += (coupling * (throttled * self.load / ((dual.exponent - 1) * self.load_price))) @ coupling.T
        return hessian
