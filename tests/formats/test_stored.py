"""What each release stored must open in every later one. Never regenerate these files: add a folder per version.

The keys in the bundles were made for this test and protect nothing.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from drm_emulator import evaluate, load, load_allocation
from tests.processes import Crew


@pytest.fixture(params=["v1"])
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
    assert (status, progress) == (0, "8 points: 8 stored, 0 to run\n")
    pd.testing.assert_frame_equal(pd.read_csv(stored / "sweep/results.csv")[before.columns], before)
