"""Rates that are chosen before their frames."""

import numpy as np
import pytest

from drm_emulator.config.settings import Motion
from drm_emulator.physics.link.models import new_adaptation


def adapted(true_db, expected_db=10.0, lag=1, **motion):
    """Each frame's rate and capacity, in nats."""
    adaptation, expected = new_adaptation(Motion(**motion), 1, stepped=False), np.log1p(10 ** (expected_db / 10))
    carried, sent = np.log1p(10 ** (true_db / 10)), []
    for frame in range(len(carried)):
        if (old := frame - lag) >= 0:
            adaptation.learn(0, expected, carried[old], sent[old] > carried[old], False)
        sent.append(adaptation.allowed_nats(0, expected))
    return np.array(sent), carried


@pytest.mark.parametrize("lag", [1, 4])
@pytest.mark.parametrize("target", [0.03, 0.1, 0.3])
def test_the_share_of_failures_settles_at_the_target(target, lag):
    sent, carried = adapted(np.random.default_rng(0).normal(4, 3, 6000), lag=lag, target_error_rate=target)
    assert (sent > carried)[2000:].mean() == pytest.approx(target, rel=0.25)


@pytest.mark.parametrize("lag", [1, 4])
def test_a_burst_of_interference_is_soon_forgotten(lag):
    true_db = np.full(200, 10.0)
    true_db[100:115] = -10
    sent, carried = adapted(true_db, lag=lag)
    assert (sent * (sent <= carried))[145:165].mean() > 0.7 * carried[-1]
