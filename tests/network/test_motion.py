from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

from drm_emulator import InputError, evaluate, load, open_run, run
from drm_emulator.config.settings import Motion, Settings
from drm_emulator.network.knowledge import view_of
from drm_emulator.network.motion import correlation, later_networks
from drm_emulator.physics.evaluation import log_rate
from drm_emulator.records.bundle import read_bundle
from drm_emulator.solvers.common.coverage import unadapted_log_rate
from tests.networks import TINY, assert_same
from tests.processes import drm


def moving(**motion):
    return Settings(motion=Motion(**motion))


@pytest.mark.parametrize("speed", [0, 0.1, 1.4, 30, 500])
def test_the_correlation_is_jakes(speed):
    expected = j0(2 * np.pi * speed * 5e9 / 299_792_458 * 0.01)
    assert correlation(Motion(speed_m_per_s=speed), 5e9) == pytest.approx(expected, abs=1e-12)


def test_the_fading_keeps_its_power_and_has_that_correlation():
    frames = later_networks(TINY, moving(frames=1500))
    for key in ("h", "g"):
        fading = np.array([getattr(net, key) / TINY.extras[f"{key}_rms"] for net in frames])
        assert np.mean(abs(fading) ** 2) == pytest.approx(1, abs=0.04)
        assert np.mean(fading[1:] * fading[:-1].conj()).real == pytest.approx(correlation(Motion(), 5e9), abs=0.04)


def test_standing_still_changes_nothing():
    np.testing.assert_array_equal(later_networks(TINY, moving(frames=2, speed_m_per_s=0))[-1].h, TINY.h)


def test_channels_without_a_large_scale_part_keep_each_nodes_power():
    frames = later_networks(replace(TINY, extras={}), moving(frames=1500))
    power = np.mean([abs(net.h) ** 2 for net in frames], axis=0) @ TINY.antenna_in_node
    np.testing.assert_allclose(power, abs(TINY.h) ** 2 @ TINY.antenna_in_node, rtol=0.15)


@pytest.mark.parametrize(
    ("protocol", "solver"), [("crm", "fast"), ("drm", "fast"), ("drm-priced", "fast"), ("drm", "scs")]
)
def test_each_frames_allocation_holds_on_that_frames_channels(protocol, solver):
    result = run("tiny", protocol, solver=solver, nu=0.6, overrides={"motion.frames": 3, "motion.rounds_per_frame": 2})
    assert_same(result.allocation, run("tiny", protocol, solver=solver, nu=0.6).allocation)
    for net, frame in zip(later_networks(TINY, moving(frames=3)), result.frames, strict=True):
        achieved = evaluate(net, frame.allocation)
        assert not achieved.violations
        assert achieved.log_rate == pytest.approx(log_rate(frame.allocation.rate_bps))
        assert achieved.late_devices == frame.late_devices
        assert achieved.log_rate > evaluate(net, result.allocation).log_rate
        assert protocol == "crm" or frame.rounds <= 2 + 5


def test_the_round_that_takes_up_a_frame_re_aims_the_beams():
    once = {"motion.frames": 1, "motion.rounds_per_frame": 1}
    result = run("tiny", "drm-priced", nu=0.6, overrides=once)
    (moved,), (move,) = later_networks(TINY, moving(frames=1)), [e for e in result.history if e.stage == "move"]
    assert move.delivered > unadapted_log_rate(moved, result.allocation) + 1


def test_a_frame_starts_from_the_last_answer():
    result = run("tiny", "crm", overrides={"motion.frames": 2, "motion.speed_m_per_s": 0, "algorithm.max_rounds": 1})
    rates = [result.log_rate, *(log_rate(frame.allocation.rate_bps) for frame in result.frames)]
    assert rates == sorted(rates)


def test_a_bundle_holds_its_own_later_channels_only(cli, tmp_path):
    assert cli("split", "tiny", "--frames=2", "--out", tmp_path)[0] == 0
    assert not list((tmp_path / "coordinator").glob("*.npz"))
    stored = np.concatenate([array.ravel() for array in np.load(tmp_path / "ec1/frames.npz").values()])
    for net, view in zip(
        later_networks(TINY, moving(frames=2)), map(read_bundle(tmp_path / "ec1").knowledge().at, (1, 2)), strict=True
    ):
        np.testing.assert_array_equal(view.h_out, view_of(net, "ec1").h_out)
        assert not np.isin(net.h[:, net.node_platform[net.antenna_node] != 1], stored).any()


def test_processes_follow_the_frames_through_a_crash_and_report_each(tmp_path):
    in_memory = run("tiny", "drm-priced", overrides={"motion.frames": 3})
    crash = [f"--set=links.ec1.crash_at_round={in_memory.rounds - 7}", "--set=links.ec1.restart_after_s=0"]
    done = drm("run", "tiny", "--frames=3", "--protocol=drm-priced", "--out", tmp_path, *crash)
    assert done.returncode == 0, done.stderr
    assert "rejoins" in done.stderr
    assert "adapting" in done.stdout and "time per" in done.stdout
    frames = open_run(tmp_path).summary["results"]["drm-priced"]["frames"]
    assert [frame["log_rate"] for frame in frames] == [log_rate(each.allocation.rate_bps) for each in in_memory.frames]
    assert all(frame["unadapted_log_rate"] < frame["log_rate"] for frame in frames)
    assert drm("replay", tmp_path).returncode == 0


def test_too_many_frames_are_refused_before_any_is_drawn():
    with pytest.raises(InputError, match=r"motion\.frames is 10000; the limit"):
        load("dense", overrides={"motion.frames": 10_000})


@pytest.mark.parametrize("frame_s", [0.001, 0.005, 0.01])
def test_live_fading_follows_jakes_at_every_lag_whatever_the_frame_length(frame_s):
    net = load("paper")
    frames = round(0.08 / frame_s)
    paths = [
        later_networks(net, Settings(seed=seed, motion=Motion(live=True, frames=frames, frame_s=frame_s)))
        for seed in range(3)
    ]
    fading = np.array([[each.h / net.extras["h_rms"] for each in (net, *path)] for path in paths])
    for lag_s in (0, 0.01, 0.02, 0.03, 0.05):
        lag = round(lag_s / frame_s)
        found = np.mean(fading[:, lag:] * fading[:, : frames + 1 - lag].conj())
        assert found == pytest.approx(j0(2 * np.pi * 1.4 * 5e9 / 299_792_458 * lag_s), abs=0.05)


def test_the_frame_length_only_says_when_a_live_channel_is_looked_at():
    fine, coarse = (later_networks(TINY, moving(live=True, frames=count, frame_s=0.02 / count)) for count in (20, 2))
    np.testing.assert_allclose(fine[9].h, coarse[0].h, rtol=1e-9)
