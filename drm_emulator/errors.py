"""The two failures that a user sees, each with its own exit status."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

Value = TypeVar("Value")


class InputError(ValueError):
    """Something the user supplied is wrong. The message names the file, the field and the fix."""


class RunError(RuntimeError):
    """A run started and could not finish."""


class InterruptedRunError(RunError):
    """A signal has ended the run, so no further one should be started."""


class WriteError(RunError, OSError):
    """A file could not be written. It is an OSError too, for callers who catch those."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Names the file in a failed write: the system's own error for a full disk does not."""
    try:
        yield
    except OSError as error:
        if error.filename or isinstance(error, WriteError):
            raise
        named = WriteError(f"{path}: cannot write it ({error.strerror or error}). Free some space, or write elsewhere.")
        named.errno = error.errno
        raise named from None


def broken(assumption: str) -> RunError:
    return RunError(f"drm-emulator assumed that {assumption}, and that does not hold. Please report this fault.")


def assumed(value: Value | None, assumption: str) -> Value:
    """The value, which the assumption says is not None."""
    if value is None:
        raise broken(assumption)
    return value


def assumed_kind(value: object, kind: type[Value], assumption: str) -> Value:
    if not isinstance(value, kind):
        raise broken(assumption)
    return value


def needs(missing: ModuleNotFoundError) -> str:
    """The end of a sentence about something that a library is missing for."""
    return (
        f"needs the library {(name := str(missing.name).partition('.')[0])}, which is not installed. "
        f"Run `pip install {name}`, or in a clone `python3 tools/dev.py install`. A new Python may not have it yet."
    )


def encodable(text: str) -> str:
    """A file name that is not UTF-8 holds lone surrogates, which no message or log can carry. They are spelt out."""
    return text.encode(errors="backslashreplace").decode()
