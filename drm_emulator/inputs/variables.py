"""One array, or a slice of it, out of a numpy, MATLAB, HDF5 or text file."""

import math
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from drm_emulator.errors import InputError, needs
from drm_emulator.inputs.array_checks import check_whole, chosen, not_numeric
from drm_emulator.inputs.array_file import npy_header
from drm_emulator.inputs.hdf5 import HDF5_MARK, read_hdf5
from drm_emulator.inputs.matlab import read_matlab
from drm_emulator.inputs.matrix_text import read_matrix
from drm_emulator.inputs.slices import Choose, checked_index, everything

Reader = Callable[[Path, str | None, str, Choose], NDArray[Any]]


def is_matlab(path: Path) -> bool:
    return _reader_for(path) is read_matlab


def read_variable(path: Path, name: str | None, key: str, choose: Choose = everything) -> NDArray[Any]:
    """`key` is the scenario key that names it; the name may be left out if the file holds one array only."""
    reader = _reader_for(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            array = np.asarray(reader(path, name, key, choose))
    except InputError:
        raise
    except ModuleNotFoundError as error:
        raise InputError(f"{path}: reading it {needs(error)} An .npz or a .csv file needs none.") from None
    except Exception:  # the libraries report damage under a dozen types
        raise InputError(f"{path}: cut short or damaged, or not a {path.suffix} file. Copy or save it again.") from None
    parts = array.dtype.names or ()
    if tuple(map(str.lower, parts)) in (("real", "imag"), ("r", "i"), ("re", "im")):
        array = array[parts[0]] + 1j * array[parts[1]]
    if array.dtype.kind not in "iufc":
        raise not_numeric(path, name or "the array", str(array.dtype))
    return array


def _reader_for(path: Path) -> Reader:
    """Choose a reader by the file's first bytes, as files get renamed, and else by its name."""
    try:
        with path.open("rb") as file:
            head = file.read(16)
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None
    if head.startswith(b"# Created by Oct"):
        raise InputError(f"{path}: saved in Octave's own text format. Save it again with: save -v7 FILE.mat")
    marks: dict[bytes, Reader] = {npy.MAGIC_PREFIX: _from_npy, HDF5_MARK: read_hdf5, b"MATLAB ": read_matlab}
    suffixes: dict[str, Reader] = {".npy": _from_npy, ".npz": _from_npz, ".mat": read_matlab}
    suffixes |= dict.fromkeys((".h5", ".hdf5", ".hdf"), read_hdf5)
    suffixes |= dict.fromkeys((".csv", ".tsv", ".txt", ".dat", ".xlsx"), _from_text)
    marked = (reader for mark, reader in marks.items() if head.startswith(mark))
    if (reader := next(marked, suffixes.get(path.suffix.lower()))) is None:
        raise InputError(f"{path}: not an .npy, .npz, .mat, .h5 or .csv file. Save the array as one of those.")
    return reader


def _unnamed(path: Path, name: str | None, key: str) -> None:
    if name is not None:
        raise InputError(f"{path}: such a file holds one array, without a name. Leave {key} out, or use an .npz.")


def _from_text(path: Path, name: str | None, key: str, choose: Choose) -> NDArray[Any]:
    _unnamed(path, name, key)
    return (matrix := read_matrix(path))[choose(matrix.shape)]


def _from_npy(path: Path, name: str | None, key: str, choose: Choose) -> NDArray[Any]:
    _unnamed(path, name, key)
    with path.open("rb") as stream:
        shape, _, _ = npy_header(stream, f"{path}: the array")
    index = checked_index(path, "the array", shape, choose)
    return np.array(np.load(path, mmap_mode="r")[index])


def _from_npz(path: Path, name: str | None, key: str, choose: Choose) -> NDArray[Any]:
    with zipfile.ZipFile(path) as archive:
        members = {member.removesuffix(".npy"): member for member in archive.namelist()}
        name = chosen(path, name, key, members)
        with archive.open(members[name]) as stream:
            shape, _, dtype = npy_header(stream, f"{path}: {name}")
    index = checked_index(path, name, shape, choose)
    check_whole(path, name, math.prod(shape) * dtype.itemsize)
    with np.load(path) as arrays:
        return arrays[name][index].copy()
