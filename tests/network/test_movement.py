"""Devices that walk and UAVs that fly."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j0

import drm_emulator as drm
from drm_emulator.config.scenario import Cloud, Uav
from drm_emulator.inputs.source import load_setup
from drm_emulator.network.motion import later_networks
from drm_emulator.network.path_loss import bs_loss_db, uav_loss_db
from drm_emulator.solvers.plan import SearchPlan
from drm_emulator.spec.run_spec import RunSpec
from tests.networks import assert_same

NODES = "kind,x_m,y_m,antennas\nbs,0,0,16\nuav,200,0,16\n"
NO_SHADOWING = {"cloud.shadowing_db": 0, "uav.shadowing_db": 0}


def site(folder, rows, nodes=NODES, devices=None):
    """`rows` are (time, id, x, y)."""
    tables = {"nodes": nodes, "devices": devices}
    tables["tracks"] = rows and "time_s,id,x_m,y_m\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text or "")
    (folder / "s.toml").write_text("".join(f'tables.{name} = "{name}.csv"\n' for name in tables if tables[name]))
    return folder / "s.toml"


def gains_db(source, keys):
    """(frames, devices, nodes), as a mean over each node's antennas."""
    setup = load_setup(source, keys)
    net = setup.instance
    h = np.array([each.h for each in later_networks(net, setup.settings)])
    return 10 * np.log10(abs(h) ** 2 @ net.antenna_in_node / net.antenna_in_node.sum(axis=0))


@pytest.mark.parametrize("live", [True, False])
def test_the_mean_channel_follows_the_path_loss_along_a_track(tmp_path, live):
    path = site(tmp_path, [(0, 0, 30, 0), (20, 0, 630, 0)])
    found_db = gains_db(path, NO_SHADOWING | {"motion.frames": 2000, "motion.live": live})[:, 0]
    x_m = 30 + 0.3 * np.arange(1, 2001)
    loss_db = np.column_stack([bs_loss_db(x_m, Cloud()), uav_loss_db(abs(x_m - 200), 125, Uav(), 5e9)])
    assert abs((found_db + loss_db).reshape(20, 100, 2).mean(axis=1)).max() < 1


def test_shadowing_keeps_its_spread_and_loses_its_correlation_as_stated(tmp_path):
    rows = [(time_s, device, 5e4 + device, 10 * time_s) for time_s in (0, 20) for device in range(200)]
    path = site(tmp_path, rows, "kind,x_m,y_m,antennas\n" + "bs,0,0,64\n" * 4)
    keys = {"motion.frames": 20, "motion.frame_s": 1, "radio.shadowing_distance_m": 40}
    shadowing_db = gains_db(path, keys).reshape(20, -1) + bs_loss_db(np.array(5e4), Cloud())
    first_db = 20 * np.log10(drm.load(path).h_rms[:, ::64]).ravel() + bs_loss_db(np.array(5e4), Cloud())
    assert shadowing_db.std(axis=1) == pytest.approx(np.full(20, 8), abs=0.8)
    for start_db, later_db in ((first_db, shadowing_db), (shadowing_db[9], shadowing_db[10:])):
        found = [np.corrcoef(start_db, each)[0, 1] for each in later_db[:10]]
        assert found == pytest.approx(np.exp(-10 * np.arange(1, 11) / 40), abs=0.1)


def test_each_devices_doppler_follows_its_own_speed(tmp_path):
    path = site(tmp_path, [(t, device, 5000, speed * t) for t in (0, 9) for device, speed in enumerate((0, 3, 12))])
    keys = NO_SHADOWING | {"motion.frames": 2000, "motion.frame_s": 0.001, "motion.live": True}
    setup = load_setup(path, keys | {"motion.speed_m_per_s": 0})
    h = np.array([each.h / setup.instance.h_rms for each in later_networks(setup.instance, setup.settings)])
    found = (h[1:] * h[:-1].conj()).real.mean(axis=(0, 2)) / (abs(h) ** 2).mean(axis=(0, 2))
    assert found == pytest.approx(j0(2 * np.pi * np.array([0, 3, 12]) * 0.001 / 0.06), abs=0.02)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(["crm", "drm-priced"]), st.sampled_from([0, 1.4]))
def test_a_track_at_rest_gives_the_result_of_no_track(tmp_path_factory, seed, live, protocol, speed):
    xy_m, folder = (
        np.random.default_rng(seed).uniform(-200, 300, (4, 2)).round(1).tolist(),
        tmp_path_factory.mktemp("s"),
    )
    devices = "x_m,y_m\n" + "".join(f"{x},{y}\n" for x, y in xy_m)
    keys = {"motion.frames": 4, "motion.live": live, "motion.speed_m_per_s": speed, "seed": seed, "algorithm.nu": 0.8}
    rows = [(time_s, device, *xy) for time_s in (0, 1) for device, xy in enumerate(xy_m)]
    plain = drm.run(site(folder, None, devices=devices), protocol, overrides=keys)
    for table in (devices, None):
        assert_same(
            drm.run(site(folder, rows, devices=table), protocol, overrides=keys).frames[-1].allocation,
            plain.frames[-1].allocation,
        )
    # One that only starts after a while has the same channels until then.
    keys |= {"motion.frames": 30, "motion.live": True}
    still_db = gains_db(site(folder, None, devices=devices), keys)
    rows = [(0.2 * time_s, *rest) for time_s, *rest in rows[:5]] + [(1, 0, xy_m[0][0] + 20, xy_m[0][1]), *rows[5:]]
    moved_db = gains_db(site(folder, rows), keys)
    np.testing.assert_allclose(moved_db[:20], still_db[:20], atol=1e-6)
    assert abs(moved_db[-1, 0] - still_db[-1, 0]).max() > 1e-3


WALK = {"motion.frames": 40, "motion.frame_s": 1, "motion.walk": True, "motion.walk_range_m": 30, "algorithm.nu": 1}


def test_pairs_walk_together_at_their_speed_and_within_their_range():
    net, positions = drm.load("tiny"), drm.run("tiny", overrides=WALK).positions
    moved_m = positions.device_xy_m - net.device_xy_m
    np.testing.assert_allclose(moved_m[:, net.strong], moved_m[:, net.weak], atol=1e-9)
    assert np.median(np.linalg.norm(np.diff(moved_m, axis=0), axis=2)) == pytest.approx(1.4)
    assert 15 < np.linalg.norm(moved_m, axis=2).max() <= 30 and (positions.node_xy_m == net.node_xy_m).all()
    assert drm.run("tiny", overrides={"motion.frames": 1}).positions is None


@pytest.mark.parametrize("protocol", ["drm-priced", "crm", "crm-remote"])
@pytest.mark.parametrize("live", [True, False])
def test_a_uav_flies_to_its_devices_within_its_limits(protocol, live):
    start = {"uav.xy_m": (drm.load("tiny").node_xy_m[-2:] + 150).tolist(), "flight.max_speed_m_per_s": 20}
    keys = WALK | start | {"motion.frames": 20, "motion.live": live, "flight.min_altitude_m": 100}
    hover, follow, optimise = (
        drm.run("tiny", protocol, overrides=keys | {"flight.policy": name}) for name in ("hover", "follow", "optimise")
    )
    for result, lowest_m in ((follow, 125), (optimise, 100)):
        path_m, devices_m = result.positions.flight_m, result.positions.device_xy_m[-1, -4:].reshape(2, 2, 2)
        assert np.linalg.norm(np.diff(path_m, axis=0), axis=2).max() == pytest.approx(20)
        assert path_m[:, :, 2].min() == pytest.approx(lowest_m)
        assert np.linalg.norm(path_m[-1, :, :2] - devices_m.mean(axis=1), axis=1).max() < 80
        rates = [np.mean([each.allocation.rate_bps[-4:] for each in run.frames[-8:]]) for run in (result, hover)]
        assert rates[0] > 1.05 * rates[1]


@pytest.mark.parametrize(("live", "protocols"), [(True, ["crm-remote", "drm-priced"]), (False, ["crm", "drm-priced"])])
def test_movement_gives_the_same_as_processes_and_replays(cli, tmp_path, live, protocols):
    keys = WALK | {"motion.frames": 45 if live else 4, "motion.frame_s": 0.005 if live else 1, "motion.live": live}
    keys |= {"flight.policy": "optimise", "csi.predict": True, "csi.pilot_power_dbm": 20, "radio.bands": 2}
    stored = drm.run_processes("tiny", protocols, out=tmp_path / "run", overrides=keys)
    for protocol in protocols:
        local = drm.run("tiny", protocol, overrides=keys)
        assert_same(local.frames[-1].allocation, stored.allocation(protocol, keys["motion.frames"]))
        flight_m = np.load(stored.path / protocol / "positions.npz")["flight_m"]
        assert (flight_m == local.positions.flight_m).all() and (flight_m[-1] != flight_m[0]).any()
    assert cli("replay", stored.path)[0] == cli("report", stored.path, "--figures", "pdf")[0] == 0
    assert list(stored.path.rglob("paths.pdf"))


def test_clusters_and_estimates_keep_up_with_a_walk_between_cells(tmp_path):
    path = site(tmp_path, [(0, 0, 30, 20), (20, 0, 970, 20)], "kind,x_m,y_m\nbs,0,0\nbs,1000,0\n")
    keys = NO_SHADOWING | {"motion.frames": 200, "motion.frame_s": 0.1, "motion.live": True, "csi.error_db": -20}
    for scheduler in ("none", "proportional-fair"):
        result = drm.run(path, overrides=keys | {"mac.scheduler": scheduler})
        assert result.frames[-1].allocation.q[0, 6:].any()
        assert result.timeline.rate_bps[-10:].mean() > 0.7 * result.timeline.rate_bps[1:11].mean()


def test_a_platform_that_a_device_walks_up_to_is_its_neighbour_and_takes_it_over(tmp_path):
    nodes = "kind,x_m,y_m\nbs,0,0\nuav,600,0\nuav,3000,0\n"
    path = site(tmp_path, [(0, 0, 20, 0), (100, 0, 3000, 0)], nodes)
    keys = {"motion.frames": 10, "motion.frame_s": 10, "exchange.neighbours": 1, "uav.shadowing_db": 0}
    assert RunSpec.of(load_setup(path, keys), SearchPlan()).layout.neighbours.of_devices.tolist() == [[2]]
    assert drm.run(path, overrides=keys).handovers.target.tolist() == ["ec2"]


def test_fixed_channels_cannot_move():
    net = drm.load("tiny")
    with pytest.raises(drm.InputError, match=r"motion\.walk needs a network that .* drawn from positions"):
        drm.run(drm.Instance(**net.arrays()), overrides=WALK)
    assert drm.run(net, overrides=WALK | {"motion.frames": 1}).positions


def test_climbing_changes_shadowing_as_any_other_move_does(tmp_path):
    devices = "x_m,y_m\n" + "".join(f"{5e4 + device},0\n" for device in range(100))
    path = site(tmp_path, [(0, "ec1", 0, 0)], "kind,x_m,y_m,antennas\nbs,0,0,1\nuav,0,0,64\n", devices)
    (tmp_path / "tracks.csv").write_text("time_s,id,x_m,y_m,z_m\n0,ec1,0,0,60\n20,ec1,0,0,260\n")
    keys = {"motion.frames": 20, "motion.frame_s": 1, "radio.shadowing_distance_m": 40, "uav.shadowing_db": 8}
    found_db = gains_db(path, keys)[:, :, 1]
    assert np.corrcoef(found_db[0], found_db[1])[0, 1] > 0.6 > 0.3 > np.corrcoef(found_db[0], found_db[-1])[0, 1]
