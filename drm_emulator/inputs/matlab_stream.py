"""A slice of a numeric matrix in MATLAB's v5 format. scipy can only load such a matrix whole."""

import io
import struct
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.inputs.slices import CHUNK_BYTES, Index, Shape, gathered

MATRIX, COMPRESSED = 14, 15
COMPLEX_FLAG = 0x800
TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}


class _Inflated(io.BytesIO):
    """A zlib stream that can seek forwards."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file, self.inflater, self.position = file, zlib.decompressobj(), 0

    def tell(self) -> int:
        return self.position

    def read(self, size: int | None = 0, /) -> bytes:
        data = b""
        while len(data) < (size := size or 0):
            packed = self.inflater.unconsumed_tail or self.file.read(2**16)
            more = self.inflater.decompress(packed, size - len(data))
            if not more and (self.inflater.eof or not packed):
                raise EOFError
            data += more
        self.position += len(data)
        return data

    def seek(self, position: int, whence: int = 0, /) -> int:
        while self.position < position:
            self.read(min(position - self.position, CHUNK_BYTES))
        return self.position


def matrix_part(path: Path, start: int, order: str, shape: Shape, index: Index, *, compressed: bool) -> NDArray[Any]:
    """The matrix at byte `start` is its flags, its shape, its name, its real parts and perhaps its imaginary ones."""
    with path.open("rb") as file:
        file.seek(start + 8)
        stream: IO[bytes] = _Inflated(file) if compressed else file
        stream.read(8 * compressed)  # the matrix's own tag
        end = stream.tell()

        def next_element() -> int:
            """Moves to its data, and returns its type."""
            nonlocal end
            stream.seek(end)
            (kind,) = struct.unpack(f"{order}I", stream.read(4))
            length = 0 if kind >= 2**16 else struct.unpack(f"{order}I", stream.read(4))[0]  # tiny data lie in the tag
            end += 8 + length + -length % 8
            return kind & 0xFFFF

        def numbers() -> NDArray[Any]:
            return gathered(stream, np.dtype(order + TYPES[next_element()]), shape, index, fortran=True)

        next_element()
        (flags,) = struct.unpack(f"{order}I", stream.read(4))
        next_element()
        next_element()
        return numbers() + 1j * numbers() if flags & COMPLEX_FLAG else numbers()
