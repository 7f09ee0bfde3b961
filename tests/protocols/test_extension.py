"""A new search needs no change to the shared code."""

import re

import pytest

import drm_emulator as drm
from drm_emulator.config.plugins import PROTOCOLS, SOLVERS
from drm_emulator.solvers.baselines import rzf
from drm_emulator.solvers.fast.search import FastOptimiser
from tests.networks import assert_same
from tests.processes import ROOT


@pytest.mark.parametrize(
    ("source", "protocol", "keys"),
    [
        ("paper", "crm", {}),
        ("tiny", "drm", {"algorithm.scheme": "noma", "motion.frames": 2}),
        ("city", "drm-priced", {"cloud.count": 2, "cloud.bs_count": 4, "uav.count": 2, "devices.count": 16}),
    ],
)
def test_an_empty_subclass_of_the_fast_solver_runs_the_same_race(source, protocol, keys):
    class Same(FastOptimiser):
        pass

    ours, theirs = (drm.run(source, protocol, solver=solver, overrides=keys) for solver in ("fast", Same))
    assert_same(ours.allocation, theirs.allocation)
    assert ours.rounds == theirs.rounds


def test_a_users_solver_may_ask_for_short_passes_that_start_from_its_last_decision():
    fresh = []

    def solve(view):
        fresh.append(view.previous is None)
        return rzf.solve(view)

    whole, starts = drm.run("paper", "crm", solver=solve), sum(fresh)
    solve.search, fresh[:] = drm.SearchPlan(brackets=True), []
    bracketed = drm.run("paper", "crm", solver=solve)
    assert sum(fresh) < starts == 7
    assert bracketed.log_rate == pytest.approx(whole.log_rate)


def test_a_solver_that_ignores_a_setting_says_so(cli):
    assert (
        "solver scs ignores algorithm.tolerance_per_cloud, exchange.data_margin"
        in cli("check", "city", "--solver=scs")[1]
    )


def test_shared_code_tests_no_name():
    names = "|".join([*PROTOCOLS, *SOLVERS.built_in])
    test = re.compile(
        rf"""(==|!=|\b(if|and|or) \w+ (not )?in|startswith)\s*[(\[]?"({names})"|"({names})"\s+(not )?in\b"""
    )
    found = {path.name for path in (ROOT / "drm_emulator").rglob("*.py") if test.search(path.read_text("utf-8"))}
    assert found == {"migrations.py"}
