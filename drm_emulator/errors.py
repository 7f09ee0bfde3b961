"""The two failures that a user sees, each with its own exit status."""


class InputError(ValueError):
    """Something the user supplied is wrong. The message names the file, the field and the fix."""


class RunError(RuntimeError):
    """A run started and could not finish."""


def needs(missing: ModuleNotFoundError) -> str:
    """The end of a sentence about something that a library is missing for."""
    return (
        f"needs the library {(name := str(missing.name).partition('.')[0])}, which is not installed. "
        f"Run `pip install {name}`, or in a clone `python3 tools/dev.py install`. A new Python may not have it yet."
    )
