"""A control link whose delay and bit rate follow a file."""

import math
import zlib
from collections.abc import Mapping
from typing import Self

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.config.settings import Settings
from drm_emulator.errors import InputError

PREFIX = "link_trace_"  # of the instance's arrays that hold one
UNLIMITED_BPS = 1e12
MOST_STEPS = 400_000  # of all traces together, as every bundle holds them
LONGEST_DELAY_S = 3600.0


def key_of(file_name: str) -> str:
    return f"{PREFIX}{zlib.crc32(file_name.encode(errors='replace')):08x}"


def checked_steps(steps: FloatArray) -> FloatArray:
    """A row for each step: its duration in s, its delay in s, and its bit rate.

    A trace repeats, unless its last duration is infinite. A delay of NaN and an infinite rate are left to the scenario.
    """
    if steps.ndim == 2 and steps.shape[1] == 3 and len(steps) and steps.dtype.kind == "f":
        duration_s, delay_s, rate_bps = steps.T
        timed = (duration_s > 0).all() and np.isfinite(duration_s[:-1]).all()
        carries = (rate_bps >= 0).all() and (rate_bps[-1] > 0 if duration_s[-1] == math.inf else rate_bps.any())
        if timed and carries and not ((delay_s < 0) | (delay_s > LONGEST_DELAY_S)).any():
            return steps
    raise InputError("a link's trace is damaged. Copy the file again.")


class LinkTrace:
    """Nothing is lost where its rate is 0: a message waits, as it would in TCP's buffer."""

    def __init__(self, duration_s: FloatArray, delay_s: FloatArray, rate_bps: FloatArray) -> None:
        self.delay_s, self.rate_bps = delay_s, np.minimum(rate_bps, UNLIMITED_BPS)
        self.start_s = np.append(0, np.cumsum(duration_s[:-1]))
        self.bits_before = np.append(0, np.cumsum(duration_s[:-1] * self.rate_bps[:-1]))
        self.period_s = float(duration_s.sum())
        self.period_bits = float(self.bits_before[-1] + duration_s[-1] * self.rate_bps[-1])
        # A last step that holds for ever counts as much as the others do on average.
        weight = np.where(np.isinf(duration_s), self.start_s[-1] / len(duration_s) or 1, duration_s)
        self.usual_delay_s = float(np.quantile(delay_s, 0.5, weights=weight, method="inverted_cdf"))
        self.mean_rate_bps = float(np.average(rate_bps, weights=weight))
        self.least_delay_s, self.most_delay_s = float(delay_s.min()), float(delay_s.max())

    @classmethod
    def of(cls, role: str, settings: Settings, stored: Mapping[str, FloatArray]) -> Self | None:
        """A role's own delay or rate overrules that of a trace under `links.default`."""
        link = settings.link(role)
        if link.trace is None:
            return None
        duration_s, delay_s, rate_bps = stored[key_of(link.trace)].T
        overruled: set[str] = set()
        for layer in settings.link_layers(role):
            overruled = set() if layer.trace else overruled | layer.model_fields_set
        own_delay = np.isnan(delay_s) | ("delay_s" in overruled)
        own_rate = np.isinf(rate_bps) | ("rate_bps" in overruled and np.isfinite(rate_bps).all())
        return cls(
            duration_s,
            np.where(own_delay, link.delay_s, delay_s),
            np.where(own_rate, link.rate_bps or math.inf, rate_bps),
        )

    def _step_at(self, time_s: float) -> int:
        return int(self.start_s.searchsorted(time_s + 1e-12, "right")) - 1

    def delay_at_s(self, time_s: float) -> float:
        return float(self.delay_s[self._step_at(time_s % self.period_s)])

    def sending_s(self, bits: float, from_s: float) -> float:
        """How long the link takes to carry so many bits."""
        step = self._step_at(within_s := from_s % self.period_s)
        ends_bits = self.bits_before[step] + (within_s - self.start_s[step]) * self.rate_bps[step] + max(bits, 1)
        periods = max(math.ceil(ends_bits / self.period_bits) - 1, 0)
        if periods:
            ends_bits, within_s = ends_bits - periods * self.period_bits, within_s - periods * self.period_s
        step = max(int(self.bits_before.searchsorted(ends_bits)) - 1, 0)
        ends_s = self.start_s[step] + (ends_bits - self.bits_before[step]) / (self.rate_bps[step] or UNLIMITED_BPS)
        return max(float(ends_s - within_s), 0.0)
