"""What is said of an input leads to one that works."""

import re
from dataclasses import replace

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.inputs.source import built_in_names, load_setup


def test_the_advice_for_too_many_devices_can_be_followed():
    with pytest.raises(drm.InputError, match=r"Raise cloud\.count to 2") as refusal:
        load_setup("paper", {"devices.count": 660})
    assert "--protocol" not in str(refusal.value)
    with pytest.raises(drm.InputError, match="fits with --protocol drm-priced"):
        load_setup("paper", keys := {"devices.count": 660, "cloud.count": 2})
    assert len(load_setup("paper", keys | {"algorithm.protocols": ["drm-priced"]}).instance.h) == 660


@pytest.mark.parametrize("head", ["t,vehicle_id,x_m,y_m", "Time (s),name,east,north"])
def test_a_track_is_not_read_as_devices(tmp_path, head):
    rows = [f"{time},{who},{time * 2 + x},5" for time in range(4) for who, x in (("anna", 0), ("ben", 40))]
    (tmp_path / "d.csv").write_text("\n".join([head, *rows]))
    with pytest.raises(drm.InputError, match=r"d\.csv: this is a track.*tables\.tracks"):
        drm.load("paper", overrides={"tables.devices": str(tmp_path / "d.csv")})


@pytest.mark.parametrize("word", ["n/a", "None", "NaN"])
def test_a_word_for_no_value_says_that_the_default_is_taken(tmp_path, word):
    (tmp_path / "d.csv").write_text(f"deadline_s,role\n0.2,\n{word},\n")
    (tmp_path / "s.toml").write_text('tables.devices = "d.csv"\nuav.count = 0')
    setup = load_setup(tmp_path / "s.toml")
    assert setup.instance.deadline_s.tolist() == [0.2, 0.05]
    assert any(re.search(f"line 3: deadline_s is '{word}'.*inf", each) for each in setup.warnings)


@pytest.mark.parametrize(("key", "way"), [("node_xy_m", "uav.xy_m"), ("device_xy_m", "tables.devices")])
def test_edited_positions_bring_a_warning_unless_the_channels_were_edited_too(tmp_path, key, way):
    net = drm.load("tiny")
    edited = replace(net, extras=net.extras | {key: net.extras[key] + 50})
    said = []
    for number, each in enumerate((net, edited, replace(edited, h=2 * net.h))):
        drm.save(each, tmp_path / f"{number}.npz")
        said.append(" ".join(load_setup(tmp_path / f"{number}.npz").warnings))
    assert said[0] == said[2] == "" and key in said[1] and way in said[1]


def test_placing_the_uavs_changes_their_channels_alone():
    net = drm.load("tiny")
    same, moved = (drm.load("tiny", overrides={"uav.xy_m": (net.node_xy_m[2:] + by).tolist()}) for by in (0, 200))
    np.testing.assert_array_equal(same.h, net.h)
    np.testing.assert_array_equal(moved.h[:, :4], net.h[:, :4])
    np.testing.assert_allclose(moved.h / moved.h_rms, net.h / net.h_rms)
    assert (moved.h_rms[4:6, 4] < net.h_rms[4:6, 4]).all()


@pytest.mark.parametrize("name", built_in_names())
def test_a_built_in_scenario_does_not_warn_of_its_own_values(name):
    setup = load_setup(name)
    assert not setup.warnings and not setup.default_limits
