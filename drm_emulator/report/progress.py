"""A run's progress: one live display on a terminal, and anywhere else a line per round or per few frames."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from drm_emulator.delivery.coordinator import Coordinator
from drm_emulator.delivery.events import Event, Progress
from drm_emulator.report.text import printable, say
from drm_emulator.report.watch import standing

MOST_FRAME_LINES = 20
PATIENCE_S = 10.0
REDRAW_S = 0.2


def progress_line(progress: Progress) -> str:
    record = progress.record
    line = f"{progress.protocol:<10} round {record.round:>3}  nu {record.nu:<4g} {record.stage:<7}"
    if record.frame:
        return f"{line} frame {record.frame} of {progress.frames}"
    if record.stage == "settle" and record.delivered is not None:
        return f"{line} delivers {record.delivered:.3f}"
    return line.rstrip() if record.promised is None else f"{line} promises {record.promised:.3f}"


class Occasional:
    """Progress of work that is usually quick: nothing at first, and then a line every `PATIENCE_S`."""

    def __init__(self) -> None:
        self.due_s = time.monotonic() + PATIENCE_S

    def say(self, line: str) -> None:
        if (now_s := time.monotonic()) >= self.due_s:
            self.due_s = now_s + PATIENCE_S
            say(line)

    def observe(self, event: Event) -> None:
        if isinstance(event, Progress):
            self.say(progress_line(event))


class Display:
    def __init__(self, *, quiet: bool = False) -> None:
        self.quiet, self.shown = quiet, ("", 0)

    def say(self, text: str) -> None:
        say(text)

    def show(self, progress: Progress) -> None:
        part = progress.protocol, MOST_FRAME_LINES * progress.record.frame // max(progress.frames, 1)
        if not (self.quiet or (progress.record.frame and part == self.shown)):
            say(progress_line(progress))
        self.shown = part

    def watch(self, machine: Coordinator) -> None:
        """Called in each of the coordinator's turns."""


class LiveDisplay(Display):
    """It is drawn between the coordinator's turns, as a thread of its own would delay them."""

    def __init__(self) -> None:
        from rich.console import Console  # only a terminal needs it
        from rich.live import Live

        console = Console(stderr=True, markup=False, emoji=False, highlight=False)
        self.lines, self.due_s = Live(console=console, auto_refresh=False, transient=True), 0.0

    def say(self, text: str) -> None:
        self.lines.console.print(printable(text), soft_wrap=True)

    def show(self, progress: Progress) -> None:
        pass

    def watch(self, machine: Coordinator) -> None:
        if machine.now_s >= self.due_s:
            self.due_s = machine.now_s + REDRAW_S
            self.lines.update(printable(standing(machine)), refresh=True)


@contextmanager
def progress_display(*, quiet: bool) -> Iterator[Display]:
    if quiet or not sys.stderr.isatty():
        yield Display(quiet=quiet)
    else:
        with (display := LiveDisplay()).lines:
            yield display
