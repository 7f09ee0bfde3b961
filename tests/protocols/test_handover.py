"""Devices change their platform: what that gains, and that the books stay right."""

import csv
import io
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

import drm_emulator as drm
from drm_emulator.cli.main import main
from drm_emulator.experiments.controller_checks import HANDING_OVER, SMALL
from drm_emulator.live.station import Station
from drm_emulator.network.motion import later_networks
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.rates import capacities_bps
from drm_emulator.records.run_reader import RunReader
from tests.network.test_movement import NO_SHADOWING, site
from tests.networks import assert_same, simulation
from tests.processes import TINY_ROLES, linux

PROTOCOLS = ["local", "drm", "drm-priced", "crm-remote", "crm"]
TWO_CLOUDS = "kind,cloud,x_m,y_m,antennas\nbs,a,0,0,4\nbs,b,600,0,4\n"
SINGLES = "x_m,y_m,pair\n40,30,\n-50,-50,\n650,50,\n640,-70,\n"
FREE = NO_SHADOWING | {"cloud.fronthaul_bps": np.inf, "algorithm.scheme": "sdma"}
WAITING = {"motion.frames": 40, "motion.frame_s": 1}
LIVE = {"motion.frames": 400, "motion.frame_s": 0.1, "motion.live": True}
# Fast devices with no margin are handed over several times within 0.2 s.
EAGER = {"devices.count": 8, "uav.count": 2, "cloud.bs_count": 2, "cloud.bs_antennas": 2, "motion.frames": 200}
EAGER |= {"motion.walk": True, "motion.speed_m_per_s": 30, "motion.walk_pause_s": 0, "radio.shadowing_distance_m": 2}
EAGER |= {"handover.margin_db": 0, "handover.time_to_trigger_s": 0, "links.default.delay_s": 0.002}
EAGER |= {"devices.task_cycles": 1e6, "algorithm.max_rounds": 3, "traffic.bitrate_bps": 4e6}
EAGER |= {"cloud.shadowing_db": 16, "uav.shadowing_db": 16}
LOSSY = EAGER | {"links.default.loss": 0.2, "links.default.jitter_s": 0.002, "control.heartbeat_s": 0.05}


def crossing(folder, start_x_m=40, nodes=TWO_CLOUDS, devices=SINGLES):
    """Device 0 walks to the second BS in 20 s, and stays."""
    folder.mkdir(exist_ok=True)
    devices = devices.replace("40,30", f"{start_x_m},30")
    return site(folder, [(0, 0, start_x_m, 30), (20, 0, 560, 30), (40, 0, 560, 30)], nodes, devices)


def late_rates_bps(result):
    """Each device's mean over the last 15 s."""
    rates_bps = result.timeline.rate_bps if result.live else [each.allocation.rate_bps for each in result.frames]
    return np.mean(rates_bps[len(rates_bps) * 5 // 8 :], axis=0)


@pytest.mark.parametrize("time", [WAITING, LIVE], ids=["waiting", "live"])
@pytest.mark.parametrize("protocol", ["drm-priced", "crm"])
def test_a_walker_ends_as_well_as_a_device_that_was_always_there(tmp_path, protocol, time):
    walked, there = (drm.run(crossing(tmp_path / str(x), x), protocol, overrides=FREE | time) for x in (40, 560))
    kept = drm.run(crossing(tmp_path / "kept"), protocol, overrides=FREE | time | {"handover.margin_db": np.inf})
    assert [each.tolist() for each in walked.handovers[1:4]] == [[0], ["cc1"], ["cc2"]]
    assert 11 < walked.handovers.asked_s[0] <= 13
    assert kept.handovers is None
    assert late_rates_bps(walked)[0] > 0.9 * late_rates_bps(there)[0] > late_rates_bps(kept)[0]


@pytest.mark.parametrize("time", [WAITING, LIVE], ids=["waiting", "live"])
def test_all_regain_a_fresh_starts_rates_after_the_best_bs_changes_within_a_cloud(tmp_path, time):
    nodes = TWO_CLOUDS.replace(",b,", ",a,")
    walked, there = (drm.run(crossing(tmp_path / str(x), x, nodes), "drm", overrides=FREE | time) for x in (40, 560))
    assert (late_rates_bps(walked) > 0.85 * late_rates_bps(there)).all()


@pytest.mark.parametrize(("residents", "handovers"), [(1, 1), (6, 0)])
def test_a_busier_platform_must_be_better_by_more(tmp_path, residents, handovers):
    # It ends up hearing the second BS better by 37.6 log(370 / 230) = 7.8 dB. A second device costs a BS 6 dB, on
    # both sides, and a seventh 12.5 dB. So the margin of 3 dB is met beside one resident, and not beside six.
    devices = "x_m,y_m,pair\n40,0,\n-50,-50,\n" + "".join(f"650,{10 * each},\n" for each in range(residents))
    path = site(tmp_path, [(0, 0, 40, 0), (5, 0, 370, 0), (9, 0, 370, 0)], TWO_CLOUDS, devices)
    result = drm.run(path, "local", overrides=FREE | WAITING | {"motion.frames": 8})
    assert result.figures.handovers == handovers


def test_handover_costs_hovering_uavs_no_rate_on_the_papers_network():
    def mean_log_rate(margin_db):
        keys = {"flight.policy": "hover", "motion.frames": 8, "motion.frame_s": 25, "handover.margin_db": margin_db}
        results = [drm.run("walk", "drm-priced", seed=seed, nu=0.8, overrides=keys) for seed in range(6)]
        return np.mean([np.log(frame.allocation.rate_bps) for each in results for frame in each.frames])

    assert mean_log_rate(3) > mean_log_rate(np.inf) - 0.01


@pytest.mark.parametrize("policy", ["follow", "optimise"])
def test_a_uav_that_loses_its_pair_flies_after_it_and_gets_it_back(tmp_path, policy):
    nodes = "kind,x_m,y_m,antennas\nbs,0,0,4\nuav,-600,0,2\n"
    path = site(tmp_path, None, nodes, "x_m,y_m,pair,platform\n30,30,,cc\n650,0,a,ec1\n660,0,a,ec1\n")
    keys = FREE | WAITING | {"flight.policy": policy, "motion.frames": 15, "motion.frame_s": 5}
    handovers = drm.run(path, "drm-priced", overrides=keys).handovers
    assert handovers.target[handovers.device == 1].tolist() == ["cc", "ec1"]


def test_a_platform_refuses_what_it_cannot_compute(tmp_path):
    keys = FREE | WAITING | {"cloud.cpu_max_hz": 5e9, "devices.task_cycles": 1e8, "devices.deadline_s": 0.05}
    figures = drm.run(crossing(tmp_path), "drm", overrides=keys).figures
    assert figures.handovers == 0 < figures.refused_handovers


def test_a_pair_goes_together_and_tracks_that_part_it_bring_a_warning(cli, tmp_path):
    paired = "x_m,y_m,pair\n40,30,a\n50,30,a\n650,50,\n"
    path = site(tmp_path, [(0, 0, 40, 30), (20, 0, 560, 30), (0, 1, 50, 30), (20, 1, 570, 30)], TWO_CLOUDS, paired)
    result = drm.run(path, "drm", overrides=NO_SHADOWING | {"motion.frames": 20, "motion.frame_s": 1})
    assert result.handovers.device.tolist() == [0, 1] and result.frames[-1].platform.tolist() == [1, 1, 1]
    flags = "--frames=20", "--set=motion.frame_s=1"
    assert "from their partners" not in "".join(cli("check", path, *flags)[1:])
    assert "from their partners" in "".join(cli("check", crossing(tmp_path, devices=paired), *flags)[1:])


def test_the_pairs_of_a_run_with_handovers_are_refused(cli, tmp_path):
    drm.run_processes(crossing(tmp_path), ["drm"], overrides=FREE | LIVE | {"motion.frames": 150}, out=tmp_path / "run")
    status, _, errors = cli("export", tmp_path / "run", "--pairs", "--out", tmp_path / "out")
    assert status == 2 and "handover.margin_db=inf" in errors and not (tmp_path / "out").exists()


def test_the_conformance_check_of_handovers_has_some():
    assert drm.run("xr", "drm-priced", overrides=SMALL | HANDING_OVER).figures.handovers


class Roaming(drm.Controller):
    """It ignores event A3, and hands device 1 back and forth."""

    def handovers(self, seen):
        there = "cc2" if self.name == "cc1" else "cc1"
        return {1: there} if 1 in seen.devices and np.isfinite(seen.reported_snr_db[there]).all() else {}


def test_a_controller_takes_over_the_decision_and_its_ping_pongs_are_counted(tmp_path):
    keys = FREE | LIVE | {"motion.frames": 100, "motion.frame_s": 0.005, "links.default.delay_s": 0.01}
    result = drm.run(crossing(tmp_path), Roaming, overrides=keys)
    handovers, figures = result.handovers, result.figures
    assert set(handovers.device) == {1} and figures.ping_pongs == figures.handovers - 1 > 1
    assert handovers.interruption_s[:-1].min() >= 0.02  # its context crosses two links
    for frame, interruption_s in zip(handovers.frame, handovers.interruption_s, strict=True):
        assert not result.timeline.served[frame - 1 : frame - 1 + round(interruption_s / 0.005), 1].any()


@settings(max_examples=14, phases=[Phase.generate])
@given(
    st.integers(0, 10**6),
    st.sampled_from(PROTOCOLS),
    st.sampled_from(["none", "deadline", "round-robin"]),
    st.sampled_from(["sdma", "co-noma"]),
    st.integers(1, 4),
    st.sampled_from([0, 0.3]),
)
def test_each_device_has_one_platform_and_each_bit_is_counted_once(seed, protocol, scheduler, scheme, lag, loss):
    keys = EAGER | {"seed": seed, "mac.scheduler": scheduler, "algorithm.scheme": scheme, "mac.feedback_frames": lag}
    keys |= {"links.default.loss": loss, "mac.crm_schedules": "central"}
    run, net, owners = simulation(keys, "xr", protocol), drm.load("xr", overrides=keys), np.zeros((200, 8), int)
    observation = Station._observation

    def spy(self, frame, nu):
        if self.context.transmits and frame <= 200:
            part = self.known.part
            owners[frame - 1, part.devices] += 1 + 10 * self.spec.layout.device_platform[part.devices]
            # Whatever it has been handed, its channels are those from its own antennas and relays.
            (h, g), true = self.known.true(frame), networks[frame - 1]
            np.testing.assert_allclose(h[0], true.h[:, part.antennas], rtol=1e-6)
            np.testing.assert_allclose(g[0], true.g[part.pairs], rtol=1e-6)
            assert set(net.node_platform[net.antenna_node[part.antennas]]) == set(part.platforms)
        return observation(self, frame, nu)

    networks = later_networks(net, run.spec.settings)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Station, "_observation", spy)
        result = run.run()[protocol]
    timeline, packets, spec = result.timeline, result.packets, run.spec
    np.testing.assert_array_equal(owners, 1 + 10 * timeline.platform.astype(int))
    assert np.count_nonzero(np.diff(timeline.platform, axis=0)) == result.figures.handovers
    for true, frame, rate_bps in zip(networks, result.frames, timeline.rate_bps, strict=True):
        met = replace(true, device_platform=frame.platform)
        assert drm.evaluate(met, frame.allocation).violations == {}
        assert (rate_bps <= capacities_bps(met, frame.allocation, ExternalTerms.silent(net)) * (1 + 1e-6)).all()
    assert len(result.misses.device) == np.isinf(packets.delivered_s).sum()
    for device in range(8):
        offered, own = spec.video.packets(device, spec.settings), packets.device == device
        assert packets.arrival_s[own].tolist() == offered.arrival_s[offered.arrival_s <= 0.2 - 0.03].tolist()
        arrival_s, bits, done_s = (each[own & (packets.delivered_s < np.inf)] for each in packets[1:])
        assert (done_s <= arrival_s + 0.03 + 1e-9).all()
        sent_bits = timeline.rate_bps[:, device].cumsum() * 0.001
        assert all(bits[done_s <= end_s].sum() <= sent_bits[int(end_s * 1000 - 1e-6)] + 1e-3 for end_s in done_s)
        if scheduler != "none":
            assert (sent_bits <= [offered.bits[offered.arrival_s <= n / 1000].sum() + 1e-3 for n in range(200)]).all()
    assume(result.figures.handovers)


def assert_as_in_memory(path, protocol, local):
    stored = RunReader(path)
    assert local.figures.handovers > 2
    np.testing.assert_array_equal(stored.packets(protocol), local.packets)
    np.testing.assert_array_equal(stored.timeline(protocol).rate_bps, local.timeline.rate_bps)
    for ours, theirs in zip(stored.handovers(protocol), local.handovers, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_handovers_over_lossy_links_are_the_same_as_processes_replay_and_stand_in_the_log(cli, tmp_path):
    path = drm.run_processes("xr", ["drm-priced", "crm-remote"], out=tmp_path / "run", overrides=LOSSY).path
    for protocol in ("drm-priced", "crm-remote"):
        assert_as_in_memory(path, protocol, drm.run("xr", protocol, overrides=LOSSY))
    assert cli("replay", path)[0] == 0
    letters = list(csv.DictReader(io.StringIO(cli("log", path, "--letters", "--protocol=drm-priced", "--csv")[1])))
    assert all(any(kind in str(row) for row in letters) for kind in ("request", "admitted", "context"))


def test_frames_that_wait_hand_over_the_same_as_processes_and_replay(cli, tmp_path):
    source, keys = crossing(tmp_path), FREE | {"motion.frames": 5, "motion.frame_s": 4, "links.default.loss": 0.1}
    stored = drm.run_processes(source, ["drm-priced", "crm-remote"], out=tmp_path / "run", overrides=keys)
    for protocol in ("drm-priced", "crm-remote"):
        local = drm.run(source, protocol, overrides=keys)
        assert local.figures.handovers == 1
        assert_same(local.frames[-1].allocation, stored.allocation(protocol, 5))
    assert cli("replay", stored.path)[0] == cli("report", stored.path)[0] == 0


DYING = """
import os
from pathlib import Path

import drm_emulator as drm


class Dying(drm.Controller):
    "A process that is named in the environment is killed, once, as this role takes up its first handover."

    base = "drm-priced"

    def __init__(self):
        note = Path(os.environ.get("KILL_NOTES", "nowhere")) / self.name
        if self.context.spec.before_handovers and note.exists():
            pid = int(note.read_text())
            note.unlink()
            os.kill(pid, 9)
"""


@linux
@pytest.mark.parametrize("victim", ["source", "target", "coordinator"])
def test_a_process_that_is_killed_during_a_handover_changes_nothing(crew, monkeypatch, victim):
    (path := crew.folder / "dying.py").write_text(DYING)
    local, flag = drm.run("xr", path, overrides=LOSSY), f"--protocol={path}"
    killer = str(local.handovers.source[0] if victim == "source" else local.handovers.target[0])
    flags = [f"--set={key}={value}" for key, value in LOSSY.items()]
    assert main(["split", "xr", flag, *flags, "--out", str(crew.bundles)]) == 0
    monkeypatch.setenv("KILL_NOTES", str(crew.folder))
    starts = {name: partial(crew.agent, name, flags=[flag]) for name in TINY_ROLES} | {"coordinator": crew.coordinator}
    members, name = {each: start() for each, start in starts.items()}, victim if victim in starts else killer
    (crew.folder / killer).write_text(str(members[name].process.pid))
    assert members[name].status() == -9
    members[name] = starts[name]()
    assert [member.status() for member in members.values()] == [0] * 4
    assert_as_in_memory(crew.run, "dying", local)
