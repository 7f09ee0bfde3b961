"""The numbers that a radio shows as a frame starts: where each lies among them, and the features that they give."""

from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.kernel.compiled import Compiled
from drm_emulator.live.context import RoleContext
from drm_emulator.physics.queues import Demand
from drm_emulator.physics.site import site_of

FEATURE_COUNT = 9
WIDEST_NATS = np.log(1e6)  # an SNR of 60 dB is 1


class Feedback(NamedTuple):
    """What a platform's devices report of one frame. Each array has an entry for each of them."""

    frame: int
    rate_bps: FloatArray  # as sent
    failed: BoolArray
    capacity_bps: FloatArray  # what their SINR could have carried, by Shannon's formula
    interference_w: FloatArray  # by band, from the other platforms; idle devices measure it too


def readout_of(demand: Demand, outside_w: FloatArray, relay_outside_w: FloatArray, platforms: int) -> bytes:
    """Readings with this demand and interference, for a role that has them from elsewhere than a radio."""
    unknown = np.zeros(4 * len(demand.backlog_bits))
    return np.concatenate([*demand, unknown, outside_w, relay_outside_w, np.zeros(platforms)], axis=None).tobytes()


class Readings:
    """Its slices are in the order of kernel/frame/readings.h. A role without antennas has no readings."""

    def __init__(self, context: RoleContext) -> None:
        self.context, part, self.bands = context, context.part, context.spec.bands
        devices, pairs, platforms = (
            len(each) * context.transmits for each in (part.devices, part.pairs, part.platforms)
        )
        self.by_device, self.by_pair = (self.bands, devices), (self.bands, pairs)
        sizes = [devices] * 7 + [self.bands * devices, self.bands * pairs, platforms]
        places = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        self.backlog, self.time_left, self.needed, self.on_time, self.missed, self.in_a_row = places[:6]
        self.mean_rate, self.interference, self.relay_interference, self.resting = places[6:]
        self.devices = part.devices[:devices].copy()
        self.devices.flags.writeable = False

    def feedback(self, numbers: FloatArray) -> tuple[Feedback, ...]:
        rows, reports = 3 + self.bands, []
        for report in numbers[self.resting.stop :].reshape(-1, 1 + rows * len(self.devices)):
            values = report[1:].reshape(rows, len(self.devices))
            reports.append(Feedback(int(report[0]), values[0], values[1] > 0, values[2], values[3:]))
        return tuple(reports)

    @cached_property
    def describer(self) -> Compiled:
        context, spec = self.context, self.context.spec
        packet_bits = (spec.stream_bps / spec.packets_per_s if spec.stream_bps else 1) if spec.video else 0
        site = site_of(context.local, context.part, self.bands)
        return Compiled("Features", **site, packet_bits=packet_bits, widest_nats=WIDEST_NATS)
