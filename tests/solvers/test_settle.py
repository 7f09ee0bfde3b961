from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drm_emulator import evaluate, load
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.allocation import Plan
from drm_emulator.solvers.common.fronthaul import fair_rates
from drm_emulator.solvers.common.settle import settle
from tests.networks import by_hand, random_plan

APART = np.eye(2, dtype=complex)


def settled(net, beams=APART):
    return settle(net, Plan(beams, np.zeros(1, int), np.zeros(1), 1.0), ExternalTerms.silent(net)).allocation()


@settings(max_examples=40)
@given(seed=st.integers(0, 10_000))
def test_fair_rates_are_optimal(seed):
    rng = np.random.default_rng(seed)
    capacity, usage = rng.lognormal(2, 1.5, 12), (rng.random((4, 12)) < 0.4) / rng.uniform(5, 100, (4, 1))
    rate = cp.Variable(12)
    best = cp.Problem(cp.Maximize(cp.sum(cp.log(rate))), [rate <= capacity, usage @ rate <= 1]).solve(cp.CLARABEL)
    for guess in (None, rng.random(4) * (rng.random(4) < 0.5)):
        found = fair_rates(capacity, usage, guess)
        assert np.log(found).sum() == pytest.approx(best, abs=1e-4)
        assert (usage @ found).max() <= 1 + 1e-12


def test_spare_cycles_go_by_the_square_root_of_the_task():
    assert settled(by_hand(APART, task_cycles=[1e6, 4e6])).cpu_hz == pytest.approx([1e9 / 3, 2e9 / 3])


def test_a_deadline_comes_before_the_mean_delay():
    net = by_hand(APART, task_cycles=[1e6, 4e6], deadline_s=[3e-3, 1])  # sending takes 1 ms
    assert settled(net).cpu_hz == pytest.approx([5e8, 5e8])


def test_an_urgent_device_gets_more_than_its_share_of_the_fronthaul():
    # Both use one 2 Mbit/s fronthaul. After its 100 ms, device 0 has 66.7 ms for 100 kbit: 1.5 Mbit/s.
    nodes = {"antenna_node": [0, 0], "node_platform": [0], "node_power_w": [2.0], "fronthaul_bps": [2e6]}
    net = by_hand(99 * APART, **nodes, data_bits=[1e5, 1e5], task_cycles=[1.0, 1.0], deadline_s=[0.1 + 0.2 / 3, 9])
    allocation = settled(net)
    assert allocation.rate_bps == pytest.approx([1.5e6, 0.5e6], rel=1e-3)
    assert evaluate(net, allocation).late_devices == []


def test_a_uav_shrinks_its_beams_to_pay_for_its_cycles():
    net = by_hand(9 * APART, cpu_coeff=[1e-27], task_cycles=[1e7, 1e7], deadline_s=[0.025, 0.025])
    allocation = settled(net)
    achieved = evaluate(net, allocation)
    assert (achieved.late_devices, achieved.violations) == ([], {})
    assert abs(allocation.q[0, 0]) ** 2 == pytest.approx(1 - 0.806**3, abs=0.01)


@settings(max_examples=40)
@given(seed=st.integers(0, 10_000), deadline_s=st.sampled_from([1e-6, 0.02, 0.03, 0.05, 10]), loud=st.floats(0, 1e4))
def test_every_physical_limit_holds_whatever_the_deadline(seed, deadline_s, loud):
    rng = np.random.default_rng(seed)
    net = load("tiny", seed=seed, overrides={"devices.deadline_s": deadline_s, "cloud.fronthaul_bps": 5e6})
    plan = random_plan(net, rng)
    external = ExternalTerms(rng.random(8) * loud * net.noise_w, np.zeros(4))
    found = settle(net, replace(plan, q=plan.q * 2**0.5), external)
    assert evaluate(net, found.allocation()).violations == {}
