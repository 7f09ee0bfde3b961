"""Running an executor: its timing, and the process-wide settings that keep it fast and repeatable."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from drm_emulator import system
from drm_emulator.rounds.executor import Executor
from drm_emulator.wire.messages import Answer, Order


def keep_heap() -> None:
    """Freeing one large block makes glibc keep memory of that size, which spares the solver its page faults."""
    np.empty(2**24, np.uint8)


@contextmanager
def rare_collections() -> Iterator[None]:
    """Rounds make few cycles and keep many objects, and a full collection would count as some role's CPU time."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@cache
def _thread_pools(solver: str) -> list[Any]:
    """Finding them is slow. A solver may load libraries with pools of their own."""
    keep_heap()
    return ThreadpoolController().lib_controllers


@contextmanager
def computing(solver: str) -> Iterator[None]:
    """Set this process up for a run in memory: one thread, as each role's process has.

    An environment does this in each step, for which threadpoolctl's own `limit` takes too long.
    """
    usual = [(pool, threads) for pool in _thread_pools(solver) if (threads := pool.num_threads) > 1]
    try:
        for pool, _ in usual:
            pool.set_num_threads(1)
        with rare_collections():
            yield
    finally:
        for pool, threads in usual:
            pool.set_num_threads(threads)


def timed(executor: Executor, order: Order, slowdown: float) -> Answer:
    """The answer with its CPU time, which other processes on the same cores do not inflate as wall time would."""
    started_s = system.cpu_s()
    answer = executor.execute(order)
    answer.cpu_s = (system.cpu_s() - started_s) * slowdown
    return answer
