"""One array out of an .npy, .npz or MATLAB file. Its header is checked before any memory is taken for it."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from drm_emulator.errors import InputError
from drm_emulator.inputs.array_checks import check_size, chosen, not_numeric
from drm_emulator.inputs.array_file import declared_bytes
from drm_emulator.inputs.matlab import read_matlab


def is_matlab(path: Path) -> bool:
    return path.suffix.lower() == ".mat"


def read_variable(path: Path, name: str | None, key: str) -> NDArray[Any]:
    """`key` is the scenario key that names it; the name may be left out if the file holds one array only."""
    readers = {".npy": _from_npy, ".npz": _from_npz, ".mat": read_matlab}
    if (reader := readers.get(path.suffix.lower())) is None:
        raise InputError(f"{path}: not an .npy, .npz or .mat file. Save the array as one of those.")
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None
    try:
        with warnings.catch_warnings(action="ignore"):
            array = np.asarray(reader(path, name, key))
    except InputError:
        raise
    except Exception:  # the three libraries report damage under a dozen types
        raise InputError(f"{path}: cut short or damaged, or not a {path.suffix} file. Copy or save it again.") from None
    if array.dtype.names in (("real", "imag"), ("r", "i"), ("re", "im")):
        array = array[array.dtype.names[0]] + 1j * array[array.dtype.names[1]]
    if array.dtype.kind not in "iufc":
        raise not_numeric(path, name or "the array", str(array.dtype))
    return array


def _from_npy(path: Path, name: str | None, key: str) -> NDArray[Any]:
    if name is not None:
        raise InputError(f"{path}: an .npy file holds one array, without a name. Leave {key} out, or use an .npz.")
    with path.open("rb") as stream:
        check_size(path, "the array", declared_bytes(stream, str(path)))
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)


def _from_npz(path: Path, name: str | None, key: str) -> NDArray[Any]:
    with zipfile.ZipFile(path) as archive:
        members = {member.removesuffix(".npy"): member for member in archive.namelist()}
        name = chosen(path, name, key, members)
        with archive.open(members[name]) as stream:
            check_size(path, name, declared_bytes(stream, f"{path}: {name}"))
            stream.seek(0)
            return npy.read_array(stream, allow_pickle=False)
