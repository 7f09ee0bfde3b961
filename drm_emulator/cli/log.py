"""drm log."""

import sys
import time
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from itertools import count

import numpy as np

from drm_emulator.config.plugins import PROTOCOLS
from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError, RunError
from drm_emulator.network.view import COORDINATOR
from drm_emulator.protocol.delivery.events import CONTROL
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.records.message_log import LogReader
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.report import frame_rows, log_rows
from drm_emulator.report.log_rows import Logged, Row, TermRows
from drm_emulator.report.rows_out import write_csv, write_json_lines, write_text
from drm_emulator.report.text import printable

KINDS = ("order", "update", "report", "hello", "heartbeat", "stop", "bye", "begin", "deadline", "lost", "unknown")
FILTERS = ("round", "sender", "receiver", "kind")
POLL_S = 0.1
START_WAIT_S = 10.0  # for --follow, until a run that is just starting has a log


def log(arguments: Namespace) -> None:
    if arguments.follow:
        _await_log(RunFolder(arguments.run))
    folder = RunFolder.open(arguments.run)
    with LogReader(folder.log_path) as reader:
        _check_filters(arguments, reader.spec)
        if arguments.frame is not None:
            return _show_frame(arguments, folder, reader.spec)
        terms = TermRows(reader.spec)
        picked = _picked(_entries(reader, folder, follow=arguments.follow), arguments)
        as_text = not (arguments.json or arguments.csv)
        if arguments.message is not None:
            if not (logged := next((each for each in picked if each.id == arguments.message), None)):
                raise InputError(f"--message {arguments.message}: no such message. List the ids with --round N.")
            if as_text and not arguments.terms:
                return _show(logged, terms, arguments.device)
            picked = iter([logged])

        if arguments.letters:
            rows = (row for each in picked for row in log_rows.letter_rows(each, reader.spec))
            return _write(arguments, rows, log_rows.LETTER_COLUMNS)
        if arguments.terms:
            return _write(
                arguments, (row for each in picked for row in terms(each, arguments.device)), log_rows.TERM_COLUMNS
            )
        if arguments.device is not None:
            picked = (each for each in picked if any(terms(each, arguments.device)))
        elif as_text and arguments.protocol != "control" and all(getattr(arguments, key) is None for key in FILTERS):
            return _write(arguments, log_rows.round_rows(picked), log_rows.ROUND_COLUMNS)
        return _write(arguments, map(log_rows.message_row, picked), log_rows.MESSAGE_COLUMNS)


def _await_log(folder: RunFolder) -> None:
    deadline_s = time.monotonic() + START_WAIT_S
    while time.monotonic() < deadline_s and not (folder.log_path.is_file() and folder.log_path.stat().st_size):
        time.sleep(POLL_S)


def _check_filters(arguments: Namespace, spec: RunSpec) -> None:
    names = [COORDINATOR, *spec.layout.parts]
    protocols = [*PROTOCOLS.built_in, *spec.settings.algorithm.protocols, CONTROL]
    for flag, known in (("protocol", protocols), ("sender", names), ("receiver", names), ("kind", KINDS)):
        if (value := getattr(arguments, flag)) is not None and value not in known:
            raise InputError(f"--{flag} {value}: this run has no such {flag}. {suggestion(value, known)}")
    devices = len(spec.layout.device_platform)
    if arguments.device is not None and not 0 <= arguments.device < devices:
        raise InputError(f"--device {arguments.device}: this run's devices are 0 to {devices - 1}.")


def _entries(reader: LogReader, folder: RunFolder, *, follow: bool) -> Iterator[Logged]:
    control = reader.spec.settings.control
    patience_s = control.join_timeout_s + control.silence_timeout_s
    ids, grown_s = count(), time.monotonic()
    while True:
        running = follow and folder.summary().get("status") == "running"  # asked first, so that no entry is missed
        for entry in reader:
            yield Logged(next(ids), entry)
            grown_s = time.monotonic()
        if not running:
            return
        if time.monotonic() > grown_s + patience_s:
            raise RunError(f"{folder.path}: nothing was logged for {patience_s:g} s, so its coordinator is gone")
        sys.stdout.flush()
        time.sleep(POLL_S)


def _picked(log: Iterable[Logged], arguments: Namespace) -> Iterator[Logged]:
    wanted = {key: value for key in ("protocol", *FILTERS) if (value := getattr(arguments, key)) is not None}
    return (each for each in log if all(getattr(each.entry, key) == value for key, value in wanted.items()))


def _write(arguments: Namespace, rows: Iterable[Row], columns: Sequence[str]) -> None:
    if arguments.json:
        write_json_lines(rows, sys.stdout)
    else:
        (write_csv if arguments.csv else write_text)(rows, columns, sys.stdout)


def _show(logged: Logged, terms: TermRows, device: int | None) -> None:
    body = logged.body
    fields = log_rows.message_row(logged) | (body.fields() if body else {})
    if (carried := fields.pop("terms", None)) and carried.prices is not None:
        fields["prices"] = carried.prices
    with np.printoptions(precision=4, linewidth=110, threshold=sys.maxsize):
        for key, value in fields.items():
            if isinstance(value, np.ndarray) or value not in (None, "", ()):
                print(printable(f"{key + ':':<11}{value}"))
    if carried:
        print(f"\nterms (noise is {terms.spec.noise_dbm:.1f} dBm; zeros are left out):")
        write_text(terms(logged, device), log_rows.TERM_COLUMNS[len(log_rows.HEAD) :], sys.stdout)


def _show_frame(arguments: Namespace, folder: RunFolder, spec: RunSpec) -> None:
    """Print one frame from the timelines, which cover every frame even where a long run's log does not."""
    frame, motion = arguments.frame, spec.settings.motion
    names = [name for name in folder.summary()["results"] if arguments.protocol in (None, name)]
    timelines = {name: each for name in names if (each := folder.timeline(name, spec))}
    if not timelines:
        raise InputError(f"--frame {frame}: {folder.path} has no such finished live run. Pick messages with --round.")
    if not 1 <= frame <= motion.frames:
        raise InputError(f"--frame {frame}: this run's live frames are 1 to {motion.frames}.")
    devices, grounds = list[Row](), list[Row]()
    for name, timeline in timelines.items():
        rows = frame_rows.device_rows(timeline, spec.layout, frame)
        devices += [{"protocol": name} | row for row in rows if arguments.device in (None, row["device"])]
        if table := folder.grounds(name):
            grounds += [{"protocol": name} | row for row in frame_rows.ground_rows(table, frame)]
    grounds = [row for row in grounds if arguments.sender in (None, row["sender"])]
    grounds = [row for row in grounds if arguments.receiver in (None, row["role"])]
    if arguments.json or arguments.csv:
        both = [{"row": "device"} | row for row in devices] + [{"row": "message"} | row for row in grounds]
        _write(arguments, both, ["row", *dict.fromkeys(frame_rows.DEVICE_COLUMNS + frame_rows.GROUND_COLUMNS)])
        return
    print(f"frame {frame}, which began at {motion.start_s(frame) * 1e3:g} ms")
    _write(arguments, devices, frame_rows.DEVICE_COLUMNS)
    print(f"\nits decisions rested on {'these messages:' if grounds else 'no recorded message'}")
    if grounds:
        _write(arguments, grounds, frame_rows.GROUND_COLUMNS)
