"""Arrays as msgpack extension values: exact or quantised, with zeros left out. docs/protocol.md has the format."""

import math
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta
from msgspec.msgpack import Decoder, Encoder, Ext
from numpy.typing import NDArray

from drm_emulator.arrays import ComplexArray, FloatArray
from drm_emulator.errors import broken

REAL, COMPLEX, LEVELS, POLAR = 1, 2, 3, 4  # extension types
SPAN_DB = 80
POLAR_SPAN_DB = 100
MAX_ENTRIES = 2**23
EXACT = {REAL: np.dtype("<f8"), COMPLEX: np.dtype("<c16")}
DAMAGE = ValueError, TypeError, KeyError, IndexError, OverflowError, RecursionError, msgspec.MsgspecError
# As integers, the bits of a negative number or a NaN are above those of any amount, so one search finds them all.
LARGEST_AMOUNT = np.float64(1e100).view(np.uint64).item()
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


def _codes(values: FloatArray, bits: int, lowest_db: int) -> NDArray[np.int64]:
    """Each value's nearest level; negative for one that rounds to below the lowest."""
    top = 2**bits - 1
    level = (10 * np.log10(np.maximum(values, 1e-300)) - lowest_db) * top / SPAN_DB
    return np.minimum(np.rint(level), top).astype(np.int64)


def _levels(codes: NDArray[np.int64], bits: int, lowest_db: int) -> FloatArray:
    return 10 ** ((lowest_db + codes * SPAN_DB / (2**bits - 1)) / 10)


def _bit_packed(codes: NDArray[np.int64], bits: int) -> bytes:
    return np.packbits(np.unpackbits(codes.astype(">u4").view(np.uint8)).reshape(-1, 32)[:, 32 - bits :]).tobytes()


def _bit_unpacked(data: bytearray, count: int, bits: int) -> NDArray[np.int64]:
    if len(data) != (count * bits + 7) // 8:
        raise ValueError("an array's levels do not fit its shape")
    digits = np.unpackbits(np.frombuffer(data, np.uint8), count=count * bits).reshape(count, bits)
    return digits @ (1 << np.arange(bits - 1, -1, -1))


def _levelled(kind: int, shape: tuple[int, ...], present: NDArray[np.bool_], *rest: object) -> Ext:
    return Ext(kind, _write((shape, b"" if present.all() else np.packbits(present).tobytes(), *rest)))


def pack_array(array: NDArray[np.generic], bits: int | None = None, lowest_db: int = 0) -> Ext:
    """Pack an array.

    With `bits`, values are rounded to 2^bits levels from `lowest_db` upwards; smaller ones become zero.
    """
    kind = COMPLEX if array.dtype.kind == "c" else REAL
    values = np.asarray(array, EXACT[kind])
    if bits:
        if not ((values.real >= 0) & (values.real < np.inf)).all():
            raise broken(UNROUNDABLE)
        kept = (codes := _codes(values.real.ravel(), bits, lowest_db)) >= 0
        return _levelled(LEVELS, array.shape, kept, _bit_packed(codes[kept], bits), bits, lowest_db)
    present = values.astype(bool)
    if b"\0" not in present.tobytes():  # on short arrays, much quicker than numpy's own test
        return Ext(kind, _write((array.shape, b"", values.tobytes())))
    return Ext(kind, _write((array.shape, np.packbits(present).tobytes(), values[present].tobytes())))


def top_db(array: ComplexArray) -> int:
    """The level from which `pack_polar` counts down."""
    if not np.isfinite(array).all():
        raise broken(UNROUNDABLE)
    return math.ceil(20 * math.log10(max(abs(array).max(initial=0), 1e-15)))


def pack_polar(array: ComplexArray, bits: int, highest_db: int) -> Ext:
    """`bits` for each magnitude in dB, and as many for its phase. Nothing is rounded to zero."""
    present, top = array.ravel() != 0, 2**bits - 1
    values = array.ravel()[present]
    depth = np.rint((highest_db - 20 * np.log10(abs(values))) * top / POLAR_SPAN_DB).clip(0, top).astype(np.int64)
    turn = np.rint(np.angle(values) / (2 * np.pi) * 2**bits).astype(np.int64) & top
    return _levelled(POLAR, array.shape, present, _bit_packed(depth << bits | turn, 2 * bits), bits, highest_db)


def unpack_array(kind: int, payload: Any) -> NDArray[Any]:
    """Raises one of DAMAGE on anything that we would not have packed."""
    packed = _read(payload)
    size, mask = math.prod(packed.shape), packed.mask
    if size > MAX_ENTRIES or len(mask) not in (0, (size + 7) // 8):
        raise ValueError("an array's mask does not fit its shape")
    if not mask:
        return _values(kind, packed, size).reshape(packed.shape)
    present = np.unpackbits(np.frombuffer(mask, np.uint8), count=size)
    values = _values(kind, packed, present.tobytes().count(1))
    array = np.zeros(size, values.dtype)
    array[present.view(bool)] = values
    return array.reshape(packed.shape)


def _values(kind: int, packed: Payload, count: int) -> NDArray[Any]:
    if kind in EXACT:
        if len(values := np.frombuffer(packed.data, EXACT[kind])) != count:
            raise ValueError("an array's data does not fit its shape")
        return values
    if not (bits := packed.bits):
        raise ValueError("an array has no levels")
    codes, top = _bit_unpacked(packed.data, count, bits * {LEVELS: 1, POLAR: 2}[kind]), 2**bits - 1
    if kind == LEVELS:
        return _levels(codes, bits, packed.level_db)
    magnitude = 10 ** ((packed.level_db - (codes >> bits) * POLAR_SPAN_DB / top) / 20)
    return magnitude * np.exp(2j * np.pi * (codes & top) / 2**bits)


def _array_in(extension: Any) -> NDArray[Any]:
    if not isinstance(extension, Ext):
        raise ValueError("not an array")
    return unpack_array(extension.code, extension.data)


def amounts_in(extension: Any) -> FloatArray:
    array = _array_in(extension)
    if extension.code not in (REAL, LEVELS):
        raise ValueError("not an array of real numbers")
    if array.size and (bits := array.view(np.uint64)).item(bits.argmax()) > LARGEST_AMOUNT:
        raise ValueError("negative or absurdly large" if np.isfinite(array).all() else "non-finite")
    return array


def amplitudes_in(extension: Any) -> ComplexArray:
    if not np.isfinite(array := _array_in(extension)).all():
        raise ValueError("non-finite")
    if abs(array).max(initial=0) > LARGEST_AMPLITUDE:
        raise ValueError("absurdly large")
    return array
