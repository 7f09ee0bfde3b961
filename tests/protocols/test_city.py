"""Several clouds, and the neighbour rule."""

from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

import drm_emulator as drm
from drm_emulator.config.settings import Settings
from drm_emulator.delivery.events import Entry
from drm_emulator.network.knowledge import view_of
from drm_emulator.network.neighbours import Neighbours
from drm_emulator.network.view import ExternalTerms, Layout
from drm_emulator.physics.allocation import DIRECT
from drm_emulator.physics.objectives import LogRate
from drm_emulator.solvers.common.optimiser import Request
from drm_emulator.solvers.common.passes import Pass
from drm_emulator.solvers.driver import Driver, Margin
from drm_emulator.solvers.prices import Prices
from drm_emulator.solvers.registry import find_solver
from tests.networks import assert_same, by_hand, simulation


def city(clouds, per_cloud=(2, 1, 6)):
    counts = dict(zip(("cloud.bs_count", "uav.count", "devices.count"), per_cloud, strict=True))
    return {"cloud.count": clouds} | {key: clouds * count for key, count in counts.items()}


def test_clouds_are_compact_even_groups_of_one_network():
    net, whole = drm.load("city"), drm.load("city", overrides={"cloud.count": 1})
    owner, xy_m = net.node_platform[net.is_bs], net.extras["node_xy_m"][net.is_bs]
    assert np.bincount(owner).tolist() == [4] * 8
    assert max(np.ptp(xy_m[owner == cloud], axis=0).max() for cloud in range(8)) <= 3 * 500
    assert net.cpu_max_hz.tolist() == [5e10] * 8 + [1e9] * 48
    np.testing.assert_array_equal(
        np.sort(net.extras["device_xy_m"], axis=0), np.sort(whole.extras["device_xy_m"], axis=0)
    )
    assert Layout.of(net).platform_names[6:10] == ("cc7", "cc8", "ec1", "ec2")


@pytest.mark.parametrize(
    ("protocol", "solver"),
    [("crm", "fast"), ("crm-remote", "fast"), ("drm", "fast"), ("drm-priced", "fast"), ("drm", "rzf"), ("drm", "scs")],
)
@pytest.mark.parametrize("neighbours", [None, 2])
def test_rates_hold_under_the_whole_networks_interference(protocol, solver, neighbours):
    keys = city(3) | {"exchange.neighbours": neighbours, "algorithm.max_rounds": 4}
    result = drm.run("city", protocol, solver=solver, overrides=keys)
    achieved = drm.evaluate(drm.load("city", overrides=keys), result.allocation)
    assert (achieved.violations, achieved.log_rate) == ({}, pytest.approx(result.log_rate, abs=1e-8))
    assert achieved.late_devices == result.late_devices


def test_with_every_platform_as_a_neighbour_nothing_is_lost():
    exact, among = (drm.run("city", overrides=city(3) | {"exchange.neighbours": count}) for count in (None, 99))
    assert among.log_rate == pytest.approx(exact.log_rate, abs=0.05)


def test_the_far_interference_that_a_platform_plans_for_covers_nearly_every_device():
    net = drm.load("city", overrides=city(4))
    heard, q = Neighbours.loudest(net, 3), drm.run(net, solver="mrt", nu=0.8).allocation.q
    owner = net.device_platform
    far = (owner[:, None] != owner) & ~(heard.of_devices[:, :, None] == owner).any(axis=1)
    true_w = (abs(net.h.conj() @ q.T) ** 2 * far).sum(axis=1)
    assert (true_w > 0).all() and (true_w <= heard.far_interference_w(net)[0]).mean() > 0.9


def test_bytes_per_round_grow_with_the_size_and_not_its_square():
    def per_round(clouds, neighbours):
        events, keys = [], city(clouds, (1, 0, 20)) | {"exchange.neighbours": neighbours, "algorithm.solver": "mrt"}
        simulation(keys, "city", observe=events.append).run()
        return sum(each.bytes for each in events if isinstance(each, Entry) and each.round == 2)

    assert per_round(32, 3) < 4.5 * per_round(8, 3)
    assert per_round(32, None) > 6 * per_round(8, None)


def test_a_city_stops_once_its_objective_only_swings():
    keys = city(4, (2, 2, 12)) | {"algorithm.tolerance_nats": 1e-7, "algorithm.max_rounds": 60}
    stopped = drm.run("city", "drm-priced", overrides=keys)
    endless = drm.run("city", "drm-priced", overrides=keys | {"exchange.price_patience_rounds": None})
    assert stopped.converged and not endless.converged and stopped.rounds < endless.rounds
    assert np.exp((stopped.log_rate - endless.log_rate) / 48) > 0.98


def test_a_saved_city_keeps_its_clouds(tmp_path):
    drm.save(net := drm.load("city", overrides=city(2)), tmp_path / "city.npz")
    assert_same(drm.run(tmp_path / "city.npz", nu=0.8).allocation, drm.run(net, nu=0.8).allocation)
    assert drm.load(tmp_path / "city.npz").cloud_count == 2


@pytest.mark.parametrize(
    ("clouds", "keys", "words"),
    [
        (21, {"exchange.neighbours": None}, "It fits with --protocol drm-priced"),
        (21, {"algorithm.solver": "rzf"}, "per cloud with solver fast. It fits with --protocol drm-priced"),
        (81, {}, "the limit is 2,400 devices"),
    ],
)
def test_too_large_a_city_is_refused_with_what_would_fit(clouds, keys, words):
    with pytest.raises(drm.InputError, match=words):
        drm.run("city", "crm", overrides=city(clouds, (4, 6, 30)) | keys)


def at_its_deadline(data_margin):
    """A platform that starves one device so that another, under heavy interference, is just on time."""
    net = by_hand(
        [[10, 0], [10, 1]], antenna_node=[0, 0], node_platform=[0], node_power_w=[1.0], fronthaul_bps=[np.inf]
    )
    view = view_of(replace(net, data_bits=np.array([3e5, 1e3])), "cc")
    settings, heard = Settings(), ExternalTerms(np.array([300.0, 0]), np.zeros(1))
    driver = Driver(
        "cc", view, settings, (DIRECT,), find_solver(settings.algorithm).new, Margin(data_margin), LogRate(None, 2)
    )
    request = Request(heard, tolerance_nats=1e-3)
    point = driver.start(Pass(1.0, (DIRECT,)), None, request)
    for _ in range(30):
        point = driver.step(point, request, fixed=True)
    return driver, point, heard


@pytest.mark.parametrize(("data_margin", "late"), [(0, 1), (0.1, 0)])
def test_with_a_margin_a_deadline_survives_a_little_more_interference(data_margin, late):
    driver, point, heard = at_its_deadline(data_margin)
    assert driver.delivery(point, heard).late == 0
    assert driver.delivery(point, structs.replace(heard, interference_w=heard.interference_w * 1.05)).late == late


def test_a_cap_bounds_the_price_of_a_missed_deadline():
    driver, point, heard = at_its_deadline(0.1)
    swamped = structs.replace(heard, interference_w=heard.interference_w * 10)
    price_per_w = driver.price_per_w(driver.step(point, Request(swamped, tolerance_nats=1e-3), fixed=True))
    capped, free = (Prices.zero(3, 1, cap).following(price_per_w, swamped).per_w[0] * 3001 for cap in (100, np.inf))
    assert capped == pytest.approx(100) and free > 1000
