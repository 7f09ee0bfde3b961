"""When a claim holds. A claim is a few checks, each of a mean over seeds against a range."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from drm_emulator.experiments.results import half_interval

HOLDS, FAILS, UNDECIDED = "holds", "does not hold", "undecided"


@dataclass(frozen=True)
class Check:
    label: str
    mean: float
    half: float  # of the 95% interval
    low: float
    high: float

    @classmethod
    def of(cls, label: str, by_seed: pd.Series, low: float = -math.inf, high: float = math.inf) -> "Check":
        values = by_seed.dropna()
        return cls(label, float(values.mean()), float(half_interval(values.sem(), len(values))), low, high)

    @property
    def verdict(self) -> str:
        if self.low < self.mean - self.half and self.mean + self.half < self.high:
            return HOLDS
        return FAILS if self.mean + self.half < self.low or self.mean - self.half > self.high else UNDECIDED

    def __str__(self) -> str:
        if not math.isfinite(self.mean):
            return f"starved {self.label}".strip()
        form = ".1f" if self.half >= 0.15 else ".2f" if abs(self.mean) >= 0.2 else ".3f"
        sign = "+" if self.low == 0 else ""
        return f"{self.mean:{sign}z{form}} ± {self.half:{form}} {self.label}".strip()


def verdict_of(checks: Sequence[Check]) -> str:
    verdicts = {check.verdict for check in checks}
    return next(each for each in (FAILS, UNDECIDED, HOLDS) if each in verdicts)


def weakest(checks: Sequence[Check]) -> Check:
    """The one that decides the verdict."""
    deciding = [check for check in checks if check.verdict == verdict_of(checks)]
    return min(deciding, key=lambda check: min(check.mean - check.low, check.high - check.mean))
