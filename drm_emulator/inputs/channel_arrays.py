"""The user's channel arrays, brought into the axis order and the convention of an instance."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import ComplexArray, IntArray
from drm_emulator.config.scenario import Channels
from drm_emulator.errors import InputError
from drm_emulator.inputs.variables import is_matlab, read_variable


def read_h(channels: Channels, folder: Path) -> ComplexArray:
    """(devices, antennas), or (devices, nodes, antennas) if the array has a node axis."""
    path, kept = folder / channels.file, [axis for axis in ("device", "node", "antenna") if axis in channels.axes]
    array = _arranged(read_variable(path, channels.variable, "channels.variable"), path, channels, "axes", kept)
    return (array if channels.conjugated else array.conj()) * 10 ** (channels.gain_db / 20)


def read_d2d(channels: Channels, folder: Path) -> ComplexArray | None:
    """(from, to). Only its magnitudes matter, so its convention does not."""
    if not channels.d2d_axes:
        return None
    path = folder / (channels.d2d_file or channels.file)
    array = read_variable(path, channels.d2d_variable, "channels.d2d_variable")
    return _arranged(array, path, channels, "d2d_axes", ("from", "to")) * 10 ** (channels.gain_db / 20)


def read_pairs(channels: Channels, folder: Path, devices: int) -> IntArray | None:
    """(P, 2), from 0. Every device appears once, so the numbers themselves show whether they count from 1."""
    if channels.pairs_variable is None:
        return None
    pairs = read_variable(folder / channels.file, channels.pairs_variable, "channels.pairs_variable")
    for first in (0, 1):
        if pairs.shape == (devices // 2, 2) and np.array_equal(np.sort(pairs, None), first + np.arange(devices)):
            return pairs.real.astype(int) - first
    raise InputError(
        f"{folder / channels.file}: {channels.pairs_variable}, shaped {pairs.shape}, does not pair {devices} devices. "
        f"Give {devices // 2} rows of (strong, weak) that name each device once, counting from 0 or from 1."
    )


def _arranged(array: NDArray[Any], path: Path, channels: Channels, key: str, kept: Sequence[str]) -> ComplexArray:
    axes: tuple[str, ...] = getattr(channels, key)
    shape = array.shape
    if is_matlab(path):  # it drops trailing axes of length 1
        array = array.reshape(shape + (1,) * (len(axes) - len(shape)))
    if array.ndim != len(axes) or not array.size:
        raise InputError(
            f"{path}: the array is shaped {shape}, but channels.{key} is {list(axes)}. Name each of its axes, in order."
        )
    index = tuple(
        slice(None) if axis in kept else _picked(axis, size, path, channels)
        for axis, size in zip(axes, array.shape, strict=True)
    )
    left = [axis for axis in axes if axis in kept]
    array = array[index].transpose([left.index(axis) for axis in kept]).astype(complex)
    if len(wrong := np.argwhere(~np.isfinite(array))):
        place = ", ".join(f"{axis} {at}" for axis, at in zip(kept, wrong[0], strict=True))
        raise InputError(f"{path}: the channel at {place} (from 0) is {array[tuple(wrong[0])]}. Make it finite.")
    return array


def _picked(axis: str, size: int, path: Path, channels: Channels) -> int:
    if axis not in channels.pick:
        if size > 1:
            raise InputError(f"{path}: the axis {axis} has {size} entries. Choose one, as channels.pick.{axis} = N.")
        return 0
    if channels.index_base is None and is_matlab(path):
        raise InputError(
            f"{path}: channels.pick could count from 1, as MATLAB does, or from 0. Set channels.index_base."
        )
    first = channels.index_base or 0
    if not first <= channels.pick[axis] < first + size:
        raise InputError(
            f"{path}: channels.pick.{axis} is {channels.pick[axis]}. Choose from {first} to {first + size - 1}."
        )
    return channels.pick[axis] - first
