"""Whole solves: known optima, monotone loops, and what happens when a solver fails."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.network.knowledge import view_of
from drm_emulator.network.view import CENTRAL, ExternalTerms
from drm_emulator.physics.allocation import CANCELLED, DIRECT, RELAYED
from drm_emulator.solvers.common import conic
from drm_emulator.solvers.common.step import SolverError
from drm_emulator.solvers.fast import engine
from drm_emulator.solvers.fast import search as fast
from tests.networks import TINY, assert_sound, by_hand, decoupled, optimiser_of, random_plan, refined

solvers = pytest.mark.parametrize("solver", ["scs", "fast"])


@solvers
@pytest.mark.parametrize("protocol", ["crm", "drm", "drm-priced"])
@pytest.mark.parametrize(("scheme", "links"), [("co-noma", {0, 1}), ("noma", {0, 2}), ("sdma", {0})])
def test_every_scheme_gives_a_sound_allocation(solver, protocol, scheme, links):
    result = drm.run(TINY, protocol, scheme=scheme, solver=solver, nu=0.6, overrides={"algorithm.tolerance_nats": 0.5})
    assert_sound(TINY, result)
    assert set(result.allocation.link) <= links
    assert result.allocation.nu == (0.6 if scheme == "co-noma" else 1)
    assert result.notices == []


@solvers
def test_a_device_alone_gets_the_matched_filter(solver):
    # Devices come in pairs, so this is two one-device networks that cannot hear each other.
    first, second = np.array([3, 4j, 1 - 1j]), np.array([2j, -1, 0.5])
    nodes = {"antenna_node": [0, 0, 0, 1, 1, 1], "node_platform": [0, 0], "fronthaul_bps": [1e9] * 2}
    net = by_hand([[*first, 0, 0, 0], [0, 0, 0, *second]], **nodes, node_power_w=[2.0, 5.0])
    result = drm.run(net, "crm", scheme="sdma", solver=solver, overrides={"algorithm.tolerance_nats": 1e-5})
    assert result.allocation.rate_bps / 1e6 == pytest.approx(np.log2([1 + 2 * 27, 1 + 5 * 5.25]), rel=1e-3)
    beam = result.allocation.q[0]
    assert abs(np.vdot(first, beam[:3])) ** 2 == pytest.approx(2 * 27, rel=5e-3)
    assert not beam[3:].any()


def fixed_loop(net, role, plan, solver, rounds):
    view = view_of(net, role)
    optimiser, points = optimiser_of(view, solver, 1e-4), [plan.of_part(view.part)]
    for _ in range(rounds):
        points.append(refined(optimiser, points[-1], ExternalTerms.silent(view.local)))
    return points[1:]


@solvers
@pytest.mark.parametrize("seed", range(2))
def test_the_fixed_loop_of_crm_never_loses_objective(solver, seed):
    net = drm.load("tiny", seed=seed, overrides={"devices.deadline_s": 10})
    plan = random_plan(net, np.random.default_rng(seed))
    points = fixed_loop(net, CENTRAL, plan, solver, 8)
    objectives = [point.promised.utility for point in points]
    assert all(later >= earlier for earlier, later in pairwise(objectives))
    assert objectives[3] > objectives[2] > objectives[1] > objectives[0] + 0.1
    np.testing.assert_array_equal(points[-1].plan.q == 0, plan.q == 0)


@solvers
def test_without_coupling_the_fixed_loop_of_drm_is_that_of_crm(solver):
    net = decoupled(drm.load("tiny", overrides={"devices.deadline_s": 1}))
    plan = random_plan(net, np.random.default_rng(3))
    rounds = 5 if solver == "scs" else 1  # later ones of the fast CRM are extrapolated
    central = [point.promised.utility for point in fixed_loop(net, CENTRAL, plan, solver, rounds)]
    shares = [
        [point.promised.utility for point in fixed_loop(net, role, plan, solver, rounds)]
        for role in ("cc", "ec1", "ec2")
    ]
    assert np.sum(shares, axis=0) == pytest.approx(central, abs=0.02 if solver == "scs" else 1e-3)


@solvers
@pytest.mark.parametrize("protocol", ["crm", "drm"])
def test_an_impossible_deadline_names_the_late_devices(solver, protocol):
    deadline_s = TINY.deadline_s.copy()
    deadline_s[[1, 6]] = 1e-6
    net = replace(TINY, deadline_s=deadline_s)
    result = drm.run(net, protocol, solver=solver, nu=0.6, overrides={"algorithm.max_rounds": 4})
    assert_sound(net, result, [1, 6])


@solvers
def test_deadlines_that_bind_are_met(solver):
    net = drm.load("tiny", overrides={"devices.data_bits": 1.3e5})
    free = drm.run(replace(net, deadline_s=net.deadline_s * 99), "crm", solver=solver, nu=0.6)
    assert (net.data_bits / free.allocation.rate_bps).max() > 0.012
    assert_sound(net, drm.run(net, "crm", solver=solver, nu=0.6))


@solvers
def test_cancellation_can_be_forced(solver):
    result = drm.run(TINY, "crm", scheme="noma", solver=solver, overrides={"algorithm.force_cancellation": True})
    assert (result.allocation.link == CANCELLED).all()
    assert_sound(TINY, result)


@solvers
def test_a_device_without_a_direct_channel_is_relayed(solver):
    h = TINY.h.copy()
    h[1] = 0
    result = drm.run(replace(TINY, h=h), "drm", solver=solver, overrides={"algorithm.nu_grid": [0.6, 1]})
    assert result.allocation.link[0] == RELAYED
    assert_sound(replace(TINY, h=h), result)


@pytest.mark.parametrize(
    "overrides",
    [
        {"uav.count": 0},
        {"uav.count": 4},
        {"uav.count": 4, "cloud.bs_count": 0},
        {"uav.count": 0, "devices.count": 2, "cloud.bs_count": 1, "cloud.bs_antennas": 1},
        {"uav.cpu_coeff": 0},
        {"uav.cpu_coeff": 1e-10, "uav.cpu_exponent": 1},
    ],
)
@pytest.mark.parametrize("protocol", ["crm", "drm-priced"])
def test_unusual_networks(overrides, protocol):
    net = drm.load("tiny", overrides=overrides)
    assert_sound(net, drm.run(net, protocol, nu=0.7))


def test_devices_in_any_order_and_a_uav_with_two_pairs():
    order = np.random.default_rng(0).permutation(8)
    merged = {"node_platform": np.array([0, 0, 1, 1]), "cpu_max_hz": np.array([5e10, 2e9])}
    net = replace(TINY, **merged, cpu_coeff=np.array([0, 1e-29]), cpu_exponent=np.array([3.0, 3]))
    net = replace(
        net,
        h=net.h[order],
        pairs=np.argsort(order)[net.pairs],
        device_platform=np.minimum(net.device_platform, 1)[order],
    )
    assert_sound(net, drm.run(net, "drm-priced", nu=0.6))


@pytest.mark.parametrize("seed", range(4))
def test_schemes_that_contain_sdma_never_end_below_it(seed):
    net = drm.load("tiny", seed=seed, overrides={"radio.extra_fading_db": 0})
    sdma, *others = (drm.run(net, "crm", scheme=scheme).log_rate for scheme in ("sdma", "noma", "co-noma"))
    assert min(others) >= sdma


def test_the_search_brings_back_a_link_and_a_bs():
    # Device 1 hears nothing directly but has a fine relay; device 2 hears both one-antenna BSs alike.
    net = by_hand(
        [[30, 0, 0, 0], [0.01, 0, 0, 0], [0, 3, 3, 0], [0, 0, 0, 9]], g=[[30, 0], [0, 1e-3]], fronthaul_bps=[1e9] * 4
    )
    allocation = drm.run(net, "crm", nu=0.6).allocation  # the start is all direct, one BS each
    assert allocation.link.tolist() == [RELAYED, DIRECT]
    assert (allocation.q[2] != 0).tolist() == [False, True, True, False]


def failing(function, calls):
    count = iter(range(10**6))

    def wrapped(*arguments, **options):
        if next(count) in calls:
            raise SolverError("made to fail")
        return function(*arguments, **options)

    return wrapped


def test_a_failed_round_keeps_the_last_good_point_and_says_so(monkeypatch):
    monkeypatch.setattr(conic.Program, "solve", lambda *a, **k: fail(lambda: solve(*a, **k)))
    fail = failing(lambda run: run(), {2})
    result = drm.run(TINY, "crm", solver="scs", nu=0.6)
    assert result.notices == ["central, round 4: made to fail; kept the last good point"]
    assert result.history[3].promised == result.history[2].promised
    assert result.history[4].stage == "choose"  # a failure is not mistaken for convergence
    assert_sound(TINY, result)


solve = conic.Program.solve


def test_scs_out_of_iterations_still_gives_a_valid_allocation(monkeypatch):
    monkeypatch.setitem(conic.SCS_OPTIONS, "max_iters", 2)
    result = drm.run(TINY, "crm", solver="scs", nu=0.6, overrides={"algorithm.max_rounds": 3})
    assert drm.evaluate(TINY, result.allocation).violations == {}


def test_the_fast_solver_falls_back_on_the_conic_one(monkeypatch):
    clean = drm.run(TINY, "crm", scheme="sdma")
    monkeypatch.setattr(fast, "engine_for", engine.Engine)
    monkeypatch.setattr(engine, "solve_dual", failing(engine.solve_dual, {1}))
    result = drm.run(TINY, "crm", scheme="sdma")
    assert (clean.fallbacks, result.fallbacks) == (0, 1)
    assert "fell back on the conic solver" in result.notices[0]
    assert result.log_rate == pytest.approx(clean.log_rate, abs=0.3)


@pytest.mark.parametrize(("seed", "protocol"), [(1, "crm"), (21, "crm"), (15, "drm")])
def test_a_start_that_misses_its_deadlines_needs_no_fallback(seed, protocol):
    assert drm.run("blockage", protocol, seed=seed, nu=0.4).fallbacks == 0


@pytest.mark.parametrize(("seed", "nu"), [(1, 0.4), (2, 0.4), (17, 0.6)])
def test_one_starved_pair_does_not_cost_the_others_their_relays(seed, nu):
    cold = drm.run("blockage", "crm", seed=seed, nu=nu)
    warm = drm.run("blockage", "crm", seed=seed, overrides={"algorithm.nu_grid": [nu + 0.1, nu]})
    assert (
        cold.log_rate > max(each.log_rate for each in warm.passes if each.nu == nu) - 2
    )  # the search over ν gets there in small steps, with no such trap


@pytest.mark.parametrize("protocol", ["crm", "drm", "drm-priced"])
def test_hybrid_mixes_all_three_links_and_contains_both_schemes(protocol):
    net = drm.load("blockage", seed=2)
    noma, co_noma, hybrid = (drm.run(net, protocol, scheme=scheme) for scheme in ("noma", "co-noma", "hybrid"))
    assert_sound(net, hybrid, hybrid.late_devices)
    assert protocol == "drm" or set(hybrid.allocation.link) == {DIRECT, RELAYED, CANCELLED}
    assert hybrid.log_rate >= co_noma.log_rate
    assert protocol != "crm" or hybrid.log_rate >= noma.log_rate


@pytest.mark.parametrize("protocol", ["crm", "drm", "drm-priced"])
@pytest.mark.parametrize("seed", range(3))
def test_high_effort_never_ends_below_normal(protocol, seed):
    normal, high = (drm.run("tiny", protocol, seed=seed, effort=effort) for effort in ("normal", "high"))
    assert (-len(high.late_devices), high.log_rate) >= (-len(normal.late_devices), normal.log_rate - 1e-9)


def test_every_time_split_has_an_entry_and_without_relays_none_is_searched():
    grid = {0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1}
    net = drm.load("paper")
    assert {each.nu for each in drm.run(net, "crm").passes} == grid
    no_relays = drm.run(replace(net, g=0 * net.g), "crm")
    assert {each.nu for each in no_relays.passes} == grid
    assert {record.nu for record in no_relays.history} == {1}
