"""From the entries of a file's `band` axis to a run's bands. Each band has the channel of its middle subcarrier."""

from pathlib import Path

import numpy as np

from drm_emulator.arrays import ComplexArray, IntArray, power_of
from drm_emulator.config.size_limits import MAX_BANDS
from drm_emulator.errors import InputError
from drm_emulator.inputs.findings import Findings
from drm_emulator.network.plausibility import some

USUAL_BANDS = 16  # for more subcarriers than the limit, if `radio.bands` does not say
SAMPLES_PER_BAND = 8  # at least; the rest of the subcarriers is not even read
FLAT_MATCH = 0.8
# Of the median subcarrier's power. Fading stays far within both, even on one antenna.
SILENT, SPIKE = 1e-9, 30
LEAST_FOR_SPIKES = 16  # fewer entries may be carriers that lie far apart


class Subcarriers:
    def __init__(self, count: int, asked: int | None, path: Path) -> None:
        """`asked` is `radio.bands`, if the user has set it."""
        if asked and asked > count:
            raise InputError(f"radio.bands is {asked}, but the band axis of {path} has {count}. Lower it to that.")
        self.count, self.asked, self.path = count, asked, path
        self.bands = asked or (count if count <= MAX_BANDS else USUAL_BANDS)
        self.read = slice(0, count, max(count // (SAMPLES_PER_BAND * self.bands), 1))
        self.numbers = np.arange(count)[self.read]
        self.used = np.ones(len(self.numbers), bool)

    @property
    def middles(self) -> IntArray:
        centres = (np.arange(self.bands) + 0.5) * self.count / self.bands - 0.5
        return np.where(self.used, abs(self.numbers - centres[:, None]), np.inf).argmin(axis=1)

    def leave_out_unused(self, h: ComplexArray, found: Findings) -> None:
        """A guard or DC carrier holds zeros, or an estimate that was divided by nearly nothing.

        `h` is frame 0 as it was read: (devices, subcarriers, antennas).
        """
        with np.errstate(over="ignore"):
            power = power_of(np.nan_to_num(h, posinf=0, neginf=0)).sum(axis=(0, 2))
        if not 0 < (usual := np.median(power[power > 0]) if power.any() else 0) < np.inf:
            return
        self.used = (power > SILENT * usual) & ((power < SPIKE * usual) | (self.count < LEAST_FOR_SPIKES))
        if unused := self.numbers[~self.used].tolist():
            among = f" of the {len(self.numbers)} that were read" if len(self.numbers) < self.count else ""
            found.warnings.append(
                f"{self.path}: left out {len(unused)} unused subcarriers{among}, which hold zeros or spikes: "
                f"{some(unused)} (from 0). A band there has the nearest used one's channel"
            )

    def grouped(self, array: ComplexArray, axis: int) -> ComplexArray:
        return array.take(self.middles, axis=axis)

    def explain(self, h: ComplexArray, found: Findings) -> None:
        if self.bands == self.count:
            return
        said = f"{self.path}: its {self.count:,} subcarriers are grouped into {self.bands} bands"
        said += "" if self.asked else ", a default"
        h = np.nan_to_num(h, posinf=0, neginf=0)
        middle = h[:, self.middles[self.numbers * self.bands // self.count]]
        # Both the directions and the sizes count, and a phase that a subcarrier's antennas share does not.
        match = 2 * abs((h * middle.conj()).sum(axis=2)) / ((power_of(h) + power_of(middle)).sum(axis=2) + 1e-300)
        heard = match[middle.any(axis=2) & self.used]
        if (mean := float((heard**2).mean()) if heard.size else 1) < FLAT_MATCH:
            fix = "Raise radio.bands" if self.bands < MAX_BANDS else "Run a narrower part of the band"
            found.warnings.append(
                f"{said}, each taken to be as flat as its middle one. The others match that one by only {mean:.0%}, "
                f"so the rates are too high. {fix}"
            )
        else:
            found.notes.append(f"{said}. Each has its middle one's channel, which the others match by {mean:.0%}")
