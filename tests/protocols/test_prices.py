"""Priced DRM, and leaner messages."""

from dataclasses import replace

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.config.settings import Exchange
from drm_emulator.network.knowledge import view_of
from drm_emulator.network.view import CENTRAL, ExternalTerms, Layout
from drm_emulator.physics.allocation import Plan
from drm_emulator.solvers.common.conic import ConicSolver
from drm_emulator.spec.terms import Routing, TermTable, publish
from tests.networks import TINY, assert_same, optimiser_of, random_plan, refined

ROLES = ("cc", "ec1", "ec2")


def exact_optimiser(view, solver="fast"):
    optimiser = optimiser_of(view, solver, 1e-8)
    if solver == "scs":
        optimiser.solver = ConicSolver(options={"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iters": 50_000})
    return optimiser


def converged(view, point, external, rounds):
    optimiser = exact_optimiser(view)
    merits = []
    for _ in range(rounds):
        point = refined(optimiser, point, external)
        merits.append(point.promised.merit)
        if len(merits) > 2 and merits[-1] - merits[-3] < 1e-9:  # one idle step may only have been a loose one
            break
    return point


@pytest.mark.parametrize("role", ["cc", "ec1"])
def test_each_price_is_the_slope_of_its_platforms_optimum(role):
    view, rng = view_of(TINY, role), np.random.default_rng(5)
    devices, noise_w = len(view.local.h), TINY.noise_w
    plan = replace(random_plan(view.local, rng, links=(1,), nu=0.9), link=np.array([1, 0][: devices // 2]))
    plan = replace(plan, relay_w=plan.relay_w * plan.link)
    base_w = rng.uniform(1, 3, devices * 3 // 2) * noise_w

    def external(extra_w=0):
        return ExternalTerms(*np.split(base_w + extra_w, [devices]))

    optimum = converged(view, plan, external(), 600)
    slopes = []
    for step_w in 0.02 * noise_w * np.eye(len(base_w)):
        less, more = (converged(view, optimum, external(sign * step_w), 60).promised.merit for sign in (-1, 1))
        slopes.append((less - more) / 0.04)
    assert slopes[0] > 1e-3 and slopes[devices] > 0  # both slots have a price
    assert optimum.price_per_w * noise_w == pytest.approx(slopes, rel=0.02, abs=2e-5)
    conic = refined(exact_optimiser(view, "scs"), optimum.plan, external())
    assert conic.price_per_w * noise_w == pytest.approx(slopes, rel=0.02, abs=2e-5)


def test_the_converged_point_of_crm_is_a_fixed_point_of_priced_rounds():
    start = drm.run(TINY, "crm", nu=0.6).allocation
    crm = converged(view_of(TINY, CENTRAL), start, ExternalTerms.silent(TINY), 1000)
    routing, views = Routing(Layout.of(TINY), summed=False), {role: view_of(TINY, role) for role in ROLES}
    published, points = {}, {}
    for role, view in views.items():
        part, plan = view.part, crm.plan
        local = Plan(
            plan.q[np.ix_(part.devices, part.antennas)], plan.link[part.pairs], plan.relay_w[part.pairs], plan.nu
        )
        points[role] = local
        published[role] = publish(view, local, Exchange(), crm.price_per_w[routing.sent[role].priced])
    latest = TermTable(routing, published)

    def moved(role, *, priced):
        external = routing.external(role, latest.terms_for(role, priced=priced, bits=None), TINY.noise_w)
        point = refined(exact_optimiser(views[role]), points[role], external)
        return point, np.linalg.norm(point.plan.q - points[role].q) / np.linalg.norm(point.plan.q)

    for role in ROLES:
        point, distance = moved(role, priced=True)
        assert distance < 2e-3
        expected = crm.price_per_w[routing.sent[role].priced]
        assert point.price_per_w * TINY.noise_w == pytest.approx(expected * TINY.noise_w, rel=0.01, abs=2e-5)
    assert max(moved(role, priced=False)[1] for role in ROLES) > 0.05  # without prices it is none


def test_prices_close_most_of_the_gap_to_crm():
    crm, plain, priced = (
        np.mean([drm.run("paper", protocol, nu=0.8, seed=seed).log_rate for seed in range(3)])
        for protocol in ("crm", "drm", "drm-priced")
    )
    assert crm - plain > 3
    assert priced - plain > 0.8 * (crm - plain)


@pytest.mark.parametrize("protocol", ["drm", "drm-priced"])
def test_summed_terms_change_nothing_but_the_bytes(protocol):
    full, summed = (drm.run(TINY, protocol, overrides={"exchange.summed": flag}) for flag in (False, True))
    assert_same(full.allocation, summed.allocation)
    assert summed.message_bytes < full.message_bytes


def test_summed_prices_take_fewer_bytes_per_round_than_the_papers_terms():
    plain = drm.run("paper", "drm", nu=0.8)
    priced = drm.run("paper", "drm-priced", nu=0.8, overrides={"exchange.summed": True})
    assert priced.message_bytes / priced.rounds < 0.8 * plain.message_bytes / plain.rounds


@pytest.mark.parametrize("lossy", [{"exchange.bits": 2}, {"exchange.bits": 8}, {"exchange.silence_below_noise_db": 0}])
@pytest.mark.parametrize("protocol", ["drm", "drm-priced"])
def test_the_settlement_stays_exact_under_lossy_terms(lossy, protocol):
    exact, lean = (drm.run(TINY, protocol, nu=0.6, overrides=overrides) for overrides in ({}, lossy))
    achieved = drm.evaluate(TINY, lean.allocation)
    assert achieved.violations == {}
    assert achieved.log_rate == pytest.approx(lean.log_rate)
    assert lean.message_bytes / lean.rounds < exact.message_bytes / exact.rounds
