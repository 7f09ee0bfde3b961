"""A bundle is the folder that one role is started with: the run spec, its own channels and its own key."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from drm_emulator.errors import InputError
from drm_emulator.inputs.array_file import read_npz, stacked, unstacked, write_npz
from drm_emulator.network.checks import checked_instance
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import CENTRAL, COORDINATOR, ExternalTerms, View
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.records.files import read_json, write_json
from drm_emulator.records.stored_spec import spec_from_data, spec_to_data
from drm_emulator.transport.keys import Keys, new_keys

FORMAT_VERSION = 3
MANIFEST, VIEW, FRAMES, KEYS = "bundle.json", "view.npz", "frames.npz", "keys.json"


@dataclass(frozen=True, eq=False)
class Bundle:
    path: Path
    role: str
    spec: RunSpec
    views: list[View]  # one per frame; the coordinator has none
    keys: Keys | None

    @property
    def digest(self) -> str:
        return self.spec.digest


def write_bundles(
    networks: Sequence[Instance], spec: RunSpec, paths: Mapping[str, Path], *, with_keys: bool = True
) -> None:
    """`networks` has one per frame, and `paths` a folder for each role that gets a bundle."""
    keys, data = new_keys(spec.layout.parts) if with_keys else {}, spec_to_data(spec)
    views = spec.views(networks, [role for role in paths if role != COORDINATOR])
    for role, path in paths.items():
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if role != COORDINATOR:
            first, *later = views[role]
            write_npz(path / VIEW, first.local.arrays() | first.channels())
            if later:
                write_npz(path / FRAMES, stacked([view.channels() for view in later]))
        if with_keys:
            revealed = keys[role].model_dump() | {"secret": keys[role].secret.get_secret_value()}
            write_json(path / KEYS, FORMAT_VERSION, revealed, mode=0o600)
        write_json(path / MANIFEST, FORMAT_VERSION, {"role": role, "brief": data}, compact=bool(data["neighbours"]))


def shares(spec: RunSpec, roles: Sequence[str], count: int) -> list[list[str]]:
    """The roles in at most `count` groups of like work: the largest first, each to the group that has least."""
    work = {role: 100 + len(spec.layout.parts[role].devices) * len(spec.layout.parts[role].antennas) for role in roles}
    groups: list[list[str]] = [[] for _ in range(min(count, len(roles)))]
    for role in sorted(roles, key=lambda role: -work[role]):
        min(groups, key=lambda group: sum(map(work.__getitem__, group))).append(role)
    return groups


def bundle_paths(spec: RunSpec, folder: Path, hosts: int | None = None) -> dict[str, Path]:
    """With `hosts`, the platforms' bundles lie in host1, host2, …."""
    paths = {role: folder / role for role in (COORDINATOR, *spec.layout.parts)}
    for number, share in enumerate(shares(spec, spec.layout.platform_names, hosts) if hosts else (), 1):
        paths |= {role: folder / f"host{number}" / role for role in share}
    return paths


def read_manifest(path: Path) -> tuple[str, RunSpec]:
    """A bundle's role and run spec, without its channels."""
    try:
        (path / MANIFEST).stat()  # from Python 3.14 on, is_file would hide a lack of permission
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{path}: no {MANIFEST} here. Give one role's folder from `drm split`, such as DIR/ec1."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Run as the bundle's owner.") from None
    manifest = read_json(path / MANIFEST, FORMAT_VERSION)
    spec, role = _spec_of(manifest.get("brief"), path / MANIFEST), str(manifest.get("role"))
    if role not in (COORDINATOR, CENTRAL, *spec.layout.platform_names):
        raise InputError(f"{path / MANIFEST}: role is {role!r}, which this network lacks. Copy the bundle again.")
    return role, spec


_last_spec: list[tuple[object, RunSpec]] = []


def _spec_of(data: object, where: Path) -> RunSpec:
    """A host's bundles all hold the same spec. In a city, a copy for each would take gigabytes."""
    if not (_last_spec and _last_spec[0][0] == data):
        _last_spec[:] = [(data, spec_from_data(data, where))]
    return _last_spec[0][1]


def read_bundle(path: Path) -> Bundle:
    role, spec = read_manifest(path)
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
    far = None
    if spec.layout.neighbours:
        far = ExternalTerms(*(arrays.pop(key, np.full(1, -1.0)) for key in ("far_w", "far_relay_w")))
        for bound_w, receivers in ((far.interference_w, part.devices), (far.relay_interference_w, part.pairs)):
            if bound_w.shape != receivers.shape or bound_w.dtype != float or not (bound_w >= 0).all():
                raise InputError(f"{path}: the bound on far interference is damaged. Copy the bundle again.")
    return View(part, checked_instance(arrays, str(path)), h_out, g_out, far)


def _read_keys(path: Path, role: str) -> Keys:
    try:
        keys = Keys.model_validate(read_json(path, FORMAT_VERSION))
    except ValidationError:  # its text would quote the secret
        raise InputError(f"{path}: the keys are damaged. Copy the bundle again.") from None
    if (COORDINATOR in keys.peers) == (role == COORDINATOR):
        raise InputError(f"{path}: these are not {role}'s keys. Copy the bundle again.")
    return keys
