"""One dataset out of a plain HDF5 file, named by its path: H or group/H."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from drm_emulator.errors import InputError
from drm_emulator.inputs.array_checks import chosen, not_numeric
from drm_emulator.inputs.slices import Choose, Index, checked_index

HDF5_MARK = b"\x89HDF\r\n\x1a\n"
MOST_LINKS = 16  # in a row; more are a circle
FILTER_NAMES = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "Bitshuffle", 32015: "zstd", 32026: "Blosc2"}


def opened(path: Path) -> Any:
    import h5py  # slow to load

    try:
        return h5py.File(path, "r")
    except OSError as error:
        if isinstance(error, BlockingIOError) or "already open for write" in str(error):
            raise InputError(f"{path}: another program has it open for writing. Close it there first.") from None
        if "lock" in str(error).replace("superblock", ""):  # a network drive may have no locks at all
            return h5py.File(path, "r", locking=False)
        raise


def part_of(path: Path, dataset: Any, index: Index) -> NDArray[Any]:
    import h5py

    try:
        return dataset[index]
    except OSError:
        filters = dataset.id.get_create_plist()
        for number in (filters.get_filter(place)[0] for place in range(filters.get_nfilters())):
            if not h5py.h5z.filter_avail(number):
                raise InputError(
                    f"{path}: {dataset.name} is compressed with {FILTER_NAMES.get(number, f'filter {number}')}, which "
                    "h5py cannot read by itself. Save it with gzip or uncompressed; h5repack -f GZIP=4 converts it."
                ) from None
        raise


def read_hdf5(path: Path, name: str | None, key: str, choose: Choose) -> NDArray[Any]:
    """Links within the file are followed. Those to other files are not, as a run would not know that it needs them."""
    import h5py

    with opened(path) as file:
        listed = dict(_datasets(file, "", set()))
        # Octave keeps each variable in a group, with its axes reversed.
        octave = {place: item for place, item in listed.items() if "OCTAVE_NEW_FORMAT" in item.parent.attrs}
        if octave:
            listed = {place.removesuffix("/value"): item for place, item in octave.items() if place.endswith("/value")}
        item = _followed(path, key, file, name) if name else None
        if not isinstance(item, h5py.Dataset):
            arrays = {item.id: place for place, item in listed.items() if item.shape and item.dtype.kind in "iufcV"}
            for each in () if name or arrays else file:
                _followed(path, key, file, each)  # it may hold nothing but a link to another file
            item = listed[name := chosen(path, name and name.strip("/"), key, listed if name else arrays.values())]
        if item.external or item.is_virtual or item.dtype.itemsize > 32 or item.shape is None:
            raise not_numeric(path, str(name), "a link" if item.external or item.is_virtual else str(item.dtype))
        if octave:
            return part_of(path, item, checked_index(path, str(name), item.shape[::-1], choose)[::-1]).T
        return part_of(path, item, checked_index(path, str(name), item.shape, choose))


def _datasets(group: Any, prefix: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Yield each dataset under its own name: a soft link is only another name for one of these."""
    import h5py

    seen.add(group.id)
    for name in group:
        if isinstance(group.get(name, getlink=True), h5py.HardLink):
            if isinstance(item := group[name], h5py.Dataset):
                yield prefix + name, item
            elif isinstance(item, h5py.Group) and item.id not in seen:
                yield from _datasets(item, f"{prefix}{name}/", seen)


def _followed(path: Path, key: str, file: Any, name: str) -> Any:
    """What a name leads to, or None if the file has no such name."""
    import h5py

    item, steps, links = file, name.split("/"), 0
    while steps:
        if (step := steps.pop(0)) in ("", "."):
            continue
        link = item.get(step, getlink=True) if isinstance(item, h5py.Group) else None
        if isinstance(link, h5py.ExternalLink):
            raise InputError(
                f"{path}: {name} is a link into another file, which is not followed. "
                f'Name that file, {link.filename}, and set {key} = "{"/".join([link.path, *steps]).strip("/")}".'
            )
        if links and (link is None or links > MOST_LINKS):
            raise InputError(f"{path}: {name} is a link that leads nowhere. Name the array itself in {key}.")
        if link is None:
            return None
        if isinstance(link, h5py.SoftLink):
            item, steps, links = file if link.path.startswith("/") else item, link.path.split("/") + steps, links + 1
        else:
            item = item[step]
    return item
