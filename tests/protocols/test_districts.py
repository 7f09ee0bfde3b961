"""CRM that solves a city cloud by cloud."""

from dataclasses import replace

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.network.knowledge import view_of
from drm_emulator.rounds.districts import districts_of
from tests.networks import assert_same
from tests.protocols.test_city import city

SMALL = city(3, (2, 2, 10))


def test_each_uav_joins_one_cloud_and_mostly_the_nearest():
    net = drm.load("city", seed=5)
    districts = districts_of(view_of(net, "central"))
    assert [part.platforms[0] for part in districts] == list(range(8))
    assert sorted(np.concatenate([part.devices for part in districts])) == list(range(240))
    cloud = {uav: part.platforms[0] for part in districts for uav in part.platforms[1:]}
    distance_m = np.linalg.norm(net.node_xy_m[~net.is_bs, None] - net.node_xy_m[net.is_bs], axis=2)
    nearest = net.node_platform[distance_m.argmin(axis=1)]
    assert np.mean([cloud[uav] for uav in net.node_platform[~net.is_bs]] == nearest) > 0.6


@pytest.mark.parametrize(("objective", "share"), [("log-rate", 0.99), ("sum-rate", 0.95), ("max-min", 0.8)])
def test_cloud_by_cloud_loses_little_against_one_solve(objective, share):
    def total(neighbours):
        keys = SMALL | {"exchange.neighbours": neighbours, "devices.deadline_s": np.inf}
        return sum(
            drm.run("city", "crm", seed=seed, overrides=keys, objective=objective).objective for seed in range(3)
        )

    assert total(40) > share * total(None)
    assert total(40) != total(None)


def test_every_round_is_scored_under_all_interference_and_not_only_the_neighbours():
    result = drm.run("city", "crm", overrides=SMALL | {"exchange.neighbours": 1})
    assert max(each.delivered or 0 for each in result.history) == pytest.approx(result.log_rate, abs=1e-5)


def test_a_cloud_that_reaches_nobody_does_not_stop_the_others():
    net = drm.load("city", overrides=SMALL)
    cut_off = districts_of(view_of(net, "central"))[1].devices
    h = net.h.copy()
    h[cut_off] = 0
    result = drm.run(replace(net, h=h), "crm", nu=0.8, overrides={"exchange.neighbours": 4})
    assert result.unreachable_devices == cut_off.tolist()


@pytest.mark.parametrize("protocol", ["crm", "crm-remote"])
def test_districts_follow_moving_channels_and_their_queues(protocol):
    keys = SMALL | {"exchange.neighbours": 4, "motion.frames": 60, "motion.choose_every_s": 0.02, "algorithm.nu": 0.8}
    result = drm.run("xr", protocol, overrides=keys | {"uav.placement": "cells", "links.default.delay_s": 0})
    assert result.on_time_share > 0.8


def test_processes_give_the_allocation_of_memory(tmp_path):
    stored = drm.run_processes("city", "crm", out=tmp_path / "run", overrides=SMALL)
    assert_same(stored.allocation("crm"), drm.run("city", "crm", overrides=SMALL).allocation)
