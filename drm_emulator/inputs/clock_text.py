"""Times that are written as a clock or a calendar shows them."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from drm_emulator.arrays import FloatArray

CLOCK = re.compile(r"(?:([0-9]{1,4}):)?([0-9]{1,4}:[0-5][0-9]:[0-5][0-9](?:[.,][0-9]{1,9})?)")  # SUMO's has a day
DATE = re.compile(r"\w{1,9}[-/. ]\w{1,9},?[-/. ][0-9]{2,4},?[T ][0-9]{1,2}:[0-9:.,]{2,15}[ \w:+-]{0,10}")


def is_time(cell: str) -> bool:
    return ":" in cell and bool(CLOCK.fullmatch(cell) or DATE.fullmatch(cell))


def seconds_in(cells: Sequence[str]) -> FloatArray:
    """The seconds in 0:01:02.5, or those from 1970 to 2024-05-01T10:00:00Z. NaN for any other text."""
    times = list(filter(is_time, dict.fromkeys(cells)))
    if not times:
        return np.full(len(cells), np.nan)
    import pandas as pd  # few files need it

    clocks = {cell: f"{found[1] or 0} days {found[2]}" for cell in times if (found := CLOCK.fullmatch(cell))}
    spans = pd.to_timedelta([each.replace(",", ".") for each in clocks.values()], errors="coerce")
    dates = [cell for cell in times if cell not in clocks]
    found_s = dict(zip([*clocks, *dates], [*spans.total_seconds(), *_since_1970_s(dates)], strict=True))
    return np.array([found_s.get(cell, np.nan) for cell in cells])


def _since_1970_s(dates: list[str]) -> FloatArray:
    """Where the year is last, day and month are taken in the order that spans less time."""
    import pandas as pd

    readings = []
    for day_first in (False,) if not dates or dates[0][:4].isdigit() else (True, False):
        with warnings.catch_warnings(action="ignore"):
            read = pd.to_datetime(dates, format="mixed", dayfirst=day_first, utc=True, errors="coerce")
        readings.append(np.array((read - pd.Timestamp(0, unit="s", tz="UTC")).total_seconds()))
    return min(readings, key=lambda each: np.ptp(np.nan_to_num(each)) if dates else 0)
