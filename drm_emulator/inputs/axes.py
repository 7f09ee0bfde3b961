"""The axes that the user named: which slice of a stored array to read, and how to bring it into our order."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import ComplexArray
from drm_emulator.config.scenario import BAND_AXIS, PARTS_AXIS, SUMMED_AXES, TIME_AXIS, Channels
from drm_emulator.errors import InputError
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.slices import SUMMED, Index, Shape
from drm_emulator.inputs.subcarriers import Subcarriers
from drm_emulator.inputs.variables import is_matlab

TIME_AXES = re.compile(r"time|frame|slot|snapshot|symbol|^t$")
DRAW_AXES = re.compile(r"draw|reali[sz]ation|trial|drop|seed|batch|sample|monte|iter|^(mc|runs?|setups?)$")
FREQUENCY_AXES = re.compile(r"band|carrier|freq|tone|^(f|sc|p?rbs?)$")
RECEIVE_AXES = re.compile(r"rx|receive|ue_?ant")
COMBINED_AXIS = "rx_antenna"
UNASKED_BYTES = 2**25  # of a trace are read for a run without frames, since its network may be saved and run with some


class Axes:
    def __init__(self, keys: Channels, key: str, path: Path, found: Findings, frames: int, bands: int | None) -> None:
        """`key` is axes or d2d_axes. `frames` follow the first in the run, and `bands` are those asked for."""
        self.bands, self.subcarriers = bands, Subcarriers(1, None, path)
        self.keys, self.key, self.path, self.found, self.frames = keys, key, path, found, frames
        self.names: tuple[str, ...] = getattr(keys, key)
        self.shape: Shape = ()  # as stored
        self.sizes: dict[str, int] = {}
        self._places: list[int] = []  # of the named axes in that shape; trailing ones may be missing

    def choose(self, shape: Shape) -> Index:
        self.shape, self._places = shape, self._named_places(shape)
        index = [slice(None)] * len(shape)
        for number, name in enumerate(self.names):
            stored = number < len(self._places)
            self.sizes[name] = shape[self._places[number]] if stored else 1
            if name in self.keys.extra_axes:
                part = self._part(name, self.sizes[name])
                if stored:
                    index[self._places[number]] = part
        if self.is_trace:
            index[place := self._places[self.names.index(TIME_AXIS)]] = slice(1)
            frame_bytes = 16 * math.prod(len(range(side)[part]) for side, part in zip(shape, index, strict=True))
            index[place] = slice(0, 1 + (self.frames or UNASKED_BYTES // frame_bytes), 1)
        return tuple(index)

    @property
    def is_trace(self) -> bool:
        return TIME_AXIS not in self.keys.pick and self.sizes.get(TIME_AXIS, 1) > 1

    def _named_places(self, shape: Shape) -> list[int]:
        """MATLAB drops trailing axes of length 1, and gives every vector a second axis."""
        places, long = list(range(len(shape))), [place for place, size in enumerate(shape) if size != 1]
        if matlab := is_matlab(self.path):
            while len(places) > len(self.names) and shape[places[-1]] == 1:
                places.pop()
        if len(places) > len(self.names) == len(long):
            places = long
        if 0 in shape or len(places) > len(self.names) or (len(places) < len(self.names) and not matlab):
            parts = f' Name it "{PARTS_AXIS}" if an axis holds real and imaginary parts.' if 2 in shape else ""
            raise InputError(
                f"{self.path}: the array is shaped {shape}, but channels.{self.key} is {list(self.names)}. "
                f"Name each of its axes, in order.{parts}"
            )
        return places

    def _part(self, axis: str, size: int) -> slice:
        keys, path = self.keys, self.path
        if axis not in keys.pick:
            combined = axis == COMBINED_AXIS and self.key == "axes"
            if axis in SUMMED_AXES:
                return SUMMED
            if axis == BAND_AXIS and size > 1:
                self.subcarriers = Subcarriers(size, self.bands, path)
                return self.subcarriers.read
            if size == 1 or combined or axis == TIME_AXIS or (axis, size) == (PARTS_AXIS, 2):
                return slice(None)
            raise InputError(f"{path}: the axis {axis} has {size} entries. {self._advice(axis, size)}")
        if keys.index_base is None and is_matlab(path):
            raise InputError(
                f"{path}: channels.pick could count from 1, as MATLAB does, or from 0. Set channels.index_base."
            )
        first = keys.index_base or 0
        if not first <= keys.pick[axis] < first + size:
            raise InputError(
                f"{path}: channels.pick.{axis} is {keys.pick[axis]}. Choose from {first} to {first + size - 1}."
            )
        return slice(keys.pick[axis] - first, keys.pick[axis] - first + 1)

    @staticmethod
    def _advice(axis: str, size: int) -> str:
        pick = f"Choose one, as channels.pick.{axis} = N."
        each = f' A sweep takes one for each seed with seed_axis = "{axis}".'
        if RECEIVE_AXES.search(axis):
            return f'{pick} To combine the antennas of each device, name the axis "{COMBINED_AXIS}".'
        if TIME_AXES.search(axis):
            return f'{pick}{each} To run through them as frames, name the axis "{TIME_AXIS}".'
        if FREQUENCY_AXES.search(axis):
            return f'{pick}{each} For a wideband answer, name the axis "{BAND_AXIS}", and make the run live.'
        if DRAW_AXES.search(axis):
            return pick + each
        parts = f' If they are the real and the imaginary part, name the axis "{PARTS_AXIS}".' if size == 2 else ""
        return f'{pick}{each}{parts} If they are paths, which must be summed, name it "path".'

    def arranged(self, part: NDArray[Any], kept: Sequence[str]) -> ComplexArray:
        """What `choose` picked, with the `kept` axes only. Namesakes become one, and a missing one has length 1."""
        shape = [part.shape[place] for place in self._places]
        array, names = part.reshape(shape + [1] * (len(self.names) - len(shape))), list(self.names)
        for axis in [axis for axis in names if axis not in kept]:
            array = self._reduced(np.moveaxis(array, names.index(axis), 0), axis)
            names.remove(axis)
        groups = [[place for place, name in enumerate(names) if name == axis] for axis in kept]
        sizes = [math.prod(array.shape[place] for place in group) for group in groups]
        return array.transpose([place for group in groups for place in group]).reshape(sizes).astype(complex)

    def warn_of_one_subcarrier(self, bandwidth_hz: float) -> None:
        for axis in self.keys.pick:
            if FREQUENCY_AXES.search(axis) and (size := self.sizes.get(axis, 1)) > 1:
                named = "" if axis == BAND_AXIS else f', name the axis "{BAND_AXIS}"'
                self.found.warnings.append(
                    f"{self.path}: one of the {size:,} entries of {axis} stands for all {bandwidth_hz / 1e6:g} MHz, "
                    f"and its beams would deliver less on the others. For a wideband answer, remove "
                    f"channels.pick.{axis}{named}, and set motion.live = true with --frames N"
                )

    def _reduced(self, array: NDArray[Any], axis: str) -> NDArray[Any]:
        """Remove the array's first axis, as its name `axis` calls for."""
        size = self.sizes[axis]
        if axis in SUMMED_AXES and len(array) > 1:
            self.found.notes.append(
                f"{self.path}: summed the {size} entries of {axis}, which gives the channel at the carrier"
            )
            return np.nansum(array, axis=0, dtype=complex)  # ray tracers pad their lists of paths with NaN
        if axis in SUMMED_AXES and size > 1:
            self.found.warnings.append(
                f"{self.path}: channels.pick.{axis} keeps one of {size} paths, but a channel is their sum. "
                "Remove that key"
            )
        if len(array) == 1:
            return array[0]
        if array.dtype.kind == "c" or axis != PARTS_AXIS:
            raise InputError(
                f"{self.path}: {axis} cannot be joined. Rename it, and choose an entry with channels.pick."
            )
        return array[0] + 1j * array[1]
