"""Arrays as msgpack extension values: exact or quantised, with zeros left out. docs/protocol.md has the format."""

import math

import msgpack
import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import ComplexArray, FloatArray

REAL, COMPLEX, LEVELS, POLAR = 1, 2, 3, 4  # extension types
SPAN_DB = 80
POLAR_SPAN_DB = 100
MAX_ENTRIES = 2**23
EXACT = {REAL: np.dtype("<f8"), COMPLEX: np.dtype("<c16")}
_pack = msgpack.Packer().pack  # making one costs more than packing a short array


def _codes(values: FloatArray, bits: int, lowest_db: int) -> NDArray[np.int64]:
    """Each value's nearest level; negative for one that rounds to below the lowest."""
    top = 2**bits - 1
    level = (10 * np.log10(np.maximum(values, 1e-300)) - lowest_db) * top / SPAN_DB
    return np.minimum(np.rint(level), top).astype(np.int64)


def _levels(codes: NDArray[np.int64], bits: int, lowest_db: int) -> FloatArray:
    return 10 ** ((lowest_db + codes * SPAN_DB / (2**bits - 1)) / 10)


def _bit_packed(codes: NDArray[np.int64], bits: int) -> bytes:
    return np.packbits((codes[:, None] >> np.arange(bits - 1, -1, -1)) & 1).tobytes()


def _bit_unpacked(data: bytes, count: int, bits: int) -> NDArray[np.int64]:
    if len(data) != (count * bits + 7) // 8:
        raise ValueError("an array's levels do not fit its shape")
    digits = np.unpackbits(np.frombuffer(data, np.uint8), count=count * bits).reshape(count, bits)
    return digits @ (1 << np.arange(bits - 1, -1, -1))


def _extension(kind: int, shape: tuple[int, ...], present: NDArray[np.bool_] | None, *rest: object) -> msgpack.ExtType:
    mask = b"" if present is None or np.count_nonzero(present) == len(present) else np.packbits(present).tobytes()
    return msgpack.ExtType._make((kind, _pack([shape, mask, *rest])))


def pack_array(array: NDArray[np.generic], bits: int | None = None, lowest_db: int = 0) -> msgpack.ExtType:
    """With `bits`, values are rounded to 2^bits levels from `lowest_db` upwards; smaller ones become zero."""
    kind = COMPLEX if array.dtype.kind == "c" else REAL
    values = np.asarray(array, EXACT[kind])
    if bits:
        kept = (codes := _codes(values.real.ravel(), bits, lowest_db)) >= 0
        return _extension(LEVELS, array.shape, kept, _bit_packed(codes[kept], bits), bits, lowest_db)
    if np.count_nonzero(values) == values.size:
        return _extension(kind, array.shape, None, values.tobytes())
    present = values != 0
    return _extension(kind, array.shape, present.ravel(), values[present].tobytes())


def top_db(array: ComplexArray) -> int:
    """The level from which `pack_polar` counts down."""
    return math.ceil(20 * math.log10(max(abs(array).max(initial=0), 1e-15)))


def pack_polar(array: ComplexArray, bits: int, highest_db: int) -> msgpack.ExtType:
    """`bits` for each magnitude in dB, and as many for its phase. Nothing is rounded to zero."""
    present, top = array.ravel() != 0, 2**bits - 1
    values = array.ravel()[present]
    depth = np.clip(np.rint((highest_db - 20 * np.log10(abs(values))) * top / POLAR_SPAN_DB), 0, top).astype(np.int64)
    turn = np.rint(np.angle(values) / (2 * np.pi) * 2**bits).astype(np.int64) & top
    return _extension(POLAR, array.shape, present, _bit_packed(depth << bits | turn, 2 * bits), bits, highest_db)


def unpack_array(kind: int, payload: bytes) -> NDArray[np.generic]:
    """Raises ValueError, TypeError or KeyError on anything that we would not have packed."""
    shape, mask, data, *grid = msgpack.unpackb(payload)
    if len(shape) > 2 or not all(type(side) is int and 0 <= side <= MAX_ENTRIES for side in shape):
        raise ValueError("an array has an impossible shape")
    size = math.prod(shape)
    if size > MAX_ENTRIES or len(mask) not in (0, (size + 7) // 8):
        raise ValueError("an array's mask does not fit its shape")
    present = np.unpackbits(np.frombuffer(mask, np.uint8), count=size).view(bool) if mask else None
    count = size if present is None else int(np.count_nonzero(present))
    values: NDArray[np.generic]
    if kind in (LEVELS, POLAR):
        bits, level_db = grid
        if not (type(bits) is type(level_db) is int and 1 <= bits <= 16 and abs(level_db) <= 300):
            raise ValueError("an array's levels are impossible")
        codes, top = _bit_unpacked(data, count, bits * (2 if kind == POLAR else 1)), 2**bits - 1
        if kind == LEVELS:
            values = _levels(codes, bits, level_db)
        else:
            magnitude = 10 ** ((level_db - (codes >> bits) * POLAR_SPAN_DB / top) / 20)
            values = magnitude * np.exp(2j * np.pi * (codes & top) / 2**bits)
    else:
        values = np.frombuffer(data, EXACT[kind])
    if len(values) != count:
        raise ValueError("an array's data does not fit its shape")
    if present is None:
        return values.reshape(shape).copy()
    array = np.zeros(size, values.dtype)
    array[present] = values
    return array.reshape(shape)
