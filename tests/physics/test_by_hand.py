"""Rates, delays and limits against cases worked out on paper."""

from dataclasses import replace

import numpy as np
import pytest

from drm_emulator import Allocation, evaluate
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.allocation import CANCELLED, DIRECT, RELAYED, Plan
from drm_emulator.physics.evaluation import jain_index
from drm_emulator.physics.rates import capacities_bps
from tests.networks import by_hand

# One antenna. The strong device hears 4 of its own message and 36 of the weak one's; the weak one 1 and 9.
PAIR = by_hand([[2], [1j]], g=[[3]], node_power_w=[20.0])
BEAMS = np.array([[1], [3]], complex)


@pytest.mark.parametrize(
    ("link", "nu", "relay_w", "expected"),
    [
        (DIRECT, 1.0, 0, [np.log2(1 + 4 / 37), np.log2(1 + 9 / 2)]),
        (CANCELLED, 1.0, 0, [np.log2(1 + 4), np.log2(1 + 9 / 2)]),
        (RELAYED, 0.5, 1, [0.5 * np.log2(1 + 4), 0.5 * np.log2(1 + 36 / 5)]),  # the first hop limits
        (RELAYED, 0.75, 1 / 3, [0.75 * np.log2(1 + 4), 0.25 * np.log2(1 + 3)]),  # the second hop limits
    ],
)
def test_one_pair(link, nu, relay_w, expected):
    plan = Plan(BEAMS, np.array([link]), np.array([relay_w]), nu)
    assert capacities_bps(PAIR, plan, ExternalTerms.silent(PAIR)) / 1e6 == pytest.approx(expected)


def test_cancellation_is_limited_by_the_strong_device_too():
    net = by_hand([[1], [2]])
    plan = Plan(BEAMS, np.array([CANCELLED]), np.zeros(1), 1.0)
    assert capacities_bps(net, plan, ExternalTerms.silent(net))[1] / 1e6 == pytest.approx(np.log2(1 + 9 / 2))


def test_the_channel_is_conjugated():
    net = by_hand([[1, 1j], [1, -1j]])
    plan = Plan(net.h.copy(), np.array([DIRECT]), np.zeros(1), 1.0)
    assert capacities_bps(net, plan, ExternalTerms.silent(net)) / 1e6 == pytest.approx([np.log2(5)] * 2)


def test_relays_interfere_with_each_other_and_the_outside_counts():
    net = by_hand([[1, 0], [0, 0], [0, 1], [0, 0]], g=[[4, 1], [2, 3]])
    plan = Plan(np.array([[1, 0], [99, 0], [0, 1], [0, 99]], complex), np.array([1, 1]), np.ones(2), 0.5)
    rates = capacities_bps(net, plan, ExternalTerms(np.array([3.0, 0, 0, 0]), np.array([0, 1.0]))) / 0.5e6
    assert rates == pytest.approx(np.log2([1 + 1 / 4, 1 + 16 / 5, 1 + 1, 1 + 9 / 3]))


NET = by_hand([[9, 0], [0, 9]], fronthaul_bps=[4e6, 1e6], cpu_coeff=[1e-27], deadline_s=[0.0051, 0.0069])
SOUND = Allocation(
    np.array([[0.5, 0], [0.01, 0.5]], complex),
    np.zeros(1, int),
    np.zeros(1),
    1.0,
    np.array([2e6, 1e6]),
    np.array([2.5e8, 2e8]),
)


def test_delay_has_three_parts():
    achieved = evaluate(NET, SOUND)
    assert achieved.compute_delay_s == pytest.approx([4e-3, 5e-3])
    assert achieved.fronthaul_delay_s == pytest.approx([2e3 / 4e6, 1e3 / 1e6])
    assert achieved.transmit_delay_s == pytest.approx([0.5e-3, 1e-3])
    assert (achieved.late_devices, achieved.violations) == ([1], {})
    assert achieved.log_rate == pytest.approx(np.log(2))
    assert achieved.usage["power"] == pytest.approx(np.array([0.2501, 0.25]) + 0.45**3)


@pytest.mark.parametrize(
    ("change", "broken"),
    [
        ({"rate_bps": np.array([2e6, 1.1e6])}, "fronthaul"),
        ({"nu": 0.3}, "rate"),
        ({"cpu_hz": np.array([5e8, 4.5e8])}, "power"),
        ({"cpu_hz": np.array([6e8, 6e8])}, "cycles"),
        ({"relay_w": np.array([1.1])}, "relay power"),
        ({"relay_w": np.array([-0.1])}, "invalid values"),
        ({"q": SOUND.q * np.nan}, "rate"),
    ],
)
def test_each_limit_is_checked(change, broken):
    assert broken in evaluate(NET, replace(SOUND, **change)).violations


def test_a_rate_that_the_channel_cannot_carry_is_not_reported():
    assert evaluate(NET, replace(SOUND, rate_bps=np.array([9e9, 1e6]))).rate_bps[0] < 5e6


def test_a_beam_on_another_platform_is_caught():
    net = by_hand([[9, 0], [0, 9]], node_platform=[0, 1], cpu_max_hz=[1e9, 1e9], cpu_coeff=[0, 0], cpu_exponent=[3, 3])
    assert evaluate(net, SOUND).violations == {"stray beams": 1}


def test_jain_index():
    assert jain_index(np.array([1.0, 3.0])) == pytest.approx(16 / 20)
