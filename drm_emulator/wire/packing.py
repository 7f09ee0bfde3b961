"""Arrays as msgpack extension values: exact or quantised, with zeros left out. docs/protocol.md has the format."""

import math
from functools import cache, lru_cache
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta
from msgspec.msgpack import Decoder, Encoder, Ext
from numpy.typing import NDArray

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, IntArray, are_amounts
from drm_emulator.errors import broken

REAL, COMPLEX, LEVELS, POLAR = 1, 2, 3, 4  # extension types
SPAN_DB = 80
POLAR_SPAN_DB = 100
MAX_ENTRIES = 2**23
WHOLE_BYTES = {8: "u1", 16: ">u2"}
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


@lru_cache(maxsize=16)
def _levels(bits: int, lowest_db: int) -> FloatArray:
    return 10 ** ((lowest_db + np.arange(2**bits) * SPAN_DB / (2**bits - 1)) / 10)


@lru_cache(maxsize=16)
def _edges(bits: int, lowest_db: int) -> FloatArray:
    """Where the values of each code begin: zero, each level, and infinity. The negative lie before, and NaN after."""
    return np.concatenate(
        [[0], 10 ** ((lowest_db + (np.arange(2**bits) - 0.5) * SPAN_DB / (2**bits - 1)) / 10), [np.inf]]
    )


@lru_cache(maxsize=64)
def _magnitudes(bits: int, highest_db: int) -> FloatArray:
    return 10 ** ((highest_db - np.arange(2**bits) * POLAR_SPAN_DB / (2**bits - 1)) / 20)


@cache
def _turns(bits: int) -> ComplexArray:
    return np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)


def _bit_packed(codes: IntArray, bits: int) -> bytes:
    if bits in WHOLE_BYTES:
        return codes.astype(WHOLE_BYTES[bits]).tobytes()
    return np.packbits(np.unpackbits(codes.astype(">u4").view(np.uint8)).reshape(-1, 32)[:, 32 - bits :]).tobytes()


def _bit_unpacked(data: bytearray, count: int, bits: int) -> IntArray:
    if len(data) != (count * bits + 7) // 8:
        raise ValueError("an array's levels do not fit its shape")
    if bits in WHOLE_BYTES:
        return np.frombuffer(data, WHOLE_BYTES[bits])
    digits = np.unpackbits(np.frombuffer(data, np.uint8), count=count * bits).reshape(count, bits)
    return digits @ (1 << np.arange(bits - 1, -1, -1))


def _extension(kind: int, shape: tuple[int, ...], present: BoolArray, *rest: object) -> Ext:
    is_whole = b"\0" not in present.tobytes()  # on short arrays, much quicker than numpy's own test
    return Ext(kind, _write((shape, b"" if is_whole else np.packbits(present).tobytes(), *rest)))


def pack_array(array: NDArray[np.generic], bits: int | None = None, lowest_db: int = 0) -> Ext:
    """Pack an array.

    With `bits`, values are rounded to 2^bits levels from `lowest_db` upwards; smaller ones become zero.
    """
    if bits:
        places = (edges := _edges(bits, lowest_db)).searchsorted(array, "right")
        if places.size and not 0 < places.item(places.argmin()) <= places.item(places.argmax()) < len(edges):
            raise broken(UNROUNDABLE)
        kept = places > 1
        return _extension(LEVELS, array.shape, kept, _bit_packed(places[kept] - 2, bits), bits, lowest_db)
    kind = COMPLEX if array.dtype.kind == "c" else REAL
    present = (values := np.asarray(array, EXACT[kind])).astype(bool)
    return _extension(kind, array.shape, present, values[present].tobytes())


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
    return _extension(POLAR, array.shape, present, _bit_packed(depth << bits | turn, 2 * bits), bits, highest_db)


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
        return _levels(bits, packed.level_db).take(codes)
    return _magnitudes(bits, packed.level_db).take(codes >> bits) * _turns(bits).take(codes & top)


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
    if not np.isfinite(array := _array_in(extension)).all():
        raise ValueError("non-finite")
    if abs(array).max(initial=0) > LARGEST_AMPLITUDE:
        raise ValueError("absurdly large")
    return array
