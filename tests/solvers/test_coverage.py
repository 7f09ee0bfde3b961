"""Devices that are hard or impossible to reach."""

from dataclasses import replace

import numpy as np
import pytest

import drm_emulator as drm
from tests.networks import TINY, assert_sound
from tools.benchmarks.coverage import kept_share, poorly_covered

RUNS = [
    ("crm", "fast"),
    ("drm", "fast"),
    ("drm-priced", "fast"),
    ("crm-remote", "fast"),
    ("drm", "scs"),
    ("drm", "rzf"),
]


@pytest.mark.parametrize(("protocol", "solver"), RUNS)
@pytest.mark.parametrize("scheme", ["sdma", "noma", "co-noma"])
def test_devices_that_nothing_reaches_are_unserved_and_the_run_goes_on(protocol, solver, scheme):
    cut_off = [0, 3, 6, 7]  # a strong device, a weak one, and all of a UAV's
    net = replace(TINY, h=TINY.h * ~np.isin(np.arange(8), cut_off)[:, None], g=TINY.g * [1, 0, 1, 1])
    result = drm.run(net, protocol, solver=solver, scheme=scheme, nu=0.7, overrides={"algorithm.max_rounds": 3})
    assert result.summary()["unserved_devices"] == cut_off
    allocation = result.allocation
    assert not (allocation.q[cut_off].any() or allocation.cpu_hz[cut_off].any())
    assert result.log_rate == pytest.approx(np.log(np.delete(allocation.rate_bps, cut_off) / 1e6).sum())
    assert_sound(net, result, result.late_devices)


@pytest.mark.parametrize("protocol", ["crm", "drm-priced"])
@pytest.mark.parametrize("seed", range(4))
def test_nobody_is_starved_for_a_device_that_is_late_anyway(protocol, seed):
    net, few = poorly_covered(seed, "tiny", best_snr_db=(-45, -25))
    share, others_late = kept_share(net, few, protocol)
    assert (share > 0.9, others_late) == (True, 0)


@pytest.mark.parametrize("solver", ["fast", "scs", "mrt"])
def test_an_overloaded_processor_leaves_the_fewest_late(solver):
    # Each of the cloud's four devices needs a little over 2e8 cycles/s.
    net = replace(TINY, cpu_max_hz=np.array([7.5e8, 1e9, 1e9]))
    result = drm.run(net, "crm", solver=solver, scheme="sdma", overrides={"algorithm.max_rounds": 5})
    assert len([device for device in result.late_devices if device < 4]) == 1
    assert_sound(net, result, result.late_devices)
