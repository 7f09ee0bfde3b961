"""One array out of a MATLAB file, named as in MATLAB: H, sim.H, H{2}, runs(3).H{1,2} or users{:}.H."""

import io
import itertools
import math
import re
import struct
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drm_emulator.config.size_limits import MAX_NESTING
from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError
from drm_emulator.inputs.array_checks import check_size, check_whole, chosen, not_numeric
from drm_emulator.inputs.hdf5 import HDF5_MARK, opened, part_of
from drm_emulator.inputs.slices import SUMMED, Choose, Index, checked_index, everything

NUMBERS = ("double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))
_PLACES = r"(?:\d{1,9}|:)(?:,(?:\d{1,9}|:))*"
STEP = re.compile(rf"\.\w+|\{{{_PLACES}\}}|\({_PLACES}\)")
HEADER_BYTES, MATRIX, COMPRESSED = 128, 14, 15  # of the v5 format
MAX_CELLS = 200_000


class Value(NamedTuple):
    """Something in a file. `content` is a function: from an index into an array, a field's name, or a cell's number."""

    kind: str
    shape: tuple[int, ...]
    content: Any
    fields: Sequence[str] = ()


def read_matlab(path: Path, name: str | None, key: str, choose: Choose) -> NDArray[Any]:
    root, rest = None, ""
    if name is not None:
        root, rest = re.split(r"(?=[.{(])|$", name.replace(" ", ""), maxsplit=1)
    if "".join(steps := STEP.findall(rest)) != rest or len(steps) > MAX_NESTING:
        raise InputError(f"{path}: {key} is {name!r:.80}. Write it as H, sim.H, H{{2}}, H{{:}} or runs(3).H.")
    with path.open("rb") as file:
        head = file.read(512 + len(HDF5_MARK))
    if head[512:] != HDF5_MARK:
        return _stacked(path, key, *_v5_variable(path, root, key), steps, choose)
    with opened(path) as file:
        names = [each for each in file if not each.startswith("#")]
        root = chosen(path, root, key, _without_words({each: _v73(file, each).kind for each in names}, root))
        return _stacked(path, key, root, _v73(file, root), steps, choose)


def _without_words(kinds: dict[str, str], name: str | None) -> list[str]:
    """Text beside the only array is no rival for it."""
    return [each for each, kind in kinds.items() if name or kind not in ("char", "string")] or list(kinds)


def _stacked(path: Path, key: str, name: str, root: Value, steps: Sequence[str], choose: Choose) -> NDArray[Any]:
    """Each colon gives a new axis, before the arrays' own. Along an axis that is summed, they may differ in length."""
    counts, leaves = _walk(path, key, name, root, steps)
    axes = max(len(leaf.shape) for _, leaf in leaves)
    shapes = [leaf.shape + (1,) * (axes - len(leaf.shape)) for _, leaf in leaves]  # MATLAB drops trailing ones
    if not (filled := [number for number, shape in enumerate(shapes) if 0 not in shape]):
        raise not_numeric(path, leaves[0][0], "nothing")
    widest = tuple(np.max([shapes[number] for number in filled], axis=0).tolist())
    (first_name, first), usual = leaves[filled[0]], shapes[filled[0]]

    def check_lengths(own: Index) -> None:
        for (other_name, other), shape in zip(leaves, shapes, strict=True):
            differing = [part for part, *sides in zip(own, shape, usual, strict=True) if len(set(sides)) > 1]
            if SUMMED not in own if 0 in shape else any(part != SUMMED for part in differing):
                raise InputError(
                    f"{path}: {first_name} is shaped {first.shape} and {other_name} {other.shape}, so they cannot be "
                    'stacked. Pad the smaller with zeros; or if they differ in their paths, name that axis "path".'
                )

    try:
        index = checked_index(path, name + "".join(steps), (*counts, *widest), choose)
    except InputError as error:
        try:
            check_lengths(everything(widest))
        except InputError as ragged:  # either may be the cause
            raise InputError(f"{error}\n{ragged}") from None
        raise
    check_lengths(own := index[len(counts) :])
    wanted = np.arange(len(leaves)).reshape(counts)[index[: len(counts)]]
    sides = tuple(len(range(side)[part]) for side, part in zip(widest, own, strict=True))
    parts = {
        place: _joined(leaf.content(own[: len(leaf.shape)]))
        for place, number in enumerate(np.ravel(wanted))
        if 0 not in (leaf := leaves[number][1]).shape
    }
    arrays = np.zeros((np.size(wanted), *sides), np.result_type(np.uint8, *{part.dtype for part in parts.values()}))
    for place, part in parts.items():
        part = part.reshape(part.shape + (1,) * (axes - part.ndim))
        arrays[place][np.ix_(*map(np.arange, part.shape))] = part
    return arrays.reshape(np.shape(wanted) + sides)


def _joined(part: NDArray[Any]) -> NDArray[Any]:
    """Version 7.3 stores a complex number as two fields."""
    return part["real"] + 1j * part["imag"] if part.dtype.names == ("real", "imag") else part


def _walk(
    path: Path, key: str, name: str, value: Value, steps: Sequence[str]
) -> tuple[tuple[int, ...], list[tuple[str, Value]]]:
    """The length of each colon's axis, and the arrays that the steps lead to, with their names."""
    if not steps:
        if value.kind in ("struct", "cell"):
            raise InputError(f"{path}: {name} holds a {value.kind}. {_how(key, name, value)}")
        if value.kind not in NUMBERS:
            raise not_numeric(path, name, f"a {value.kind}")
        return (), [(name, value)]
    step, *rest = steps
    if value.kind != (wanted := "cell" if step[0] == "{" else "struct"):
        raise InputError(f"{path}: {name} is no {wanted}, so it has no {step}. {_how(key, name, value)}")
    if step[0] == ".":
        if step[1:] not in value.fields:
            raise InputError(f"{path}: {name} has no field {step[1:]}. {suggestion(step[1:], value.fields)}")
        if math.prod(value.shape) != 1:
            raise InputError(
                f'{path}: {name} is {math.prod(value.shape)} structs. Stack them all with {key} = "{name}(:){step}", '
                f'or take one with "{name}(1){step}".'
            )
        return _walk(path, key, name + step, value.content(step[1:], 0), rest)

    places = step[1:-1].split(",")
    shape = (math.prod(value.shape),) if len(places) == 1 else value.shape
    spans = [
        range(side) if at == ":" else range(side)[int(at) - 1 : int(at)]
        for at, side in zip(places, shape, strict=False)
    ]
    if len(places) != len(shape) or not all(spans):
        raise InputError(f"{path}: {name} is shaped {value.shape}, so it has no {step}. Count from 1.")
    inner, leaves = set(), list[tuple[str, Value]]()
    for at in itertools.product(*spans):
        element = _element(value, int(np.ravel_multi_index(at, shape, order="F")))
        counts, found = _walk(path, key, f"{name}{step[0]}{','.join(str(i + 1) for i in at)}{step[-1]}", element, rest)
        inner.add(counts)
        leaves += found
        if len(inner) > 1 or len(leaves) > MAX_CELLS:
            raise InputError(f"{path}: {name}{step} is ragged, or has over {MAX_CELLS:,} arrays. Save one plain array.")
    return (*(len(span) for span, at in zip(spans, places, strict=True) if at == ":"), *counts), leaves


def _element(value: Value, number: int) -> Value:
    if value.kind == "cell":
        return value.content(number)
    return Value("struct", (1, 1), lambda field, _: value.content(field, number), value.fields)


def _how(key: str, name: str, value: Value) -> str:
    if value.kind == "struct":
        return f'Name one of its fields ({", ".join(value.fields)}), as in {key} = "{name}.{(value.fields or "H")[0]}".'
    if value.kind != "cell":
        return f'Set {key} = "{name}".'
    if math.prod(value.shape) == 1:
        return f'Set {key} = "{name}{{1}}".'
    colons = ",".join(":" * len(value.shape)) if min(value.shape) > 1 else ":"
    return (
        f'Stack its {math.prod(value.shape)} cells with {key} = "{name}{{{colons}}}", and name the new axes first '
        "in channels.axes. A number in its place takes one cell."
    )


def _v73(group: Any, name: Any) -> Value:
    """HDF5 shows MATLAB's axes reversed. Its links to other files are not followed."""
    import h5py

    if isinstance(name, str) and not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return Value("link", (), None)
    item = group[name]
    kind = np.bytes_(item.attrs.get("MATLAB_class", b"double")).decode()

    def element(references: Any, number: int) -> Value:
        return _v73(item.file, references[np.unravel_index(number, references.shape)])

    if isinstance(item, h5py.Group):
        if kind != "struct":
            return Value("sparse matrix" if "MATLAB_sparse" in item.attrs else kind + " object", (), None)
        fields = [each for each in item if isinstance(item.get(each, getlink=True), h5py.HardLink)]
        first = item[fields[0]] if fields else item
        if getattr(first, "dtype", None) == h5py.ref_dtype and "MATLAB_class" not in first.attrs:
            return Value(kind, first.shape[::-1], lambda field, number: element(item[field], number), fields)
        return Value(kind, (1, 1), lambda field, _: _v73(item, field), fields)
    if item.external or item.is_virtual or item.attrs.get("MATLAB_empty"):
        return Value("double", (0, 0), None) if item.attrs.get("MATLAB_empty") else Value("link", (), None)
    if kind == "cell":
        return Value(kind, item.shape[::-1], lambda number: element(item, number))
    kind = kind if item.dtype.itemsize <= 16 else "compound type"
    return Value(kind, item.shape[::-1], lambda at: part_of(Path(item.file.filename), item, at[::-1]).T)


def _v5(array: Any) -> Value:
    if type(array) is not np.ndarray:
        return Value("MATLAB object or sparse matrix", (), None)
    if fields := array.dtype.names:
        return Value("struct", array.shape, lambda field, number: _v5(array[field].ravel("F")[number]), fields)
    if array.dtype == object:
        return Value("cell", array.shape, lambda number: _v5(array.ravel("F")[number]))
    return Value("double" if array.dtype.kind in "iufc" else "char", array.shape, array.__getitem__)


def _v5_variable(path: Path, name: str | None, key: str) -> tuple[str, Value]:
    from scipy.io.matlab import loadmat, matfile_version, varmats_from_mat, whosmat

    check_whole(path, "the file", path.stat().st_size)
    whole, listed = io.BytesIO(path.read_bytes()), dict[str, Any]()
    # scipy cannot list a string or a table, so it gets one variable at a time. Version 4 has neither.
    for piece in [each for _, each in varmats_from_mat(whole)] if matfile_version(whole)[0] else [whole]:
        with suppress(TypeError):
            listed |= {each: (shape, kind, piece) for each, shape, kind in whosmat(piece) if not each.startswith("__")}
    name = chosen(path, name, key, _without_words({each: rest[1] for each, rest in listed.items()}, name))
    shape, kind, piece = listed[name]
    if kind in ("struct", "cell"):
        _check_container(path, name, piece.getvalue())
        return name, _v5(loadmat(piece)[name])

    def part(index: Index) -> NDArray[Any]:
        check_whole(path, name, 16 * math.prod(shape))
        return loadmat(piece, variable_names=[name])[name][index]

    return name, Value(kind, shape, part)


def _check_container(path: Path, name: str, piece: bytes) -> None:
    """scipy reads a struct or a cell whole, and by recursion. So its size and its depth are measured first."""
    order, data = "<" if piece[:HEADER_BYTES].endswith(b"IM") else ">", piece[HEADER_BYTES + 8 :]
    kind, length = struct.unpack_from(f"{order}II", piece, HEADER_BYTES)
    check_size(path, name, length)
    if kind == COMPRESSED:
        check_size(path, name, length := struct.unpack(f"{order}II", zlib.decompressobj().decompress(data, 8))[1])
        data = zlib.decompressobj().decompress(data, 8 + length)[8:]
    at, ends = 0, [len(data)]
    while at + 8 <= len(data):
        while at >= ends[-1]:
            ends.pop()
        kind, length = struct.unpack_from(f"{order}II", data, at)
        at += 8
        if kind == MATRIX:
            ends.append(at + length)
        elif kind < 2**16:  # or else the element is so small that its tag holds it
            at += length + -length % 8
        if len(ends) > MAX_NESTING:
            raise InputError(
                f"{path}: {name} nests more than {MAX_NESTING} deep. Save the array as a variable of its own."
            )
