"""Numbers that a user's controller or solver records, such as a residual. They travel with its role's next answer."""

import math
import re
from contextvars import ContextVar
from numbers import Real

import numpy as np

NAME_PATTERN = r"[A-Za-z][A-Za-z0-9_-]{0,39}"
MOST_NAMES = 32


class Notebook:
    def __init__(self) -> None:
        self.frame = 0
        self.values: dict[tuple[str, int], float] = {}  # by name and frame
        self.names: set[str] = set()

    def take(self) -> tuple[tuple[str, int, float], ...]:
        if not self.values:
            return ()
        taken, self.values = self.values, {}
        return tuple((name, frame, value) for (name, frame), value in taken.items())

    def __enter__(self) -> None:
        """Meanwhile, `record` writes in this one."""
        self._token = _open.set(self)

    def __exit__(self, *_: object) -> None:
        _open.reset(self._token)


_open: ContextVar[Notebook | None] = ContextVar("notebook", default=None)


def record(name: str, value: float) -> None:
    """A later value in the same round or frame replaces an earlier one. NaN stands for none."""
    if not (isinstance(name, str) and re.fullmatch(NAME_PATTERN, name)):
        raise ValueError(
            f"cannot record {name!r:.60}. Start a name with a letter, and use up to 40 of a-z, 0-9, _ and -"
        )
    number = value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
    if not isinstance(number, Real) or math.isinf(number):
        raise ValueError(f"cannot record {name} = {value!r:.60}. Give one finite number")
    if (notebook := _open.get()) and not math.isnan(number):
        notebook.names.add(name)
        if len(notebook.names) > MOST_NAMES:
            raise ValueError(f"cannot record {name}, as {MOST_NAMES} other names are in use. Use fewer")
        notebook.values[name, notebook.frame] = float(number)
