"""What each release stored must open in every later one. Never regenerate these files: add a folder per version.

The keys in the bundles were made for this test and protect nothing.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from drm_emulator import __version__, evaluate, load, load_allocation, open_run
from drm_emulator.experiments.metrics import ACHIEVED
from drm_emulator.records.files import read_json
from drm_emulator.records.run_reader import RunReader
from drm_emulator.records.under_way import read_under_way
from drm_emulator.runtime.testbed.credentials import Manifest
from tests.processes import ROOT, Crew

V1, V2, V3, V4 = (Path(__file__).parent / name for name in ("v1", "v2", "v3", "v4"))


@pytest.fixture(params=["v1", "v2", "v3", "v4", "v5", "v6", "v7", "v8"])
def stored(request, tmp_path):
    return shutil.copytree(Path(__file__).parent / request.param, tmp_path / "stored")


def test_scenarios_give_the_stored_instance(stored):
    net = load(stored / "run/instance.npz")
    for key, values in load(stored / "scenario.toml").arrays().items():
        np.testing.assert_allclose(values, getattr(net, key), rtol=1e-12, err_msg=key)
    local = load(stored / "own.toml")
    np.testing.assert_array_equal(local.h, net.h)
    assert local.node_power_w == pytest.approx([1, 0.1])


def test_a_run_folder_opens_whole(cli, stored):
    run = stored / "run"
    results = json.loads((run / "summary.json").read_text())["results"]
    for protocol in ("crm", "drm-priced"):
        achieved = evaluate(load(run / "instance.npz"), load_allocation(run / protocol / "allocation.npz"))
        assert achieved.log_rate == pytest.approx(results[protocol]["log_rate"])
    for command in ("report", "export", "compare"):
        assert cli(command, run)[0] == 0
    rows = [json.loads(line) for line in cli("log", run, "--json", "--protocol=drm-priced")[1].splitlines()]
    assert sum(row["bytes"] for row in rows) >= results["drm-priced"]["message_bytes"]
    assert all(row["stage"] for row in rows if row["status"] == "accepted")
    report = next(row["id"] for row in rows if row["kind"] == "report")
    assert "\nrate_bps:" in cli("log", run, f"--message={report}")[1]


@pytest.mark.parametrize("version", ["v3", "v4", "v5", "v6", "v7", "v8"])
def test_a_live_runs_frames_can_be_looked_into(cli, version):
    run = Path(__file__).parent / version / "run"
    rows = [json.loads(line) for line in cli("log", run, "--frame=2", "--protocol=crm", "--json")[1].splitlines()]
    stored_bps = np.load(run / "crm/timeline.npz")["rate_bps"][1]
    assert [row["rate_bps"] for row in rows if row["row"] == "device"] == pytest.approx(stored_bps, abs=1)


def test_a_run_under_way_and_a_testbeds_manifest_open():
    stored = Path(__file__).parent / "v7"
    run = RunReader(stored / "run")
    so_far = read_under_way(stored / "under-way.npz", run.spec.layout)["drm-priced"]
    np.testing.assert_array_equal(so_far.timeline.rate_bps, run.timeline("drm-priced").rate_bps)
    assert Manifest(**read_json(stored / "testbed.json", 1)).hosts == ("a", "b")


def test_bundles_still_run(stored):
    with Crew(stored) as crew:
        crew.run = stored / "again"
        members = [crew.coordinator(), *crew.agents(["central", "cc", "ec1"]).values()]
        assert [member.status() for member in members] == [0] * 4
    allocation = load_allocation(crew.run / "drm-priced/allocation.npz")
    assert not evaluate(load(stored / "run/instance.npz"), allocation).violations


def test_a_sweep_keeps_its_points(cli, stored):
    before = pd.read_csv(stored / "sweep/results.csv")
    status, _, progress = cli("sweep", stored / "sweep.toml", "--out", stored / "sweep")
    assert (status, progress.splitlines()[0]) == (0, "8 points: 8 stored, 0 to run")
    after = pd.read_csv(stored / "sweep/results.csv")
    if "live_log_rate" in before and before["live_log_rate"].notna().all() and "frame0_log_rate" not in before:
        assert after["log_rate"].equals(after["live_log_rate"])
        before = before.rename(columns={name: f"frame0_{name}" for name in ACHIEVED})
        sums = before.columns.intersection(["live_log_rate", "live_objective"])
        before.loc[after["starved_devices"] > 0, sums] = -np.inf
    pd.testing.assert_frame_equal(after[before.columns], before)


def test_an_unfinished_run_is_taken_up_again(stored):
    run = stored / "run"
    (run / "summary.json").write_text(
        json.dumps(json.loads((run / "summary.json").read_text()) | {"status": "running"})
    )
    log = (run / "messages.msgpack").read_bytes()
    (run / "messages.msgpack").write_bytes(log := log[: len(log) // 2])
    with Crew(stored) as crew:
        members = [crew.coordinator(), *crew.agents(["central", "cc", "ec1"]).values()]
        assert [member.status() for member in members] == [0] * 4, members[0].output
    assert open_run(run).summary["status"] == "finished"
    assert any(path.read_bytes().startswith(log[:-2000]) for path in run.rglob("messages.msgpack"))  # nothing is lost


def test_replay_of_another_release_checks_what_it_can(cli, tmp_path):
    run = shutil.copytree(V1 / "run", tmp_path / "run")
    status, out, _ = cli("replay", run)
    assert (status, "release 0.1.0 made this run" in out, "holds its limits" in out) == (0, True, True)
    arrays = dict(np.load(run / "crm/allocation.npz"))
    np.savez(run / "crm/allocation.npz", **arrays | {"rate_bps": 2 * arrays["rate_bps"]})
    assert cli("replay", run)[0] == 1


def test_a_sweep_says_when_it_mixes_releases(cli, tmp_path):
    stored = shutil.copytree(V1, tmp_path / "stored")
    status, out, progress = cli("sweep", stored / "sweep.toml", "--out", stored / "sweep", "--seeds=3", "--workers=1")
    assert (status, "8 of release 0.1.0" in progress, "mix 8 points of release 0.1.0 and 4" in out) == (0, True, True)
    assert pd.read_csv(stored / "sweep/results.csv")["release"].tolist() == ["0.1.0"] * 8 + [__version__] * 4


@pytest.mark.parametrize(
    ("case", "sums"), [case for old in (V1, V2) for case in json.loads((old / "draws.json").read_text()).items()]
)
def test_a_seed_draws_the_network_that_it_drew_in_earlier_releases(case, sums):
    source, seed = case.split()
    net = load(ROOT / source if "/" in source else source, seed=int(seed))
    for key, expected in sums.items():
        values = getattr(net, key).ravel()
        assert abs((values * np.cos(np.arange(values.size))).sum()) == pytest.approx(expected, rel=1e-9, abs=0), key


@pytest.mark.parametrize(("version", "field"), [("v7", "terms_dbm"), ("v8", "claims")])
def test_a_live_runs_letters_decode(cli, version, field):
    out = cli("log", Path(__file__).parent / version / "run", "--letters", "--protocol=drm-priced", "--json")[1]
    assert any(json.loads(line).get(field) for line in out.splitlines())
