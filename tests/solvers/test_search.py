"""The search over ν, links and clusters, on networks where a plainer one ends at a poor local optimum."""

import numpy as np
import pytest

import drm_emulator as drm
from tests.networks import by_hand

PROTOCOLS = ("crm", "drm", "drm-priced")
ONE_NODE = {"node_platform": np.zeros(1, int), "node_power_w": np.ones(1), "fronthaul_bps": np.full(1, np.inf)}


@pytest.mark.parametrize(("protocol", "seed"), [("crm", 614), ("crm", 624), ("drm-priced", 0), ("drm-priced", 663)])
def test_relaying_is_found_that_settled_beams_hide(protocol, seed):
    searched, fixed = (drm.run("paper", protocol, seed=seed, nu=nu) for nu in (None, 0.9))
    assert searched.log_rate > fixed.log_rate - 0.1


def test_a_priced_pass_does_not_stop_while_gains_and_losses_cancel():
    searched, fixed = (drm.run("paper", "drm-priced", seed=659, nu=nu) for nu in (None, 1))
    assert searched.log_rate > fixed.log_rate - 0.3


@pytest.mark.parametrize("devices", [1, 4, 7])
@pytest.mark.parametrize("seed", range(3))
def test_with_one_platform_the_protocols_agree(devices, seed):
    keys = {"uav.count": 0, "cloud.bs_count": 3, "cloud.bs_antennas": 2, "radio.extra_fading_db": 9}
    results = [drm.run("paper", each, seed=seed, overrides=keys | {"devices.count": devices}) for each in PROTOCOLS]
    assert [each.log_rate for each in results] == pytest.approx([results[0].log_rate] * 3, abs=1e-6)


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 2, 1, 0], [2, 0, 3, 1]])
def test_of_several_devices_that_are_too_slow_the_weakest_loses_its_deadline(order):
    """Each could be on time alone, and the three strongest can be together."""
    snr = np.array([0.08, 0.07, 0.06, 0.02])[order]
    needed_bps = 1e6 * np.log2(1.018)
    net = by_hand(
        np.diag(np.sqrt(snr)),
        antenna_node=np.zeros(4, int),
        **ONE_NODE,
        data_bits=np.full(4, needed_bps),
        deadline_s=np.ones(4),
    )
    assert drm.run(net, "crm", scheme="sdma").late_devices == [int(snr.argmin())]
