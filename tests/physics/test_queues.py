"""Packets through rendering, fronthaul and radio."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drm_emulator.physics.queues import delivered_s

FRAME_S, FRAMES = 0.01, 40


def work_done(speed_per_s, start_s, end_s):
    edges_s = np.arange(FRAMES + 1) * FRAME_S
    return speed_per_s @ np.diff(np.clip(edges_s, start_s, end_s))


def test_three_packets_by_hand():
    # The second waits for the first. The third would end after its deadline, and holds up the fourth until then.
    radio = (np.array([20, 20, 90, 10.0]), np.full(FRAMES, 1000.0))
    done_s = delivered_s(np.array([0, 0.005, 0.1, 0.12]), 0.05, [radio], FRAME_S)
    assert done_s == pytest.approx([0.02, 0.04, np.inf, 0.16])


@given(st.integers(0, 2**32), st.floats(0.01, 0.2), st.floats(0, 0.8))
def test_no_packet_arrives_before_its_stages_could_have_carried_it_and_all_before_it(seed, deadline_s, idle_share):
    rng = np.random.default_rng(seed)
    arrival_s = np.sort(rng.uniform(0, 0.2, 12))
    stages = [(rng.uniform(1, 20, 12), rng.exponential(3e3, FRAMES) * (rng.random(FRAMES) > idle_share)) for _ in "abc"]
    done_s = delivered_s(arrival_s, deadline_s, stages, FRAME_S)
    came = np.isfinite(done_s)
    assert (done_s[came] <= arrival_s[came] + deadline_s).all() and (np.diff(done_s[came]) > 0).all()
    for first, last in zip(*np.nonzero(np.triu(np.outer(came, came))), strict=True):
        for work, speed_per_s in stages:
            assert (
                work_done(speed_per_s, arrival_s[first], done_s[last]) >= (work * came)[first : last + 1].sum() - 1e-6
            )
