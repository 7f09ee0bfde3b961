"""drm log."""

import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator

from drm_emulator.cli.frames import show_frames
from drm_emulator.cli.rows import check_device, write_rows
from drm_emulator.config.plugins import PROTOCOLS
from drm_emulator.config.validation import suggestion
from drm_emulator.delivery.events import CONTROL, LINK, PING, Entry
from drm_emulator.errors import InputError, RunError
from drm_emulator.network.view import COORDINATOR
from drm_emulator.records.message_log import CUT, LogReader
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.records.run_reader import RunReader
from drm_emulator.report import letters, log_rows
from drm_emulator.report.log_rows import Logged, Row, TermRows
from drm_emulator.report.message_text import message_text
from drm_emulator.report.text import printable, say
from drm_emulator.spec.run_spec import RunSpec

KINDS: tuple[str, ...] = ("order", "update", "report", "hello", "heartbeat", "stop", "bye")
KINDS += ("begin", "deadline", "lost", LINK, PING, CUT, "unknown")
FILTERS = ("round", "sender", "receiver", "kind")
NOT_WITH_WHY = ("csv", "terms", "letters", "message", "sender", "receiver", "kind")
POLL_S = 0.1
START_WAIT_S = 10.0  # for --follow, until a run that is just starting has a log


def log(arguments: Namespace) -> None:
    if arguments.follow:
        _await_log(RunFolder(arguments.run))
    run = RunReader(arguments.run)
    with run.log() as reader:
        _check_filters(arguments, reader.spec)
        if arguments.frame is not None or (
            arguments.why and arguments.round is None and reader.spec.settings.motion.live
        ):
            return show_frames(arguments, run)
        if arguments.why:
            from drm_emulator.cli.why import explain_round  # it loads the solvers

            return explain_round(arguments, run)
        _show_messages(
            arguments, log_rows.logged_in(reader, _entries(reader, run.folder, follow=arguments.follow)), reader.spec
        )
        sys.stdout.flush()
        for _ in reader:  # one message is found before the log's end
            pass
        for end in run.log_ends(reader):
            say(end)
    return None


def _show_messages(arguments: Namespace, log: Iterator[Logged], spec: RunSpec) -> None:
    terms, device, as_text = TermRows(spec), arguments.device, not (arguments.json or arguments.csv)
    if arguments.letters and arguments.terms:
        picked = filter(_picker(arguments), log)
        rows: Iterator[Row] = (row for each in picked for row in letters.letter_term_rows(each, device))
        return write_rows(arguments, rows, letters.LETTER_TERM_COLUMNS)
    if arguments.letters:
        of_message = _picker(arguments, but="receiver")
        rows = letters.letter_rows(
            log, spec, lambda logged, letter: of_message(logged) and arguments.receiver in (None, *letter.to)
        )
        return write_rows(arguments, rows, letters.LETTER_COLUMNS)
    wanted = _picker(arguments)
    if arguments.terms:
        rows = (row for each in filter(wanted, log) for row in terms(each, device))
        return write_rows(arguments, rows, log_rows.TERM_COLUMNS)
    if arguments.message is not None:
        return _show_one(arguments, log, terms)
    if device is not None:
        rows = log_rows.message_rows(log, spec, lambda each: wanted(each) and any(terms(each, device)))
        return write_rows(arguments, rows, log_rows.MESSAGE_COLUMNS)
    if as_text and arguments.protocol != CONTROL and all(getattr(arguments, key) is None for key in FILTERS):
        with_links = (each for each in log if wanted(each) or each.entry.protocol == CONTROL)
        return write_rows(arguments, log_rows.round_rows(with_links, spec), log_rows.ROUND_COLUMNS)
    return write_rows(arguments, log_rows.message_rows(log, spec, wanted), log_rows.MESSAGE_COLUMNS)


def _await_log(folder: RunFolder) -> None:
    deadline_s = time.monotonic() + START_WAIT_S
    while time.monotonic() < deadline_s and not (folder.log_path.is_file() and folder.log_path.stat().st_size):
        time.sleep(POLL_S)


def _check_filters(arguments: Namespace, spec: RunSpec) -> None:
    names = [COORDINATOR, *spec.layout.parts]
    protocols = [*PROTOCOLS, *spec.settings.algorithm.protocols, CONTROL]
    for flag, known in (("protocol", protocols), ("sender", names), ("receiver", names), ("kind", KINDS)):
        if (value := getattr(arguments, flag)) is not None and value not in known:
            raise InputError(f"--{flag} {value}: this run has no such {flag}. {suggestion(value, known)}")
    check_device(arguments.device, spec)
    if arguments.why and (
        other := next((flag for flag in NOT_WITH_WHY if getattr(arguments, flag) not in (None, False)), "")
    ):
        raise InputError(f"--why does not go with --{other}. Leave one out; --json gives it as data.")


def _entries(reader: LogReader, folder: RunFolder, *, follow: bool) -> Iterator[Entry]:
    control = reader.spec.settings.control
    patience_s = control.join_timeout_s + control.silence_timeout_s
    grown_s = time.monotonic()
    while True:
        running = follow and folder.summary().status == "running"  # asked first, so that no entry is missed
        for entry in reader:
            yield entry
            grown_s = time.monotonic()
        if not running:
            return
        if time.monotonic() > grown_s + patience_s:
            raise RunError(f"{folder.path}: nothing was logged for {patience_s:g} s, so its coordinator is gone")
        sys.stdout.flush()
        time.sleep(POLL_S)


def _picker(arguments: Namespace, but: str = "") -> Callable[[Logged], bool]:
    keys = (key for key in ("protocol", *FILTERS) if key != but)
    wanted = {key: value for key in keys if (value := getattr(arguments, key)) is not None}
    return lambda logged: (
        arguments.message in (None, logged.id)
        and all(getattr(logged.entry, key) == value for key, value in wanted.items())
    )


def _show_one(arguments: Namespace, log: Iterator[Logged], terms: TermRows) -> None:
    wanted, found = _picker(arguments), list[Logged]()

    def keep(logged: Logged) -> bool:
        if is_wanted := wanted(logged):
            found.append(logged)
        return is_wanted

    if not (row := next(log_rows.message_rows(log, terms.spec, keep), None)):
        raise InputError(f"--message {arguments.message}: no such message. List the ids with --round N.")
    if arguments.json or arguments.csv:
        return write_rows(arguments, [row], log_rows.MESSAGE_COLUMNS)
    with found[0].decoding():
        print(printable(message_text(found[0], row, terms, arguments.device)))
    return None
