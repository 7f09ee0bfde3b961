"""Networks and helpers that many tests share."""

from dataclasses import replace

import numpy as np

from drm_emulator import evaluate, load, load_allocation
from drm_emulator.config.settings import Settings
from drm_emulator.inputs.source import load_setup
from drm_emulator.network.instance import Instance
from drm_emulator.network.knowledge import view_of
from drm_emulator.network.view import CENTRAL
from drm_emulator.physics.allocation import RELAYED, Plan
from drm_emulator.runtime.memory import Simulation
from drm_emulator.solvers.common.model import Model
from drm_emulator.solvers.common.optimiser import Iterate, Request
from drm_emulator.solvers.fast.search import FastOptimiser, Solved
from drm_emulator.solvers.registry import find_solver

TINY = load("tiny")


def by_hand(h, g=None, **changes):
    """One platform with a node per antenna. Noise and budgets are 1 W, the band is 1 MHz, and nothing else binds."""
    h = np.array(h, complex)
    devices, antennas = h.shape
    net = Instance(
        h=h,
        g=np.eye(devices // 2) if g is None else np.array(g),
        pairs=np.arange(devices).reshape(-1, 2),
        antenna_node=np.arange(antennas),
        node_platform=np.zeros(antennas, int),
        device_platform=np.zeros(devices, int),
        bandwidth_hz=1e6,
        noise_w=1.0,
        node_power_w=np.ones(antennas),
        fronthaul_bps=np.full(antennas, np.inf),
        relay_power_w=np.ones(devices // 2),
        cpu_max_hz=np.array([1e9]),
        cpu_coeff=np.zeros(1),
        cpu_exponent=np.array([3.0]),
        task_cycles=np.full(devices, 1e6),
        data_bits=np.full(devices, 1e3),
        deadline_s=np.ones(devices),
    )
    return replace(net, **{key: np.array(value) for key, value in changes.items()})


def whole(net):
    return Model(view_of(net, CENTRAL))


def random_plan(net, rng, links=(0, 1, 2), nu=0.6):
    """Random links and clusters, with beams that lean towards their devices, at half power."""
    link = rng.choice(links, len(net.pairs))
    target = np.arange(len(net.h))
    target[net.weak[link == RELAYED]] = net.strong[link == RELAYED]
    gain = (abs(net.h[target]) ** 2 @ net.antenna_in_node) * net.may_serve
    serves = (gain == gain.max(axis=1, keepdims=True)) | ((rng.random(gain.shape) < 0.3) & net.may_serve)
    q = net.h[target] / np.linalg.norm(net.h[target], axis=1, keepdims=True)
    q = (q + 0.05 * (rng.standard_normal(q.shape) + 1j * rng.standard_normal(q.shape))) * serves[:, net.antenna_node]
    used = (abs(q) ** 2 @ net.antenna_in_node).sum(axis=0)
    q *= np.sqrt(0.5 * net.node_power_w / np.maximum(used, 1e-9))[net.antenna_node]
    return Plan(q, link, 0.5 * net.relay_power_w * (link == RELAYED), nu)


def decoupled(net):
    """The same network with every channel between platforms cut."""
    platform = net.device_platform[net.strong]
    return replace(net, h=net.h * net.may_serve[:, net.antenna_node], g=net.g * (platform[:, None] == platform))


def simulation(overrides=None, source="tiny", protocol="drm", **options):
    setup = load_setup(source, {"algorithm.protocols": [protocol], **(overrides or {})})
    return Simulation(setup.instance, setup.settings, **options)


def assert_same(first, second):
    for name, values in first.arrays().items():
        np.testing.assert_array_equal(values, getattr(second, name), err_msg=name)


def assert_same_runs(first, second, protocols=("drm",)):
    for protocol in protocols:
        assert_same(*(load_allocation(folder / protocol / "allocation.npz") for folder in (first, second)))


def optimiser_of(view, solver, tolerance_nats):
    settings = Settings(algorithm={"solver": solver, "tolerance_nats": tolerance_nats})
    return find_solver(settings.algorithm).new("test", view, settings)


def refined(optimiser, point, external):
    """One round of the fixed loop, from an iterate or from a bare plan."""
    if isinstance(point, Plan):
        usable = np.ones((len(point.link), 3), bool)
        point = Solved(point, usable=usable, gained=0) if isinstance(optimiser, FastOptimiser) else Iterate(point)
    return optimiser.refine(point, Request(external, tolerance_nats=optimiser.settings.algorithm.tolerance_nats))


def assert_sound(net, result, late=()):
    achieved = evaluate(net, result.allocation)
    assert achieved.violations == {}
    assert achieved.late_devices == result.late_devices == list(late)
    assert abs(achieved.log_rate - result.log_rate) < 1e-8
