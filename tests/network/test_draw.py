import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drm_emulator import load
from drm_emulator.config.scenario import Cloud, Devices, Scenario, Uav
from drm_emulator.errors import InputError
from drm_emulator.inputs.source import built_in_names, load_setup
from drm_emulator.network.geometry import distances_m, hexagonal_cells, period_m
from drm_emulator.network.path_loss import bs_loss_db, d2d_loss_db, uav_loss_db
from drm_emulator.network.propagation import PROPAGATION, Propagation


def test_paper_is_the_parameter_table():
    net = load("paper")
    assert net.h.shape == (30, 4 * 6 + 6 * 2)
    assert net.noise_w == pytest.approx(1.2589e-12, rel=1e-4, abs=0)
    assert net.node_power_w == pytest.approx([1.5849] * 4 + [0.15849] * 6, rel=1e-4)
    assert np.bincount(net.device_platform).tolist() == [18, 2, 2, 2, 2, 2, 2]
    assert net.fronthaul_bps.tolist() == [1e8] * 4 + [np.inf] * 6
    assert net.cpu_max_hz.tolist() == [5e10] + [1e9] * 6


def test_the_commented_scenario_shows_the_defaults():
    assert load_setup("paper").scenario.model_dump(exclude={"links"}) == Scenario(name="paper").model_dump(
        exclude={"links"}
    )
    assert load_setup("paper").scenario.link("cc") == Scenario().link("cc")


def test_built_in_scenarios():
    assert {name: len(load(name).h) for name in built_in_names()} == {
        "paper": 30,
        "xr": 30,
        "xr-nr": 36,
        "cells": 42,
        "walk": 30,
        "tiny": 8,
        "blockage": 30,
        "dense": 50,
        "city": 240,
        "race": 30,
        "paper-calibrated": 30,
    }


def test_path_losses_worked_by_hand():
    assert bs_loss_db(np.array([1000, 100]), Cloud()) == pytest.approx([128.1, 90.5])
    # Overhead: free space over 125 m is 88.365 dB and sight is all but certain. At 45°, P(sight) = 0.96769.
    assert uav_loss_db(np.array([0, 125]), 125, Uav(), 5e9) == pytest.approx([94.366, 91.376 + 6.452], abs=2e-3)
    # The breakpoint is at 150.10 m, with 83.934 dB. The mean curve lies 10 dB above it, less 5 dB of antenna gain.
    distances = 150.1038 * np.array([0.1, 1, 10])
    assert d2d_loss_db(distances, Devices(), 5e9) == pytest.approx([88.934 - 22.5, 88.934, 88.934 + 40], abs=2e-3)


def test_a_seed_fixes_the_draw():
    np.testing.assert_array_equal(load(seed=4).h, load(seed=4).h)
    assert not (load(seed=4).h == load(seed=5).h).any()


def test_extra_fading_only_weakens_the_weak_devices():
    plain, faded = load(seed=2), load(seed=2, overrides={"radio.extra_fading_db": 20})
    np.testing.assert_array_equal(faded.h[plain.strong], plain.h[plain.strong])
    np.testing.assert_allclose(faded.h[plain.weak], plain.h[plain.weak] / 10)
    np.testing.assert_array_equal(faded.g, plain.g)


@pytest.mark.parametrize(
    "key", ["cloud.bs_power_dbm", "uav.residual_power_dbm", "cloud.fronthaul_bps", "devices.deadline_s"]
)
def test_a_budget_leaves_the_draw_alone(key):
    plain, changed = load(), load(overrides={key: 11})
    np.testing.assert_array_equal(changed.h, plain.h)
    np.testing.assert_array_equal(changed.g, plain.g)


def test_fading_has_unit_power_and_shadowing_its_spread():
    big = {"devices.count": 400, "uav.count": 0, "cloud.bs_antennas": 128}
    net = load(overrides=big)
    distance = np.linalg.norm(net.extras["device_xy_m"][:, None] - net.extras["node_xy_m"], axis=2)
    excess_db = 10 * np.log10(abs(net.h) ** 2 @ net.antenna_in_node / 128) + bs_loss_db(distance, Cloud())
    assert excess_db.mean() == pytest.approx(0, abs=0.6)
    assert excess_db.std() == pytest.approx(8, abs=0.5)


@settings(max_examples=25)
@given(bs=st.integers(1, 9), uavs=st.integers(0, 4), core=st.integers(1, 5), seed=st.integers(0, 99))
def test_geometry(bs, uavs, core, seed):
    net = load(seed=seed, overrides={"cloud.bs_count": bs, "uav.count": uavs, "devices.count": 2 * (core + uavs)})
    cells, xy, nodes = hexagonal_cells(bs, 500), net.extras["device_xy_m"], net.extras["node_xy_m"]
    assert [cells.beyond_m(point) > 0 for point in xy] == (net.device_platform > 0).tolist()
    assert np.linalg.norm(xy[net.strong] - xy[net.weak], axis=1).max() <= 100
    np.testing.assert_array_equal(nodes[bs:], xy[net.strong[core:]])
    if bs > 1:
        assert np.sort(np.linalg.norm(nodes[:bs, None] - nodes[:bs], axis=2))[:, 1] == pytest.approx(500)
    from_cloud = np.linalg.norm(net.h[:, : 6 * bs], axis=1)
    assert (from_cloud[net.strong[:core]] >= from_cloud[net.weak[:core]]).all()


@pytest.mark.parametrize("cells", [7, 19])
def test_each_cell_has_its_own_devices_and_more_leave_those_as_they_are(cells):
    keys = {"cloud.count": cells, "cloud.bs_count": cells, "cloud.bs_antennas": 2}
    few, more = (load("cells", seed=3, overrides=keys | {"devices.per_cell": count}) for count in (2, 3))
    assert np.bincount(more.device_platform).tolist() == [3] * cells and not len(more.pairs)
    np.testing.assert_array_equal(
        more.node_platform[more.antenna_node[more.h_rms.argmax(axis=1)]], more.device_platform
    )
    np.testing.assert_array_equal(few.h, more.h[np.arange(3 * cells) % 3 < 2])


@pytest.mark.parametrize("cells", [7, 19, 37])
def test_with_wrap_around_every_cell_has_the_neighbours_of_the_middle_one(cells):
    centres_m, period = hexagonal_cells(cells, 500).centres_m, period_m(Cloud(bs_count=cells, wrap_around=True))
    far_away_m = centres_m + 5 * np.array([period.real, period.imag])
    apart_m = np.sort(distances_m(far_away_m, centres_m, period), axis=1)
    np.testing.assert_allclose(apart_m, np.tile(np.sort(np.hypot(*centres_m.T)), (cells, 1)), atol=1e-6)


def test_devices_lie_evenly_over_the_cells():
    cells = hexagonal_cells(7, 200)
    points_m = cells.anywhere(np.random.default_rng(0), 4000)
    assert max(map(cells.beyond_m, points_m)) <= 0
    within_the_circle = distances_m(points_m, cells.centres_m).min(axis=1) < 100
    assert within_the_circle.mean() == pytest.approx(np.pi / 12**0.5, abs=0.015)


def test_moving_gains_wrap_around_too():
    net = load("cells", overrides={"cloud.shadowing_db": 0})
    nodes_m = np.column_stack([net.node_xy_m, np.zeros(7)])
    loss_db = Propagation.of(net.extras[PROPAGATION]).node_loss_db(net.device_xy_m, nodes_m, net.is_bs)
    np.testing.assert_allclose(10 ** (-loss_db / 20), net.h_rms[:, ::8])
    assert loss_db.max() <= bs_loss_db(np.array(200 * (7 / 3) ** 0.5), Cloud())


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"cloud.bs_count": 8}, "Make cloud.bs_count 7, 19"),
        ({"uav.count": 1}, "set uav.count = 0"),
        ({"devices.count": 14}, "Set that, and not devices.count"),
        ({"cloud.bs_clearance_m": 200}, "lower cloud.bs_clearance_m"),
    ],
)
def test_cells_that_cannot_be_drawn_are_refused_with_the_fix(keys, words):
    with pytest.raises(InputError, match=words):
        load("cells", overrides=keys)
