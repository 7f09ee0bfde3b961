"""One dataset out of a plain HDF5 file, named by its path: H or group/H."""

from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from drm_emulator.inputs.array_checks import chosen, not_numeric
from drm_emulator.inputs.slices import Choose, checked_index

HDF5_MARK = b"\x89HDF\r\n\x1a\n"


def read_hdf5(path: Path, name: str | None, key: str, choose: Choose) -> NDArray[Any]:
    """Links are not followed, as they may lead to other files."""
    import h5py  # slow to load

    with h5py.File(path, "r") as file:
        datasets: dict[str, Any] = {}
        file.visititems(lambda place, item: datasets.update({place: item}) if isinstance(item, h5py.Dataset) else None)
        # Octave keeps each variable in a group, with its axes reversed.
        octave = {place: item for place, item in datasets.items() if "OCTAVE_NEW_FORMAT" in item.parent.attrs}
        if octave:
            datasets = {
                place.removesuffix("/value"): item for place, item in octave.items() if place.endswith("/value")
            }
        arrays = [place for place, item in datasets.items() if item.shape and item.dtype.kind in "iufcV"]
        name = chosen(path, name and name.strip("/"), key, datasets if name else arrays)
        item = datasets[name]
        if item.external or item.is_virtual or item.dtype.itemsize > 32 or item.shape is None:
            raise not_numeric(path, name, "a link" if item.external or item.is_virtual else str(item.dtype))
        if octave:
            return item[checked_index(path, name, item.shape[::-1], choose)[::-1]].T
        return item[checked_index(path, name, item.shape, choose)]
