"""`drm log --why`, on networks with a cause that was put there."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.network.blockage import blocked_share
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.link_budget import limiting_decoding
from drm_emulator.physics.rates import capacities_bps
from drm_emulator.records.run_reader import RunReader
from tests.networks import TINY, decoupled, random_plan
from tests.processes import sets, until

VICTIM = int(np.flatnonzero(TINY.device_platform == 1)[0])
CALM = {"motion.live": True, "motion.frames": 150, "motion.frame_s": 0.001, "motion.speed_m_per_s": 0}
CALM |= {"traffic.bitrate_bps": 2e6, "mac.scheduler": "round-robin", "algorithm.scheme": "sdma"}
QUICK_TASKS = {"deadline_s": np.full(8, 0.02), "task_cycles": np.full(8, 1e5)}
SOLVER = """
import drm_emulator as drm

def solve(view):
    gain = {gain}
    return drm.Decision(view.within_budgets(view.network.h * 1e9) * gain)
"""


def jammed(gain):
    """Only ec2 reaches another platform's device, and that is the victim."""
    net, antennas = decoupled(TINY), TINY.node_platform[TINY.antenna_node] == 2
    net.h[VICTIM, antennas] = gain * TINY.h[TINY.device_platform == 2][:, antennas].sum(axis=0)
    return replace(net, extras={}, **QUICK_TASKS)


def rows_of(cli, *arguments):
    status, printed, error = cli("log", *arguments, "--why", "--json")
    assert status == 0, error
    return [json.loads(line) for line in printed.splitlines()]


@pytest.mark.parametrize("seed", range(5))
def test_the_limiting_decoding_carries_the_devices_capacity(seed):
    plan = random_plan(TINY, np.random.default_rng(seed))
    found_bps = [limiting_decoding(TINY, plan, device).capacity_bps for device in range(8)]
    assert found_bps == pytest.approx(capacities_bps(TINY, plan, ExternalTerms.silent(TINY)))


@pytest.mark.parametrize(
    ("gain", "cause", "words"),
    [
        (
            '0.01 if view.name == "ec2" and view.round < 3 else 1',
            "interference",
            "the interference from ec2 rose by 40.0 dB",
        ),
        ('0.1 if view.name == "ec1" and view.round >= 3 else 1', "signal", "its signal fell by 20.0 dB"),
    ],
)
def test_a_fall_in_a_round_is_put_down_to_what_was_changed(cli, tmp_path, gain, cause, words):
    (solver := tmp_path / "mine.py").write_text(SOLVER.format(gain=gain))
    keys = {"algorithm.tolerance_nats": 1e-12}
    stored = drm.run_processes(jammed(3), "drm", scheme="sdma", solver=solver, overrides=keys, out=tmp_path / "run")
    flags = stored.path, "--round=3", f"--device={VICTIM}", f"--solver={solver}"
    (why,) = rows_of(cli, *flags)
    assert why["cause"] == cause and why["rate_bps"] < why["before"]["rate_bps"]
    powers_dbm = [each["power_dbm"] for each in why["interference"]]
    assert powers_dbm == sorted(powers_dbm, reverse=True) and why["interference"][0]["sender"] == "ec2"
    said = " ".join(cli("log", *flags, "--why")[1].split())
    assert "The rate fell" in said and words in said

    (stored.path / "instance.npz").unlink()
    (blind,) = rows_of(cli, *flags)
    assert blind["interference"][0]["power_dbm"] == pytest.approx(powers_dbm[0], abs=0.01)
    assert "no channels" in blind["reason"] and "cannot tell the signal" in blind["reason"] and "sinr_db" not in blind


def test_the_last_round_gives_the_reported_rate(cli, tiny_run):
    stored = drm.open_run(tiny_run[0])
    for name, device in zip(stored.results, (1, 4, 7), strict=True):
        (why,) = rows_of(
            cli, stored.path, f"--protocol={name}", f"--round={stored.results[name]['rounds']}", f"--device={device}"
        )
        assert why["rate_bps"] == pytest.approx(stored.allocation(name).rate_bps[device], rel=0.01)


@pytest.mark.parametrize("protocol", ["drm", "crm"])
def test_a_jammer_is_named_as_the_cause(protocol):
    solver = lambda view: drm.Decision(view.within_budgets(view.network.h * view.may_use * 1e9))  # noqa: E731
    misses = drm.run(jammed(30), protocol, solver=solver, overrides=CALM | {"mac.scheduler": "none"}).misses
    own = misses.device == VICTIM
    assert own.sum() > 3 and {*zip(misses.cause[own], misses.interferer[own], strict=True)} == {("interference", "ec2")}


@pytest.mark.parametrize(
    ("cause", "keys"),
    [
        ("queue", {"traffic.bitrate_bps": 3e8}),
        (
            "failed blocks",
            {
                "motion.rates": "adaptive",
                "motion.target_error_rate": 0.9,
                "motion.speed_m_per_s": 30,
                "traffic.bitrate_bps": 6e6,
            },
        ),
    ],
)
def test_overload_and_failures_are_named_as_the_cause(cause, keys):
    missed = drm.run(jammed(0), overrides=CALM | keys).summary()["missed_for"]
    assert missed[cause] > 0.6 * sum(missed.values()) > 3


def test_a_blocked_video_frame_says_so(cli, tmp_path):
    keys = CALM | {
        "blockage.loss_db": 60,
        "blockage.mean_clear_s": 0.08,
        "blockage.mean_blocked_s": 0.06,
        "blockage.ramp_s": 0,
    }
    assert not drm.run(jammed(0), overrides=CALM).misses.device.size
    stored = drm.run_processes(jammed(0), "drm", overrides=keys, out=tmp_path)
    misses = list(csv.DictReader((tmp_path / "drm/misses.csv").open()))
    assert {row["cause"] for row in misses} == {"blockage"}
    device, frame = int(misses[0]["device"]), int(float(misses[0]["arrival_s"]) * 1e3) + 10
    *frames, miss = rows_of(cli, tmp_path, f"--frame={frame}-{frame + 1}", f"--device={device}")[:3]
    assert [each["frame"] for each in frames] == [frame, frame + 1] and miss["cause"] == "blockage"
    spec = RunReader(stored.path).spec
    share = blocked_share(spec.settings, spec.layout, np.array([device]))[frame - 1, 0]
    assert frames[0]["blockage_db"] == 60 * share > 0
    said = " ".join(cli("log", tmp_path, f"--frame={frame}", "--why")[1].split())
    assert f"Device {device}'s video frame of" in said and "the device was blocked by up to 60 dB" in said


def test_frames_can_be_read_while_the_run_goes(cli, crew):
    motion = {"live": "true", "frames": 100_000, "frame_s": 0.001}
    running = crew.start("run", "tiny", "--protocol=drm", "--nu=1", *sets(motion=motion), "--out", crew.run)
    until((crew.run / "under-way.npz").exists, "the first frames")
    stored = len(np.load(crew.run / "under-way.npz")["nu"])
    status, printed, _ = cli("log", crew.run, f"--frame=1-{stored + 5}", "--device=0", "--follow", "--csv")
    rows = [row for row in csv.DictReader(printed.splitlines()) if row["row"] == "device"]
    assert status == 0 and [int(row["frame"]) for row in rows] == list(range(1, stored + 6))
    assert running.process.poll() is None
    keys = {"motion.live": True, "motion.frames": 5, "motion.frame_s": 0.001}
    assert [int(row["rate_bps"]) for row in rows[:5]] == drm.run("tiny", nu=1, overrides=keys).timeline.rate_bps[
        :, 0
    ].round().tolist()
