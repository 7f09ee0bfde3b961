"""The video that waits for the air. kernel/frame/queues.h takes it through rendering, the fronthaul and the radio."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.kernel.compiled import Compiled
from drm_emulator.network.video import Packets


class Demand(NamedTuple):
    """What waits for the air, by device."""

    backlog_bits: FloatArray
    time_left_s: FloatArray  # until the nearest deadline
    needed_bps: FloatArray  # the least steady rate that meets all the deadlines

    @classmethod
    def endless(cls, devices: int) -> "Demand":
        """The demand of queues that are always full, and have no deadlines."""
        return cls(np.full(devices, np.inf), np.full(devices, np.inf), np.zeros(devices))


def queues_for(
    streams: Sequence[Packets],
    cycles: FloatArray,
    deadline_s: FloatArray,
    processor: IntArray,
    processors: int,
    links: int,
) -> Compiled:
    """Each device has a stream, and a `processor` that renders it. `links` counts the fronthaul's."""
    counts = [len(each.bits) for each in streams]
    device = np.repeat(np.arange(len(streams)), counts)
    number = np.arange(len(device)) - np.cumsum([0, *counts])[device]
    arrival_s, bits = np.hstack([np.zeros((2, 0)), *streams])
    order = np.argsort(arrival_s, kind="stable")
    return Compiled(
        "Queues",
        devices=len(streams),
        cycles=cycles,
        processor=processor,
        processors=processors,
        links=links,
        packets=len(order),
        device=device[order],
        number=number[order],
        arrival_s=arrival_s[order],
        due_s=(arrival_s + deadline_s[device])[order],
        waiting_bits=bits[order],
    )
