"""The instance file: one network as an .npz."""

from pathlib import Path

from drm_emulator.inputs.array_file import check_version, read_npz, write_npz
from drm_emulator.network.checks import checked_network
from drm_emulator.network.instance import Instance

FORMAT_VERSION = 1


def load_instance(path: Path) -> Instance:
    arrays = read_npz(path)
    check_version(arrays.pop("format_version", None), FORMAT_VERSION, path)
    return checked_network(arrays, str(path))


def save_instance(instance: Instance, path: Path) -> None:
    write_npz(path, {"format_version": FORMAT_VERSION, **instance.extras, **instance.arrays()})
