"""A user's solver's own message, as bytes: msgpack, with arrays as on the wire."""

from typing import Any

import msgpack
import numpy as np

from drm_emulator.protocol.wire.messages import MAX_NOTE_BYTES
from drm_emulator.protocol.wire.packing import DAMAGE, pack_array, unpack_array


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
        return value.item()
    if isinstance(value, np.ndarray) and value.ndim <= 2 and value.dtype.kind in "biufc":
        return msgpack.ExtType((packed := pack_array(value)).code, packed.data)
    raise TypeError(f"it holds a {type(value).__name__}")


def pack_note(message: Any) -> bytes:
    """Raises ValueError with what is wrong."""
    try:
        note = bytes(msgpack.packb(message, default=_plain))
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{error}. Send numbers, text, lists, dicts, and arrays of one or two axes") from None
    if len(note) > MAX_NOTE_BYTES:
        raise ValueError(f"it takes {len(note):,} bytes. Keep it within {MAX_NOTE_BYTES:,}")
    return note


def unpack_note(note: bytes) -> Any:
    """None if it is damaged."""
    try:
        return msgpack.unpackb(note, ext_hook=unpack_array, strict_map_key=False)
    except (*DAMAGE, msgpack.UnpackException):
        return None
