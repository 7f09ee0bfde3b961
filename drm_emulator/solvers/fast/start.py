"""A feasible point to start from, out of one view's own channels."""

import numpy as np

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, power_of
from drm_emulator.physics.allocation import CANCELLED, RELAYED, Plan
from drm_emulator.solvers.common.model import Model

MOST_SWAPPED = 16  # devices of a node; swaps grow with their square
BENCH_SHARE = 1e-2  # a device that is not chosen starts at about this SNR


def best_served(channels: ComplexArray, worth: FloatArray) -> BoolArray:
    """Whom one node should serve for the sum rate: add, drop or swap a device while that helps under MMSE beams."""
    gram, each = channels @ channels.conj().T, np.eye(len(channels), dtype=bool)

    def values(sets: BoolArray) -> FloatArray:
        power = np.sqrt(sets / np.maximum(sets.sum(axis=1, keepdims=True), 1))
        errors = np.linalg.inv(each + power[:, :, None] * gram * power[:, None, :]).diagonal(0, 1, 2).real
        return -np.log(errors) @ worth

    chosen, best = np.zeros(len(channels), bool), 0.0
    while True:
        options = chosen ^ each
        if len(channels) <= MOST_SWAPPED:
            options = np.vstack([options, (options[chosen][:, None] ^ each[~chosen]).reshape(-1, len(chosen))])
        if not (value := values(options)).max() > best * (1 + 1e-9):
            return chosen
        chosen, best = options[value.argmax()], value.max()


def first_plan(
    model: Model, usable: BoolArray, nu: float, rng: np.random.Generator | None = None, *, selective: bool = False
) -> Plan:
    """The plainest usable links, and each device on its strongest node with a beam that leaks little.

    With `rng` it is another start: links, nodes and whom to protect are shuffled.
    """
    local, devices = model.local, model.devices
    link = (usable * rng.random(usable.shape) * [2, 1, 1] if rng else usable).argmax(axis=1)
    receivers = np.tile(np.arange(devices)[:, None], 2)  # the two that must decode each message
    receivers[local.weak[link == RELAYED]] = local.strong[link == RELAYED, None]
    receivers[local.weak[link == CANCELLED], 1] = local.strong[link == CANCELLED]
    rows = model.rows[:devices, : model.antennas]
    gain = (power_of(rows) @ local.antenna_in_node)[receivers] * local.may_serve[:, None]
    favour = np.exp(rng.normal(0, 1.5, (devices, 1, model.nodes))) if rng else 1
    serves = np.zeros((devices, model.nodes), bool)
    serves[np.arange(devices)[:, None], (gain * favour).argmax(axis=2)] = True
    power = 0.8 / np.maximum(serves.sum(axis=0), 1)  # the rest is left for computing

    streams = np.zeros((devices + model.pairs, len(model.budget)), complex)
    for node in np.flatnonzero(serves.any(axis=0)):
        mine, antennas = np.flatnonzero(serves[:, node]), np.flatnonzero(local.antenna_node == node)
        channels = rows[:, antennas]
        # Leakage counts by how much it would hurt: a device that hears its own node well can bear more.
        weight = 1 / (1 + (gain[:, 0] * serves * power).sum(axis=1) / 10)
        share = np.ones(len(mine))
        if selective:
            worth = local.weights[mine] * (np.exp(rng.normal(0, 0.3, len(mine))) if rng else 1)
            share = np.where(
                chosen := best_served(channels[receivers[mine, 0]], worth), 1, BENCH_SHARE / (1 + gain[mine, 0, node])
            )
            weight[mine] = np.where(chosen, 1, 0)
            share *= len(mine) / share.sum()
        elif rng:
            weight = weight * np.exp(rng.normal(0, 3, devices))
        cost = (channels.conj().T * weight) @ channels + np.eye(len(antennas)) / power[node]
        beams = np.linalg.solve(cost, channels[receivers[mine]].conj().sum(axis=1).T).T
        norms = np.maximum(np.linalg.norm(beams, axis=1, keepdims=True), 1e-300)
        streams[np.ix_(mine, antennas)] = beams / norms * np.sqrt(power[node] * share[:, None])
    np.fill_diagonal(streams[devices:, model.antennas :], link == RELAYED)
    return model.plan(streams, link, nu)
