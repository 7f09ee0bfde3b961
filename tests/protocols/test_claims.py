"""What an exchange is worth between cells, and what is left of it as their links fail."""

import json
from functools import cache

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.records.run_reader import RunReader

SMALL = {"radio.bands": 1, "traffic.bitrate_bps": 50e6, "motion.frames": 500, "seed": 41}


@cache
def run(protocol, *changes):
    return drm.run("cells", protocol, overrides=SMALL | dict(changes))


def closed_share(result):
    """Of the gap from local to crm, in video frames on time."""
    alone, ideal = run("local").on_time_share, run("crm").on_time_share
    assert ideal > alone + 0.1
    return (result.on_time_share - alone) / (ideal - alone)


@pytest.mark.parametrize(("delay_s", "share"), [(1e-4, 2 / 3), (1e-3, 2 / 3), (5e-3, 0.1)])
def test_priced_drm_closes_much_of_the_gap_to_crm(delay_s, share):
    assert closed_share(run("drm-priced", ("links.default.delay_s", delay_s))) > share


def test_claims_are_worth_more_than_mean_prices_even_if_a_third_is_lost():
    lossy, unclaimed = run("drm-priced", ("links.default.loss", 0.2)), run("drm-priced", ("exchange.claims", False))
    assert lossy.on_time_share > unclaimed.on_time_share and lossy.needed_bytes > 2 * unclaimed.needed_bytes


def test_crm_remote_pays_off_on_fast_links():
    result = run("crm-remote")
    assert closed_share(result) > 2 / 3 and not result.on_their_own


@pytest.mark.parametrize(
    ("protocol", "change"),
    [
        ("drm-priced", ("links.default.live_outages_s", ((0, 10),))),
        ("crm-remote", ("links.default.delay_s", 0.005)),
        ("crm-remote", ("links.default.loss", 0.1)),
    ],
)
def test_without_useful_links_a_protocol_is_local(protocol, change):
    np.testing.assert_array_equal(run(protocol, change).timeline.rate_bps, run("local").timeline.rate_bps)


@pytest.mark.parametrize(("protocol", "link"), [("drm-priced", "default"), ("crm-remote", "central")])
def test_through_an_outage_platforms_serve_their_devices_by_themselves(protocol, link):
    def on_time(result, from_s, to_s):
        arrived = (result.packets.arrival_s > from_s) & (result.packets.arrival_s < to_s)
        return np.isfinite(result.packets.delivered_s[arrived]).mean()

    cut, alone = run(protocol, (f"links.{link}.live_outages_s", ((0.05, 0.18),))), run("local")
    assert on_time(cut, 0.06, 0.17) > on_time(alone, 0.06, 0.17) - 0.1
    assert on_time(cut, 0.2, 0.25) > on_time(alone, 0.2, 0.25) + 0.05


def test_a_far_platform_schedules_for_itself_while_the_others_follow_central():
    result = run("crm-remote", ("links.cc3.delay_s", 0.01))
    assert result.on_their_own == ("cc3",) and "cc3" not in result.grounds.sender and closed_share(result) > 0.2


def test_cells_that_exchange_nothing_do_not_drive_each_other_to_full_power():
    frames = run("local", ("traffic.bitrate_bps", 30e6)).frames[100:]
    assert (
        np.mean([(abs(each.allocation.q) ** 2).sum() for each in frames]) < 0.05 * drm.load("cells").node_power_w.sum()
    )


def test_claims_over_lossy_links_are_the_same_as_processes_and_stand_in_the_log(cli, tmp_path):
    keys = SMALL | {"motion.frames": 120, "traffic.start_s": 0.01, "links.default.loss": 0.1, "devices.per_cell": 2}
    keys |= {"links.default.jitter_s": 2e-4, "links.default.duplication": 0.1}
    drm.run_processes("cells", "drm-priced", out=tmp_path, overrides=keys)
    local = drm.run("cells", "drm-priced", overrides=keys)
    np.testing.assert_array_equal(RunReader(tmp_path).packets("drm-priced"), local.packets)
    assert cli("replay", tmp_path)[0] == 0
    claimed = np.zeros((200, 14), bool)
    for row in map(json.loads, cli("log", tmp_path, "--letters", "--json")[1].splitlines()):
        for device, span in row["claims"].items():
            assert not span or span[0] > row["frame"]
            claimed[slice(span[0] - 1, span[1]) if span else [], int(device)] = True
    assert claimed[:120][local.timeline.served].mean() > 0.5 > claimed[:120].mean()
