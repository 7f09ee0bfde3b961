"""Faults that ordinary use meets: each ends in the right result, or in a message that names it."""

import errno
import os
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import drm_emulator as drm
from drm_emulator.config.settings import Settings
from drm_emulator.network.motion import later_networks
from drm_emulator.wire.messages import Matrix, Terms
from drm_emulator.wire.notes import pack_note, unpack_note
from tests.networks import TINY, assert_sound, simulation
from tests.processes import drm as command
from tests.processes import linux


@pytest.mark.parametrize("seed", range(12))
def test_asynchronous_rounds_leave_no_pass_unmeasured(seed):
    keys = {"seed": seed, "algorithm.scheme": "noma", "links.ec1.delay_s": 0.04, "control.round_deadline_s": 0.015}
    result = simulation(keys, protocol="drm-priced", solve_s=0.001).run()["drm-priced"]
    assert_sound(drm.load("tiny", seed=seed), result, result.late_devices)
    assert all(np.isfinite(each.log_rate) for each in result.passes)


def test_less_than_a_bit_a_second_is_no_rate():
    def faint(view):
        q = view.within_budgets(1e9 * view.network.h * view.may_use)
        return drm.Decision(q * np.where(view.devices == 2, 1e-9, 1)[:, None])

    result = drm.run("tiny", "drm", scheme="sdma", objective="sum-rate", solver=faint)
    assert result.starved_devices == [2] and result.summary()["worst_delay_s"] < 10


@pytest.mark.parametrize("objective", ["log-rate", "max-min"])
def test_starving_a_device_never_raises_the_score(objective):
    q = drm.run(TINY, "crm", scheme="sdma", objective=objective).allocation.q
    scales = (np.where(np.arange(8) == 3, scale, 1)[:, None] for scale in (1, 1e-3, 1e-9, 0))
    scores = [drm.score(TINY, drm.Decision(q * scale), objective=objective) for scale in scales]
    values = [each.objective for each in scores]
    assert values[0] > values[1] > values[2] == values[3] == (-np.inf if objective == "log-rate" else 0)
    assert [each.starved_devices for each in scores] == [[], [], [3], [3]]


def test_a_device_that_nothing_reaches_spoils_no_score():
    net = replace(TINY, h=TINY.h * (np.arange(8) != 1)[:, None])
    scored = drm.score(net, drm.Decision(drm.run(net, "crm", scheme="sdma").allocation.q))
    assert (scored.starved_devices, scored.unserved_devices, scored.objective) == (
        [],
        [1],
        pytest.approx(scored.log_rate),
    )


KEYS = st.integers(-(2**63), 2**63) | st.text(max_size=3) | st.tuples(st.integers(0, 9), st.booleans())
NUMBER_TYPES = arrays.boolean_dtypes() | arrays.integer_dtypes() | arrays.floating_dtypes() | st.just(complex)
LEAVES = KEYS | st.none() | st.floats() | st.complex_numbers() | st.binary(max_size=3)
LEAVES |= arrays.arrays(NUMBER_TYPES, arrays.array_shapes(max_side=2, min_side=0))


def assert_identical(sent, got):
    assert type(sent) is type(got)
    if isinstance(sent, dict):
        assert_identical(list(sent.items()), list(got.items()))
    elif isinstance(sent, list | tuple):
        for pair in zip(sent, got, strict=True):
            assert_identical(*pair)
    else:
        np.testing.assert_array_equal(sent, got, strict=True)


@given(st.recursive(LEAVES, lambda x: st.lists(x) | st.tuples(x, x) | st.dictionaries(KEYS, x), max_leaves=6))
def test_a_message_arrives_as_it_was_sent(message):
    assert_identical(message, unpack_note(pack_note(message)))


@pytest.mark.parametrize(
    "message", [{1, 2}, np.array(["a"]), 2**70, "\udc80", np.ma.masked_equal([1, 2], 1)], ids=ascii
)
def test_any_other_message_is_refused_by_its_sender(message):
    with pytest.raises(ValueError, match="Send numbers"):
        pack_note(message)


def test_quantising_hides_no_nan():
    with pytest.raises(drm.RunError, match="finite"):
        Terms.to_send(np.array([[np.nan]]), np.zeros((1, 0)), None, 8)
    with pytest.raises(drm.RunError, match="finite"):
        Matrix.of(np.array([[1j, np.nan]]), 8)


@linux
def test_names_that_are_not_utf8_reach_the_user(tmp_path):
    (folder := tmp_path / os.fsdecode(b"caf\xe9")).mkdir()
    (folder / "s.py").write_text("def solve(view):\n    raise OSError(__file__)\n")
    (folder / "t.csv").write_text("0,900\n0.02,800\n")
    scenario = folder / os.fsdecode(b"\xe9.toml")
    scenario.write_text('devices.count = 4\nuav.count = 1\ntraffic.trace = "t.csv"')
    done = command("run", scenario, "--solver", folder / "s.py", "--out", tmp_path / "run")
    assert (done.returncode, "OSError: " in done.stderr, "Unicode" in done.stderr) == (1, True, False), done.stderr
    assert "caf\\udce9" in drm.open_run(tmp_path / "run").summary["warnings"][0]


@linux
@pytest.mark.parametrize("size_kb", [12, 48])
def test_on_a_full_disk_the_file_is_named_and_the_run_has_failed(require, tmp_path, size_kb):
    mount = ["mount", "-t", "tmpfs", "-o", f"size={size_kb}k", "tmpfs", tmp_path]
    require(not subprocess.run(mount, capture_output=True, timeout=30).returncode, "the right to mount a small disk")
    try:
        done = command("run", "tiny", "--out", tmp_path / "run")
        assert done.returncode == 1 and "Traceback" not in done.stderr
        summary = drm.open_run(tmp_path / "run").summary
        assert summary["status"] == "failed" and summary["error"] in done.stderr
        assert f"{tmp_path}/run/" in summary["error"] and os.strerror(errno.ENOSPC) in summary["error"]
    finally:
        subprocess.run(["umount", "--lazy", tmp_path], check=True, timeout=30)


def test_a_common_phase_in_each_snapshot_costs_the_predictor_nothing():
    motion = {"live": True, "frames": 60, "frame_s": 0.001}
    later = np.array([net.h for net in later_networks(TINY, Settings(motion=motion))])
    turned = later * np.exp(2j * np.pi * np.random.default_rng(0).random((60, 8, 1)))
    keys = {"motion": motion, "csi.predict": True, "csi.error_db": -35}
    plain, measured = (
        drm.run(replace(TINY, extras=TINY.extras | {"h_later": h}), "crm", nu=1, overrides=keys)
        for h in (later, turned)
    )
    assert measured.live_log_rate > plain.live_log_rate - 0.5


@pytest.mark.parametrize("speed_m_per_s", [0, 1.4, 10])
def test_noise_and_fading_are_not_taken_for_a_common_phase(monkeypatch, speed_m_per_s):
    monkeypatch.setattr("drm_emulator.network.prediction.turns", lambda *_: pytest.fail("it saw a common phase"))
    keys = {"motion.frames": 40, "motion.speed_m_per_s": speed_m_per_s, "csi.pilot_power_dbm": 10}
    assert len(drm.run("race", "drm", seed=3, nu=1, overrides=keys).frames) == 40


def test_an_axis_may_have_a_figures_name(tmp_path):
    grid = 'objective = ["sum-rate", "max-min"], protocol = ["crm"], release = [{ label = "a", nu = 1 }]'
    plot = '[[plot]]\nname = "value"\nx = "objective"\ny = "objective"'
    (tmp_path / "w.toml").write_text(f'scenario = "tiny"\nseeds = 2\ngrid = {{ {grid} }}\n{plot}')
    table = drm.sweep(tmp_path / "w.toml", tmp_path / "w", workers=1).groupby("objective").mean(numeric_only=True)
    assert table.loc["sum-rate", "objective_value"] == pytest.approx(table.loc["sum-rate", "sum_rate_mbps"])
    assert table.loc["max-min", "objective_value"] == pytest.approx(table.loc["max-min", "least_rate_mbps"])
    assert (tmp_path / "w/value.png").exists()
