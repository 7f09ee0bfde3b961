"""Who can be served, and from which nodes, follows the channel."""

import numpy as np
import pytest

import drm_emulator as drm
from tests.networks import by_hand

FRAMES, CHANGE = 70, 15
LIVE = {"motion.live": True, "motion.frames": FRAMES, "motion.frame_s": 0.001, "algorithm.scheme": "sdma"}
WAYS = {
    "steps": {},
    "choosing": {"motion.choose_every_s": 0.01},
    "scheduled": {"mac.scheduler": "proportional-fair"},
}
ways = pytest.mark.parametrize("way", WAYS)
protocols = pytest.mark.parametrize("protocol", ["crm-remote", "drm-priced"])


def channels():
    rng = np.random.default_rng(4)
    return 60 * (rng.normal(size=(4, 8)) + 1j * rng.normal(size=(4, 8)))


def late_rates_bps(before, after, protocol, way):
    """Of two nodes with four antennas each."""
    nodes = {"antenna_node": np.arange(8) // 4, "node_platform": [0, 0], "node_power_w": [1.0, 1.0]}
    net = by_hand(before, **nodes, fronthaul_bps=[np.inf] * 2, deadline_s=[0.005] * 4)
    net.extras["h_later"] = np.where(np.arange(FRAMES)[:, None, None] < CHANGE, before, after)
    return drm.run(net, protocol, overrides=LIVE | WAYS[way]).timeline.rate_bps[-20:].mean(axis=0)


@ways
@protocols
@pytest.mark.parametrize("amplitude", [1e-3, 1e-4, 0])
def test_a_hopeless_device_costs_the_others_nothing(protocol, way, amplitude):
    whole = channels()
    faded = whole * [[amplitude], [1], [1], [1]]
    usual = late_rates_bps(whole, whole, protocol, way)
    # While the log-rate can still count it, it is worth some of the power.
    assert (late_rates_bps(whole, faded, protocol, way)[1:] > (0.85 if amplitude else 1) * usual[1:]).all()


@ways
@protocols
def test_a_device_is_served_once_it_has_a_path(protocol, way):
    whole = channels()
    usual = late_rates_bps(whole, whole, protocol, way)
    assert late_rates_bps(whole * [[1], [0], [1], [1]], whole, protocol, way) == pytest.approx(usual, rel=0.1)


@ways
@protocols
def test_a_device_that_walks_to_another_node_is_served_from_there(protocol, way):
    here, there = channels(), channels()
    here[0, 4:] = there[0, :4] = 0
    usual = late_rates_bps(there, there, protocol, way)
    moved = late_rates_bps(here, there, protocol, way)
    assert moved[0] == pytest.approx(usual[0], rel=0.1)
    assert np.log(moved / usual).mean() > -0.05
    assert (moved / usual).min() > 0.8
