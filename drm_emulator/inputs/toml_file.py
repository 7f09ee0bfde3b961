"""TOML, from a file or from --set."""

import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from drm_emulator.config.size_limits import MAX_NESTING
from drm_emulator.errors import InputError
from drm_emulator.inputs.text import read_text

MAX_TOML_CHARACTERS = 2**20
MAX_DOTS = 1000  # in a line: tomllib's time grows with the square of a dotted key's length


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE, with the value read as TOML if it is that, and as plain text if not."""
    values = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not (key := key.strip().lower()) or key.count(".") > MAX_NESTING:
            raise InputError(f"--set {assignment:.80}: write it as KEY=VALUE, such as radio.extra_fading_db=9.")
        try:
            value = _parsed(f"value = {text}", f"--set {key}")["value"]
        except tomllib.TOMLDecodeError:
            value = text.strip()
        values[key] = text if key == "name" and not isinstance(value, str) else value
    return values


def read_toml(path: Path) -> dict[str, Any]:
    """Keys may be in any letter case."""
    if not (text := read_text(path)).strip():
        raise InputError(f"{path}: the file is empty. Save it again, or start one with drm init.")
    try:
        return _parsed(text, str(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Write key = value with plain spaces and signs, "
            'text in "straight quotes", 0.5 for 0,5, and / for \\.'
        ) from None


def _parsed(text: str, where: str) -> dict[str, Any]:
    too_deep = InputError(f"{where}: its tables or lists nest more than {MAX_NESTING} deep. Flatten them.")

    def lowered(table: Any, depth: int) -> Any:
        if depth > MAX_NESTING:
            raise too_deep
        if not isinstance(table, dict):
            return [lowered(item, depth + 1) for item in table] if isinstance(table, list) else table
        result: dict[str, Any] = {}
        for key, value in table.items():
            if key.lower() in result:
                raise InputError(f"{where}: {key} appears twice, in different letter case. Keep one.")
            result[key.lower()] = lowered(value, depth + 1)
        return result

    if len(text) > MAX_TOML_CHARACTERS:
        raise InputError(f"{where}: over 1 MB. Keep data in tables and array files.")
    if any(line.partition("=")[0].partition("#")[0].count(".") > MAX_DOTS for line in text.split("\n")):
        raise too_deep
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        if isinstance(error, tomllib.TOMLDecodeError):
            raise
        raise InputError(f"{where}: a number has thousands of digits. Shorten it.") from None
    return dict(lowered(data, 0))


def dotted(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as overrides."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat
