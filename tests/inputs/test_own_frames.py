"""A channel file's time axis, estimates and receive antennas."""

import numpy as np
import pytest

import drm_emulator as drm
from tests.networks import TINY, assert_same

TURNING = TINY.h[:, :, None] * np.exp(0.1j * np.arange(12) * np.arange(8)[:, None])
AXES = ("device", "antenna", "time")
LIVE = {"motion.live": True, "motion.frame_s": 0.002, "motion.frames": 11, "algorithm.nu": 1}


@pytest.fixture
def trace(scenario, tmp_path):
    np.savez(tmp_path / "h.npz", H=TURNING, Hhat=1.1 * TURNING.conj(), short=TURNING[:, :, :5])
    return lambda **keys: scenario("h.npz", AXES, variable="H", **keys)


@pytest.mark.parametrize("live", [True, False])
def test_the_time_axis_gives_the_frames_in_memory_and_in_processes(trace, tmp_path, live):
    keys = LIVE | {"motion.live": live, "csi.predict": True}
    stored = drm.run_processes(trace(), ["crm-remote", "drm"], out=tmp_path / "run", overrides=keys)
    np.testing.assert_array_equal(np.load(stored.path / "frames.npz")["h"], TURNING.transpose(2, 0, 1)[1:])
    assert "drawn" not in "".join(stored.summary["warnings"])
    for protocol, figures in stored.results.items():
        local = drm.run(trace(), protocol, overrides=keys).summary()
        assert [each["log_rate"] for each in figures["frames"]] == [each["log_rate"] for each in local["frames"]]


def test_a_sweep_sends_the_trace_to_its_workers(trace, tmp_path):
    keys = "".join(f"set.{key} = {str(value).lower()}\n" for key, value in LIVE.items())
    (tmp_path / "sweep.toml").write_text(f'scenario = "{trace().name}"\nseeds = 1\ngrid.protocol = ["drm"]\n{keys}')
    points = drm.sweep(tmp_path / "sweep.toml", tmp_path / "out", workers=1)
    assert points["live_log_rate"].item() == pytest.approx(drm.run(trace(), overrides=LIVE).live_log_rate)


def test_a_trace_that_is_too_short_is_refused_by_name(trace):
    with pytest.raises(drm.InputError, match=r"motion\.frames is 12.*11"):
        drm.run(trace(), overrides={"motion.frames": 12})


def test_estimates_of_another_shape_are_refused_by_name(trace):
    with pytest.raises(drm.InputError, match=r"h\.npz: channels\.estimate_variable"):
        drm.load(trace(estimate_variable="short"))


def test_beams_are_made_for_the_estimates_and_scored_on_the_truth(trace):
    net, seen = drm.load(trace(estimate_variable="Hhat")), []

    def matched_filter(view):
        seen.append(view.network.h)
        return drm.Decision(view.within_budgets(view.network.h * view.may_use))

    result = drm.run(net, "crm", scheme="sdma", solver=matched_filter)
    np.testing.assert_array_equal(seen[0], 1.1 * TINY.h.conj())
    np.testing.assert_array_equal(net.h, TINY.h)
    assert result.log_rate == pytest.approx(drm.score(net, drm.Decision(result.allocation.q)).log_rate)


def test_receive_antennas_are_combined_into_one_stream(scenario, tmp_path):
    np.save(tmp_path / "h.npy", TINY.h[:, None] * np.array([0.6, 0.8j])[:, None])
    np.save(tmp_path / "one.npy", TINY.h)
    both, one = drm.load(scenario("h.npy", ("device", "rx_antenna", "antenna"))), drm.load(scenario("one.npy"))
    np.testing.assert_allclose(abs(both.h), abs(one.h))
    assert drm.run(both, "crm").log_rate == pytest.approx(drm.run(one, "crm").log_rate, abs=1e-3)


def test_without_frames_a_trace_is_its_first_one(trace, scenario, tmp_path):
    np.save(tmp_path / "one.npy", TINY.h)
    assert_same(drm.run(trace()).allocation, drm.run(scenario("one.npy")).allocation)
