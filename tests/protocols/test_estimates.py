"""Estimates, predictions, and rates that are chosen before their frame."""

from dataclasses import replace

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.config.settings import Settings
from drm_emulator.kernel.compiled import Compiled
from drm_emulator.network import prediction
from drm_emulator.network.motion import later_networks
from tests.networks import TINY, assert_same, assert_sound

LIVE = {"motion.live": True, "motion.frames": 60, "motion.frame_s": 0.001, "links.default.delay_s": 0.002}
KNOWING = LIVE | {"csi.error_db": -25, "csi.predict": True, "algorithm.nu": 0.8}


def views_of(source, protocol, keys):
    views = []

    def matched_filter(view):
        views.append(view)
        return drm.Decision(view.within_budgets(view.network.h * view.may_use))

    drm.run(source, protocol, scheme="sdma", solver=matched_filter, overrides=keys)
    return views


def test_the_error_has_the_stated_share_of_each_channels_mean_power():
    net, seen = drm.load("paper"), views_of("paper", "crm", {"csi.error_db": -10})[0].network
    assert (abs((seen.h - net.h) / net.h_rms) ** 2).mean() == pytest.approx(0.1, rel=0.1)
    assert seen.h_error == pytest.approx(0.1 * net.h_rms**2, rel=1e-9, abs=0)


def test_pilots_leave_the_error_that_the_solver_is_told():
    keys = {"csi.pilot_power_dbm": 0, "csi.pilot_symbols": 4}
    net, seen = drm.load("paper"), views_of("paper", "crm", keys)[0].network
    assert seen.h_error == pytest.approx(1 / (net.h_rms**-2 + 4e-3 / net.noise_w), rel=1e-9, abs=0)
    assert (abs(seen.h - net.h) ** 2 / seen.h_error).mean() == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("neighbours", [None, 1])
def test_crm_and_drm_get_the_same_estimates(neighbours):
    keys, net = {"csi.error_db": -10, "exchange.neighbours": neighbours}, drm.load("paper")
    whole = views_of("paper", "crm", keys)[0].network
    for platform, view in enumerate(views_of("paper", "drm", keys)[:7]):
        own = net.node_platform[net.antenna_node] == platform
        np.testing.assert_array_equal(view.network.h, whole.h[view.devices][:, own])
        np.testing.assert_array_equal(view.h_out, whole.h[view.other_devices][:, own])
    assert (abs((whole.h - net.h) / net.h_rms) ** 2).mean() == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("solver", ["fast", "wmmse"])
@pytest.mark.parametrize("protocol", ["crm", "crm-remote", "drm", "drm-priced"])
def test_results_hold_on_the_truth_and_allowing_for_the_error_pays(protocol, solver):
    robust, naive = (
        drm.run("paper", protocol, solver=solver, nu=1, overrides={"csi.error_db": -10, "csi.robust": each})
        for each in (True, False)
    )
    assert_sound(drm.load("paper"), robust, robust.late_devices)
    assert robust.log_rate > naive.log_rate + 1


@pytest.mark.parametrize("spread", [0.05, 0.3])
def test_a_predictor_learns_the_doppler_spread_and_knows_its_own_error(spread):
    rng, ones = np.random.default_rng(0), np.ones(400)
    turns = spread * np.cos(rng.uniform(0, np.pi, (64, 400)))
    phases = np.arange(3, -48, -1)[:, None, None] * turns + rng.uniform(0, 2 * np.pi, turns.shape)
    coming, _, _, *past = np.exp(1j * phases).sum(axis=1) / 8
    past = past + 0.05 * (rng.standard_normal((48, 400)) + 1j * rng.standard_normal((48, 400)))
    dynamics = prediction.learnt(past, ones, 0.005 * ones)
    sizes = {
        "channels": 400,
        "first_relay": 400,
        "receivers": 400,
        "history": 48,
        "rows": 48,
        "offset": 0,
        "filters": 1,
    }
    predictor = Compiled("Predictor", **sizes, receiver=range(400), estimates=past[::-1].copy())
    predictor.power[:], predictor.noise[:] = 1, 0.005
    predictor.mode_power[:], predictor.modes[:] = prediction.modes_of(*dynamics[:2], 48)
    predictor.target[:] = prediction.target_of(*dynamics[:2], 48, 3)
    predictor.fit(0, 48, dynamics.floor)
    predictor.predict(0, 47, False, False)
    expected, variance = predictor.predicted, predictor.error
    error = (abs(expected - coming) ** 2).mean()
    assert dynamics.spread == pytest.approx(spread, rel=0.2)
    assert error == pytest.approx(variance.mean(), rel=0.4) and error < (abs(past[0] - coming) ** 2).mean() / 2


def test_prediction_helps_crm_remote_and_a_users_solver_too():
    for solver in ("fast", "joint-rzf"):
        ahead, stale = (
            drm.run("tiny", "crm-remote", solver=solver, overrides=KNOWING | {"csi.predict": each}).live_log_rate
            for each in (True, False)
        )
        assert ahead > stale + 1


def with_trace(changed_from=None):
    later = np.array([net.h for net in later_networks(TINY, Settings(motion={"live": True, "frames": 60}))])
    if changed_from:
        later[changed_from - 1 :] = 0.3 * later[changed_from - 1 :, ::-1]
    return replace(TINY, extras=TINY.extras | {"h_later": later})


@pytest.mark.parametrize("protocol", ["crm-remote", "drm-priced"])
def test_later_frames_change_no_earlier_beam_and_no_rate_that_was_already_set(protocol):
    keys = KNOWING | {"motion.rates": "adaptive"}
    first, second = (drm.run(with_trace(start), protocol, overrides=keys).frames for start in (None, 40))
    for ours, theirs in zip(first[:39], second, strict=False):
        assert_same(ours.allocation, theirs.allocation)
    # Frame 40's rates were chosen before it, so its channels only decide which of them fail.
    set_bps = np.array([each[39].allocation.rate_bps for each in (first, second)])
    assert len(second[39].failed_devices) > len(first[39].failed_devices)
    assert set_bps[0, set_bps.all(axis=0)].tolist() == set_bps[1, set_bps.all(axis=0)].tolist()
    assert not np.array_equal(first[-1].allocation.q, second[-1].allocation.q)


@pytest.mark.parametrize("target", [0.05, 0.2])
def test_the_outer_loop_holds_its_target(target):
    keys = {"motion.rates": "adaptive", "motion.target_error_rate": target, "motion.frames": 400}
    result = drm.run("tiny", "crm-remote", overrides=KNOWING | keys)
    assert result.summary()["failed_share"] == pytest.approx(target, rel=1 / 3)
    assert not any(frame.allocation.rate_bps[frame.failed_devices].any() for frame in result.frames)


def test_two_noisy_estimates_of_a_channel_at_rest_are_not_taken_for_motion():
    rng, ones = np.random.default_rng(0), np.ones(40)
    for _ in range(20):
        still, *noise = (rng.standard_normal((3, 40)) + 1j * rng.standard_normal((3, 40))) / np.sqrt(2)
        assert prediction.learnt(still + 0.1 * np.array(noise), ones, 0.01 * ones)[:2] == (0, 0)


def test_crm_does_not_chase_the_deadlines_of_channels_that_it_cannot_predict():
    keys = {"motion.speed_m_per_s": 5, "links.default.delay_s": 0.02, "motion.frames": 120, "algorithm.nu": 0.8}
    kept, lifted = (
        drm.run("race", "crm-remote", overrides=keys | {"devices.deadline_s": deadline_s}).live_log_rate
        for deadline_s in (0.05, np.inf)
    )
    assert kept > lifted - 1.5
