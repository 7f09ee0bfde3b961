"""What is maximised. Each objective says what rates are worth, and which utility leads a convex step towards it."""

import math
from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.physics.utility import Utility

Sums = tuple[float, ...]  # a few numbers that add up over the platforms, and put their weights on one scale


class LogRate:
    """Σ w ln(Mbit/s), the paper's (23) with weights. Its utility is itself, so it is never reweighted."""

    name: ClassVar[str] = "log-rate"
    label: ClassVar[str] = "Σ w ln(Mbit/s)"
    figure: ClassVar[str] = "a {}geometric mean of {:.3g} Mbit/s per device"  # says `typical_mbps`
    starving: ClassVar[str] = "which makes the geometric mean 0"
    heading: ClassVar[str] = "mean"  # of a column of `typical_mbps`
    may_starve: ClassVar[bool] = False
    steps_per_round: ClassVar[int] = 0  # of reweighting, for a solver that has nobody to wait for

    def __init__(self, weight: FloatArray | None, devices: int) -> None:
        """Both are of the whole network."""
        self.weight = np.ones(devices) if weight is None else weight
        self.scale = 1.0 if weight is None or not devices else float(weight.mean())  # tolerances suit weights of 1
        self.plain = weight is None and not self.steps_per_round

    def value(self, rate_mbps: FloatArray, weight: FloatArray) -> float:
        """The objective's value for these rates. A sum of logarithms leaves out those of 0."""
        return float(weight[rate_mbps > 0] @ np.log(rate_mbps[rate_mbps > 0]))

    def with_starved(self, value: float) -> float:
        """What a `value` is worth if a device that could be reached has no rate."""
        return -math.inf

    def reported(self, rate_mbps: FloatArray, weight: FloatArray) -> float:
        """The value for the rates of all devices that can be reached."""
        value = self.value(rate_mbps, weight)
        return value if rate_mbps.all() else self.with_starved(value)

    def together(self, values: Iterable[float]) -> float:
        return sum(values)

    def nats(self, value: float) -> float:
        """Convert a value to the log-rate's scale, on which 1% more for every device counts a hundredth for each."""
        return value / self.scale

    def typical_mbps(self, value: float, weight: FloatArray) -> float:
        """A rate that stands for the value, to state a lead in per cent."""
        return math.exp(value / weight.sum()) if len(weight) else 0.0

    def first_utility(self, weight: FloatArray) -> Utility:
        return Utility(weight / self.scale)

    def sums(self, utility: Utility, rate_mbps: FloatArray, weight: FloatArray) -> Sums:
        return ()

    def next_utility(
        self, utility: Utility, rate_mbps: FloatArray, weight: FloatArray, sums: Sums, *, moving: bool
    ) -> Utility:
        """`moving` says that links and clusters may still change."""
        return utility

    def unbalanced_nats(self, rate_mbps: FloatArray, weight: FloatArray, sums: Sums) -> float:
        """What more reweighting may still gain, where the objective's change does not show that."""
        return 0.0

    def given_up(self, utility: Utility) -> BoolArray | bool:
        """The devices that are only kept alive so that they can come back."""
        return False

    def shared(
        self, rate: FloatArray, least: FloatArray, most: FloatArray, usage: FloatArray, weight: FloatArray
    ) -> FloatArray:
        """The best rates within bounds and with usage @ rate ≤ 1, given those that are best for the log-rate."""
        return rate


class SumRate(LogRate):
    """Σ w · Mbit/s. Each step maximises a concave lower bound that is tight at the last rates."""

    name, label, figure = "sum-rate", "Σ w · Mbit/s", "a {}sum rate of {:.4g} Mbit/s"
    starving = "as the sum rate allows"
    heading, may_starve, steps_per_round = "sum", True, 1
    EXPONENT, LEAST_WEIGHT = 0.7, 1e-3

    def value(self, rate_mbps: FloatArray, weight: FloatArray) -> float:
        return float(weight @ rate_mbps)

    def with_starved(self, value: float) -> float:
        return value

    def nats(self, value: float) -> float:
        return len(self.weight) * math.log(max(value, 1e-300))

    def typical_mbps(self, value: float, weight: FloatArray) -> float:
        return value

    def sums(self, utility: Utility, rate_mbps: FloatArray, weight: FloatArray) -> Sums:
        return float(len(weight)), self.value(rate_mbps, weight)

    def next_utility(
        self, utility: Utility, rate_mbps: FloatArray, weight: FloatArray, sums: Sums, *, moving: bool
    ) -> Utility:
        devices, total = sums
        return Utility(np.maximum(weight * rate_mbps * devices / total, self.LEAST_WEIGHT), rate_mbps, self.EXPONENT)

    def given_up(self, utility: Utility) -> BoolArray | bool:
        return bool(utility.exponent) and utility.weight <= self.LEAST_WEIGHT

    def shared(
        self, rate: FloatArray, least: FloatArray, most: FloatArray, usage: FloatArray, weight: FloatArray
    ) -> FloatArray:
        from scipy.optimize import linprog  # slow to load

        best = linprog(-weight / self.scale, usage, np.ones(len(usage)), bounds=np.column_stack([least, most]))
        return np.clip(best.x, least, most) if best.success else rate


class MaxMin(SumRate):
    """The least Mbit/s over its weight, by the exponential method of multipliers.

    A device below the common level has its multiplier raised, and one above it lowered, until all are level.
    They rest while links and clusters move, or the moves would chase them for ever.
    """

    name, label, figure = "max-min", "least Mbit/s / w", "a {}least rate of {:.3g} Mbit/s"
    starving = "which makes the least rate 0"
    heading, may_starve = "least", False
    EXPONENT, LEAST_WEIGHT, STEP = -4.0, 0.1, 0.25
    WIDEST = 0.7  # of a multiplier's change in one step, in nats

    def value(self, rate_mbps: FloatArray, weight: FloatArray) -> float:
        return float((rate_mbps / weight).min(initial=1e30))

    def together(self, values: Iterable[float]) -> float:
        return min(values)

    def sums(self, utility: Utility, rate_mbps: FloatArray, weight: FloatArray) -> Sums:
        return float(len(weight)), float(Utility(utility.weight, weight, self.EXPONENT).slope(rate_mbps).sum())

    def _level_mbps(self, sums: Sums) -> float:
        """The common rate at which the utility's slopes average 1."""
        return float((sums[1] / sums[0]) ** (1 / self.EXPONENT))

    def next_utility(
        self, utility: Utility, rate_mbps: FloatArray, weight: FloatArray, sums: Sums, *, moving: bool
    ) -> Utility:
        level_mbps = self._level_mbps(sums) * weight
        step = 0.0 if moving else self.STEP
        change = np.exp(np.clip(step * self.EXPONENT * np.log(rate_mbps / level_mbps), -self.WIDEST, self.WIDEST))
        return Utility(np.maximum(utility.weight * change, self.LEAST_WEIGHT), level_mbps, self.EXPONENT)

    def unbalanced_nats(self, rate_mbps: FloatArray, weight: FloatArray, sums: Sums) -> float:
        return math.log(self._level_mbps(sums) / self.value(rate_mbps, weight))

    def given_up(self, utility: Utility) -> BoolArray | bool:
        return False

    def shared(
        self, rate: FloatArray, least: FloatArray, most: FloatArray, usage: FloatArray, weight: FloatArray
    ) -> FloatArray:
        """A level rises. Each fronthaul that fills up holds its devices there."""
        most, low = most.copy(), 0.0
        while (usage @ most > 1 + 1e-9).any():
            high = float((most / weight).max())
            for _ in range(40):
                level = (low + high) / 2
                low, high = (low, level) if (usage @ np.clip(level * weight, least, most) > 1).any() else (level, high)
            full = usage[np.argmax((usage @ np.clip(high * weight, least, most)) * (usage @ most > 1 + 1e-9))] > 0
            if (most[full] == (held := np.clip(low * weight, least, most)[full])).all():
                return rate
            most[full] = held
        return most


Objective = LogRate
OBJECTIVES: dict[str, type[Objective]] = {each.name: each for each in (LogRate, SumRate, MaxMin)}
