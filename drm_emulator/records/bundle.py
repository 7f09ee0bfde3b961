"""A bundle is the folder that one role is started with: the run spec, its own channels and its own key."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from drm_emulator.arrays import IntArray
from drm_emulator.errors import InputError
from drm_emulator.inputs.array_file import read_npz, read_shaped, stacked, unstacked, write_npz
from drm_emulator.network.checks import checked_instance
from drm_emulator.network.instance import Instance
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import CENTRAL, COORDINATOR, ExternalTerms, Sent, Statistics
from drm_emulator.records.files import read_json, write_json
from drm_emulator.records.stored_spec import spec_from_data, spec_to_data
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.keys import Keys, new_keys

FORMAT_VERSION = 7
MANIFEST, VIEW, FRAMES, KEYS = "bundle.json", "view.npz", "frames.npz", "keys.json"
STATISTICS, BANDS = "statistics.npz", "bands.npz"


@dataclass(frozen=True, eq=False)
class Bundle:
    path: Path
    role: str
    spec: RunSpec
    digest: str  # of what it holds; the coordinator refuses an agent with another than it expects
    keys: Keys | None

    def knowledge(self) -> Knowledge:
        known, spec = _read_knowledge(self.path, self.role, self.spec), self.spec
        return spec.equipped(self.role, known, lambda part: _read_statistics(self.path / STATISTICS, known, spec))


def write_bundles(
    networks: Sequence[Instance], spec: RunSpec, paths: Mapping[str, Path], *, with_keys: bool = True
) -> None:
    """`networks` has one per frame, and `paths` a folder for each role that gets a bundle."""
    keys, digests = new_keys(spec.layout.parts) if with_keys else {}, {}
    # The network's digest and the warnings depend on all channels, so only the coordinator gets them.
    shared = spec_to_data(replace(spec, digest="", network_digest="", warnings=(), local=False))
    common = hashlib.sha256(json.dumps(shared, sort_keys=True).encode())
    for path in paths.values():
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    for role, known in spec.knowledge(networks, [role for role in paths if role != COORDINATOR]).items():
        digest = common.copy()
        for name, arrays in _files_of(known, spec).items():
            write_npz(paths[role] / name, arrays)
            for array in arrays.values():
                digest.update(np.asarray(array).tobytes())
        digests[role] = digest.hexdigest()[:12]
    for role, path in paths.items():
        if with_keys:
            revealed = keys[role].model_dump() | {"secret": keys[role].secret.get_secret_value()}
            write_json(path / KEYS, FORMAT_VERSION, revealed, mode=0o600)
        brief = spec_to_data(replace(spec, role_digests=digests)) if role == COORDINATOR else shared
        manifest = {"role": role, "digest": digests.get(role, spec.digest), "brief": brief}
        write_json(path / MANIFEST, FORMAT_VERSION, manifest, compact=bool(shared["neighbours"]))


def _files_of(known: Knowledge, spec: RunSpec) -> dict[str, dict[str, Any]]:
    part, stored = known.part, [known.frames[0]] if spec.draws_channels else known.frames
    first, *later = (
        {
            "h": h[part.devices],
            "g": g[:, part.pairs],
            "h_out": np.delete(h, part.devices, 0),
            "g_out": np.delete(g, part.pairs, 1),
        }
        for h, g in (stored if spec.bands == 1 else [Sent(stored[0].h[0], stored[0].g[0])])
    )
    far = {"far_w": known.far.interference_w, "far_relay_w": known.far.relay_interference_w} if known.far else {}
    files = {VIEW: known.local.extras | known.local.arrays() | first | far}
    if spec.bands > 1:
        files[BANDS] = stacked([each._asdict() for each in stored])
    if known.statistics:
        files[STATISTICS] = {key: each for key, each in known.statistics._asdict().items() if each is not None}
    return files | ({FRAMES: stacked(later)} if later else {})


def shares(spec: RunSpec, roles: Sequence[str], count: int) -> list[list[str]]:
    """The roles in at most `count` groups of like work: the largest first, each to the group that has least."""
    work = {role: 100 + len(spec.layout.parts[role].devices) * len(spec.layout.parts[role].antennas) for role in roles}
    groups: list[list[str]] = [[] for _ in range(min(count, len(roles)))]
    for role in sorted(roles, key=lambda role: -work[role]):
        min(groups, key=lambda group: sum(map(work.__getitem__, group))).append(role)
    return groups


def bundle_paths(spec: RunSpec, folder: Path, hosts: int | None = None) -> dict[str, Path]:
    """Each role's bundle path. With `hosts`, the platforms' bundles lie in host1, host2, …."""
    paths = {role: folder / role for role in (COORDINATOR, *spec.layout.parts)}
    for number, share in enumerate(shares(spec, spec.layout.platform_names, hosts) if hosts else (), 1):
        paths |= {role: folder / f"host{number}" / role for role in share}
    return paths


def read_manifest(path: Path) -> tuple[str, RunSpec, str]:
    """A bundle's role, run spec and digest, without its channels."""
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
    return role, spec, str(manifest.get("digest", spec.digest))


_last_spec: list[tuple[object, RunSpec]] = []


def _spec_of(data: object, where: Path) -> RunSpec:
    """A host's bundles all hold the same spec. In a city, a copy for each would take gigabytes."""
    if not (_last_spec and _last_spec[0][0] == data):
        _last_spec[:] = [(data, spec_from_data(data, where))]
    return _last_spec[0][1]


def read_bundle(path: Path) -> Bundle:
    role, spec, digest = read_manifest(path)
    return Bundle(path, role, spec, digest, _read_keys(path / KEYS, role) if (path / KEYS).exists() else None)


def _read_knowledge(folder: Path, role: str, spec: RunSpec) -> Knowledge:
    path, part, layout = folder / VIEW, spec.layout.parts[role], spec.layout
    arrays, count = read_npz(path), 0 if spec.draws_channels else spec.settings.motion.frames
    devices: IntArray
    pairs: IntArray
    devices, pairs = (
        np.delete(np.arange(len(layout.device_platform)), part.devices),
        np.delete(np.arange(len(layout.pairs)), part.pairs),
    )
    # Before version 3, a platform among neighbours had no channels beyond them, and a true bound in each frame instead.
    if bounded := bool(spec.digest and layout.neighbours):
        devices, pairs = part.other_devices, part.other_pairs
    expected = {
        "h": (len(part.devices), len(part.antennas)),
        "h_out": (len(devices), len(part.antennas)),
        "g_out": (len(part.pairs), len(pairs)),
    }
    for key, shape in expected.items():
        array = arrays.get(key, np.zeros(0))
        if array.shape != shape or array.dtype != complex or not np.isfinite(array).all():
            raise InputError(f"{path}: {key} is not {role}'s finite {shape} channel array. Copy the bundle again.")
    first = {key: arrays.pop(key) for key in ("h_out", "g_out")}
    bounds = {key: arrays.pop(key, np.full(1, -1.0)) for key in ("far_w", "far_relay_w") if layout.neighbours}
    for bound_w, receivers in zip(bounds.values(), (part.devices, part.pairs), strict=False):
        if bound_w.shape != receivers.shape or bound_w.dtype != float or not (bound_w >= 0).all():
            raise InputError(f"{path}: the bound on far interference is damaged. Copy the bundle again.")
    local = checked_instance(arrays, str(path))
    first |= {"h": local.h, "g": local.g} | (bounds if bounded else {})
    stored, frames = [first, *(unstacked(folder / FRAMES, first, count) if count and spec.bands == 1 else ())], []
    for each in stored:
        h, g = (
            np.zeros((len(layout.device_platform), len(part.antennas)), complex),
            np.zeros((len(part.pairs), len(layout.pairs)), complex),
        )
        h[part.devices], h[devices], g[:, part.pairs], g[:, pairs] = each["h"], each["h_out"], each["g"], each["g_out"]
        frames.append(Sent(h, g))
    if spec.bands > 1:
        like = {key: [each] * spec.bands for key, each in frames[0]._asdict().items()}
        frames = [Sent(**each) for each in unstacked(folder / BANDS, like, 1 + count)]
    worst_w = [np.max([each.get(key, bound_w) for each in stored], axis=0) for key, bound_w in bounds.items()]
    far = ExternalTerms(*worst_w) if worst_w else None
    return Knowledge(part, local, frames, far, far if bounded else None)


def _read_statistics(path: Path, known: Knowledge, spec: RunSpec) -> Statistics:
    h, g = known.frames[0]
    shapes = {"h_rms": h.shape[-2:], "g_rms": g.shape[-2:]}
    if spec.bands > 1:
        shapes["band_mixing"] = spec.bands, spec.bands
    if spec.given_estimates:
        shapes["h_estimate"] = (1 + spec.settings.motion.frames, *h.shape)
    return Statistics(**read_shaped(path, shapes))


def _read_keys(path: Path, role: str) -> Keys:
    try:
        keys = Keys.model_validate(read_json(path, FORMAT_VERSION))
    except ValidationError:  # its text would quote the secret
        raise InputError(f"{path}: the keys are damaged. Copy the bundle again.") from None
    if (COORDINATOR in keys.peers) == (role == COORDINATOR):
        raise InputError(f"{path}: these are not {role}'s keys. Copy the bundle again.")
    return keys
