"""NR's rates and errors, HARQ and TDD."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import drm_emulator as drm
from drm_emulator.network.slots import Slots
from drm_emulator.physics.link.mcs import TABLE, new_codes
from tests.networks import by_hand
from tools.benchmarks.link import goodput

CODES, EFFICIENCIES = new_codes(), [each.efficiency for each in TABLE]
LIVE = {"motion.live": True, "motion.frames": 400, "motion.frame_s": 0.001, "motion.speed_m_per_s": 0}
NR = LIVE | {"phy.model": "nr", "phy.overhead": 0, "motion.rates": "adaptive", "mac.scheduler": "proportional-fair"}


def one_link(snr_db, later_db=None):
    net = by_hand([[10 ** (snr_db / 20)], [0]], [[0]], deadline_s=[np.inf] * 2)
    if later_db is not None:
        net.extras["h_later"] = 10 ** (later_db[:, None, None] / 20) * np.array([[1], [0]], complex)
    return net


def timeline_of(net, keys, scheme="sdma"):
    return drm.run(net, "drm", scheme=scheme, overrides=NR | keys).timeline


def test_the_table_is_the_standards_second():
    assert len(TABLE) == 28 and [round(EFFICIENCIES[each], 4) for each in (0, 5, 11, 20, 27)] == [
        0.2344,
        1.4766,
        2.7305,
        5.332,
        7.4062,
    ]


@given(st.integers(0, 27), st.floats(100, 1e5), st.sampled_from([0.01, 0.1, 0.3]))
def test_a_block_fails_at_the_target_rate_at_its_least_sinr(number, symbols, target):
    mcs, sinr = TABLE[number], CODES.least_sinr(number, symbols, target)

    def failing(sinr):
        bits, variance = CODES.capacity_bits(number, sinr), CODES.variance(number, sinr)
        return CODES.error_probability(mcs.efficiency * symbols, bits * symbols, variance * symbols)

    assert failing(sinr) == pytest.approx(target, rel=0.2) and failing(1.2 * sinr) < target < failing(sinr / 1.2)
    assert 10 * math.log10(sinr / (2**mcs.efficiency - 1)) > 1.8


def test_a_short_block_needs_more_sinr():
    assert all(CODES.least_sinr(mcs, 100, 0.01) > 1.1 * CODES.least_sinr(mcs, 1000, 0.01) for mcs in range(28))


@given(st.integers(0, 27), st.lists(st.floats(0, 1e4), min_size=1, max_size=8))
def test_eesm_lies_between_the_worst_band_and_the_mean(number, sinrs):
    assert min(sinrs) - 1e-9 <= CODES.effective_sinr(number, np.array(sinrs).tobytes()) <= np.mean(sinrs) + 1e-9


@pytest.mark.parametrize("snr_db", [10, 20])
def test_a_steady_link_is_two_to_four_db_from_shannon_at_its_target(snr_db):
    sent = goodput(np.ones((500, 4), complex), snr_db) / 0.9
    assert 2 < snr_db - 10 * math.log10(2**sent - 1) < 4


@pytest.mark.parametrize("rates", ["adaptive", "ideal"])
@pytest.mark.parametrize("scheduler", ["none", "round-robin"])
def test_no_stream_passes_the_top_mcs_less_the_overhead(rates, scheduler):
    keys = {"phy.overhead": 0.25, "motion.rates": rates, "mac.scheduler": scheduler, "motion.frames": 30}
    assert timeline_of(one_link(60), keys).rate_bps[:, 0] == pytest.approx(0.75e6 * EFFICIENCIES[-1], rel=1e-4)


@pytest.mark.parametrize("model", ["nr", "shannon"])
def test_combining_saves_blocks_that_a_jumping_channel_loses(model):
    net = one_link(10, np.random.default_rng(0).normal(10, 5, 400))
    keys = {"phy.model": model, "motion.target_error_rate": 0.5, "mac.feedback_frames": 2}
    alone, combined = (timeline_of(net, keys | {"mac.harq_attempts": most}) for most in (1, 3))
    assert (alone.attempt.max(), combined.attempt.max()) == (1, 3)
    failed, attempt = combined.failed[:-2, 0], combined.attempt[:, 0]
    np.testing.assert_array_equal(attempt[2:], np.where(failed & (attempt[:-2] < 3), attempt[:-2] + 1, 1))
    assert combined.failed[attempt == 2, 0].mean() < 0.75 * combined.failed[attempt == 1, 0].mean()
    assert combined.rate_bps.mean() > 1.1 * alone.rate_bps.mean()
    shannon_bps = 1e6 * np.log2(1 + abs(net.extras["h_later"][:, 0, 0]) ** 2)
    assert (combined.rate_bps[:, 0].cumsum() <= shannon_bps.cumsum()).all()


def test_only_combining_reaches_a_device_below_the_lowest_mcs():
    alone, combined = (timeline_of(one_link(-9), {"mac.harq_attempts": most}).rate_bps.mean() for most in (1, 4))
    assert alone == 0 < combined


def test_a_relayed_message_is_held_to_the_table_on_its_second_hop():
    net = by_hand([[1e3], [0]], [[1e3]], deadline_s=[np.inf] * 2)
    timeline = timeline_of(net, {"algorithm.nu": 0.9, "motion.frames": 60, "mac.scheduler": "none"}, "co-noma")
    assert (timeline.link == drm.RELAYED).all()
    assert timeline.rate_bps[:, 1].max() == pytest.approx(0.1e6 * EFFICIENCIES[-1], rel=1e-3)


def test_only_uplink_slots_carry_no_data():
    timeline = timeline_of(one_link(40), {"mac.tdd_pattern": " ddd-su", "motion.frames": 50})
    assert (timeline.rate_bps[:, 0] > 0).tolist() == timeline.served[:, 0].tolist() == [1, 1, 1, 1, 0] * 10


def test_acks_and_pilots_wait_for_an_uplink_slot():
    slots = Slots("DDDSU", 2)
    assert [slots.feedback_due(frame) for frame in range(1, 8)] == [6, 6, 6, 6, 11, 11, 11]
    assert [slots.last_pilot(frame) for frame in (0, 4, 5, 9, 10)] == [(0, 0), (0, 0), (1, 5), (1, 5), (2, 10)]
    later_db = np.where(np.arange(1, 21) < 7, 30.0, 10.0)  # it fades in frame 7, and frame 10's pilots tell
    timeline = timeline_of(one_link(30, later_db), {"mac.tdd_pattern": "DDDSU", "motion.frames": 20})
    assert np.flatnonzero(timeline.failed[:, 0]).tolist()[:2] == [6, 7] and timeline.mcs[10, 0] < timeline.mcs[7, 0]


@pytest.mark.parametrize(
    ("key", "value"),
    [("mac.tdd_pattern", each) for each in ("", "DDXU", "UU", "DDS", "D" * 41, 5)]
    + [("radio.bands", 33), ("mac.harq_attempts", 0), ("phy.overhead", 14), ("phy.model", "lte")],
)
def test_a_bad_value_is_refused_by_name(key, value):
    with pytest.raises(drm.InputError, match=key.partition(".")[2]):
        drm.load("xr-nr", overrides={key: value})


def test_a_static_run_keeps_shannons_rates_and_says_so(cli):
    assert drm.run("tiny", overrides={"phy.model": "nr"}).log_rate == drm.run("tiny").log_rate
    assert "For phy.model to count, set motion.live" in cli("check", "tiny", "--set=phy.model=nr")[1]
    assert "phy.model" not in cli("check", "xr", "--set=motion.live=false")[1]
