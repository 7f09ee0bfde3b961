"""No result misleads: the limits that bind, the round that was kept, starved devices, and live figures."""

import json
from dataclasses import replace

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.config.scenario import LIMIT_KEYS
from drm_emulator.inputs.source import load_setup
from drm_emulator.records.summary import Summary
from drm_emulator.report.terminal import show_results
from tests.networks import TINY, assert_sound
from tests.processes import drm as command

LIFTED = {key: np.inf for key in LIMIT_KEYS if not key.endswith("_dbm")}
STARVER = """
from drm_emulator import Decision
def solve(view):
    q = view.network.h * view.may_use / view.network.noise_w**0.5
    q[1] = 0
    return Decision(view.within_budgets(q))
"""


@pytest.mark.parametrize(
    ("key", "tight"),
    [("cloud.fronthaul_bps", 5e6), ("cloud.cpu_max_hz", 7e8), ("uav.cpu_max_hz", 3e8), ("devices.deadline_s", 0.02)],
)
@pytest.mark.parametrize("protocol", ["crm", "drm", "crm-remote"])
def test_a_limit_is_named_while_it_binds_and_lifting_it_helps(key, tight, protocol):
    bound, free = (drm.run("tiny", protocol, nu=1, overrides={key: value}) for value in (tight, np.inf))
    assert key in bound.binding and key not in free.binding
    assert (-len(free.late_devices), free.log_rate) > (-len(bound.late_devices), bound.log_rate)


@pytest.mark.parametrize("solver", ["fast", "scs", "rzf"])
def test_with_every_other_limit_lifted_only_power_binds(solver):
    result = drm.run("tiny", "drm-priced", solver=solver, nu=0.7, overrides=LIFTED)
    assert_sound(drm.load("tiny", overrides=LIFTED), result)
    assert result.binding and all(key.endswith("_dbm") for key in result.binding)


def test_power_that_only_fills_a_full_fronthaul_does_not_bind():
    keys = {"uav.count": 0, "cloud.fronthaul_bps": 1e6, "devices.deadline_s": 1}
    assert drm.run("tiny", "crm", solver="rzf", nu=1, overrides=keys).binding == ["cloud.fronthaul_bps"]


def test_an_instance_may_have_no_deadlines_and_no_cpu_limit():
    free = replace(TINY, deadline_s=TINY.deadline_s * np.inf, cpu_max_hz=TINY.cpu_max_hz * np.inf)
    assert_sound(free, drm.run(free, "crm"))


def test_inf_is_stored_and_read_again(tmp_path):
    keys = dict.fromkeys([*LIMIT_KEYS, "links.default.rate_bps"], np.inf)
    stored = drm.run_processes("tiny", "drm", out=tmp_path, nu=1, overrides=keys)
    assert "counts as 90 dBm" in stored.summary["warnings"][-1]
    assert json.loads((tmp_path / "scenario.json").read_text())["devices"]["deadline_s"] == "inf"


def test_a_default_that_binds_is_named_in_the_run_the_report_and_the_sweep(cli, tmp_path):
    (tmp_path / "s.toml").write_text("uav.count = 0\ndevices.count = 4\ncloud = { bs_count = 1, bs_power_dbm = 60 }")
    said = "defaults that you never set limit this result: cloud.fronthaul_bps = 1e+08."
    assert said in command("run", tmp_path / "s.toml", "--nu=1", "--out", tmp_path / "run").stdout
    assert said in (tmp_path / "run/report.html").read_text()
    (tmp_path / "w.toml").write_text('scenario = "s.toml"\nseeds = 2\ngrid = { nu = [1], protocol = ["crm"] }')
    assert said in cli("sweep", tmp_path / "w.toml", "--out", tmp_path / "a", "--workers=1")[1]
    (tmp_path / "w.toml").write_text('scenario = "s.toml"\nseeds = 2\ngrid = { cloud.fronthaul_bps = [1e8, inf] }')
    out = cli("sweep", tmp_path / "w.toml", "--out", tmp_path / "b", "--workers=1")[1]
    assert "cloud.fronthaul_bps 6" in out and "never set" not in out


def test_a_tables_value_is_no_default(tmp_path):
    (tmp_path / "n.csv").write_text("kind,fronthaul_bps,power_dbm\nbs,1e7,30\nbs,Inf,\n")
    defaults = load_setup("dense", {"tables.nodes": str(tmp_path / "n.csv"), "cloud": {}, "uav": {}}).default_limits
    assert "cloud.fronthaul_bps" not in defaults and defaults["cloud.bs_power_dbm"] == 32


@pytest.mark.parametrize("protocol", ["crm", "drm"])
def test_the_last_round_is_kept_on_request_and_an_earlier_one_is_announced(capsys, protocol):
    def fading(view):
        q = view.within_budgets(view.network.h * view.may_use * 1e9) / 10 ** min(view.round, 4)
        return drm.Decision(q, searching=view.round < 5)

    best, last = (
        drm.run("tiny", protocol, solver=fading, nu=1, overrides={"algorithm.keep": keep}) for keep in ("best", "last")
    )
    assert best.kept_round == 1 < last.kept_round == last.last_round
    np.testing.assert_allclose(best.allocation.q[:4], 1000 * last.allocation.q[:4])
    settings = load_setup("tiny").settings
    show_results(
        Summary(name="", status="finished", search={}, settings=settings, results={protocol: best.figures}),
        8,
        all_notes=True,
    )
    assert f"kept round 1, which beat the solver's last, round {last.last_round}" in capsys.readouterr().out


def test_a_solver_that_starves_a_device_wins_nothing(cli, tmp_path):
    (solver := tmp_path / "starver.py").write_text(STARVER)
    result = drm.run("tiny", "crm", solver=solver, nu=1)
    assert result.starved_devices == result.summary()["unserved_devices"] == [1]
    assert result.log_rate == -np.inf
    (tmp_path / "w.toml").write_text(
        'scenario = "tiny"\nseeds = 2\ngrid = { nu = [1], solver = ["mrt", "starver.py"], protocol = ["crm"] }'
    )
    out = cli("sweep", tmp_path / "w.toml", "--out", tmp_path / "w", "--solver", solver, "--workers=1")[1]
    assert ["starver.py", "starved"] in map(str.split, out.splitlines()) and "devices 1 are starved" in out
    assert drm.sweep(tmp_path / "w.toml", tmp_path / "w", solver=solver)["mean_rate_mbps"].tolist()[1::2] == [0, 0]


def test_a_device_that_nothing_reaches_is_not_starved_and_a_sweep_says_if_schemes_differ_in_that(cli, tmp_path):
    drm.save(cut_off := replace(TINY, h=TINY.h * (np.arange(8) != 1)[:, None]), tmp_path / "n.npz")
    result = drm.run(cut_off, "drm", scheme="sdma")
    assert (result.starved_devices, result.summary()["unserved_devices"]) == ([], [1])
    (tmp_path / "w.toml").write_text('scenario = "n.npz"\nseeds = 1\ngrid = { scheme = ["sdma", "co-noma"] }')
    assert "different sets of devices" in cli("sweep", tmp_path / "w.toml", "--out", tmp_path / "w", "--workers=1")[1]


def test_a_live_run_shows_its_frames(capsys, monkeypatch, tmp_path):
    done = command(
        "run", "race", "--frames=60", "--nu=0.8", "--protocol=crm-remote", "--protocol=drm", "--out", tmp_path
    )
    summary = drm.open_run(tmp_path).summary
    late = np.load(tmp_path / "crm-remote/timeline.npz")["late"]
    assert late.any() and not summary["results"]["crm-remote"]["late_devices"]
    assert " of 60" in done.stderr and "60 live frames" in done.stdout
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    show_results(Summary(**summary), 30)
    for text in (capsys.readouterr().out, done.stdout, (tmp_path / "report.html").read_text()):
        assert f"{100 * late.mean():.1f}%" in text and "soonest" not in text


@pytest.mark.parametrize("seed", range(100, 104))
def test_at_rest_quantised_beams_make_nobody_late_whose_block_arrives(seed):
    result = drm.run("race", "crm-remote", seed=seed, overrides={"motion.speed_m_per_s": 0, "motion.frames": 60})
    assert not (result.timeline.late & ~result.timeline.failed).any()


def test_another_solver_is_not_charged_the_kernels_time_in_silence():
    def warned(**keys):
        return any("built-in kernel" in each for each in load_setup("race", keys).warnings)

    other = {"algorithm.solver": "rzf"}
    assert warned(**other) and not warned() and not warned(**other, **{"motion.compute": "measured"})
