"""Reading and writing .npz files without trusting them."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from drm_emulator import system
from drm_emulator.config.size_limits import MAX_ARRAY_BYTES
from drm_emulator.errors import InputError, writing

DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, SyntaxError, tokenize.TokenError)


def npy_header(stream: IO[bytes], where: str) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, Fortran order and type that an .npy header claims, read before any memory is taken for them."""
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, fortran, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(f"{where} holds pickled objects, which are never loaded. Save plain numeric arrays.")
    return shape, fortran, dtype


def read_npz(path: Path) -> dict[str, NDArray[Any]]:
    arrays, total_bytes = {}, 0
    try:
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                name = member.removesuffix(".npy")
                with archive.open(member) as stream:
                    shape, _, dtype = npy_header(stream, f"{path}: {name}")
                total_bytes += math.prod(shape) * dtype.itemsize
                if total_bytes > MAX_ARRAY_BYTES:
                    raise InputError(
                        f"{path}: {name} takes the file past {MAX_ARRAY_BYTES >> 20} MB. Save only one network in it."
                    )
                with archive.open(member) as stream:
                    arrays[name] = npy.read_array(stream, allow_pickle=False)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror or error}). Check the path.") from None
    except DAMAGE:
        raise InputError(f"{path}: not a whole .npz file. Copy it again, or save it with numpy.savez.") from None
    return arrays


@contextmanager
def replacing(path: Path, mode: int = 0o666) -> Iterator[IO[bytes]]:
    """Writes through a temporary name, so that a reader never sees half a file."""
    partial = path.with_name(path.name + ".partial")
    try:
        with writing(path):
            partial.touch(mode)
            with partial.open("wb") as file:
                yield file
        system.replace_file(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def write_npz(path: Path, arrays: Mapping[str, Any], *, sparse: bool = False) -> None:
    """`sparse` arrays are mostly zeros, which even the quickest compression takes out."""
    with replacing(path) as file:
        if not sparse:
            return np.savez(file, **arrays)
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, values in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    npy.write_array(member, np.asarray(values), allow_pickle=False)
    return None


def stacked(frames: Sequence[Mapping[str, Any]]) -> dict[str, NDArray[Any]]:
    """Each frame's arrays along a new first axis."""
    return {key: np.array([frame[key] for frame in frames]) for key in frames[0]}


def read_shaped(path: Path, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Any]:
    """Finite arrays of these names and shapes."""
    return checked_shapes(read_npz(path), path, shapes)


def checked_shapes(arrays: Mapping[str, Any], path: Path, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Any]:
    for key, shape in shapes.items():
        array = arrays.get(key, np.zeros(0))
        if array.shape != shape or array.dtype.kind not in "biufc" or not np.isfinite(array).all():
            raise InputError(f"{path}: {key} is not a finite array shaped {shape}. Copy the file again.")
    return {key: arrays[key] for key in shapes}


def unstacked(path: Path, like: Mapping[str, Any], frames: int) -> list[dict[str, Any]]:
    """Reads what `stacked` made of this many frames, each shaped as `like` is."""
    arrays = read_shaped(path, {key: (frames, *np.shape(example)) for key, example in like.items()})
    return [{key: arrays[key][frame] for key in like} for frame in range(frames)]


def check_version(found: Any, current: int, where: object) -> None:
    """Refuse a stored format that this release cannot read."""
    version = np.asarray(found if isinstance(found, int | float | np.ndarray) else np.nan)
    if version.size != 1 or version.dtype.kind not in "iuf" or not version.item() >= 1 or version.item() % 1:
        raise InputError(f"{where}: format_version is missing or not a whole number. Set it to {current}.")
    if version.item() > current:
        raise InputError(
            f"{where}: format_version is {version.item():g}, and this release reads up to {current}. "
            "Upgrade drm-emulator."
        )
