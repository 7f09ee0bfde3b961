"""Every convex bound is tight where it was built, and safe everywhere else."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drm_emulator import load
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.allocation import CANCELLED, RELAYED
from drm_emulator.physics.rates import capacities_bps
from drm_emulator.solvers.common.step import Step
from drm_emulator.solvers.scs import relaxed
from tests.networks import TINY, random_plan, whole


@settings(max_examples=30)
@given(seed=st.integers(0, 10_000))
def test_sinr_bound(seed):
    rng, net = np.random.default_rng(seed), load("tiny", seed=seed)
    model, plan = whole(net), random_plan(net, rng)
    external = ExternalTerms(rng.random(8) * net.noise_w, rng.random(4) * net.noise_w)
    step = Step(model, plan, external)
    around = model.streams(plan)
    assert step.capacity_mbps(step.bound(around)) == pytest.approx(capacities_bps(net, plan, external) / 1e6)

    moved = around * (1 + 0.2 * rng.standard_normal(around.shape))
    true_mbps = capacities_bps(net, model.plan(moved, plan.link, plan.nu), external) / 1e6
    assert (step.capacity_mbps(step.bound(moved)) <= true_mbps * (1 + 1e-9)).all()


@given(values=st.lists(st.floats(0, 3), min_size=4, max_size=4))
def test_product_bounds(values):
    a0, b0, a, b = (np.array([value]) for value in values)
    for bound, previous, sign in ((relaxed.product_below, a0 + b0, 1), (relaxed.product_above, a0 - b0, -1)):
        assert bound(cp.Constant(a0), cp.Constant(b0), previous).value == pytest.approx(a0 * b0)
        assert sign * (a * b - bound(cp.Constant(a), cp.Constant(b), previous).value) >= -1e-12


@pytest.mark.parametrize(("rival", "nu"), [(RELAYED, 0.6), (CANCELLED, 1.0)])
def test_the_relaxed_start_is_feasible_and_its_bound_tight(rival, nu):
    model = whole(TINY)
    point = relaxed.random_start(model, np.ones((4, 2), bool), rival, nu, seed=1)
    power = (abs(point.streams) ** 2).sum(axis=1)
    counted = power / (relaxed.LINK_DELTA + power)
    assert (np.column_stack([counted[TINY.weak], counted[-4:]]) <= point.share + 1e-12).all()
    assert point.share.sum(axis=1) == pytest.approx(1)
    assert ((abs(point.streams) ** 2).sum(axis=0) @ model.in_budget).max() <= 1 + 1e-12
    bound = relaxed.RelaxedStep(model, point, ExternalTerms.silent(TINY)).bound
    assert bound(point.streams) == pytest.approx(bound.sinr)
