"""Weights, the sum rate and the least rate, against global optima and under every protocol."""

from dataclasses import replace

import numpy as np
import pytest

import drm_emulator as drm
from tests.networks import TINY, assert_same, assert_sound, by_hand
from tools.benchmarks.objectives import SLACK, best_least_rate_mbps, weighted_cell
from tools.benchmarks.optimum import one_cell, optimum

WEIGHT = np.array([4, 1, 1, 0.5, 1, 2, 1, 1.0])
VALUE = {
    "log-rate": lambda rate_mbps: WEIGHT @ np.log(rate_mbps),
    "sum-rate": lambda rate_mbps: WEIGHT @ rate_mbps,
    "max-min": lambda rate_mbps: (rate_mbps / WEIGHT).min(),
}


def test_bisection_finds_the_common_rate_of_two_devices_on_their_own_nodes():
    assert best_least_rate_mbps(by_hand([[3, 0], [0, 2]])) == pytest.approx(np.log2(1 + 4), rel=3e-3)


@pytest.mark.parametrize(("protocol", "least_share"), [("crm", 0.97), ("drm-priced", 0.9)])
def test_max_min_ends_near_its_optimum_and_never_above(protocol, least_share):
    nets = [drm.load("tiny", seed=seed, overrides=SLACK) for seed in range(200, 203)]
    shares = [
        drm.run(n, protocol, scheme="sdma", objective="max-min").objective / best_least_rate_mbps(n) for n in nets
    ]
    assert np.mean(shares) >= least_share and max(shares) <= 1.001


def test_the_sum_rate_of_an_overloaded_cell_ends_near_its_optimum():
    nets = [one_cell(4, 6, seed) for seed in range(200, 203)]
    ours = [drm.run(net, "crm", scheme="sdma", objective="sum-rate").objective for net in nets]
    assert np.mean(np.divide(ours, [optimum(net, 1000, 6, np.asarray) for net in nets])) >= 0.95


def test_so_does_its_weighted_log_rate():
    nets = list(map(weighted_cell, range(200, 203)))
    assert np.mean([optimum(net, 1000, 6) - drm.run(net, "crm", scheme="sdma").objective for net in nets]) <= 0.15


@pytest.mark.parametrize("protocol", ["crm", "crm-remote", "drm", "drm-priced"])
@pytest.mark.parametrize("objective", VALUE)
def test_each_objective_holds_its_limits_and_is_stated_from_the_rates(objective, protocol):
    result = drm.run(net := replace(TINY, weight=WEIGHT), protocol, objective=objective)
    assert_sound(net, result)
    assert result.objective == pytest.approx(VALUE[objective](result.allocation.rate_bps / 1e6))


def test_each_objective_is_best_at_its_own_measure():
    net = replace(TINY, weight=WEIGHT)
    rates = {name: drm.run(net, "crm", objective=name).allocation.rate_bps / 1e6 for name in VALUE}
    assert [max(rates, key=lambda name: value(rates[name])) for value in VALUE.values()] == list(VALUE)


@pytest.mark.parametrize("solver", ["fast", "scs", "wmmse"])
def test_a_weight_raises_its_devices_rate(solver):
    plain, weighted = (
        drm.run(replace(one_cell(2, 4, 0), weight=weight), "crm", scheme="sdma", solver=solver).allocation.rate_bps
        for weight in (None, np.array([1, 1, 1, 6.0]))
    )
    assert weighted[3] > 1.1 * plain[3]


def test_equal_weights_change_nothing():
    assert_same(drm.run(TINY).allocation, drm.run(replace(TINY, weight=np.ones(8))).allocation)


def test_the_sum_rate_drops_a_device_only_if_it_has_no_deadline():
    free = replace(cell := one_cell(2, 6, 1), deadline_s=np.full(6, np.inf))
    loose, due = (
        drm.run(net, "crm", scheme="sdma", objective="sum-rate")
        for net in (free, replace(cell, deadline_s=np.full(6, 0.05)))
    )
    assert loose.starved_devices and not due.starved_devices and not due.late_devices


@pytest.mark.parametrize("live", [True, False])
@pytest.mark.parametrize("objective", ["sum-rate", "max-min"])
def test_frames_follow_the_objective(objective, live):
    keys = {"motion.live": live, "motion.frames": 6, "motion.speed_m_per_s": 0.1, "motion.frame_s": 0.002}
    own, other = (drm.run("tiny", "drm-priced", objective=name, overrides=keys) for name in (objective, "log-rate"))
    measure = np.sum if objective == "sum-rate" else np.min
    assert measure(own.frames[-1].allocation.rate_bps) > measure(other.frames[-1].allocation.rate_bps)


def test_the_papers_algorithm_refuses_by_name_what_it_cannot_do():
    with pytest.raises(drm.InputError, match=r"scs.*max-min|max-min.*scs"):
        drm.run("tiny", solver="scs", objective="max-min")


def test_an_unknown_objective_names_its_key():
    with pytest.raises(drm.InputError, match=r"algorithm\.objective"):
        drm.run("tiny", objective="fairest")


@pytest.mark.parametrize("bad", ["0", "-1", "inf", "heavy"])
def test_a_bad_weight_names_its_file_and_column(tmp_path, bad):
    (tmp_path / "w.csv").write_text(f"id,weight\n0,1\n1,2\n2,{bad}\n3,1\n")
    (tmp_path / "s.toml").write_text('uav.count = 0\ntables.devices = "w.csv"')
    with pytest.raises(drm.InputError, match=r"w\.csv.*weight"):
        drm.load(tmp_path / "s.toml")


def test_weights_come_from_the_device_table_and_stay_in_an_instance(tmp_path):
    (tmp_path / "w.csv").write_text("id,weight\n0,1\n1,2\n2,\n3,0.5\n")
    (tmp_path / "s.toml").write_text('uav.count = 0\ntables.devices = "w.csv"')
    drm.save(drm.load(tmp_path / "s.toml"), tmp_path / "net.npz")
    assert drm.load(tmp_path / "net.npz").weight.tolist() == [1, 2, 1, 0.5]
