"""The user's channel arrays, brought into the axis order and the convention of an instance."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import BoolArray, ComplexArray, IntArray
from drm_emulator.config.scenario import BAND_AXIS, PARTS_AXIS, TIME_AXIS, Channels, Radio
from drm_emulator.config.settings import Motion
from drm_emulator.errors import InputError
from drm_emulator.inputs.axes import COMBINED_AXIS, TIME_AXES, Axes
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.slices import Index, Shape
from drm_emulator.inputs.variables import read_variable
from drm_emulator.network.plausibility import some

UNIT_W = {"W": 1.0, "mW": 1e-3}


@dataclass(frozen=True)
class ChannelFiles:
    keys: Channels
    folder: Path
    noise_w: float
    found: Findings
    frames: int  # after the first
    radio: Radio

    @property
    def path(self) -> Path:
        return self.folder / self.keys.file

    @property
    def scale(self) -> float:
        """Channels that are divided by the noise amplitude give an SNR per unit of power."""
        unit = "W" if self.keys.noise_normalised is True else self.keys.noise_normalised
        return float(10 ** (self.keys.gain_db / 20) * ((self.noise_w / UNIT_W[unit]) ** 0.5 if unit else 1))

    def _axes(self, key: str, path: Path, bands: int | None = None) -> Axes:
        asked = self.radio.bands if "bands" in self.radio.model_fields_set else None
        return Axes(self.keys, key, path, self.found, self.frames, bands or asked)

    def h(self) -> ComplexArray:
        """(devices, receive antennas, kinds, frames, bands, antennas), with any axis of nodes before the last.

        The kinds are the truth, and then the estimates if there are any.
        """
        keys, axes = self.keys, self._axes("axes", self.path)
        stored = read_variable(self.path, keys.variable, "channels.variable", axes.choose)
        if keys.imag_variable or keys.imag_file:
            stored = stored + 1j * self._beside(stored, axes, keys.imag_file or keys.file, "imag_variable")
        if keys.phase_variable or keys.phase_file:
            stored = self._with_phases(
                stored, self._beside(stored, axes, keys.phase_file or keys.file, "phase_variable")
            )
        kinds = [stored]
        if keys.estimate_variable or keys.estimate_file:
            kinds.append(self._beside(stored, axes, keys.estimate_file or keys.file, "estimate_variable", real=False))
        order = ("device", COMBINED_AXIS, TIME_AXIS, BAND_AXIS, *(["node"] if "node" in keys.axes else []), "antenna")
        array = np.stack([axes.arranged(each, order) for each in kinds], axis=2)
        axes.warn_of_one_subcarrier(self.radio.bandwidth_hz)
        first = array[:, 0, 0, 0].reshape(len(array), array.shape[4], -1)
        axes.subcarriers.leave_out_unused(first, self.found)
        axes.subcarriers.explain(first, self.found)
        array = axes.subcarriers.grouped(array, 4)
        self._warn_without_phase(array[:, :, 0], axes)
        if len(kinds) > 1 and np.nan_to_num(array[:, :, 0]).imag.any() and not array[:, :, 1].imag.any():
            raise InputError(f"{self.path}: channels.estimate_variable names real numbers. Save complex estimates.")
        if keys.noise_normalised is True:
            self.found.notes.append(
                "channels.noise_normalised = true takes |h|² as the SNR per W of transmit power. "
                'If your powers are in mW, set it to "mW"'
            )
        with np.errstate(invalid="ignore"):
            return (array if keys.conjugated else array.conj()) * self.scale

    def explain_frames(self, motion: Motion, kinds: int, frames: int) -> None:
        if frames > 1:
            self.found.notes.append(
                f"{self.path}: its {TIME_AXIS} axis gives frame 0, and those that --frames asks for"
            )
            if motion.live and "frame_s" not in motion.model_fields_set:
                self.found.warnings.append(
                    f"{self.path}: its frames are taken to be {motion.frame_s:g} s apart, a default. Set motion.frame_s"
                )
        elif motion.frames and kinds == 1:
            picked = [axis for axis in self.keys.pick if TIME_AXES.search(axis)]
            own = "".join(f", and the file's own along {axis} are ignored" for axis in picked)
            self.found.warnings.append(
                f"{self.path} gives frame 0 only. The later frames are drawn at "
                f"motion.speed_m_per_s = {motion.speed_m_per_s:g}{own}"
            )

    def combined(self, received: ComplexArray, own: BoolArray) -> ComplexArray:
        """Combine the receive antennas, which are the second axis.

        The combiner has length 1, so it leaves the noise as it is.
        """
        if received.shape[1] == 1:
            return received[:, 0]
        self.found.notes.append(
            f"{self.path}: each device combines its {received.shape[1]} antennas into one stream, along the strongest "
            "direction of its own platform's channel"
        )
        by_band = received[:, :, -1, 0].swapaxes(1, 2) * own[:, None, None]
        combiner = np.linalg.svd(by_band, full_matrices=False)[0][..., 0]
        return np.einsum("kbr,kr...bn->k...bn", combiner.conj(), received)

    def d2d(self, bands: int) -> ComplexArray | None:
        """(from, to, frames, bands). Only its magnitudes matter, so its convention does not."""
        if not (keys := self.keys).d2d_axes:
            return None
        path = self.folder / (keys.d2d_file or keys.file)
        axes = self._axes("d2d_axes", path, bands)
        stored = read_variable(path, keys.d2d_variable, "channels.d2d_variable", axes.choose)
        if keys.d2d_imag_variable:
            stored = stored + 1j * self._beside(stored, axes, keys.d2d_file or keys.file, "d2d_imag_variable")
        array = axes.arranged(stored, ("from", "to", TIME_AXIS, BAND_AXIS))
        axes.subcarriers.leave_out_unused(array[:, :, 0].swapaxes(1, 2), self.found)
        array = axes.subcarriers.grouped(array, 3)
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

    def _beside(self, first: NDArray[Any], axes: Axes, file: str, key: str, *, real: bool = True) -> NDArray[Any]:
        """A second array of the same shape, such as the other half of complex numbers."""
        wrong = InputError(
            f"{self.folder / file}: channels.{key} must name {'real ' if real else ''}numbers shaped {axes.shape}, "
            "like the channels. "
            + ("Leave it out if those are complex already." if real else "Save it with the same axes.")
        )

        def choose(shape: Shape) -> Index:
            if shape != axes.shape:
                raise wrong
            return axes.choose(shape)

        second = read_variable(self.folder / file, getattr(self.keys, key), f"channels.{key}", choose)
        if real and "c" in (first.dtype.kind, second.dtype.kind):
            raise wrong
        return second

    def _with_phases(self, amplitudes: NDArray[Any], phases: NDArray[Any]) -> ComplexArray:
        if _looks_like_db(amplitudes):
            self.found.warnings.append(f"{self.path}: the amplitudes look like dB. Save 10^(gain in dB / 20)")
        if 4 * np.pi < (widest := abs(phases[np.isfinite(phases)]).max(initial=0)) <= 360:
            self.found.warnings.append(f"{self.path}: the phases reach {widest:.0f}, like degrees. Save radians")
        with np.errstate(invalid="ignore"):
            return amplitudes * np.exp(1j * np.where(amplitudes == 0, 0, phases))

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
        if len(wrong := np.argwhere(~np.isfinite(h).all(axis=1))):
            axes, bad = ("frame", "band", *("node", "antenna")[7 - h.ndim :]), np.unique(numbers[wrong[:, 0]]).tolist()
            single = [axis for axis, size in zip(axes[:2], h.shape[3:5], strict=True) if size == 1]
            places = [f"{axis} {at}" for axis, at in zip(axes, wrong[0, 2:], strict=True) if axis not in single]
            what, place = ("channel", "estimate")[wrong[0, 1]], ", ".join(places)
            raise InputError(
                f"{self.path}: the {what} at device {bad[0]}, {place} (from 0) is not finite. Write 0 where "
                "there is no "
                f"path, or leave such devices out with devices.leave_out = [{some(bad)}]."
            )

    def _warn_without_phase(self, array: ComplexArray, axes: Axes) -> None:
        keys, finite = self.keys, np.nan_to_num(array, posinf=0, neginf=0)
        if finite.imag.any() or not finite.any():
            return
        halves = [axis for axis in keys.pick if axes.sizes.get(axis) == 2]
        if _looks_like_db(finite):
            fix = "They look like dB. Save complex amplitudes, 10^(gain in dB / 20) · exp(j · phase)"
        elif halves:
            renamed = f' and name the axis "{PARTS_AXIS}"' if halves[-1] != PARTS_AXIS else ""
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
            fix = "They look like magnitudes or powers, which steer no beam. Add channels.phase_variable, in radians"
        self.found.warnings.append(f"{self.path}: the channels are real numbers, so they have no phase. {fix}")


def _imaginary(word: str) -> str:
    twin = "imag"[: len(word)]
    return twin.upper() if word.isupper() else twin.title() if word.istitle() else twin


def _looks_like_db(array: ComplexArray) -> bool:
    """Gains or losses: real, of one sign, and tens to hundreds in size."""
    values = array[np.isfinite(array) & (array != 0)]
    one_sign = len(values) > 0 and abs(np.sign(values.real).mean()) > 0.9
    return bool(one_sign and not values.imag.any() and 20 < np.median(abs(values)) < 400)
