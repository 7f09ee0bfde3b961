"""CRM against the global optimum of one cell, which uplink-downlink duality gives."""

import numpy as np
import pytest

from drm_emulator import run
from tools.benchmarks.optimum import boundary_values, one_cell, optimum


def test_the_boundary_of_one_device_is_the_matched_filters_rate():
    net = one_cell(4, 1, seed=0)
    rate_mbps = net.bandwidth_hz / 1e6 * np.log2(1 + net.node_snr[0, 0])
    assert boundary_values(net, np.ones((1, 1)), np.log) == pytest.approx(np.log(rate_mbps))


@pytest.mark.parametrize(("effort", "most_nats"), [("normal", 0.15), ("high", 0.03)])
def test_an_overloaded_cell_ends_near_its_optimum_and_never_above(effort, most_nats):
    nets = [one_cell(4, 6, seed) for seed in range(100, 105)]
    short = np.array([optimum(net, 1000, 6) - run(net, "crm", scheme="sdma", effort=effort).log_rate for net in nets])
    assert short.min() > -1e-3
    assert short.mean() < most_nats
