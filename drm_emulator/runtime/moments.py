"""The beams of a logged round. No log holds them, so the rounds until then are solved again."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

import numpy as np

from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import Layout
from drm_emulator.physics.allocation import Plan
from drm_emulator.records.message_log import LogReader
from drm_emulator.report.why_round import Moment
from drm_emulator.rounds.executor import Executor
from drm_emulator.rounds.handover_stages import Reassign
from drm_emulator.rounds.worker import Worker
from drm_emulator.runtime.replay import reproduced
from drm_emulator.solvers.registry import Found
from drm_emulator.wire.messages import Order

TOLERANCE = 1e-3  # another machine's last digits do not change an explanation


class _FarEnoughError(Exception):
    pass


def moments(
    log: LogReader, known: Mapping[str, Knowledge], new_solver: Callable[[], Found], protocol: str, round: int
) -> dict[int, Moment]:
    """As that round and the one before it ended, if the solvers held beams then."""
    executors: dict[str, Executor] = {}
    orders: dict[int, Order] = {}
    found: dict[int, Moment] = {}

    def note_the_end() -> None:
        workers = [
            executor.workers[protocol]
            for executor in executors.values()
            if executor.workers and executor.workers[protocol].held
        ]
        if workers and (number := max(orders)) >= round - 1 and not isinstance(orders[number], Reassign):
            found[number] = _moment(log.spec.layout, orders[number], workers)

    def before(order: Order) -> None:
        if order.round > max(orders, default=0):
            note_the_end()
            if order.round > round:
                raise _FarEnoughError
            orders[order.round] = order

    with suppress(_FarEnoughError):
        for entry, executor in reproduced(log, known, new_solver, TOLERANCE, before, None, protocol):
            executors |= {entry.sender: executor} if executor else {}
        note_the_end()
    return found


def _moment(layout: Layout, order: Order, workers: Iterable[Worker]) -> Moment:
    q = np.zeros((len(layout.device_platform), len(layout.antenna_platform)), complex)
    link, relay_w, relaxed = np.zeros(len(layout.pairs), int), np.zeros(len(layout.pairs)), False
    for worker in workers:
        own, part = worker.driver.plan(point := worker.current.point), worker.known.part
        q[np.ix_(part.devices, part.antennas)], link[part.pairs], relay_w[part.pairs] = own.q, own.link, own.relay_w
        relaxed |= worker.driver.second_beams(point) is not None
    return Moment(order, Plan(q, link, relay_w, own.nu), relaxed, worker.frame, worker.band, worker.spec)
