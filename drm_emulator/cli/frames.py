"""drm log --frame. It reads the timelines, which cover every frame even where a long run's log does not."""

import re
import sys
import time
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from drm_emulator.cli.rows import write_rows
from drm_emulator.errors import InputError, RunError
from drm_emulator.live.timeline import FramesSoFar
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.records.run_reader import RunReader
from drm_emulator.report import frame_rows, why_frame
from drm_emulator.report.log_rows import Row
from drm_emulator.report.text import printable, say
from drm_emulator.spec.run_spec import RunSpec

POLL_S = 0.2
FIRST_WAIT_S = 3.0  # for a run that is under way to store the frames
MOST_WHY_FRAMES = 200  # that --why lists one by one

Stretch = tuple[str, FramesSoFar, range]  # some of a protocol's frames


def show_frames(arguments: Namespace, run: RunReader) -> None:
    spec = run.spec
    stretches = _stretches(arguments, run.path, spec, _wanted(arguments.frame, spec))
    if arguments.why:
        for stretch in stretches:
            _explain(arguments, spec, *stretch)
    elif arguments.json or arguments.csv:
        columns = ["row", *dict.fromkeys(frame_rows.DEVICE_COLUMNS + frame_rows.GROUND_COLUMNS)]
        write_rows(arguments, (row for each in stretches for row in _rows(arguments, spec, [each])), columns)
    elif "-" in _dashed(arguments.frame):
        rows = (row for each in stretches for row in _rows(arguments, spec, [each]) if row["row"] == "device")
        write_rows(arguments, rows, frame_rows.DEVICE_COLUMNS)
    else:
        _show_one(arguments, spec, list(stretches))


def _dashed(text: str) -> str:
    return re.sub(r"\s*(-|–|\.\.|:)\s*", "-", text.strip())


def _wanted(text: str | None, spec: RunSpec) -> range:
    motion = spec.settings.motion
    if not motion.live:
        raise InputError(f"--frame {text}: this is no live run. Pick messages with --round.")
    if text is None:
        return range(1, motion.frames + 1)
    if not (found := re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", _dashed(text))):
        raise InputError(f"--frame {text}: give a frame's number, or the first and the last, as in 20-30.")
    first, last = int(found[1]), int(found[2] or found[1])
    if not 1 <= first <= last <= motion.frames:
        raise InputError(f"--frame {text}: this run's live frames are 1 to {motion.frames}.")
    return range(first, last + 1)


def _stretches(arguments: Namespace, path: Path, spec: RunSpec, wanted: range) -> Iterator[Stretch]:
    """As far as they are stored. With --follow, the rest as they come."""
    control, shown = (
        spec.settings.control,
        {name: wanted.start for name in spec.protocols if arguments.protocol in (None, name)},
    )
    began_s = grown_s = time.monotonic()
    records, stamp = dict[str, FramesSoFar](), None
    while True:
        if stamp != (stamp := _stamp(RunFolder(path))):
            run, grown_s = RunReader(path), time.monotonic()
            records, running = run.live_records(), run.summary.status == "running"
        for name in (each for each in shown if each in records):
            if frames := range(shown[name], min(wanted.stop, len(records[name].timeline.nu) + 1)):
                shown[name] = frames.stop
                yield name, records[name], frames
        some = any(each > wanted.start for each in shown.values())
        waits = arguments.follow or (not some and time.monotonic() < began_s + FIRST_WAIT_S)
        if not (running and waits) or all(each == wanted.stop for each in shown.values()):
            break
        if time.monotonic() > grown_s + control.join_timeout_s + control.silence_timeout_s:
            raise RunError(f"{path}: nothing new was stored for minutes, so its coordinator is gone")
        sys.stdout.flush()
        time.sleep(POLL_S)
    behind = [name for name, next_frame in shown.items() if next_frame < wanted.stop]
    reached = ", ".join(f"{name} has {len(records[name].timeline.nu) if name in records else 0}" for name in behind)
    fix = "--follow waits for more" if running else "Pick messages with --round"
    if not some:
        has = f"of the frames, {reached}" if reached else "it has no such protocol"
        raise InputError(f"--frame {arguments.frame or wanted.start}: {path} lacks it; {has}. {fix}.")
    if behind:
        say(f"of the frames, {reached}" + (f"; {fix}" if running else ""))


def _stamp(folder: RunFolder) -> list[int]:
    """It changes whenever the run stores more."""
    stamps = []
    for path in (folder.summary_path, folder.under_way_path, folder.log_path):
        with suppress(OSError):
            stamps.append(path.stat().st_mtime_ns)
    return stamps


def _rows(arguments: Namespace, spec: RunSpec, stretches: Iterable[Stretch]) -> Iterator[Row]:
    for name, record, frames in stretches:
        for frame in frames:
            for row in frame_rows.device_rows(record.timeline, spec.layout, frame):
                if arguments.device in (None, row["device"]):
                    yield {"row": "device", "protocol": name} | row
            for row in (
                frame_rows.ground_rows(record.grounds, frame)
                if record.grounds and (arguments.json or arguments.csv or len(frames) == 1)
                else ()
            ):
                if arguments.sender in (None, row["sender"]) and arguments.receiver in (None, row["role"]):
                    yield {"row": "message", "protocol": name} | row


def _show_one(arguments: Namespace, spec: RunSpec, stretches: list[Stretch]) -> None:
    rows, frame = list(_rows(arguments, spec, stretches)), stretches[0][2].start
    grounds = [row for row in rows if row["row"] == "message"]
    print(f"frame {frame}, which began at {spec.settings.motion.start_s(frame) * 1e3:g} ms")
    write_rows(arguments, [row for row in rows if row["row"] == "device"], frame_rows.DEVICE_COLUMNS)
    print(f"\nits decisions rested on {'these messages:' if grounds else 'no recorded message'}")
    if grounds:
        write_rows(arguments, grounds, frame_rows.GROUND_COLUMNS)


def _explain(arguments: Namespace, spec: RunSpec, name: str, record: FramesSoFar, frames: range) -> None:
    device, head = arguments.device, {"protocol": name}
    listed = device is not None and arguments.frame is not None and (arguments.json or len(frames) <= MOST_WHY_FRAMES)
    states = list(why_frame.frame_rows(spec, record.timeline, frames, device)) if listed else []
    misses = list(why_frame.miss_rows(spec, record, frames, device))
    if arguments.json:
        write_rows(arguments, [{"row": "frame", **head, "device": device, **row} for row in states], ())
        write_rows(arguments, [{"row": "miss", **head, **row} for row in misses], ())
        return
    span = f"frame {frames.start}" if len(frames) == 1 else f"frames {frames.start}-{frames[-1]}"
    print(printable(f"{name}, {span}" + ("" if device is None else f": device {device}")))
    if states:
        write_rows(arguments, states, why_frame.FRAME_COLUMNS)
    none = (
        "No video frame that waited then was late."
        if spec.video
        else "This run has no video, so no video frame is late."
    )
    if spec.video and not record.misses:
        none = "The release that made this run did not record late video frames."
    print("\n".join(map(why_frame.miss_text, misses)) or none, end="\n\n")
