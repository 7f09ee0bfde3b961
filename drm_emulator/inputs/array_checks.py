"""The refusals that all readers of array files share."""

from collections.abc import Collection
from pathlib import Path

from drm_emulator.config.size_limits import MAX_ARRAY_BYTES
from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError

MAX_WHOLE_BYTES = 2**30


def not_numeric(path: Path, name: str, kind: str) -> InputError:
    return InputError(f"{path}: {name} holds {kind}. Save it as a plain, full array of numbers.")


def chosen(path: Path, name: str | None, key: str, names: Collection[str]) -> str:
    if not names:
        raise InputError(f"{path}: holds no array. Save the channels in it.")
    if name is None and len(names) > 1:
        raise InputError(f"{path}: holds {', '.join(names)}. Name one in {key}.")
    if name is not None and name not in names:
        raise InputError(f"{path}: holds no {name}, which {key} names. {suggestion(name, names)}")
    return name or min(names)


def check_size(path: Path, name: str, size_bytes: int) -> None:
    if size_bytes > MAX_ARRAY_BYTES:
        raise InputError(
            f"{path}: {name} would take {size_bytes >> 20:,} MB; the limit is {MAX_ARRAY_BYTES >> 20} MB. "
            "Take one draw, subcarrier or time step of it with channels.pick, or save only that one."
        )


def check_whole(path: Path, name: str, size_bytes: int) -> None:
    """For the formats whose libraries load an array whole."""
    if size_bytes > MAX_WHOLE_BYTES:
        raise InputError(
            f"{path}: {name} takes {size_bytes >> 20:,} MB, and such a file is read whole, up to "
            f"{MAX_WHOLE_BYTES >> 20:,} MB. Save it as .npy, HDF5 or MATLAB's -v7.3, of which only a slice is read."
        )
