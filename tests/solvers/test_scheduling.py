"""The schedulers, and one frame's beams."""

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.live.readings import readout_of
from drm_emulator.parts import Scheduling
from drm_emulator.parts.scheduling.policies import POLICIES
from drm_emulator.parts.scheduling.scheduler import Scheduler
from drm_emulator.physics.queues import Demand
from tests.networks import by_hand

NET = by_hand(np.ones((4, 4)))
ALL = np.ones(4, bool)


def demand(bits, left_s):
    bits, left_s = np.array(bits, float), np.array(left_s)
    return Demand(bits, left_s, bits / left_s)


def test_the_deadline_scheduler_favours_the_urgent_and_gives_up_on_the_hopeless():
    priorities = []

    class Asking(drm.Controller):
        def step(self, seen, inbox):
            scheduler = Scheduler(self.context)
            waiting = demand([1e3, 1e3, 0, 1e7], [0.03, 0.005, np.inf, 0.005])
            readout = readout_of(waiting, seen.band_interference_w, seen.relay_interference_w, 1)
            scheduler.review(seen.channels, readout, seen.nu)
            scheduler.plan(seen.channels, None)
            priorities.extend(scheduler.priorities)
            return drm.Action()

    drm.run(NET, Asking, scheme="sdma", overrides=FULL | {"motion.frames": 1, "mac.scheduler": "deadline"})
    calm, urgent, idle, hopeless = priorities
    assert urgent > calm > hopeless == idle == 0


def test_round_robin_serves_those_with_data_in_turn():
    policy, waiting = POLICIES["round-robin"](NET), demand([1, 1, 0, 1], [1] * 4)
    turns = np.array([policy.priorities(waiting, ALL, lambda: np.ones(4)) for _ in range(6)])
    assert turns.sum(axis=0).tolist() == [4, 4, 0, 4] and set(turns.sum(axis=1)) == {2}


FULL = {"motion.live": True, "motion.frames": 150, "motion.frame_s": 0.001, "motion.speed_m_per_s": 0}


@pytest.mark.parametrize("protocol", ["crm", "drm-priced"])
def test_with_full_queues_proportional_fairness_comes_near_the_optimisers_log_rate(protocol):
    runs = (
        drm.run("paper", protocol, scheme="sdma", overrides=FULL | {"mac.scheduler": name})
        for name in ("none", "proportional-fair")
    )
    optimised, scheduled = (each.live_log_rate for each in runs)
    assert scheduled > optimised + 30 * np.log(0.9)


def test_full_queues_share_the_frames_by_their_weights():
    policy = POLICIES["proportional-fair"](by_hand(np.ones((4, 2)), weight=[1.0, 1, 1, 2]))
    served = np.array([policy.priorities(Demand.endless(4), ALL, lambda: np.ones(4)) > 0 for _ in range(500)])
    assert served.mean(axis=0) == pytest.approx([0.2, 0.2, 0.2, 0.4], abs=0.03)


@pytest.mark.parametrize("solver", ["fast", "rzf"])
def test_a_scheduler_puts_more_video_on_time_than_serving_everyone(solver):
    keys = {"motion.frames": 150, "traffic.bitrate_bps": 8e6, "algorithm.solver": solver}
    none, deadline = (
        drm.run("xr", "drm-priced", scheme="sdma", overrides=keys | {"mac.scheduler": name}).on_time_share
        for name in ("none", "deadline")
    )
    assert deadline > none + 0.05


class EasiestFirst(drm.Controller):
    base = "local"

    def priorities(self, seen):
        return 0.01 ** seen.features[:, 3]


def test_under_overload_the_deadline_scheduler_is_no_worse_than_serving_the_easiest_first():
    keys = {"motion.frames": 300, "traffic.bitrate_bps": 12e6, "algorithm.nu": 1}
    ours, easiest = (
        np.mean([drm.run("xr", protocol, seed=seed, overrides=keys).on_time_share for seed in (51, 52, 53)])
        for protocol in ("local", EasiestFirst)
    )
    assert 0.9 > ours > easiest


class AlwaysScheduling(drm.Controller):
    def step(self, seen, inbox):
        return drm.Action(beams=Scheduling(self).transmission(seen))


def test_a_controller_that_schedules_without_a_scheduler_is_told_the_key():
    with pytest.raises(drm.RunError, match=r"needs mac\.scheduler"):
        drm.run("tiny", AlwaysScheduling, overrides={"motion.live": True, "motion.frames": 5})
