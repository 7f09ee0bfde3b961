"""Orders that have been answered, which only an agent that starts afresh needs again."""

import tempfile
import weakref
from pathlib import Path

from drm_emulator.errors import writing

IN_MEMORY_BYTES = 2**22
MOST_BYTES = 2**30
GONE = -1  # the place of one that was not kept


class Shelf:
    """Beyond a few MB it moves to a nameless file in `folder`, so that a coordinator does not grow with its run."""

    def __init__(self, folder: Path | None = None) -> None:
        """Without a folder it looks for the system's only once it needs it, as an agent's container has none."""
        self.folder = folder or Path("the temporary folder")
        self.file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES, dir=str(folder) if folder else None)  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self.size_bytes = 0

    def put(self, datagram: bytes) -> int:
        """Returns its place."""
        if self.size_bytes > MOST_BYTES:
            return GONE
        place = self.size_bytes
        with writing(self.folder):
            self.size_bytes += self.file.write(len(datagram).to_bytes(4) + datagram)
        return place

    def get(self, place: int) -> bytes:
        with writing(self.folder):
            self.file.seek(place)
            datagram = self.file.read(int.from_bytes(self.file.read(4)))
            self.file.seek(self.size_bytes)
        return datagram
