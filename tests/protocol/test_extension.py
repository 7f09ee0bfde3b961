"""A new protocol or a new search needs no change to the shared code."""

import os
import re
import shutil
from pathlib import Path

import pytest

import drm_emulator as drm
from drm_emulator.config.plugins import PROTOCOLS, SOLVERS
from drm_emulator.solvers.baselines import rzf
from drm_emulator.solvers.fast.search import FastOptimiser
from tests.networks import TINY, assert_same, assert_sound
from tests.processes import ROOT
from tests.processes import drm as command


@pytest.fixture
def with_turns(tmp_path, monkeypatch):
    """Installs turns.py, and gives the environment in which other processes find it too."""
    (info := tmp_path / "site/turns-1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Name: turns\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[{PROTOCOLS.group}]\nturns = turns:Turns\n")
    shutil.copy(Path(__file__).with_name("turns.py"), info.parent)
    monkeypatch.syspath_prepend(info.parent)
    return os.environ | {"PYTHONPATH": str(info.parent)}


def test_a_toy_protocol_runs_in_memory_and_as_processes_and_replays(with_turns, tmp_path):
    result = drm.run("tiny", "turns", overrides={"motion.frames": 1})
    assert_sound(TINY, result)
    done = command("run", "tiny", "--protocol=turns", "--frames=1", "--out", tmp_path / "run", env=with_turns)
    assert done.returncode == 0, done.stderr
    stored = drm.open_run(tmp_path / "run")
    assert_same(stored.allocation("turns"), result.allocation)
    steps = stored.messages().query("kind == 'update' and stage == 'choose'")
    assert steps["round"].is_unique and steps["sender"].tolist()[:3] == ["cc", "ec1", "ec2"]
    assert "every message was reproduced" in command("replay", tmp_path / "run", env=with_turns).stdout


def test_a_protocol_without_live_behaviour_is_refused_in_a_live_run(with_turns):
    with pytest.raises(drm.InputError, match="turns has rounds of its own, but no controller for a live run"):
        drm.run("race", "turns")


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
    names = "|".join([*PROTOCOLS.built_in, *SOLVERS.built_in])
    test = re.compile(
        rf"""(==|!=|\b(if|and|or) \w+ (not )?in|startswith)\s*[(\[]?"({names})"|"({names})"\s+(not )?in\b"""
    )
    found = {path.name for path in (ROOT / "drm_emulator").rglob("*.py") if test.search(path.read_text("utf-8"))}
    assert found == {"migrations.py"}
