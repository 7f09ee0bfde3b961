"""No protocol gains from its place in the list, and no winner is named within the noise."""

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.inputs.source import load_setup
from drm_emulator.protocols.loading import named_code
from drm_emulator.records.summary import Summary
from drm_emulator.report.terminal import show_results
from drm_emulator.report.timing import half_interval, on_time_to_answer
from drm_emulator.rounds.figures import Figures
from drm_emulator.runtime.memory import Simulation
from drm_emulator.solvers.user_code import NO_CODE
from tests.networks import assert_same
from tests.processes import drm as command

COUNTING = """
import itertools
from drm_emulator import Decision
calls = itertools.count(1)
def solve(view):
    return Decision(view.within_budgets(1e9 * view.network.h * view.may_use) / next(calls))
"""


def alone_and_last(source, keys, code=NO_CODE):
    setups = (load_setup(source, keys | {"algorithm.protocols": [*others, "drm-priced"]}) for others in ([], ["drm"]))
    return (Simulation(each.instance, each.settings, code=code).run()["drm-priced"] for each in setups)


def test_a_live_run_is_the_same_alone_and_after_another_protocol():
    small = {"devices.count": 8, "uav.count": 2, "motion.frames": 400, "links.default.rate_bps": 2e5}
    alone, last = alone_and_last("xr", small)
    np.testing.assert_array_equal(alone.timeline.rate_bps, last.timeline.rate_bps)
    assert alone.needed_bytes == last.needed_bytes and alone.rounds > 128


def test_a_solvers_variables_do_not_pass_from_one_protocol_to_the_next(tmp_path):
    (tmp_path / "s.py").write_text(COUNTING)
    code, named = named_code(tmp_path / "s.py")
    alone, last = alone_and_last("tiny", named | {"algorithm.nu": 1}, code)
    assert_same(alone.allocation, last.allocation)


@pytest.mark.parametrize(
    ("first", "second", "winner"),
    [
        ({"answer_s": 0.050}, {"answer_s": 0.058}, False),
        ({"answer_s": 0.050}, {"answer_s": 0.100}, True),
        ({"answer_s": 5.0, "answer_cpu_s": 0.05}, {"answer_s": 5.4, "answer_cpu_s": 0.05}, True),
        ({"answer_s": 5, "answer_repeats_s": [4, 5, 6]}, {"answer_s": 5.5, "answer_repeats_s": [4.5, 5.4, 6.6]}, True),
        ({"answer_s": 5, "answer_repeats_s": [1, 5, 9]}, {"answer_s": 9, "answer_repeats_s": [15, 7, 5]}, False),
    ],
)
def test_a_winner_in_time_must_lead_by_more_than_the_noise(first, second, winner):
    said = on_time_to_answer({"b": Figures.model_construct(**second), "a": Figures.model_construct(**first)})
    assert (", a answered soonest" in said, "within the noise" in said) == (winner, not winner)


@pytest.mark.parametrize("count", [2, 5, 7, 10, 60])
def test_intervals_are_students(count):
    from scipy.stats import sem, t

    values = np.random.default_rng(count).random(count)
    assert half_interval(values.tolist()) == pytest.approx(t.ppf(0.975, count - 1) * sem(values), rel=0.002)


def test_repeats_give_a_mean_and_an_interval(tmp_path):
    done = command("run", "tiny", "--nu=1", "--repeat=3", "--protocol=drm", "--protocol=crm", "--out", tmp_path)
    assert "±" in done.stdout.splitlines()[-1], done.stderr
    for figures in drm.open_run(tmp_path).results.values():
        assert len(set(figures["answer_repeats_s"])) == 3
        assert figures["answer_s"] == pytest.approx(np.mean(figures["answer_repeats_s"]))


def test_the_gravest_note_comes_first_and_raw_keys_only_on_request(tiny_run, capsys, monkeypatch):
    summary = drm.open_run(tiny_run[0]).summary
    summary["results"]["crm"] |= {"late_devices": [2], "converged": False, "notices": ["a step failed"]}
    summary["results"]["crm"]["binding"] = ["cloud.bs_power_dbm"]
    summary["results"]["drm-priced"] |= {"starved_devices": [5], "unserved_devices": [5]}
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    shown = []
    for all_notes in (False, True):
        show_results(Summary(**summary), 8, all_notes=all_notes)
        below = capsys.readouterr().out.rpartition("\n\n")[2]
        shown.append([line for line in below.splitlines() if line.startswith(("crm", "drm"))])
    assert [any("cloud.bs_power_dbm" in line for line in lines) for lines in shown] == [False, True]
    assert shown[0][0].startswith("drm-priced: devices 5 are starved")
