"""Steps for nodes with many more antennas than there are devices.

The part of a beam that is orthogonal to all of its node's channels reaches nobody, and only wastes power. So such a
node is solved in a basis of its channels' span: the same problem, with one antenna for each device.
"""

import dataclasses
from collections.abc import Callable, Hashable

import numpy as np
from msgspec.structs import replace

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from drm_emulator.network.view import ExternalTerms, View
from drm_emulator.physics.allocation import Plan
from drm_emulator.solvers.common.model import Model
from drm_emulator.solvers.common.settle import Settled
from drm_emulator.solvers.fast.dual import Multipliers
from drm_emulator.solvers.fast.engine import Engine, Stepped
from drm_emulator.solvers.fast.momentum import Momentum
from drm_emulator.solvers.fast.shadow_prices import Move

LEAST_ANTENNAS = 16  # of a node; with fewer, changing the basis takes as long as it saves


def has_spare_antennas(view: View) -> bool:
    """Whether the span pays. It is exact only without channel errors, through which every direction interferes."""
    if view.local.h_error is not None or view.h_out_error is not None:
        return False
    most_antennas = np.bincount(view.local.antenna_node).max()
    return bool(most_antennas >= max(LEAST_ANTENNAS, 2 * (len(view.local.h) + len(view.h_out))))


def _basis(view: View) -> tuple[ComplexArray, IntArray]:
    """Orthonormal columns over the antennas that span each node's channels, and each column's node."""
    channels, antenna_node = np.vstack([view.local.h, view.h_out]), view.local.antenna_node
    blocks, nodes = [], []
    for node in np.unique(antenna_node):
        spanning = np.linalg.qr(channels[:, antenna_node == node].T).Q
        block = np.zeros((len(antenna_node), spanning.shape[1]), complex)
        block[antenna_node == node] = spanning
        blocks.append(block)
        nodes += [node] * spanning.shape[1]
    return np.hstack(blocks), np.array(nodes)


class InSpan(Engine):
    """Makes steps and values moves on the smaller network. Plans come and go on the real antennas."""

    def __init__(self, model: Model, engine_for: Callable[[Model], Engine]) -> None:
        super().__init__(model)
        view = model.view
        self.basis, antenna_node = _basis(view)
        local = dataclasses.replace(view.local, h=self._narrowed(view.local.h), antenna_node=antenna_node)
        small_view = dataclasses.replace(view, local=local, h_out=self._narrowed(view.h_out))
        self.whole, self.small = engine_for(model), engine_for(Model(small_view, model.utility))

    def _narrowed(self, rows: ComplexArray) -> ComplexArray:
        return rows @ self.basis.conj()

    def _small_plan(self, plan: Plan) -> Plan:
        return dataclasses.replace(plan, q=self._narrowed(plan.q))

    def _whole_move(self, move: Move) -> Move:
        streams = {}
        for index, stream in move.streams.items():
            beam, relays = np.split(stream, [self.basis.shape[1]])
            streams[index] = np.concatenate([self.basis @ beam, relays])
        return dataclasses.replace(move, streams=streams)

    def settle(self, plan: Plan, external: ExternalTerms, fronthaul_price: FloatArray | None) -> Settled:
        return self.whole.settle(plan, external, fronthaul_price)  # an earlier frame's beams spend power off the span

    def step(
        self,
        plan: Plan,
        external: ExternalTerms,
        momentum: Momentum,
        gap: float,
        warm: Multipliers | None,
        *,
        certified: bool,
    ) -> Stepped:
        step = self.small.step(self._small_plan(plan), external, momentum, gap, warm, certified=certified)
        return replace(step, plan=dataclasses.replace(step.plan, q=step.plan.q @ self.basis.T))

    def moves(
        self,
        settled: Settled,
        multipliers: Multipliers,
        external: ExternalTerms,
        usable: BoolArray,
        barred: frozenset[Hashable],
        least_gain: float,
    ) -> list[Move]:
        small = replace(settled, local=self.small.model.local, plan=self._small_plan(settled.plan))
        return list(map(self._whole_move, self.small.moves(small, multipliers, external, usable, barred, least_gain)))
