"""The wanted slice of a stored array. Where its format allows, a Monte Carlo file may be larger than memory."""

import math
from collections.abc import Callable
from pathlib import Path

from drm_emulator.inputs.array_checks import check_size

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
