"""Times that are written as a clock or a calendar shows them."""

import re
from datetime import UTC, datetime

CLOCK = re.compile(r"([0-9]{1,4}):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]{1,9})?)")
DATE = re.compile(r"[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}[T ][0-9]{2}:")


def seconds_in(cell: str) -> float | None:
    """The seconds in 0:01:02.5, or those from 1970 to 2024-05-01T10:00:00Z. None for any other text."""
    if ":" not in cell:
        return None
    if found := CLOCK.fullmatch(cell):
        return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3].replace(",", "."))
    try:
        moment = datetime.fromisoformat(cell.replace("/", "-")) if DATE.match(cell) else None
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() if moment else None
    except (ValueError, OverflowError):
        return None
