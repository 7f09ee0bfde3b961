"""Live runs on several bands."""

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.config.settings import Settings
from drm_emulator.network.motion import later_networks
from drm_emulator.records.run_reader import RunReader
from tests.networks import by_hand

AT_REST = {"motion.live": True, "motion.frames": 30, "motion.speed_m_per_s": 0}
FOLLOWED = {"mac.crm_schedules": "central"}
SMALL = {"devices.count": 6, "uav.count": 1, "cloud.bs_count": 2, "cloud.bs_antennas": 4, "motion.frames": 160}


def test_drawn_bands_keep_frame_0_and_have_their_delay_spreads_correlation():
    net = drm.load(overrides={"radio.bands": 4, "radio.delay_spread_s": 5e-8})
    np.testing.assert_array_equal(net.h, drm.load().h)
    later = later_networks(net, Settings(motion={"live": True, "frames": 3, "frame_s": 1}))[-1]
    expected = 1 / (1 + 2j * np.pi * 2.5e6 * np.arange(4) * 5e-8)
    for each in (net, later):
        fading = each.band_channels[0] / net.h_rms
        assert (fading * fading[0].conj()).mean(axis=(1, 2)) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("protocol", ["crm", "crm-remote", "drm-priced"])
def test_unrelated_bands_at_rest_get_what_each_would_by_itself(protocol):
    net = drm.load("tiny", seed=7, overrides={"radio.bands": 3, "radio.delay_spread_s": 1e-4})
    alone = [drm.run(net.in_bands(h, g), protocol, nu=0.8) for h, g in zip(*net.band_channels, strict=True)]
    together = drm.run(net, protocol, nu=0.8, overrides=AT_REST)
    assert together.live_log_rate > np.log(np.mean([x.allocation.rate_bps for x in alone], axis=0) * 0.9e-6).sum()
    last = together.frames[-1].allocation
    assert last.q.shape == (3, 8, 8) and not drm.evaluate(net, last).violations
    assert ((abs(last.q) ** 2).sum(axis=(0, 1)) @ net.antenna_in_node <= net.node_power_w).all()


def test_a_nodes_whole_power_goes_to_the_band_that_has_a_channel():
    net = by_hand([[1], [0]], [[0]], deadline_s=[np.inf] * 2)
    net.extras["h_bands"] = np.array([[[[1], [0]], [[0], [0]]]], complex)
    result = drm.run(net, scheme="sdma", overrides=AT_REST | {"mac.scheduler": "round-robin"})
    assert result.timeline.rate_bps[-1, 0] == pytest.approx(0.5e6 * np.log2(1 + 2), rel=1e-3)


@pytest.mark.parametrize("scheduler", ["none", "proportional-fair"])
def test_platforms_keep_out_of_each_others_way_in_frequency(scheduler):
    """Each hears the other as well as its own, and has a slightly better band."""
    h = 30 * np.array([[[1.1, 1], [1, 0.9]], [[0.9, 1], [1, 1.1]]], complex)
    own = {"node_platform": [0, 1], "device_platform": [0, 1], "pairs": np.zeros((0, 2), int), "relay_power_w": []}
    own |= {"cpu_max_hz": [1e9] * 2, "cpu_coeff": [0.0] * 2, "cpu_exponent": [3.0] * 2, "deadline_s": [np.inf] * 2}
    net = by_hand(h[0], np.zeros((0, 0)), **own)
    net.extras["h_bands"] = h[None]
    keys = AT_REST | {"mac.scheduler": scheduler, "motion.frames": 60}
    power_w = (abs(drm.run(net, "drm-priced", scheme="sdma", overrides=keys).frames[-1].allocation.q) ** 2).sum(axis=2)
    assert min(power_w[0, 0], power_w[1, 1]) > 4 * max(power_w[0, 1], power_w[1, 0])


def test_crm_remote_pays_for_every_band():
    one, four = (
        drm.run("xr-nr", "crm-remote", overrides=SMALL | FOLLOWED | {"radio.bands": bands, "motion.frames": 40}).grounds
        for bands in (1, 4)
    )
    band_bytes = 6 * 8 * 20 / 8  # the cloud's channels, at 10 bits each for size and phase
    assert four.bytes[four.sender == "cc"].mean() > one.bytes[one.sender == "cc"].mean() + 3 * band_bytes


def test_xr_nr_runs_as_processes_with_the_packets_of_a_run_in_memory_and_replays(cli, tmp_path):
    stored = drm.run_processes("xr-nr", ["crm-remote", "drm-priced"], out=tmp_path / "run", overrides=SMALL | FOLLOWED)
    for protocol in stored.results:
        local = drm.run("xr-nr", protocol, overrides=SMALL | FOLLOWED)
        packets = RunReader(stored.path).packets(protocol)
        np.testing.assert_array_equal(packets, local.packets)
        np.testing.assert_array_equal(stored.allocation(protocol, 91).q, local.frames[90].allocation.q)
        assert local.on_time_share > 0.5 and local.needed_bytes == stored.results[protocol]["needed_bytes"]
    for command in ("replay", "export", "report"):
        assert cli(command, stored.path)[0] == 0


@pytest.fixture
def site(tmp_path):
    def scenario(h, axes, more=""):
        np.save(tmp_path / "h.npy", h)
        channels = f'channels = {{ file = "h.npy", axes = {axes}, conjugated = true{more} }}'
        (tmp_path / "s.toml").write_text(f"uav.count = 0\ncloud = {{ bs_count = 1, bs_antennas = 4 }}\n{channels}")
        return tmp_path / "s.toml"

    return scenario


def wideband(subcarriers, frames=()):
    rng, shape = np.random.default_rng(0), (*frames, 4, 4, 2)
    taps = 1e-5 * (rng.normal(size=shape) + 1j * rng.normal(size=shape))
    return taps @ np.exp(-2j * np.pi * np.outer([0, 2], np.arange(subcarriers) / subcarriers))


def test_many_subcarriers_are_grouped_around_their_middle_ones(cli, site):
    path = site(h := wideband(300), ["device", "antenna", "band"])
    assert drm.load(path).bands == 16
    np.testing.assert_allclose(drm.load(path, overrides={"radio.bands": 20}).band_channels[0][3], h[:, :, 52])
    assert "Raise radio.bands" in cli("check", path, "--set=radio.bands=2")[1]
    assert "Raise" not in (said := cli("check", path)[1]) and "For a wideband answer, set motion.live" in said
    with pytest.raises(drm.InputError, match=r"radio\.bands is 5, but the band axis of .* has 3"):
        drm.load(site(wideband(3), ["device", "antenna", "band"]), overrides={"radio.bands": 5})


def test_one_picked_subcarrier_says_how_to_get_a_wideband_answer(cli, site):
    path = site(wideband(64), ["device", "antenna", "subcarrier"], ", pick = { subcarrier = 3 }")
    assert 'name the axis "band", and set motion.live' in cli("check", path)[1]


def test_a_files_frames_bands_and_estimates_reach_the_processes(site, tmp_path):
    path = site(h := wideband(3, [9]), ["time", "device", "antenna", "band"], ', estimate_file = "h.npy"')
    keys = {"motion.live": True, "motion.frames": 8}
    stored = drm.run_processes(path, "drm", out=tmp_path / "run", overrides=keys)
    np.testing.assert_array_equal(np.load(stored.path / "frames.npz")["h"], h[1:].transpose(0, 3, 1, 2))
    assert stored.results["drm"]["live_log_rate"] == drm.run(path, overrides=keys).live_log_rate
    assert len(drm.run(path, overrides={"motion.frames": 2}).frames) == 2
