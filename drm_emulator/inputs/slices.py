"""Reading only the wanted slice of a stored array, so that a Monte Carlo file may be larger than memory."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.inputs.array_checks import check_size

CHUNK_BYTES = 2**22
SUMMED = slice(0, None, 1)  # all of an axis that will be summed, so that a reader may pad it with zeros

Shape = tuple[int, ...]
Index = tuple[slice, ...]
Choose = Callable[[Shape], Index]  # from an array's shape, the part to read; it keeps every axis


def everything(shape: Shape) -> Index:
    return (slice(None),) * len(shape)


def checked_index(path: Path, name: str, shape: Shape, choose: Choose) -> Index:
    """Refuses a part that is too large, before any memory is taken for it."""
    index = choose(shape)
    check_size(path, name, 16 * math.prod(len(range(side)[part]) for side, part in zip(shape, index, strict=True)))
    return index


def gathered(stream: IO[bytes], dtype: np.dtype[Any], shape: Shape, index: Index, *, fortran: bool) -> NDArray[Any]:
    """A part of the array that starts at the stream's position. The stream only moves forwards, as zip files want."""
    if fortran:
        return gathered(stream, dtype, shape[::-1], index[::-1], fortran=False).T
    places = np.zeros((), np.int64)
    for side, part in zip(shape, index, strict=True):
        places = places[..., None] * side + np.arange(*part.indices(side))
    wanted, values = places.ravel(), np.empty(places.size, dtype)
    start, done = stream.tell(), 0
    while done < len(wanted):
        first = int(wanted[done])
        end = int(np.searchsorted(wanted, first + CHUNK_BYTES // dtype.itemsize))
        count = int(wanted[end - 1]) - first + 1
        stream.seek(start + first * dtype.itemsize)
        values[done:end] = np.frombuffer(stream.read(count * dtype.itemsize), dtype, count)[wanted[done:end] - first]
        done = end
    return values.reshape(places.shape)
