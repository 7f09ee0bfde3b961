"""One set of problems, on every solver of the convex step."""

from dataclasses import replace

import numpy as np
import pytest

from drm_emulator import load
from drm_emulator.network.knowledge import view_of
from drm_emulator.network.view import CENTRAL, ExternalTerms
from drm_emulator.solvers.common.conic import ConicSolver, solve_conic
from drm_emulator.solvers.common.model import Model
from drm_emulator.solvers.common.settle import settle
from drm_emulator.solvers.common.step import Step
from drm_emulator.solvers.fast.dual import solve_dual
from tests.networks import random_plan, whole

SMALL = {"cloud.bs_antennas": 4, "devices.count": 10}


def spread_80_db(net, rng):
    gain = 10 ** (rng.permutation(np.linspace(-1, 3, len(net.h))))
    return replace(net, h=net.h / np.linalg.norm(net.h, axis=1, keepdims=True) * gain[:, None] * 1e-5)


def with_a_zero_channel(net, rng):
    h = net.h.copy()
    h[rng.integers(6), net.antenna_node == rng.integers(2)] = 0
    h[0, net.antenna_node == 2] = 0
    return replace(net, h=h)


def problem(kind, seed):
    rng = np.random.default_rng(seed)
    overrides = {"fronthaul": {"cloud.fronthaul_bps": 4e6}, "uav power": {"uav.cpu_coeff": 1.4e-27}}.get(kind, {})
    net = load("tiny", seed=seed, overrides=SMALL | overrides)
    net = {"80 dB": spread_80_db, "zero channel": with_a_zero_channel}.get(kind, lambda net, rng: net)(net, rng)
    if kind == "errors":
        net = replace(net, h_error=0.03 * net.h_rms**2)
    plan, external = random_plan(net, rng), ExternalTerms.silent(net)
    if kind == "prices":
        view = view_of(net, "cc")
        external = ExternalTerms(
            rng.random(6) * net.noise_w, rng.random(3) * net.noise_w, rng.random(6) * 0.1 / net.noise_w
        )
        return Step(Model(view), random_plan(view.local, rng), external)
    # Deadlines that the starting point just meets, so that the problem is feasible.
    rate_bps = settle(replace(net, deadline_s=np.full(10, 1e6)), plan, external).rate_mbps * 1e6
    if kind == "deadlines":
        # The slowest device needs more than it would get by fairness alone.
        net = replace(net, fronthaul_bps=net.fronthaul_bps * 1e3, deadline_s=np.full(10, 1e6))
        loose = Step(whole(net), plan, external)
        fair_bps = 1e6 * loose.capacity_mbps(loose.bound(solve_dual(loose).streams))
        data_bits = 0.04 * fair_bps * np.where(np.arange(10) == fair_bps[:6].argmin(), 1.01, 0.5)
        net = replace(net, data_bits=data_bits, deadline_s=np.where(net.device_platform == 0, 0.0404, 0.065))
    else:
        net = replace(net, deadline_s=net.deadline_s + net.data_bits / rate_bps)
    return Step(Model(replace(view_of(net, CENTRAL), local=net)), plan, external)


KINDS = ["plain", "deadlines", "fronthaul", "uav power", "80 dB", "zero channel", "prices", "errors"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_the_fast_and_the_conic_step_agree(kind, seed):
    step = problem(kind, seed)
    fast = solve_dual(step, gap=1e-4)
    conic = step.value(solve_conic(step, ConicSolver("CLARABEL", {}))[0])
    assert fast.value.merit == pytest.approx(conic.utility - conic.harm, abs=1e-3)
    assert conic.lateness < 1e-5
    assert conic.merit <= fast.value.merit + fast.gap + 1e-7  # the certificate is true
    assert step.value(fast.streams).merit >= fast.value.merit - 1e-6
    if kind == "fronthaul":
        assert fast.multipliers.fronthaul.max() > 0.1
    if kind == "deadlines":
        rate_mbps = step.capacity_mbps(step.bound(fast.streams))
        assert (step.limits.send / rate_mbps / step.limits.time)[:6].max() > 0.98  # sending takes all the time
    if kind == "uav power":
        assert (step.transmit_power(fast.streams)[2:] < 0.95).all()


@pytest.mark.parametrize("kind", ["plain", "fronthaul", "prices"])
def test_scs_finds_the_same_optimum(kind):
    step = problem(kind, 0)
    streams, _ = solve_conic(step, ConicSolver(options={"eps_abs": 1e-7, "eps_rel": 1e-7}))
    value = step.value(streams)
    assert value.utility - value.harm == pytest.approx(solve_dual(step).value.merit, abs=1e-3)


def test_a_warm_start_takes_fewer_iterations():
    step = problem("plain", 1)
    cold = solve_dual(step)
    assert solve_dual(step, warm=cold.multipliers).iterations < cold.iterations


def test_both_steps_minimise_the_same_lateness():
    net = load("tiny", overrides={"devices.deadline_s": 0.01})
    step = Step(whole(net), random_plan(net, np.random.default_rng(0)), ExternalTerms.silent(net))
    conic = step.value(solve_conic(step, ConicSolver("CLARABEL", {}))[0])
    assert conic.lateness > 1
    assert solve_dual(step).value.lateness == pytest.approx(conic.lateness, rel=1e-4)
