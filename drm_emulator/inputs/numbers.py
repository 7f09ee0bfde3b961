"""Numbers as people type them into cells: with any decimal mark, grouped digits and a unit."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from drm_emulator.errors import InputError

EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 is a fraction in English, and over a thousand in German
QUANTITY = re.compile(r"([-+−]?[.,]?\d[\d.,\s'’]*(?:[eE][-+−]?\d+)?)\s*([^\d\s.,].{0,9})?")
PLAIN = re.compile(r"-?[0-9]+(\.[0-9]*)?|")
BYTES = re.compile(r"B(ps|/s)")  # which lower case would turn into bits
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}  # nobody means millibits or millihertz
# By the ending of a column's name: what each unit, in lower case, is worth in the column's own.
UNITS: dict[str, dict[str, float]] = {
    "m": {"m": 1, "km": 1e3, "cm": 1e-2, "ft": 0.3048},
    "s": {"s": 1, "sec": 1, "ms": 1e-3, "msec": 1e-3, "ns": 1e-9} | dict.fromkeys(("us", "usec", "µs", "μs"), 1e-6),
    "dbm": {"dbm": 1, "dbw": 1, "w": 1e3, "mw": 1},
    "bps": {prefix + unit: worth for prefix, worth in _PREFIXES.items() for unit in ("bps", "bit/s", "bits/s", "b/s")},
    "hz": {prefix + unit: worth for prefix, worth in _PREFIXES.items() for unit in ("hz", "cycles/s")},
    "bits": {prefix + unit: worth for prefix, worth in _PREFIXES.items() for unit in ("bit", "bits")},
    "cycles": {prefix + "cycles": worth for prefix, worth in _PREFIXES.items()},
    "lat": {"°": 1, "deg": 1, "n": 1, "°n": 1, "s": -1, "°s": -1},
    "lon": {"°": 1, "deg": 1, "e": 1, "°e": 1, "w": -1, "°w": -1},
}

Row = dict[str, str]


def units_of(column: str) -> dict[str, float]:
    return UNITS.get(column.rpartition("_")[2], {})


def unit_in(cell: str) -> str | None:
    """Empty for a bare number, and None for what is no number."""
    found = QUANTITY.fullmatch(cell)
    return (found[2] or "").replace(" ", "") if found else None


def with_plain_numbers(
    path: Path, lines: Sequence[int], columns: Mapping[str, Sequence[str]], units: Mapping[str, str], separator: str
) -> dict[str, list[str]]:
    """Numbers get a decimal point and their column's unit. `units` has those that the headings give."""
    has_points = separator == "," and not any("," in cell for cells in columns.values() for cell in cells)
    # The decimal mark is the one that the file's unambiguous numbers use.
    marks = {"."} if has_points else {_decimal_mark(cell) for cells in columns.values() for cell in set(cells)} - {""}

    def plain(cell: str, name: str, line: int) -> str:
        if PLAIN.fullmatch(cell) and (marks == {"."} or "." not in cell) and not units.get(name):
            return cell
        if not (text := _digits(cell)):
            return cell
        if len(marks) == 1 and not has_points:
            decimal = min(marks)
        elif EITHER.fullmatch(text) and not (separator == "," and "." in text):
            whole, fraction = text.replace(",", ".").split(".")
            raise InputError(
                f"{path}, line {line}: {name} is {text}, which can be read two ways. "
                f"Write {whole}{fraction} or {whole}.{fraction}0."
            )
        else:
            comma_last = text.count(",") == 1 and text.rfind(",") > text.rfind(".")
            decimal = "," if comma_last or text.count(".") > 1 else "."
        group = ",."[decimal == ","]
        if re.fullmatch(rf"[+-]?\d{{1,3}}([{group}]\d{{3}})+([{decimal}]\d*)?", text):
            text = text.replace(group, "")
        unit = unit_in(cell) or units.get(name, "")
        return _converted(text.replace(decimal, "."), unit, name, f"{path}, line {line}")

    return {
        name: [plain(cell, name, line) for line, cell in zip(lines, cells, strict=True)]
        for name, cells in columns.items()
    }


def _digits(cell: str) -> str:
    """A cell's number, without its unit and the spaces that group its digits. Empty if it holds none."""
    found = QUANTITY.fullmatch(cell)
    return re.sub(r"(?<=\d)[\s'’](?=\d{3})", "", found[1].strip()).replace("−", "-") if found else ""


def _decimal_mark(cell: str) -> str:
    text = _digits(cell)
    mark = max(".,", key=text.rfind)
    return mark if text.count(mark) == 1 and not EITHER.fullmatch(text) else ""


def _converted(number: str, unit: str, column: str, where: str) -> str:
    if not unit:
        return number
    known, lowered = units_of(column), unit.lower()
    if lowered not in known or BYTES.search(unit):
        fix = f"Write a bare number, or one in {', '.join(list(known)[:4])}." if known else "Write a bare number."
        fix += "" if unit.isascii() else " If that is not what you typed, save the file as UTF-8."
        raise InputError(f"{where}: {column} is {number} {unit}, in a unit that does not fit it. {fix}")
    try:
        value = float(number) * known[lowered]
        if column.endswith("_dbm") and lowered != "dbm":
            value = value + 30 if lowered == "dbw" else 10 * math.log10(value)
    except ValueError:
        raise InputError(f"{where}: {column} is {number} {unit}. Write one positive number before the unit.") from None
    return f"{value:.15g}"  # 5 ms is then exactly the 0.005 that one would have typed
