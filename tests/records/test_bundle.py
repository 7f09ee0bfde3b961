from dataclasses import replace

import numpy as np
import pytest

from drm_emulator import save
from drm_emulator.records.bundle import read_bundle
from tests.networks import TINY


def stored(bundle):
    """Every byte of a bundle, but for the digests by which the coordinator knows the network."""
    manifest, spec = (bundle / "bundle.json").read_text(), read_bundle(bundle).spec
    for digest in (spec.digest, spec.network_digest, *spec.role_digests.values()):
        manifest = manifest.replace(digest, "")
    arrays = dict(np.load(bundle / "view.npz")) if (bundle / "view.npz").exists() else {}
    assert {path.name for path in bundle.iterdir()} <= {"bundle.json", "view.npz"}
    return manifest, {k: v.tobytes() for k, v in arrays.items()}


@pytest.mark.parametrize(("role", "platform"), [("cc", 0), ("ec1", 1), ("ec2", 2), ("coordinator", None)])
def test_a_bundle_does_not_depend_on_any_other_platforms_channels(role, platform, tmp_path, cli):
    foreign_antenna = TINY.node_platform[TINY.antenna_node] != platform
    foreign_relay = TINY.device_platform[TINY.strong] != platform
    altered = replace(
        TINY, h=TINY.h * np.where(foreign_antenna, 2j, 1), g=TINY.g * np.where(foreign_relay, 2j, 1)[:, None]
    )
    for name, net in (("a", TINY), ("b", altered)):
        (tmp_path / name).mkdir()
        save(net, tmp_path / name / "net.npz")
        assert cli("split", tmp_path / name / "net.npz", "--no-keys", "--out", tmp_path / name / "out")[0] == 0
    assert stored(tmp_path / "a/out" / role) == stored(tmp_path / "b/out" / role)
    assert stored(tmp_path / "a/out/central") != stored(tmp_path / "b/out/central")


@pytest.mark.parametrize("file", ["bundle.json", "view.npz", "keys.json"])
def test_a_damaged_bundle_is_named(file, crew, cli):
    crew.split()
    path = crew.bundles / "ec1" / file
    path.write_bytes(path.read_bytes()[:90])
    status, _, errors = cli("agent", path.parent, "--coordinator", crew.address)
    assert status == 2
    assert str(path) in errors


def test_the_wrong_command_for_a_bundle_says_the_right_one(crew, cli):
    crew.split()
    status, _, errors = cli("agent", crew.bundles / "central", "--coordinator", crew.address)
    assert status == 2
    assert "drm central" in errors
