"""A user's own message, as bytes. It arrives with the types that it was sent with, or is refused by its sender."""

import math
from collections.abc import Mapping
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from drm_emulator.errors import RunError
from drm_emulator.wire.messages import MAX_NOTE_BYTES
from drm_emulator.wire.packing import DAMAGE, EXACT, MAX_ENTRIES, pack_array, unpack_array

TUPLE, COMPLEX_NUMBER, TYPED_ARRAY = 5, 6, 7  # extension types, after those of the wire's own arrays
NUMBER_KINDS = "biufc"


def _packed(value: Any) -> bytes:
    return bytes(msgpack.packb(value, default=_plain, strict_types=True))


def _unpacked(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_restored, strict_map_key=False)


def _plain(value: Any) -> Any:
    """What msgpack has no type for, as something that it has one for."""
    if isinstance(value, np.generic | np.ndarray) and not value.ndim and value.dtype.kind in f"{NUMBER_KINDS}US":
        return _plain(item) if isinstance(item := value.item(), complex) else item
    if isinstance(value, np.ndarray) and not np.ma.is_masked(value) and value.dtype.kind in NUMBER_KINDS:
        return _array_extension(np.asarray(value))
    if isinstance(value, tuple):
        return msgpack.ExtType(TUPLE, _packed(list(value)))
    if isinstance(value, complex):
        return msgpack.ExtType(COMPLEX_NUMBER, _packed([value.real, value.imag]))
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, str):
        return "".join(value)
    kinds: tuple[Any, ...] = (list, int, float, bytes)
    for kind in kinds:
        if isinstance(value, kind) and type(value) is not kind:
            return kind(value)
    what = f"an array of {value.dtype}" if type(value) is np.ndarray else f"a {type(value).__name__}"
    raise TypeError(f"it holds {'a number of over 64 bits' if isinstance(value, int) else what}")


def _array_extension(array: NDArray[Any]) -> msgpack.ExtType:
    if array.dtype in EXACT.values() and array.ndim <= 2:
        return msgpack.ExtType((packed := pack_array(array)).code, packed.data)
    present = array != 0
    parts = [array.dtype.str, list(array.shape), np.packbits(present).tobytes(), array[present].tobytes()]
    return msgpack.ExtType(TYPED_ARRAY, _packed(parts))


def _restored(code: int, data: bytes) -> Any:
    if code == TUPLE:
        return tuple(_unpacked(data))
    if code == COMPLEX_NUMBER:
        return complex(*_unpacked(data))
    if code != TYPED_ARRAY:
        return unpack_array(code, data)
    name, shape, mask, values = _unpacked(data)
    if not (isinstance(name, str) and len(name) <= 4 and name[1] in NUMBER_KINDS) or math.prod(shape) > MAX_ENTRIES:
        raise ValueError("not an array of numbers")
    array = np.zeros(shape, name)
    present = np.unpackbits(np.frombuffer(mask, np.uint8), count=array.size).astype(bool)
    array[present.reshape(shape)] = np.frombuffer(values, name)
    return array


def pack_note(message: Any, most_bytes: int = MAX_NOTE_BYTES) -> bytes:
    """Raises ValueError with what is wrong."""
    try:
        note = _packed(message)
        if len(note) <= most_bytes:
            _unpacked(note)  # so that its sender is named, and not its receiver
    except (*DAMAGE, msgpack.UnpackException) as error:
        raise ValueError(f"{error}. Send numbers, text, lists, tuples, dicts, and arrays of numbers") from None
    if len(note) > most_bytes:
        raise ValueError(f"it takes {len(note):,} bytes. Keep it within {most_bytes:,}")
    return note


def packed_notes(messages: Mapping[str, Any], solver: str, role: str, round: int) -> dict[str, bytes]:
    try:
        return {name: pack_note(message) for name, message in messages.items()}
    except ValueError as error:
        raise RunError(
            f"solver {solver}, on {role} in round {round}, returned a message that cannot be sent: {error}."
        ) from None


def unpack_note(note: bytes) -> Any:
    try:
        return _unpacked(note)
    except (*DAMAGE, msgpack.UnpackException) as error:
        raise RunError(f"a user's message cannot be decoded: {error}") from None
