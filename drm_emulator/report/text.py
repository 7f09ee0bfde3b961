"""Plain-text output that is safe whatever users or peers put in a name."""

import math
import sys
from collections.abc import Sequence


def printable(text: str) -> str:
    """Control characters are spelt out, so that they cannot steer a terminal."""
    return "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in text)


def say(text: str) -> None:
    """Progress and errors go to standard error, in one write so that processes do not interleave."""
    sys.stderr.write(printable(text) + "\n")
    sys.stderr.flush()


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Columns of text; the first `left` are flush left and the rest flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = ([f"{cell:{'<' if i < left else '>'}{widths[i]}}" for i, cell in enumerate(row)] for row in rows)
    return "\n".join("  ".join(row).rstrip() for row in cells)


def size(size_bytes: float) -> str:
    if size_bytes >= 999_500:
        return f"{size_bytes / 1e6:,.1f} MB"
    return f"{size_bytes / 1e3:.3g} kB" if size_bytes else "0"


def percent(share: float) -> str:
    """Only all is 100%, and only none is 0%."""
    return f"{share if share in (0, 1) or share > 1 else min(max(share, 0.001), 0.999):.1%}"


def decibels(ratio: float) -> float:
    return round(10 * math.log10(ratio), 3) if ratio > 0 else -math.inf


def dbm(power_w: float) -> float:
    return decibels(power_w * 1e3)
