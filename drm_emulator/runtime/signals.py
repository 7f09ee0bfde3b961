"""Turning Ctrl-C and SIGTERM into a flag, so that a loop can end in good order."""

import signal
from typing import Any, Self


class Interruption:
    def __init__(self) -> None:
        self.cause = ""

    def __enter__(self) -> Self:
        # A signal that is ignored stays ignored: a launcher's children leave Ctrl-C to the launcher.
        caught = [number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) != signal.SIG_IGN]
        self.previous = {number: signal.signal(number, self.note) for number in caught}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self.previous.items():
            signal.signal(number, handler)

    def note(self, number: int, _frame: Any = None) -> None:
        self.cause = "interrupted by Ctrl-C" if number == signal.SIGINT else "stopped by SIGTERM"
