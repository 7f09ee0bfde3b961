"""Every two features together. combinations.py lists them."""

import pytest

from tests.combinations import check, covering, every_pair, pairs_in, refusal

CHOICES = covering()


def test_the_choices_cover_every_pair():
    assert set().union(*map(pairs_in, CHOICES)) == every_pair()


@pytest.mark.parametrize("number", range(len(CHOICES)), ids=lambda number: " ".join(CHOICES[number].values()))
def test_a_combination_finishes_within_every_limit_or_is_refused_by_name(number):
    assert check(CHOICES[number], seed=number) == ("refused" if refusal(CHOICES[number]) else "finished")
