"""A bundle is the folder that one role is started with: the run spec, its own channels and its own key."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from drm_emulator.errors import InputError
from drm_emulator.inputs.array_file import read_npz, stacked, unstacked, write_npz
from drm_emulator.network.checks import checked_instance
from drm_emulator.network.instance import Instance
from drm_emulator.network.motion import later_networks
from drm_emulator.network.view import COORDINATOR, View, view_of
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.records.files import read_json, write_json
from drm_emulator.records.stored_spec import spec_from_data, spec_to_data
from drm_emulator.transport.keys import Keys, new_keys

FORMAT_VERSION = 1
MANIFEST, VIEW, FRAMES, KEYS = "bundle.json", "view.npz", "frames.npz", "keys.json"


@dataclass(frozen=True, eq=False)
class Bundle:
    path: Path
    role: str
    spec: RunSpec
    views: list[View]  # one per frame; the coordinator has none
    keys: Keys | None


def write_bundles(
    net: Instance, spec: RunSpec, folder: Path, *, with_keys: bool = True, roles: Sequence[str] = ()
) -> list[Path]:
    """For the given roles, or else for all that the network has."""
    keys = new_keys(spec.layout.parts) if with_keys else {}
    paths, later = [], later_networks(net, spec.settings)
    for role in roles or (COORDINATOR, *spec.layout.parts):
        paths.append(path := folder / role)
        path.mkdir(mode=0o700, exist_ok=True)
        if role != COORDINATOR:
            view = view_of(net, role)
            write_npz(path / VIEW, {**view.local.arrays(), "h_out": view.h_out, "g_out": view.g_out})
            if later:
                write_npz(path / FRAMES, stacked([view_of(each, role).channels() for each in later]))
        if with_keys:
            revealed = keys[role].model_dump() | {"secret": keys[role].secret.get_secret_value()}
            write_json(path / KEYS, FORMAT_VERSION, revealed, mode=0o600)
        write_json(path / MANIFEST, FORMAT_VERSION, {"role": role, "brief": spec_to_data(spec)})
    return paths


def read_bundle(path: Path) -> Bundle:
    try:
        found = (path / MANIFEST).is_file()
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Run as the bundle's owner.") from None
    if not found:
        raise InputError(f"{path}: no {MANIFEST} here. Give one role's folder from `drm split`, such as DIR/ec1.")
    manifest = read_json(path / MANIFEST, FORMAT_VERSION)
    spec, role = spec_from_data(manifest.get("brief"), path / MANIFEST), str(manifest.get("role"))
    if role != COORDINATOR and role not in spec.layout.parts:
        raise InputError(f"{path / MANIFEST}: role is {role!r}, which this network lacks. Copy the bundle again.")
    views = [] if role == COORDINATOR else _read_views(path, role, spec)
    return Bundle(path, role, spec, views, _read_keys(path / KEYS, role) if (path / KEYS).exists() else None)


def _read_views(folder: Path, role: str, spec: RunSpec) -> list[View]:
    first, frames = _read_view(folder / VIEW, role, spec), spec.settings.motion.frames
    later = unstacked(folder / FRAMES, first.channels(), frames) if frames else []
    return [first, *(first.with_channels(**channels) for channels in later)]


def _read_view(path: Path, role: str, spec: RunSpec) -> View:
    arrays, part = read_npz(path), spec.layout.parts[role]
    expected = {
        "h": (len(part.devices), len(part.antennas)),
        "h_out": (len(part.other_devices), len(part.antennas)),
        "g_out": (len(part.pairs), len(part.other_pairs)),
    }
    for key, shape in expected.items():
        array = arrays.get(key, np.zeros(0))
        if array.shape != shape or array.dtype != complex or not np.isfinite(array).all():
            raise InputError(f"{path}: {key} is not {role}'s finite {shape} channel array. Copy the bundle again.")
    h_out, g_out = arrays.pop("h_out"), arrays.pop("g_out")
    return View(part, checked_instance(arrays, str(path)), h_out, g_out)


def _read_keys(path: Path, role: str) -> Keys:
    try:
        keys = Keys.model_validate(read_json(path, FORMAT_VERSION))
    except ValidationError:  # its text would quote the secret
        raise InputError(f"{path}: the keys are damaged. Copy the bundle again.") from None
    if (COORDINATOR in keys.peers) == (role == COORDINATOR):
        raise InputError(f"{path}: these are not {role}'s keys. Copy the bundle again.")
    return keys
