"""Arrays as msgpack extension values, exact or quantised, without zeros. docs/developing/wire.md has the format."""

import math
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta
from msgspec.msgpack import Decoder, Encoder, Ext
from numpy.typing import NDArray

from drm_emulator.arrays import ComplexArray, FloatArray, are_amounts
from drm_emulator.errors import broken
from drm_emulator.kernel.compiled import Compiled

REAL, COMPLEX, LEVELS, POLAR = 1, 2, 3, 4  # extension types
MAX_ENTRIES = 2**23
EXACT = {REAL: np.dtype("<f8"), COMPLEX: np.dtype("<c16")}
DAMAGE = ValueError, TypeError, KeyError, IndexError, OverflowError, RecursionError, msgspec.MsgspecError
LARGEST_AMOUNT = 1e100
LARGEST_AMPLITUDE = 1e50
UNROUNDABLE = "values to be quantised are finite, and powers not negative"  # no receiver could tell afterwards


class Payload(msgspec.Struct, array_like=True, forbid_unknown_fields=True, gc=False):
    shape: Annotated[tuple[Annotated[int, Meta(ge=0, le=MAX_ENTRIES)], ...], Meta(max_length=2)]
    mask: bytes
    data: bytearray
    bits: Annotated[int, Meta(ge=1, le=16)] = 0
    level_db: Annotated[int, Meta(ge=-300, le=300)] = 0


class Packed:
    """An array together with its form on the wire."""

    def __init__(self, array: NDArray[Any], extension: Ext) -> None:
        self.array, self.extension = array, extension

    def __repr__(self) -> str:
        return repr(self.array)


_write, _read = Encoder().encode, Decoder(Payload).decode


@cache
def _quantiser() -> Compiled:
    return Compiled("Quantiser")


def _quantising(method: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return method(*arguments)
    except ValueError:
        raise broken(UNROUNDABLE) from None


def pack_array(array: NDArray[np.generic], bits: int | None = None, lowest_db: int = 0) -> Ext:
    """Pack an array.

    With `bits`, values are rounded to 2^bits levels from `lowest_db` upwards; smaller ones become zero.
    """
    if bits:
        mask, codes = _quantising(_quantiser().pack_levels, np.asarray(array, float).tobytes(), bits, lowest_db)
        return Ext(LEVELS, _write((array.shape, mask, codes, bits, lowest_db)))
    kind = COMPLEX if array.dtype.kind == "c" else REAL
    present = (values := np.asarray(array, EXACT[kind])).astype(bool)
    if b"\0" not in present.tobytes():  # on short arrays, much quicker than numpy's own test
        return Ext(kind, _write((array.shape, b"", values.tobytes())))
    return Ext(kind, _write((array.shape, np.packbits(present).tobytes(), values[present].tobytes())))


def top_db(array: ComplexArray) -> int:
    """The level from which `pack_polar` counts down."""
    return _quantising(_quantiser().top_db, np.asarray(array, complex).tobytes())


def pack_polar(array: ComplexArray, bits: int, highest_db: int) -> Ext:
    """`bits` for each magnitude in dB, and as many for its phase. Nothing is rounded to zero."""
    mask, codes = _quantiser().pack_polar(np.asarray(array, complex).tobytes(), bits, highest_db)
    return Ext(POLAR, _write((array.shape, mask, codes, bits, highest_db)))


def unpack_array(kind: int, payload: Any) -> NDArray[Any]:
    """Raises one of DAMAGE on anything that we would not have packed."""
    packed = _read(payload)
    size, mask = math.prod(packed.shape), packed.mask
    if size > MAX_ENTRIES or len(mask) not in (0, (size + 7) // 8):
        raise ValueError("an array's mask does not fit its shape")
    if kind not in EXACT:
        return _dequantised(kind, packed, size)
    values = np.frombuffer(packed.data, EXACT[kind])
    present = np.unpackbits(np.frombuffer(mask, np.uint8), count=size) if mask else None
    if len(values) != (size if present is None else present.tobytes().count(1)):
        raise ValueError("an array's data does not fit its shape")
    if present is None:
        return values.reshape(packed.shape)
    array = np.zeros(size, values.dtype)
    array[present.view(bool)] = values
    return array.reshape(packed.shape)


def _dequantised(kind: int, packed: Payload, size: int) -> NDArray[Any]:
    if not packed.bits or kind not in (LEVELS, POLAR):
        raise ValueError("an array has no levels")
    unpack, dtype = (_quantiser().unpack_levels, float) if kind == LEVELS else (_quantiser().unpack_polar, complex)
    numbers = unpack(packed.mask, bytes(packed.data), size, packed.bits, packed.level_db)
    return np.ndarray(packed.shape, dtype, bytearray(numbers))


def _array_in(extension: Any) -> NDArray[Any]:
    if not isinstance(extension, Ext):
        raise ValueError("not an array")
    return unpack_array(extension.code, extension.data)


def amounts_in(extension: Any) -> FloatArray:
    array = _array_in(extension)
    if extension.code not in (REAL, LEVELS):
        raise ValueError("not an array of real numbers")
    if extension.code == REAL and not are_amounts(array, LARGEST_AMOUNT):
        raise ValueError("negative or absurdly large" if np.isfinite(array).all() else "non-finite")
    return array


def amplitudes_in(extension: Any) -> ComplexArray:
    array = _array_in(extension)
    if extension.code == POLAR:  # its levels are within bounds
        return array
    if not np.isfinite(array).all():
        raise ValueError("non-finite")
    if abs(array).max(initial=0) > LARGEST_AMPLITUDE:
        raise ValueError("absurdly large")
    return array
