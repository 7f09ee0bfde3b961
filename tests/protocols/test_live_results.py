"""Live runs whose right result is known beforehand."""

import math

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.inputs.source import load_setup
from drm_emulator.network.blockage import blocked_share
from drm_emulator.physics.link.mcs import TABLE
from drm_emulator.report.verdict import verdict
from tests.networks import by_hand

AT_REST = {"motion.live": True, "motion.frames": 20, "motion.frame_s": 0.001, "motion.speed_m_per_s": 0}


def peak_mbps(bandwidth_hz, keys):
    unlimited = {"deadline_s": [np.inf] * 2, "fronthaul_bps": [np.inf], "bandwidth_hz": bandwidth_hz}
    keys = AT_REST | {"phy.model": "nr", "mac.scheduler": "proportional-fair"} | keys
    result = drm.run(by_hand([[1e4], [0]], [[0]], **unlimited), "drm", scheme="sdma", overrides=keys)
    return result.timeline.rate_bps[10:, 0].mean() / 1e6


@pytest.mark.parametrize(
    ("bandwidth_hz", "slot_s", "blocks"), [(100e6, 5e-4, 273), (10e6, 1e-3, 52), (40e6, 5e-4, 106)]
)
def test_one_link_peaks_at_the_rate_of_ts_38_306(bandwidth_hz, slot_s, blocks):
    standard_mbps = 8 * 948 / 1024 * blocks * 12 * 14 / slot_s * (1 - 0.14) / 1e6  # 584 at 100 MHz
    assert peak_mbps(bandwidth_hz, {"motion.frame_s": slot_s}) == pytest.approx(standard_mbps, rel=0.01)


def test_an_overhead_that_is_set_is_the_whole_of_it_and_a_special_slot_has_ten_symbols():
    whole_mbps = 8 * 948 / 1024 * 20 * 0.7
    assert peak_mbps(20e6, {"phy.overhead": 0.3}) == pytest.approx(whole_mbps, rel=0.01)
    divided_mbps = peak_mbps(20e6, {"phy.overhead": 0.3, "mac.tdd_pattern": "DDDSU"})
    assert divided_mbps == pytest.approx(whole_mbps * (3 + 10 / 14) / 5, rel=0.01)


def test_eesms_beta_is_near_the_calibrated_one():
    assert TABLE[17].beta == pytest.approx(24.5, rel=0.1)


def test_blockage_has_its_long_run_share_from_the_first_frame():
    keys = AT_REST | {"blockage.loss_db": 20, "blockage.mean_clear_s": 3, "blockage.mean_blocked_s": 1}
    shares = blocked_share(load_setup("tiny", keys).settings, None, np.arange(2000))
    assert shares[[0, -1]].mean(axis=1) == pytest.approx([0.25, 0.25], abs=0.03)


@pytest.mark.parametrize("frames", [{}, {"motion.live": True, "motion.frames": 2, "motion.speed_m_per_s": 0}])
def test_local_has_the_best_time_split_that_can_be_set_in_advance(frames):
    keys = {"radio.extra_fading_db": 30, "algorithm.nu_grid": [0.5, 0.7, 0.9], "seed": 4} | frames
    fixed = [drm.run("tiny", "local", nu=nu, overrides=keys) for nu in (0.5, 0.7, 0.9)]
    best = max(fixed, key=lambda each: (-len(each.late_devices), each.log_rate))
    assert drm.run("tiny", "local", overrides=keys).allocation.nu == best.allocation.nu < 0.9


@pytest.mark.parametrize(("loss_db", "relays"), [(0, False), (35, True)])
def test_local_keeps_a_relay_slot_only_against_blockage(loss_db, relays):
    result = drm.run("xr", "local", seed=31, overrides={"blockage.loss_db": loss_db, "motion.frames": 3})
    assert (result.timeline.nu < 1).tolist() == [relays] * 3


@pytest.mark.parametrize("keys", [{"mac.scheduler": "round-robin"}, {"motion.keep_every": 7}])
def test_a_task_that_cannot_be_in_time_is_late_in_every_frame(keys):
    result = drm.run("tiny", "drm", overrides=AT_REST | keys | {"devices.data_bits": 5e7})
    assert result.summary()["live_late_share"] == 1
    assert "100" in verdict({"drm": result.figures}, 8).partition("late devices")[2]


def test_crm_remote_takes_turns_under_tdd_as_crm_does():
    keys = AT_REST | {"mac.scheduler": "round-robin", "mac.tdd_pattern": "DDSU", "motion.frames": 160}
    keys |= {"devices.count": 14, "seed": 5}
    crm, remote = (drm.run("tiny", name, scheme="sdma", overrides=keys) for name in ("crm", "crm-remote"))
    assert math.exp((remote.live_log_rate - crm.live_log_rate) / 14) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("protocol", ["crm-remote", "drm"])
def test_every_band_has_beams_from_the_first_frame(protocol):
    keys = AT_REST | {"motion.frames": 1, "radio.delay_spread_s": 1e-6, "links.default.delay_s": 0.01}
    one, several = (
        drm.run("tiny", protocol, scheme="sdma", overrides=keys | {"radio.bands": bands}).timeline for bands in (1, 6)
    )
    assert several.bands.max() == 6 and several.rate_bps.sum() > 0.7 * one.rate_bps.sum()


@pytest.mark.parametrize("seed", range(40, 46))
def test_proportional_fairness_starves_nobody_in_a_short_run(seed):
    keys = {"motion.live": True, "motion.frames": 30, "mac.scheduler": "proportional-fair"}
    assert drm.run("tiny", "drm", seed=seed, overrides=keys).timeline.served.sum(axis=0).min() >= 3
