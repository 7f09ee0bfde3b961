import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.io import savemat

from drm_emulator import InputError, load, run
from drm_emulator.experiments.definition import built_in_sweeps, load_sweep
from drm_emulator.experiments.leads import Leads
from drm_emulator.experiments.names import TypedNames
from tests.processes import Member, drm, free_port, until

SWEEP = """
scenario = "tiny"
seeds = 6
[grid]
radio.extra_fading_db = [0, 15]
scheme = ["co-noma", "sdma"]
protocol = ["crm", "drm"]
"""
POINTS = 48
TIMED = ["wall_s", "critical_path_s", "message_bytes", "bytes_per_round"]  # heartbeats count, so bytes vary too
TIMED += ["answer_s", "mean_platform_s", "cpu_s"]


def table(folder):
    return pd.read_csv(folder / "results.csv").drop(columns=TIMED)


def stored(folder):
    path = folder / "points.jsonl"
    return path.read_bytes().split(b"\n")[:-1] if path.exists() else []


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """The sweep file, its folder after a plain run, and what that printed."""
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "grid.toml").write_text(SWEEP)
    done = drm("sweep", folder / "grid.toml", "--out", folder / "out")
    assert done.returncode == 0, done.stderr
    return folder / "grid.toml", folder / "out", done


def test_the_table_is_tidy_and_the_means_have_student_intervals(local):
    _, out, done = local
    rows = table(out).set_index(["radio.extra_fading_db", "scheme", "protocol", "seed"]).sort_index()
    assert len(rows) == POINTS and rows.index.is_unique
    alone = run("tiny", "drm", scheme="sdma", seed=3, overrides={"radio.extra_fading_db": 15})
    assert rows.log_rate[15, "sdma", "drm", 3] == pytest.approx(alone.log_rate, abs=1e-9)
    values = rows.log_rate[15, "sdma", "drm"]
    low, high = stats.t.interval(0.95, 5, values.mean(), values.sem())
    assert f"{values.mean():.2f} ± {(high - low) / 2:.2f}" in done.stdout
    assert all("points" in line for line in done.stderr.splitlines()) and "left" in done.stderr
    assert {path.suffix for path in out.glob("log-rate.*")} == {".png", ".pdf", ".svg", ".tex"}


def test_a_scheduler_gives_the_local_result_though_a_worker_is_killed(local, crew):
    address = f"tcp://127.0.0.1:{free_port()}"

    def dask(*arguments):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host=127.0.0.1",
            "--no-dashboard",
            "--dashboard-address=127.0.0.1:0",
        ]
        crew.members.append(Member(command, crew.folder / f"dask{len(crew.members)}.log"))
        return crew.members[-1]

    dask("scheduler", f"--port={address.rpartition(':')[2]}")
    workers = [dask("worker", address, "--nthreads=1", "--no-nanny") for _ in range(2)]
    for worker in workers:
        worker.says("Registered to")
    sweep = crew.start("sweep", local[0], "--out", crew.run, "--scheduler", address)
    until(lambda: len(stored(crew.run)) >= 5, "some points")
    workers[0].kill()
    assert len(stored(crew.run)) < POINTS
    assert sweep.status() == 0, sweep.output
    pd.testing.assert_frame_equal(table(crew.run), table(local[1]), check_exact=True)


def test_a_killed_sweep_resumes_without_redoing_a_point(local, crew, cli):
    sweep = crew.start("sweep", local[0], "--out", crew.run)
    until(lambda: len(stored(crew.run)) >= 5, "some points")
    assert "another sweep is running" in cli("sweep", local[0], "--out", crew.run)[2]
    sweep.kill()
    until(lambda: not sweep.family(), "its workers to end")
    before = stored(crew.run)
    assert len(before) < POINTS
    with (crew.run / "points.jsonl").open("ab") as file:
        file.write(b'{"format_version": 1, "key": "half')
    assert drm("sweep", local[0], "--out", crew.run).returncode == 0
    assert stored(crew.run)[: len(before)] == before
    assert len(stored(crew.run)) == POINTS
    pd.testing.assert_frame_equal(table(crew.run), table(local[1]), check_exact=True)


def test_more_seeds_extend_a_sweep_and_a_changed_definition_is_noticed(local, tmp_path):
    (tmp_path / "points.jsonl").write_bytes((local[1] / "points.jsonl").read_bytes())
    done = drm("sweep", local[0], "--out", tmp_path, "--seeds=7", "--workers=1")
    assert f"{POINTS} stored, 8 to run" in done.stderr
    assert "changed" not in done.stderr
    (tmp_path / "other.toml").write_text(SWEEP.replace("[0, 15]", "[0]"))
    done = drm("sweep", tmp_path / "other.toml", "--out", tmp_path)
    assert "the definition has changed. 32 of its earlier points" in done.stderr
    assert set(table(tmp_path)["radio.extra_fading_db"]) == {0}


def test_a_failed_point_is_recorded_and_reported(tmp_path):
    cases = '[{ label = "=1+1" }, { label = "$crash^", links.ec1.crash_at_round = 2 }]'
    (tmp_path / "s.toml").write_text(f'scenario = "tiny"\nseeds = 2\ngrid.protocol = ["drm"]\ngrid.case = {cases}')
    done = drm("sweep", tmp_path / "s.toml", "--out", tmp_path / "out", "--workers=1")
    assert done.returncode == 1
    assert "2 of 4 points failed" in done.stdout
    rows = table(tmp_path / "out")
    assert rows.status.tolist() == ["ok", "failed"] * 2
    assert "ec1 has been silent" in rows.error[1]
    assert rows.case[0] == "'=1+1"


def test_a_changed_channel_file_changes_the_points(tmp_path, cli):
    (tmp_path / "s.toml").write_text('scenario = "net.npz"\nseeds = 1')
    keys = []
    for seed in (0, 1, 0):
        (tmp_path / "net.npz").unlink(missing_ok=True)
        cli("draw", "tiny", f"--seed={seed}", "--out", tmp_path / "net.npz")
        keys.append({point.key for point in load_sweep(tmp_path / "s.toml").points})
    assert keys[0] == keys[2] and not keys[0] & keys[1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("grid.radio.extra_fadin_db = [1]", "Did you mean extra_fading_db"),
        ("grid.devices.count = [30, 3]", "raise devices.count"),
        ('seed_axis = "draw"', "no extra axis"),
        ("grid.nu = 0.5", "Give a list"),
        ("seds = 3", "Did you mean seeds"),
        ("seeds = 100000", "the limit is"),
        ('plot = [{ name = "a", x = "protocol", y = "lograte" }]', "Did you mean log_rate"),
        ("format_version = 2", "Upgrade"),
    ],
)
def test_a_wrong_sweep_is_refused_before_anything_runs(cli, tmp_path, text, words):
    (tmp_path / "s.toml").write_text(text)
    status, _, error = cli("sweep", tmp_path / "s.toml", "--out", tmp_path / "out")
    assert (status, "s.toml" in error, words in error) == (2, True, True), error
    assert not (tmp_path / "out").exists()


def test_a_wrong_or_absent_scheduler_is_named(local, tmp_path):
    for address, status, words in (
        ("nonsense:x", 2, "HOST:PORT"),
        (f"127.0.0.1:{free_port()}", 1, "no Dask scheduler"),
    ):
        done = drm("sweep", local[0], "--out", tmp_path, "--scheduler", address)
        assert (done.returncode, words in done.stderr, "Traceback" in done.stderr) == (status, True, False)


def test_an_axis_of_the_channel_file_serves_as_the_seeds(tmp_path):
    draws = np.stack([load("tiny", seed=seed).h[:4, :4] for seed in range(3)], axis=2)
    savemat(tmp_path / "h.mat", {"H": draws})
    keys = 'file = "h.mat", axes = ["device", "antenna", "draw"], conjugated = true, pick.draw = 1, index_base = 1'
    (tmp_path / "s.toml").write_text(
        f"cloud = {{ bs_count = 2, bs_antennas = 2 }}\nuav.count = 0\nchannels = {{ {keys} }}"
    )
    (path := tmp_path / "seeds.toml").write_text(text := 'scenario = "s.toml"\nseeds = 3\nset.protocol = "crm"\n')
    assert 'seed_axis = "draw"' in load_sweep(path).warnings[-1]
    path.write_text(text + 'seed_axis = "draw"')
    sweep = load_sweep(path)
    np.testing.assert_array_equal(np.stack([point.recipe.build().instance.h for point in sweep.points], axis=2), draws)
    assert not [warning for warning in sweep.warnings if "seeds" in warning]
    with pytest.raises(InputError, match="Choose from 1 to 3"):
        load_sweep(path, seeds=4)


def test_a_lead_is_the_paired_ratio_of_geometric_means():
    sweep = load_sweep(built_in_sweeps()["race"], quick=True)
    factor = {"crm-remote": 1, "drm": 0.5, "drm-priced": 1.25}
    rows = [
        point.labels | {"mean_rate_mbps": (3 + point.labels["seed"]) * factor[point.labels["protocol"]]}
        for point in sweep.points
    ]
    leads = Leads(sweep, sweep.plots[0], pd.DataFrame(rows).assign(starved_devices=0), TypedNames())
    np.testing.assert_allclose(leads.lead_percent("drm"), [[[-50], [-50]], [[0], [0]]], atol=1e-6)
    assert "+25%" in str(leads.rows())


def test_a_lead_that_rounds_to_zero_has_no_minus_sign():
    sweep = load_sweep(built_in_sweeps()["race"], quick=True)
    rows = [
        point.labels | {"mean_rate_mbps": 0.999 if point.labels["protocol"] == "drm" else 1} for point in sweep.points
    ]
    cells = str(Leads(sweep, sweep.plots[0], pd.DataFrame(rows).assign(starved_devices=0), TypedNames()).rows())
    assert "+0%" in cells
    assert "-0%" not in cells


def test_a_sweep_keeps_each_device_and_writes_its_tables_as_latex(cli, tmp_path):
    plots = '[[plot]]\nname = "cdf"\nx = "device_rate_mbps"\n[[plot]]\nname = "means"\nx = "scheme"\n'
    (tmp_path / "s.toml").write_text(
        'title = "50% & $x_1$ \\\\input"\nscenario = "tiny"\nseeds = 2\n'
        f'grid = {{ scheme = ["sdma", "noma"], protocol = ["crm"] }}\n{plots}'
    )
    out = tmp_path / "out"
    assert cli("sweep", tmp_path / "s.toml", "--out", out, "--workers=1")[0] == 0
    devices, points = pd.read_csv(out / "devices.csv"), pd.read_csv(out / "results.csv")
    sums = devices.groupby(["scheme", "seed"])["device_rate_mbps"].sum()
    assert sums.to_dict() == pytest.approx(points.set_index(["scheme", "seed"])["sum_rate_mbps"].to_dict(), rel=1e-5)
    assert (out / "cdf.pdf").stat().st_size
    latex = (out / "means.tex").read_text()
    assert f"{points.groupby('scheme')['log_rate'].mean()['sdma']:.2f}" in latex
    assert r"50\% \& \$x\_1\$" in latex and r"\input" not in latex
