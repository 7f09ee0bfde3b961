"""The user's channel arrays, brought into the axis order and the convention of an instance."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import ComplexArray, IntArray
from drm_emulator.config.scenario import PARTS_AXIS, SUMMED_AXES, Channels
from drm_emulator.errors import InputError
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.variables import is_matlab, read_variable
from drm_emulator.network.plausibility import some


@dataclass(frozen=True)
class ChannelFiles:
    keys: Channels
    folder: Path
    noise_w: float
    found: Findings

    @property
    def path(self) -> Path:
        return self.folder / self.keys.file

    @property
    def scale(self) -> float:
        return float(10 ** (self.keys.gain_db / 20) * (self.noise_w**0.5 if self.keys.noise_normalised else 1))

    def h(self) -> ComplexArray:
        """(devices, antennas), or (devices, nodes, antennas) if the array has a node axis."""
        keys, kept = self.keys, [axis for axis in ("device", "node", "antenna") if axis in self.keys.axes]
        stored = read_variable(self.path, keys.variable, "channels.variable")
        if keys.imag_variable or keys.imag_file:
            stored = _joined(stored, self.folder / (keys.imag_file or keys.file), keys.imag_variable, "imag_variable")
        array = self._arranged(stored, self.path, "axes", kept)
        self._warn_without_phase(array, stored)
        with np.errstate(invalid="ignore"):
            return (array if keys.conjugated else array.conj()) * self.scale

    def d2d(self) -> ComplexArray | None:
        """(from, to). Only its magnitudes matter, so its convention does not."""
        if not (keys := self.keys).d2d_axes:
            return None
        path = self.folder / (keys.d2d_file or keys.file)
        stored = read_variable(path, keys.d2d_variable, "channels.d2d_variable")
        if keys.d2d_imag_variable:
            stored = _joined(stored, path, keys.d2d_imag_variable, "d2d_imag_variable")
        array = self._arranged(stored, path, "d2d_axes", ("from", "to"))
        if _looks_like_db(array):
            self.found.warnings.append(
                f"{path}: the device-to-device channels look like dB. Save amplitudes, 10^(dB / 20)"
            )
        elif not np.nan_to_num(array).imag.any() and (array.real < 0).any():
            self.found.warnings.append(
                f"{path}: the device-to-device channels look like real parts alone. Add channels.d2d_imag_variable"
            )
        with np.errstate(invalid="ignore"):
            return array * self.scale

    def pairs(self, devices: int) -> IntArray | None:
        """(P, 2), from 0. The numbers show whether they count from 1, unless they leave devices out at both ends."""
        if (name := self.keys.pairs_variable) is None:
            return None
        pairs = read_variable(self.path, name, "channels.pairs_variable")
        sound = pairs.ndim == 2 and pairs.shape[1] == 2 and len(np.unique(pairs)) == pairs.size
        bases = [first for first in (0, 1) if sound and np.isin(pairs, first + np.arange(devices)).all()]
        if len(bases) > 1 and self.keys.index_base is None:
            raise InputError(f"{self.path}: {name} could count from 1 or from 0. Set channels.index_base.")
        if bases:
            return pairs.real.astype(int) - (self.keys.index_base or 0 if len(bases) > 1 else bases[0])
        raise InputError(
            f"{self.path}: {name}, shaped {pairs.shape}, does not pair {devices} devices. "
            "Give rows of (strong, weak) that name no device twice, counting from 0 or from 1."
        )

    def check_finite(self, h: ComplexArray, numbers: IntArray) -> None:
        """`numbers` are those of h's devices in the file."""
        if len(wrong := np.argwhere(~np.isfinite(h))):
            axes, bad = ("node", "antenna")[3 - h.ndim :], np.unique(numbers[wrong[:, 0]]).tolist()
            place = ", ".join(f"{axis} {at}" for axis, at in zip(axes, wrong[0, 1:], strict=True))
            raise InputError(
                f"{self.path}: the channel at device {bad[0]}, {place} (from 0) is not finite. Write 0 where "
                "there is no "
                f"path, or leave such devices out with devices.leave_out = [{some(bad)}]."
            )

    def _arranged(self, array: NDArray[Any], path: Path, key: str, kept: Sequence[str]) -> ComplexArray:
        axes, shape = list(getattr(self.keys, key)), array.shape
        if is_matlab(path):  # it drops trailing axes of length 1
            array = array.reshape(shape + (1,) * (len(axes) - len(shape)))
        if array.ndim != len(axes) or not array.size:
            parts = f' Name it "{PARTS_AXIS}" if an axis holds real and imaginary parts.' * _may_hold_parts(array)
            raise InputError(
                f"{path}: the array is shaped {shape}, but channels.{key} is {axes}. Name each of its axes, in "
                f"order.{parts}"
            )
        for axis in [axis for axis in axes if axis not in kept]:
            array = self._reduced(np.moveaxis(array, axes.index(axis), 0), axis, path)
            axes.remove(axis)
        return array.transpose([axes.index(axis) for axis in kept]).astype(complex)

    def _reduced(self, array: NDArray[Any], axis: str, path: Path) -> NDArray[Any]:
        """Without its first axis."""
        keys, size = self.keys, len(array)
        if axis not in keys.pick:
            if axis == PARTS_AXIS and size == 2 and array.dtype.kind != "c":
                return array[0] + 1j * array[1]
            if axis in SUMMED_AXES and size > 1:
                self.found.notes.append(
                    f"{path}: summed the {size} entries of {axis}, which gives the channel at the carrier"
                )
                return np.nansum(array, axis=0, dtype=complex)  # ray tracers pad their lists of paths with NaN
            if size > 1:
                parts = f' If they are the real and the imaginary part, name the axis "{PARTS_AXIS}".'
                raise InputError(
                    f"{path}: the axis {axis} has {size} entries.{parts * (size == 2 and array.dtype.kind != 'c')} "
                    f'If they are paths, which must be summed, name it "path". '
                    f"Or choose one, as channels.pick.{axis} = N."
                )
            return array[0]
        if keys.index_base is None and is_matlab(path):
            raise InputError(
                f"{path}: channels.pick could count from 1, as MATLAB does, or from 0. Set channels.index_base."
            )
        first = keys.index_base or 0
        if not first <= keys.pick[axis] < first + size:
            raise InputError(
                f"{path}: channels.pick.{axis} is {keys.pick[axis]}. Choose from {first} to {first + size - 1}."
            )
        if axis in SUMMED_AXES and size > 1:
            self.found.warnings.append(
                f"{path}: channels.pick.{axis} keeps one of {size} paths, but a channel is their sum. Remove that key"
            )
        return array[keys.pick[axis] - first]

    def _warn_without_phase(self, array: ComplexArray, stored: NDArray[Any]) -> None:
        keys, finite = self.keys, np.nan_to_num(array, posinf=0, neginf=0)
        if finite.imag.any() or not finite.any():
            return
        halves = [axis for axis, size in zip(keys.axes, stored.shape, strict=False) if size == 2 and axis in keys.pick]
        if _looks_like_db(finite):
            fix = "They look like dB. Save complex amplitudes, 10^(gain in dB / 20) · exp(j · phase)"
        elif halves:
            renamed = f' and name the axis "{PARTS_AXIS}"' * (halves[-1] != PARTS_AXIS)
            fix = (
                f"If {halves[-1]} holds the real and imaginary parts, remove channels.pick.{halves[-1]}{renamed} "
                "to join them"
            )
        elif (finite.real < 0).any():
            twin = re.sub(
                r"(?i)real|re(?![a-z])|(?<![a-z])r$|(?<=h)r$", lambda m: _imaginary(m[0]), keys.variable or ""
            )
            key = (
                f'imag_variable = "{twin if twin != keys.variable else "NAME"}"'
                if keys.variable
                else 'imag_file = "FILE"'
            )
            fix = f"If these are the real parts, add the imaginary ones with channels.{key}"
        else:
            fix = "They look like magnitudes or powers, with which beams cannot be steered. Save the complex amplitudes"
        self.found.warnings.append(f"{self.path}: the channels are real numbers, so they have no phase. {fix}")


def _imaginary(word: str) -> str:
    twin = "imag"[: len(word)]
    return twin.upper() if word.isupper() else twin.title() if word.istitle() else twin


def _may_hold_parts(array: NDArray[Any]) -> bool:
    return array.dtype.kind != "c" and 2 in array.shape


def _looks_like_db(array: ComplexArray) -> bool:
    """Gains or losses: real, of one sign, and tens to hundreds in size."""
    values = array[np.isfinite(array) & (array != 0)]
    one_sign = len(values) > 0 and abs(np.sign(values.real).mean()) > 0.9
    return bool(one_sign and not values.imag.any() and 20 < np.median(abs(values)) < 400)


def _joined(real: NDArray[Any], path: Path, name: str | None, key: str) -> NDArray[Any]:
    imaginary = read_variable(path, name, f"channels.{key}")
    if imaginary.shape != real.shape or "c" in (real.dtype.kind, imaginary.dtype.kind):
        raise InputError(
            f"{path}: channels.{key} must name real numbers shaped {real.shape}, like the real parts. "
            "Leave it out if those are complex already."
        )
    return real + 1j * imaginary
