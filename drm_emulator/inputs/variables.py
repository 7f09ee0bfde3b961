"""One array out of an .npy, .npz or MATLAB file. Its header is checked before any memory is taken for it."""

import math
import warnings
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from drm_emulator.config.size_limits import MAX_ARRAY_BYTES
from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError
from drm_emulator.inputs.array_file import declared_bytes

HDF5_MARK = b"\x89HDF\r\n\x1a\n"
MATLAB_NUMBERS = ("double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))


def is_matlab(path: Path) -> bool:
    return path.suffix.lower() == ".mat"


def read_variable(path: Path, name: str | None, key: str) -> NDArray[Any]:
    """`key` is the scenario key that names it; the name may be left out if the file holds one array only."""
    readers = {".npy": _from_npy, ".npz": _from_npz, ".mat": _from_mat}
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
    if array.dtype.kind not in "iufc":
        raise _not_numeric(path, name or "the array", str(array.dtype))
    return array


def _not_numeric(path: Path, name: str, kind: str) -> InputError:
    return InputError(f"{path}: {name} holds {kind}. Save it as a plain, full array of numbers.")


def _chosen(path: Path, name: str | None, key: str, names: Collection[str]) -> str:
    if not names:
        raise InputError(f"{path}: holds no array. Save the channels in it.")
    if name is None and len(names) > 1:
        raise InputError(f"{path}: holds {', '.join(names)}. Name one in {key}.")
    if name is not None and name not in names:
        raise InputError(f"{path}: holds no {name}, which {key} names. {suggestion(name, names)}")
    return name or min(names)


def _check_size(path: Path, name: str, size_bytes: int) -> None:
    if size_bytes > MAX_ARRAY_BYTES:
        raise InputError(
            f"{path}: {name} would take {size_bytes >> 20:,} MB; the limit is {MAX_ARRAY_BYTES >> 20} MB. "
            "Save only the subcarrier and the time step that you need."
        )


def _from_npy(path: Path, name: str | None, key: str) -> NDArray[Any]:
    if name is not None:
        raise InputError(f"{path}: an .npy file holds one array, without a name. Leave {key} out, or use an .npz.")
    with path.open("rb") as stream:
        _check_size(path, "the array", declared_bytes(stream, str(path)))
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)


def _from_npz(path: Path, name: str | None, key: str) -> NDArray[Any]:
    with zipfile.ZipFile(path) as archive:
        members = {member.removesuffix(".npy"): member for member in archive.namelist()}
        name = _chosen(path, name, key, members)
        with archive.open(members[name]) as stream:
            _check_size(path, name, declared_bytes(stream, f"{path}: {name}"))
            stream.seek(0)
            return npy.read_array(stream, allow_pickle=False)


def _from_mat(path: Path, name: str | None, key: str) -> NDArray[Any]:
    with path.open("rb") as file:
        head = file.read(512 + len(HDF5_MARK))
    if head.startswith((b"# Created by Octave", HDF5_MARK)):
        raise InputError(f"{path}: saved in one of Octave's own formats. Save it again with: save -v7 FILE.mat")
    return (_from_v73 if head[512:] == HDF5_MARK else _from_v5)(path, name, key)


def _from_v5(path: Path, name: str | None, key: str) -> NDArray[Any]:
    from scipy.io import loadmat, whosmat  # slow to load, like h5py below

    found = {each: (shape, kind) for each, shape, kind in whosmat(path)}
    name = _chosen(path, name, key, found)
    shape, kind = found[name]
    if kind not in MATLAB_NUMBERS:
        raise _not_numeric(path, name, f"a {kind}")
    _check_size(path, name, 16 * math.prod(shape))
    return np.asarray(loadmat(path, variable_names=[name])[name])


def _from_v73(path: Path, name: str | None, key: str) -> NDArray[Any]:
    import h5py

    with h5py.File(path, "r") as file:
        name = _chosen(path, name, key, [each for each in file if not each.startswith("#")])
        # HDF5 can point at other files, which a channel file has no business doing.
        data = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
        if not isinstance(data, h5py.Dataset) or data.external or data.is_virtual:
            raise _not_numeric(path, name, "a struct, a sparse matrix or a link")
        kind = np.bytes_(data.attrs.get("MATLAB_class", b"double")).decode()
        if kind not in MATLAB_NUMBERS or data.attrs.get("MATLAB_empty"):
            raise _not_numeric(path, name, "nothing" if kind in MATLAB_NUMBERS else f"a {kind}")
        _check_size(path, name, max(16, data.dtype.itemsize) * math.prod(data.shape))
        array = np.asarray(data[()])
    if array.dtype.names == ("real", "imag"):
        array = array["real"] + 1j * array["imag"]
    return array.T  # MATLAB stores columns first, so HDF5 shows its axes reversed
