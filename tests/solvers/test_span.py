"""Solving in the span of a node's channels is solving on its antennas."""

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.network.knowledge import view_of
from drm_emulator.solvers.fast import search
from drm_emulator.solvers.fast.span import has_spare_antennas

MANY = {"cloud.bs_antennas": 24, "radio.extra_fading_db": 15}


@pytest.mark.parametrize("protocol", ["crm", "drm-priced"])
@pytest.mark.parametrize("seed", range(2))
def test_it_gives_the_rates_of_a_run_on_all_antennas(monkeypatch, protocol, seed):
    network = drm.load("tiny", seed=seed, overrides=MANY)
    assert has_spare_antennas(view_of(network, "cc"))
    in_span = drm.run(network, protocol, nu=0.8)
    monkeypatch.setattr(search, "has_spare_antennas", lambda view: False)
    whole = drm.run(network, protocol, nu=0.8)
    assert not drm.evaluate(network, in_span.allocation).violations
    np.testing.assert_allclose(in_span.allocation.rate_bps, whole.allocation.rate_bps, rtol=1e-5)


def test_beams_follow_a_span_that_moves(monkeypatch):
    keys = MANY | {"motion.frames": 3}
    in_span = drm.run("tiny", "drm-priced", nu=0.8, overrides=keys)
    monkeypatch.setattr(search, "has_spare_antennas", lambda view: False)
    whole = drm.run("tiny", "drm-priced", nu=0.8, overrides=keys)
    last, expected = (np.log(each.frames[-1].allocation.rate_bps).sum() for each in (in_span, whole))
    assert last == pytest.approx(expected, abs=0.05)
