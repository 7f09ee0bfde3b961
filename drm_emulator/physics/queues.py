"""The video that waits for the air. kernel/frame/queues.h takes it through rendering, the fronthaul and the radio."""

from collections.abc import Sequence
from enum import IntEnum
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


class UnderWay(IntEnum):
    """The columns of a packet that a handover finds in the queues. The first five are those of a closed one."""

    DEVICE, NUMBER, RENDERED_S, CROSSED_S, DELIVERED_S, DUE_S, SENT_S, WAITING_BITS, CYCLES_LEFT = range(9)
    LINKS = 9  # from here on, by fronthaul link: the bits that have yet to cross it, or −1 if it was not sent there


class Resumed(NamedTuple):
    """Where queues go on from after a handover."""

    packets: FloatArray  # as `UnderWay`
    next_number: IntArray  # by device, of the first packet that has yet to arrive
    now_s: float


def queues_for(
    streams: Sequence[Packets],
    cycles: FloatArray,
    deadline_s: FloatArray,
    processor: IntArray,
    processors: int,
    links: int,
    resumed: Resumed | None = None,
) -> Compiled:
    """Each device has a stream, and a `processor` that renders it. `links` counts the fronthaul's."""
    counts = [len(each.bits) for each in streams]
    device, starts = np.repeat(np.arange(len(streams)), counts), np.cumsum([0, *counts])
    number = np.arange(len(device)) - starts[device]
    arrival_s, bits = np.hstack([np.zeros((2, 0)), *streams])
    order = np.argsort(arrival_s, kind="stable")
    if resumed:
        rows = resumed.packets
        first = starts[rows[:, UnderWay.DEVICE].astype(int)] + rows[:, UnderWay.NUMBER].astype(int)
        rows, first = (each[np.argsort(arrival_s[first], kind="stable")] for each in (rows, first))
        bits[first] = rows[:, UnderWay.WAITING_BITS]
        order = np.append(first, order[(number >= resumed.next_number[device])[order]])
    queues = Compiled(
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
    if resumed:
        queues.next_number[...] = resumed.next_number
        queues.resume(rows.tobytes(), resumed.now_s)
    return queues
