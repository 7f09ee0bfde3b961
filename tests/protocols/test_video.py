"""Video through a live run, blockage, and long runs."""

import numpy as np
import pandas as pd
import pytest

import drm_emulator as drm
from drm_emulator.config.settings import Settings
from drm_emulator.network import motion
from drm_emulator.network.blockage import blocked_share
from drm_emulator.network.video import Video
from drm_emulator.records import message_log
from tests.networks import TINY, simulation
from tests.processes import drm as drm_command

SMALL = {"devices.count": 8, "uav.count": 2, "cloud.bs_count": 2, "cloud.bs_antennas": 2, "motion.frames": 100}


def test_the_streams_have_the_models_sizes_and_jitter():
    settings = Settings(traffic={"bitrate_bps": 3e6}, motion={"live": True, "frames": 10_000})
    arrival_s, bits = Video.of(TINY, settings).packets(0, settings)
    assert (len(bits), bits.mean(), bits.std() / bits.mean()) == pytest.approx((6000, 5e4, 0.105), rel=0.03)
    assert np.ptp(arrival_s - np.arange(len(bits)) / 60) == pytest.approx(0.008, rel=0.02)


def test_blockage_has_its_mean_times():
    settings = Settings(blockage={"loss_db": 20, "ramp_s": 0}, motion={"live": True, "frames": 50_000})
    blocked = blocked_share(settings, None, np.arange(4)) > 0.5
    assert blocked.mean() == pytest.approx(0.2 / 1.2, rel=0.1)
    assert (np.diff(blocked.astype(int), axis=0) == 1).sum() == pytest.approx(4 * 500 / 1.2, rel=0.1)


@pytest.mark.parametrize("moving", [{"motion.live": True}, {}, {"motion.live": True, "motion.walk": True}])
def test_each_link_can_be_blocked_by_itself(moving):
    keys = moving | {"motion.frames": 600, "motion.frame_s": 0.02, "blockage.ramp_s": 0, "blockage.mean_clear_s": 0.2}
    keys |= {"blockage.per_link": True, "blockage.loss_db": 20}
    spec, clear = simulation(keys).spec, simulation(keys | {"blockage.loss_db": 0}).spec
    ours, theirs = (np.array([net.h for net in motion.later_networks(TINY, each.settings)]) for each in (spec, clear))
    left = abs(ours / theirs)
    np.testing.assert_allclose(left[:, TINY.strong], 1)
    by_node = left[:, TINY.weak][:, :, np.unique(TINY.antenna_node, return_index=True)[1]]
    np.testing.assert_allclose(left[:, TINY.weak], by_node[:, :, TINY.antenna_node])
    blocked = by_node < 10**-0.5
    assert blocked.mean() == pytest.approx(0.5, abs=0.06) and blocked.all(axis=2).mean() < 0.12
    cut_off = (blocked | ~TINY.may_serve[TINY.weak]).all(axis=2)
    assert (cut_off == (blocked_share(spec.settings, spec.layout, TINY.weak) > 0.5)).all()


@pytest.mark.parametrize("protocol", ["crm", "crm-remote", "drm-priced"])
def test_at_rest_a_rare_task_takes_the_papers_delay(protocol):
    keys = {"motion.live": True, "motion.frames": 150, "motion.frame_s": 0.002, "motion.speed_m_per_s": 0}
    result = drm.run("tiny", protocol, overrides=keys | {"traffic.task": True, "traffic.frames_per_s": 8})
    packets = result.packets
    assert set(packets.device) == set(range(8))
    for device, arrival_s, _, delivered_s in zip(*packets, strict=True):
        paper_s = drm.evaluate(TINY, result.frames[int(delivered_s / 0.002)].allocation).delay_s[device]
        assert delivered_s - arrival_s == pytest.approx(paper_s, abs=0.002)


@pytest.mark.parametrize("protocol", ["crm-remote", "drm"])
def test_a_blocked_device_switches_to_its_relay_and_back(protocol):
    blockage = {"blockage.loss_db": 40, "blockage.mean_clear_s": 0.3, "blockage.mean_blocked_s": 0.15}
    keys = SMALL | blockage | {"motion.frames": 200, "motion.frame_s": 0.004, "motion.speed_m_per_s": 0}
    run = simulation(keys | {"motion.choose_every_s": 0.02, "cloud.bs_antennas": 6}, "xr", protocol)
    relayed = run.run()[protocol].timeline.link == drm.RELAYED
    blocked = blocked_share(run.spec.settings, run.spec.layout, run.spec.layout.pairs[:, 1]) > 0
    change = np.diff(relayed.astype(int), axis=0)
    there = ((change == 1) & blocked[1:]).cumsum(axis=0) > 0
    assert (there & (change == -1) & ~blocked[1:]).any()


def test_choosing_again_takes_time():
    def new_beams(steps):
        keys = {"motion.choose_steps": steps, "motion.choose_every_s": 0.02, "mac.scheduler": "none"}
        frames = drm.run("xr", "crm-remote", overrides=SMALL | keys).frames
        return len({each.allocation.q.tobytes() for each in frames})

    assert new_beams(40) < new_beams(0) - 10


def test_processes_give_the_in_memory_packets_and_replay(tmp_path):
    keys = SMALL | {"motion.frames": 60, "motion.choose_every_s": 0.02, "algorithm.nu": 0.8}
    stored = drm.run_processes("xr", ["crm-remote", "drm-priced"], out=tmp_path, overrides=keys)
    assert "video frames on time" in stored.verdict
    for protocol, figures in stored.results.items():
        local, packets = drm.run("xr", protocol, overrides=keys), pd.read_csv(tmp_path / protocol / "packets.csv")
        assert list(packets) == ["device", "arrival_s", "bits", "delivered_s"]
        np.testing.assert_allclose(packets.fillna(np.inf).T, local.packets, rtol=1e-12)
        shares = packets["delivered_s"].notna().groupby(packets["device"]).mean()
        assert figures["satisfied_share"] == (shares >= 0.99).mean()
    assert drm_command("replay", tmp_path).returncode == 0


def test_a_long_runs_fading_is_jakes():
    settings = Settings(motion={"live": True, "frames": 20_000, "frame_s": 0.001, "keep_every": 10})
    h = np.array([net.h / TINY.h_rms for net in motion.later_networks(TINY, settings)])
    expected = motion.correlation(settings.motion.model_copy(update={"frame_s": 0.01}), 5e9)
    assert ((h[1:] * h[:-1].conj()).mean(), (abs(h) ** 2).mean()) == pytest.approx((expected, 1), abs=0.05)


def test_a_long_run_keeps_every_packet_and_only_some_beams(tmp_path):
    # Slow processors make few steps, which keeps the test short.
    keys = SMALL | {"motion.frames": 10_001, "motion.compute_factor": 300, "devices.count": 2, "uav.count": 0}
    crash = {"links.cc.crash_at_round": 3000, "links.cc.restart_after_s": 0}  # its first orders are on disk by then
    stored = drm.run_processes("xr", "drm", out=tmp_path, nu=0.8, overrides=keys | crash)
    figures = stored.results["drm"]
    assert figures["rounds"] > 3000
    assert figures["on_time_share"] == drm.run("xr", "drm", nu=0.8, overrides=keys).on_time_share
    assert [each["frame"] for each in figures["frames"]] == list(range(1, 10_002, 100))
    assert figures["packets"] == pytest.approx(2 * 600, abs=6)
    assert sum(path.stat().st_size for path in tmp_path.rglob("*.npz")) < 2e6


def test_a_log_that_is_cut_still_opens(tiny_run, tmp_path):
    with message_log.LogReader(tiny_run[0] / "messages.msgpack") as log:
        (path := tmp_path / "log").touch()
        writer, entries = message_log.LogWriter(path, log.spec), list(log)
        writer.share_bytes = 5000
        writer.start(log.run, log.spec)
        for entry in entries:
            writer.append(entry)
        writer.finish()
        writer.close()
    with message_log.LogReader(path) as log:
        kept = list(log)
    assert len(kept) < len(entries) / 2
    for protocol in ("crm", "drm", "drm-priced"):
        sent, stored = ([each for each in part if each.protocol == protocol and each.bytes] for part in (entries, kept))
        whole = [entry for entry in stored if entry.kind != message_log.CUT]
        assert whole == sent[: len(whole)] and 0 < len(whole) < len(stored)
        assert sum(each.bytes for each in stored) == sum(each.bytes for each in sent)


def test_a_run_that_ends_before_any_video_shows_no_rate(cli, tmp_path):
    flags = [f"--set={key}={value}" for key, value in (SMALL | {"traffic.start_s": 1}).items()]
    status, out, _ = cli("run", "xr", *flags, "--frames=10", "--protocol=local", "--protocol=drm", "--out", tmp_path)
    assert (status, "log-rate" in out, "1.00" in out, "Nothing was delivered" in out) == (0, False, False, True), out


def test_a_large_network_keeps_as_many_frames_whole_as_fit():
    counts = {"cloud.count": 10, "cloud.bs_count": 40, "uav.count": 60, "devices.count": 300}
    spec = simulation(counts, "xr", "local").spec
    assert 0 < len(motion.kept_frames(spec.settings.motion, spec.layout)) * 4 * spec.layout.band_bytes <= 2**28
