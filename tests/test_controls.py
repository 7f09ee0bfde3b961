"""Controls: what is bad on purpose must lose wherever it is shown, and a textbook's name must mean its rule."""

import csv
import io
import json
import math
import re

import numpy as np
import pandas as pd
import pytest

import drm_emulator as drm
from drm_emulator.inputs.source import load_setup
from drm_emulator.network.motion import later_networks
from drm_emulator.report.run_figures import run_figures
from drm_emulator.report.run_view import RunView
from tests import processes

BAD = """
import numpy as np
import drm_emulator as drm

class Whisper(drm.Controller):
    def beams(self, seen):
        view = seen.view
        beams = view.within_budgets(1e9 * view.network.h * view.may_use)
        return beams * np.where(np.arange(len(beams)) % 2, 5e-3, 0.1)[:, None]
"""
LIVE = """
cloud = { bs_count = 2, bs_antennas = 3 }
uav.count = 1
devices.count = 6
algorithm = { scheme = "sdma", protocols = ["drm-priced"] }
motion = { live = true, frames = 30, frame_s = 0.001, speed_m_per_s = 0.5 }
"""
VIDEO = [
    "--set=traffic.bitrate_bps=2e6",
    "--set=devices.task_cycles=1e6",
    "--set=devices.deadline_s=0.02",
    "--frames=80",
]
HIGHER_IS_BETTER = ["log_rate", "weak_log_rate", "objective", "sum_rate_mbps", "least_rate_mbps", "mean_rate_mbps"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("controls")
    (path / "bad.py").write_text(BAD)
    (path / "live.toml").write_text(LIVE)
    return path


def printed(folder, *arguments):
    done = processes.drm(*arguments, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout


def race(folder, out, *flags):
    return printed(folder, "run", "live.toml", "--protocol=bad.py", "--protocol=drm-priced", "--out", out, *flags)


def first_cells(table):
    return {name: float(cell) for name, cell in re.findall(r"(?m)^(?:\d )?(bad|drm-priced) +(-?[\d.]+)", table)}


def test_a_bad_protocol_loses_in_a_runs_table_verdict_comparison_and_report(cli, folder):
    table = race(folder, "rates")
    run = drm.open_run(folder / "rates")
    live = {name: each["live_log_rate"] for name, each in run.results.items()}
    assert live["bad"] < live["drm-priced"] - 10
    assert run.results["bad"]["log_rate"] == run.results["drm-priced"]["log_rate"]  # frame 0 would call it a tie
    assert first_cells(table) == first_cells(cli("compare", run.path)[1]) == pytest.approx(live, abs=0.006)
    assert all(f"{nats:.3f}" in repr(run) for nats in live.values())
    assert run.verdict.startswith("drm-priced delivered the most") and run.verdict.count(". ") <= 1
    assert table.endswith(f"Verdict: {run.verdict}\n")
    rows = {row["protocol"]: row for row in csv.DictReader(io.StringIO(cli("compare", run.path, "--csv")[1]))}
    assert {name: float(row["log_rate"]) for name, row in rows.items()} == pytest.approx(live)
    page = (run.path / "report.html").read_text("utf-8")
    assert all(f">{nats:.2f}<" in page for nats in live.values())
    of_frames = [figure for figure in run_figures(RunView(run.path)) if not figure.of_frame_0]
    rate_panels = [panel for figure in of_frames for panel in figure.panels if "Mbit/s" in panel.y_label]
    means = [{each.label: np.nanmean(each.y) for each in panel.series} for panel in rate_panels]
    assert means and all(each["bad"] < each["drm-priced"] for each in means)


def test_a_bad_protocol_loses_with_video_and_a_short_run_ranks_nobody_as_satisfied(folder):
    table = race(folder, "video", *VIDEO, "--set=mac.scheduler=deadline")
    assert first_cells(table)["bad"] < first_cells(table)["drm-priced"] and "Verdict: drm-priced put" in table
    assert "satisfied" not in table.partition("protocol")[0] + table.partition("Verdict")[2]
    assert "log-rate" not in table


def test_a_bad_protocol_loses_in_every_column_and_table_of_a_sweep(folder):
    (folder / "sweep.toml").write_text('scenario = "live.toml"\nseeds = 2\ngrid.protocol = ["drm-priced"]')
    out = printed(folder, "sweep", "sweep.toml", "--protocol=bad.py", "--out=sweep", "--workers=1")
    means = pd.read_csv(folder / "sweep/results.csv").groupby("protocol").mean(numeric_only=True)
    assert (means.loc["bad", HIGHER_IS_BETTER] < means.loc["drm-priced", HIGHER_IS_BETTER]).all()
    for worse in ("mean_delay_ms", "worst_delay_ms", "late_devices", "late_share"):
        assert means.loc["bad", worse] > means.loc["drm-priced", worse]
    assert means["frame0_log_rate"].nunique() == 1
    for shown in (out, (folder / "sweep/log-rate.tex").read_text()):
        cells = re.findall(r"(-?[\d.]+) (?:±|\$\\pm\$) \d", shown)
        assert list(map(float, cells)) == pytest.approx(means["log_rate"][["drm-priced", "bad"]].tolist(), abs=0.01)


def starving(view):
    beams = view.network.h * view.may_use
    beams[-1] = 0
    return drm.Decision(view.within_budgets(1e9 * beams))


def test_starving_a_device_never_raises_the_log_rate(tmp_path):
    result = drm.run("tiny", "crm", scheme="sdma", solver=starving)
    assert (result.log_rate, result.starved_devices) == (-math.inf, [7])
    (tmp_path / "s.py").write_text(
        "import drm_emulator as drm\ndef solve(view):\n    beams = view.network.h * view.may_use\n"
        "    beams[-1] = 0\n    return drm.Decision(view.within_budgets(1e9 * beams))"
    )
    table = printed(tmp_path, "run", "tiny", "--protocol=crm", "--scheme=sdma", "--solver=s.py", "--out=run")
    assert re.search(r"\ncrm +starved", table) and "crm starved devices 7" in table
    assert json.loads((tmp_path / "run/summary.json").read_text())["results"]["crm"]["log_rate"] is None
    assert drm.open_run(tmp_path / "run").results["crm"]["log_rate"] == -math.inf
    (tmp_path / "w.toml").write_text('scenario = "tiny"\nseeds = 1\ngrid = { protocol = ["crm"], scheme = ["sdma"] }')
    assert drm.sweep(tmp_path / "w.toml", tmp_path / "w", solver=tmp_path / "s.py")["log_rate"].tolist() == [-math.inf]
    assert json.loads((tmp_path / "w/points.jsonl").read_text())["metrics"]["log_rate"] is None


ONE_ANTENNA = {
    "cloud.bs_count": 1,
    "cloud.bs_antennas": 1,
    "cloud.bs_power_dbm": 14,
    "uav.count": 0,
    "devices.count": 8,
}
ONE_ANTENNA |= {"cloud.fronthaul_bps": math.inf, "cloud.cpu_max_hz": math.inf, "devices.deadline_s": math.inf}
ONE_ANTENNA |= {"motion.live": True, "motion.frames": 600, "motion.frame_s": 0.001, "motion.speed_m_per_s": 4}
ONE_ANTENNA |= {"algorithm.scheme": "sdma", "motion.compute_factor": 0}


def proportional_fair(rates_bps):
    mean_bps = rates_bps[0] / rates_bps.shape[1]
    for present_bps in rates_bps:
        served_bps = present_bps * (np.arange(len(mean_bps)) == np.argmax(present_bps / mean_bps))
        mean_bps = 0.99 * mean_bps + 0.01 * served_bps
        yield served_bps


def round_robin(rates_bps):
    for frame, present_bps in enumerate(rates_bps):
        yield present_bps * (np.arange(len(present_bps)) == frame % len(present_bps))


@pytest.mark.parametrize("seed", [21, 22])
@pytest.mark.parametrize("protocol", ["local", "crm"])
@pytest.mark.parametrize("rule", [proportional_fair, round_robin])
def test_a_scheduler_matches_its_textbook_rule(rule, protocol, seed):
    keys = ONE_ANTENNA | {"seed": seed, "mac.scheduler": rule.__name__.replace("_", "-")}
    setup = load_setup("paper", keys)
    net = setup.instance
    gains = np.array([abs(each.h[:, 0]) ** 2 for each in later_networks(net, setup.settings)])
    rates_bps = net.bandwidth_hz * np.log2(1 + net.node_power_w * gains / net.noise_w)
    textbook_bps = np.exp(np.log(np.mean(list(rule(rates_bps)), axis=0)).mean())
    ours_bps = 1e6 * math.exp(drm.run("paper", protocol, overrides=keys).live_log_rate / len(net.h))
    assert ours_bps == pytest.approx(textbook_bps, rel=0.05)


@pytest.mark.parametrize("solver", ["mrt", "rzf"])
def test_a_baseline_aims_its_beams_by_its_textbook_rule(solver):
    keys = {"cloud.bs_count": 1, "cloud.bs_antennas": 6, "uav.count": 0, "devices.count": 4, "seed": 8}
    net = drm.load("paper", overrides=keys | {"cloud.fronthaul_bps": math.inf})
    beams, h = drm.run(net, "crm", scheme="sdma", solver=solver).allocation.q, net.h
    loading = len(h) * net.noise_w / net.node_power_w[0]
    textbook = h if solver == "mrt" else np.linalg.solve(h.T @ h.conj() + loading * np.eye(6), h.T).T
    cosines = (
        abs((beams.conj() * textbook).sum(axis=1)) / np.linalg.norm(beams, axis=1) / np.linalg.norm(textbook, axis=1)
    )
    assert cosines == pytest.approx(np.ones(4), abs=1e-3)


@pytest.mark.parametrize("seed", range(7000, 7005))
def test_priced_drm_does_not_beat_the_reference(seed):
    crm, priced = (drm.run("paper", protocol, seed=seed).log_rate for protocol in ("crm", "drm-priced"))
    assert crm > priced - 0.1
