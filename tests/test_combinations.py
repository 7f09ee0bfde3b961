"""Every two features together. combinations.py lists them."""

import numpy as np
import pytest

from drm_emulator.live.settlement import rates_and_cycles
from drm_emulator.physics.bands import joined
from drm_emulator.physics.objectives import LogRate
from tests.combinations import FEATURES, check, covering, every_pair, pairs_in, refusal
from tests.networks import TINY, random_plan

CHOICES = covering()


def test_the_choices_cover_every_pair():
    assert set().union(*map(pairs_in, CHOICES)) == every_pair()


@pytest.mark.parametrize("number", range(len(CHOICES)), ids=lambda number: " ".join(CHOICES[number].values()))
def test_a_combination_finishes_within_every_limit_or_is_refused_by_name(number):
    assert check(CHOICES[number], seed=number) == ("refused" if refusal(CHOICES[number]) else "finished")


@pytest.mark.parametrize("seed", range(3))
def test_a_uav_keeps_its_budget_when_rounding_moves_power_between_bands(seed):
    plain = {feature: next(iter(values)) for feature, values in FEATURES.items()}
    features = {"time": "live", "bands": "3", "protocol": "crm-remote", "rounding": "on", "solver": "mrt"}
    assert check(plain | features, seed) == "finished"


def test_under_1_bit_per_second_over_all_bands_is_no_rate():
    plan = joined([random_plan(TINY, np.random.default_rng(0))] * 3)
    allowed_bps, in_the_first = np.array([0.5, *[1e6] * 7]), np.outer([1, 0, 0], np.ones(8))
    rate_bps, _ = rates_and_cycles(TINY, LogRate(None, 8), plan, allowed_bps, in_the_first)
    assert (rate_bps > 0).tolist() == [False, *[True] * 7]
