"""drm capacity, and a sweep's capacity_mbps."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import drm_emulator as drm
from drm_emulator.experiments.capacity import Search
from drm_emulator.experiments.early_stop import StoppedEarly
from drm_emulator.experiments.ladder import Ladder, factor, top
from drm_emulator.experiments.measure import measure
from drm_emulator.experiments.points import Point
from drm_emulator.experiments.store import Store
from drm_emulator.inputs.source import load_setup
from drm_emulator.solvers.user_code import NO_CODE

SMALL = {"devices.count": 6, "uav.count": 1, "cloud.bs_count": 1, "cloud.bs_antennas": 4, "motion.frames": 60}
SMALL |= {"algorithm.nu": 1, "algorithm.max_rounds": 2, "radio.bandwidth_hz": 4e6}
FLAGS = [f"--set={key}={value}" for key, value in SMALL.items()]


def pooled_share(protocol, seeds, keys):
    runs = [drm.run("xr", protocol, seed=seed, overrides=SMALL | keys).summary() for seed in seeds]
    return np.average([each["satisfied_share"] for each in runs], weights=[each["streams"] for each in runs])


@given(st.integers(-30, 30), st.integers(-20, 0), st.integers(0, 20), st.integers(1, 9))
def test_the_search_ends_on_the_highest_rung_that_is_carried(truth, lowest, highest, stride):
    ladder, carried = Ladder(lowest, highest, stride), {}
    while (rung := ladder.next_rung(carried)) is not None:
        assert rung not in carried and lowest <= rung <= highest
        carried[rung] = rung <= truth
    assert top(carried) == (min(truth, highest) if truth >= lowest else None)


def test_a_capacity_is_a_load_that_was_carried_and_the_search_resumes(cli, tmp_path):
    command = "capacity", "xr", *FLAGS, "--protocol=drm-priced", "--protocol=local", "--seeds=3", "--out", tmp_path
    status, out, progress = cli(*command, "--vary=traffic.bitrate_bps", "--seed=5")
    results = json.loads((tmp_path / "capacity.json").read_text())["results"]
    assert (status, list(results), "running drm-priced at 3e+06" in progress) == (0, ["drm-priced", "local"], True)
    for protocol, figures in results.items():
        above = min(each["load"] for each in figures["loads"] if each["load"] > figures["capacity"])
        assert above < 1.07 * figures["capacity"] and figures["interval"][0] <= figures["capacity"]
        shares = [pooled_share(protocol, (5, 6, 7), {"traffic.bitrate_bps": x}) for x in (figures["capacity"], above)]
        assert shares[0] >= 0.9 > shares[1] and f"{figures['capacity'] / 1e6:.3g}" in out
    assert (tmp_path / "capacity.png").stat().st_size > 10_000
    points = (tmp_path / "points.jsonl").read_bytes().splitlines(keepends=True)
    (tmp_path / "points.jsonl").write_bytes(b"".join(points[:-2]) + points[-2][:50])
    status, again, progress = cli(*command, "--seed=5")
    assert (status, again, progress.count("running")) == (0, out, 1)


def test_it_can_count_devices(cli, tmp_path):
    flags = "--vary=devices.count", "--protocol=drm", "--seeds=1", "--set=traffic.bitrate_bps=2e6"
    assert cli("capacity", "xr", *FLAGS, *flags, "--out", tmp_path)[0] == 0
    figures = json.loads((tmp_path / "capacity.json").read_text())["results"]["drm"]
    counts = figures["capacity"], figures["capacity"] + 1
    shares = [pooled_share("drm", [0], {"devices.count": n, "traffic.bitrate_bps": 2e6}) for n in counts]
    assert shares[0] >= 0.9 > shares[1] and figures["interval"] is None


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["xr", "--vary=bitrate"], "give traffic.bitrate_bps or devices.count"),
        (["tiny"], "tiny: a capacity needs video"),
        (["xr", "--seeds=0"], "--seeds 0"),
        (["xr", "--frames=20"], "Give --frames"),
    ],
)
def test_what_cannot_have_a_capacity_is_refused_before_anything_runs(cli, tmp_path, arguments, words):
    status, _, error = cli("capacity", *arguments, "--out", tmp_path / "out")
    assert (status, words in error, (tmp_path / "out").exists()) == (2, True, False), error


def test_a_sweeps_capacity_is_the_highest_bit_rate_that_satisfies_nine_in_ten(cli, tmp_path):
    fixed = "\n".join(f"set.{key} = {value}" for key, value in SMALL.items())
    (tmp_path / "s.toml").write_text(f'scenario = "xr"\nseeds = 1\ngrid.protocol = ["drm"]\n{fixed}')
    assert cli("sweep", tmp_path / "s.toml", "--out", tmp_path / "out")[0] == 0
    (capacity_bps,) = pd.read_csv(tmp_path / "out/results.csv")["capacity_mbps"] * 1e6
    at, above = (pooled_share("drm", [0], {"traffic.bitrate_bps": capacity_bps * factor(n)}) for n in (0, 1))
    assert above < 0.9 <= at


@pytest.mark.parametrize("bitrate_bps", [2e5, 2e6, 4e6, 4e7])
def test_a_run_is_stopped_only_if_it_would_have_failed(bitrate_bps):
    keys = SMALL | {"motion.frames": 2500, "traffic.bitrate_bps": bitrate_bps, "algorithm.protocols": ["drm"]}
    setup = load_setup("xr", keys)
    whole, brief = (
        measure(setup.instance, setup.settings.as_data(), False, drm.__version__, stop_below=share)
        for share in (0, 0.9)
    )
    assert whole["metrics"]["satisfied_share"] <= brief["metrics"]["satisfied_share"]
    assert brief["status"] == ("ok" if whole["metrics"]["satisfied_share"] >= 0.9 else "stopped")


def test_a_seed_that_was_stopped_is_run_whole_if_the_others_make_up_for_it(tmp_path):
    def point_of(rung, seed):
        return Point(f"{rung}/{seed}", {"rung": rung, "seed": seed}, None, {}, NO_CODE, False, False)

    def record_of(point):
        share = 0 if point.labels["rung"] > 0 else 0.2 if point.labels["seed"] == 0 else 1
        if share < point.stop_below:
            return StoppedEarly(10, 0.4, 0.5).record()
        return {"status": "ok", "streams": 10, "metrics": {"satisfied_share": share, "on_time_share": share}}

    search = Search(SimpleNamespace(ladder=Ladder(0, 1), load=lambda rung: 2**rung), range(10), point_of)
    with Store(tmp_path / "out") as store:
        while points := search.next_points(store):
            for point in points:
                store.add(point.key, record_of(point))
        assert not store.has(point_of(1, 0))  # so a sweep would run it
    assert (search.capacity, search.trials[0].satisfied_share) == (1, 0.92)
    assert (search.trials[0].stopped.sum(), search.trials[1].stopped.sum()) == (0, 10)
