"""WMMSE, joint RZF, and scoring beams without a run."""

import numpy as np
import pytest

import drm_emulator as drm
from tests.networks import TINY, assert_sound, by_hand
from tools.benchmarks.objectives import SLACK
from tools.benchmarks.optimum import one_cell, optimum

CELL_FREE = {"cloud.bs_count": 12, "cloud.bs_antennas": 1, "uav.count": 0, "devices.count": 6} | SLACK
TWO_CLOUDS = {"cloud.count": 2, "cloud.bs_count": 4, "uav.count": 2, "devices.count": 16} | SLACK


def log_rate(net, solver, protocol="crm"):
    result = drm.run(net, protocol, scheme="sdma", solver=solver)
    assert_sound(net, result, result.late_devices)
    return result.log_rate


def test_wmmse_ends_near_the_optimum_of_a_cell_with_an_antenna_for_each_device():
    short = [optimum(net, 500, 3) - log_rate(net, "wmmse") for net in (one_cell(4, 4, seed) for seed in range(7, 10))]
    assert min(short) > -1e-3 and np.median(short) < 0.05


def test_wmmse_that_talks_matches_wmmse_that_sees_everything():
    net = drm.load("paper", overrides=TWO_CLOUDS)
    assert np.exp((log_rate(net, "wmmse", "drm") - log_rate(net, "wmmse")) / 16) > 0.98


def test_with_one_antenna_a_node_only_joint_beams_avoid_anyone():
    net = drm.load("paper", overrides=CELL_FREE)
    assert log_rate(net, "rzf") == pytest.approx(log_rate(net, "mrt"))
    assert log_rate(net, "rzf") + 2 < log_rate(net, "joint-rzf") < log_rate(net, "fast")


def test_clusters_are_as_large_as_the_fronthaul_makes_worthwhile():
    def nodes_per_device(fronthaul_bps):
        net = drm.load("paper", overrides=CELL_FREE | {"cloud.fronthaul_bps": fronthaul_bps})
        return (drm.run(net, "crm", scheme="sdma", solver="joint-rzf").allocation.q != 0).sum(axis=1).mean()

    assert nodes_per_device(5e6) < 3 < nodes_per_device(np.inf)


@pytest.mark.parametrize("solver", ["wmmse", "joint-rzf"])
def test_they_pass_the_checks_for_a_users_solver(cli, solver):
    status, out, errors = cli("conform", "--solver", solver)
    assert status == 0, out + errors


def test_a_score_is_shannons_rate():
    scored = drm.score(by_hand([[3, 1], [0, 2]]), drm.Decision(np.eye(2)))
    assert scored.rate_bps == pytest.approx(1e6 * np.log2([1 + 9 / 2, 1 + 4]))


def test_a_score_is_what_a_run_of_those_beams_gives():
    given = drm.run(TINY, "crm", nu=0.6).allocation
    decision = drm.Decision(given.q, given.link, given.relay_w)
    assert drm.score(TINY, decision, nu=0.6).rate_bps == pytest.approx(given.rate_bps, rel=1e-4)


@pytest.mark.parametrize("q", [np.zeros((8, 7)), np.full((8, 8), np.nan)])
def test_beams_that_make_no_sense_are_refused_by_name(q):
    with pytest.raises(drm.InputError, match="q"):
        drm.score(TINY, drm.Decision(q))
