"""The message log: a header, then one msgpack array per entry. It is only ever appended to."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import msgpack

from drm_emulator.delivery.events import CONTROL, Entry
from drm_emulator.errors import InputError
from drm_emulator.inputs.array_file import check_version
from drm_emulator.network.view import COORDINATOR
from drm_emulator.records.files import Appending
from drm_emulator.records.migrations import old_message
from drm_emulator.records.stored_spec import spec_from_data, spec_to_data
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire import codec
from drm_emulator.wire.messages import Body

FORMAT_VERSION = 8
CUT = "cut"  # the kind of entry that stands for messages that a long run's log leaves out, and has their bytes
LONG_RUN_BYTES = 30e6  # shared equally among its protocols
CUT_EVERY_S = 1.0
ENTRY_TYPES = [float, str, int, str, str, str, int, str, bytes, float]  # version 1 ends before the last


def logged_body(entry: Entry) -> Body:
    """Raises BadDatagramError."""
    return codec.decode(entry.datagram, older=old_message).body


class LogWriter(Appending):
    """Holds a lock on the log, so that two coordinators never write to one run."""

    def __init__(self, path: Path, spec: RunSpec) -> None:
        super().__init__(path, "a coordinator")
        self.share_bytes = LONG_RUN_BYTES / len(spec.protocols) if spec.forgets else math.inf
        self.pack = msgpack.Packer().pack
        self.used_bytes: Counter[str] = Counter()  # by protocol
        self.left_out: dict[str, Entry] = {}  # by protocol: a cut entry that is still growing
        self.cut_s: dict[str, float] = {}  # when the last was written

    def start(self, run: str, spec: RunSpec) -> None:
        self.file.truncate(0)
        self.write(msgpack.packb({"format_version": FORMAT_VERSION, "run": run, "brief": spec_to_data(spec)}))
        self.flush()

    def continue_at(self, size_bytes: int) -> None:
        """Cut off the half-written entry that a kill may have left."""
        self.file.truncate(size_bytes)

    def append(self, entry: Entry) -> None:
        protocol = entry.protocol
        if self.left_out and protocol != CONTROL and self.left_out.keys() - {protocol, CONTROL}:
            self.write_cuts()
        if self.used_bytes[protocol] <= self.share_bytes or not entry.bytes:  # a decision has none, and always stays
            self.write(packed := self.pack((float(entry.time_s), *entry[1:])))
            self.used_bytes[protocol] += len(packed)
            return
        size_bytes = entry.bytes + (self.left_out[protocol].bytes if protocol in self.left_out else 0)
        self.left_out[protocol] = Entry(
            float(entry.time_s), protocol, entry.round, COORDINATOR, "", CUT, size_bytes, "", b""
        )
        if entry.time_s >= self.cut_s.get(protocol, -math.inf) + CUT_EVERY_S:  # followers see that the run is alive
            self.cut_s[protocol] = entry.time_s
            self.write_cuts()

    def write_cuts(self) -> None:
        for protocol in list(self.left_out):
            self.write(msgpack.packb(self.left_out.pop(protocol)))

    def finish(self) -> int:
        """Returns the log's size in bytes."""
        self.write_cuts()
        self.flush()
        return self.path.stat().st_size


class LogReader:
    """Streams entries up to the last whole one. Iterating again yields what has been appended since."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self.file = path.open("rb")
        except OSError as error:
            raise InputError(f"{path}: cannot read it ({error.strerror}). Give a run folder.") from None
        self.unpacker = msgpack.Unpacker(max_buffer_size=2**29, max_array_len=2**16, max_map_len=2**16)
        self.size_bytes = 0  # of what has been read whole
        self.last_round: dict[str, int] = {}  # by protocol, so far
        self.cut_in_round: dict[str, int] = {}
        self.stopped = False  # the coordinator has ended the run
        try:
            header = next(self._values(), None)
            if not isinstance(header, dict):
                raise InputError(f"{path}: not a message log, or cut short in its header. Copy it again.")
            check_version(header.get("format_version"), FORMAT_VERSION, path)
            self.run, self.spec = str(header.get("run")), spec_from_data(header.get("brief"), path)
        except InputError:
            self.file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.file.close()

    def _values(self) -> Iterator[Any]:
        try:
            while True:
                for value in self.unpacker:
                    self.size_bytes = self.unpacker.tell()
                    yield value
                if not (chunk := self.file.read(2**18)):
                    return
                self.unpacker.feed(chunk)
        except (ValueError, TypeError, msgpack.UnpackException):
            raise self._damaged() from None

    def __iter__(self) -> Iterator[Entry]:
        for value in self._values():
            if not isinstance(value, list) or list(map(type, value)) not in (ENTRY_TYPES, ENTRY_TYPES[:-1]):
                raise self._damaged()
            if not (0 <= (entry := Entry(*value)).time_s < math.inf and 0 <= entry.cpu_s < math.inf):
                raise self._damaged()
            self.stopped |= entry.kind == "stop"
            if entry.kind == CUT:
                self.cut_in_round.setdefault(entry.protocol, entry.round)
            elif entry.protocol != CONTROL:
                self.last_round[entry.protocol] = max(entry.round, self.last_round.get(entry.protocol, 0))
            yield entry

    @property
    def end(self) -> str:
        """Where the entries that have been read end."""
        protocol = next(reversed(self.last_round), None)
        return f"ends in {protocol}'s round {self.last_round[protocol]}" if protocol else "ends before the first round"

    def _damaged(self) -> InputError:
        return InputError(f"{self.path}: damaged near byte {self.size_bytes}. Copy it again.")
