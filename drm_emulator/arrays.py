"""Names for the array types, and the unit conversions that every layer needs."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Any precision: numpy's stubs lose the exact one in most arithmetic.
FloatArray = NDArray[np.floating[Any]]
ComplexArray = NDArray[np.complexfloating[Any, Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]


def power_of(amplitude: NDArray[Any]) -> FloatArray:
    return np.square(amplitude.real) + np.square(amplitude.imag)


def sum_by(group: IntArray, values: FloatArray, groups: int) -> FloatArray:
    return np.bincount(group, values, groups)  # type: ignore[return-value]


def watts(dbm: float) -> float:
    return float(10 ** ((dbm - 30) / 10))


def as_slice(mask: BoolArray) -> BoolArray | slice:
    """A mask of one unbroken run indexes much faster as a slice."""
    places = np.flatnonzero(mask)
    return slice(places[0], places[-1] + 1) if len(places) and places[-1] - places[0] < len(places) else mask


def are_amounts(values: FloatArray, most: float) -> bool:
    """Whether all these doubles are from 0 to `most`, without −0.

    As integers, the bits of a negative number or a NaN are above those of any amount, so one search finds them all.
    """
    if not values.size:
        return True
    worst = values.item(values.view(np.uint64).argmax())
    return worst <= most and math.copysign(1, worst) > 0
