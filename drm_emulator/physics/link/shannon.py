"""The ideal link, and what any link must say: which rates can be sent, and whether a block gets through."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.config.settings import Settings
from drm_emulator.network.instance import Instance
from drm_emulator.network.slots import Slots
from drm_emulator.physics.air import Reception
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.bands import over_bands
from drm_emulator.physics.link.adaptation import LinkAdaptation
from drm_emulator.physics.link.harq import Block


class Offer(NamedTuple):
    """What link adaptation allows in one frame."""

    rate_bps: FloatArray  # by device
    bands: BoolArray  # (bands, devices): those on which its block is sent
    at_the_top: frozenset[int] = frozenset()  # devices that cannot be sent more, so a success proves nothing
    at_the_bottom: frozenset[int] = frozenset()  # and those that cannot be sent less, so a failure proves nothing


class Shannon:
    """Any rate can be sent, and is decoded up to the sum of its bands' capacities."""

    share_of_shannon = 1.0  # that a downlink frame usually carries, which optimisers and schedulers plan for
    stepped = False  # its rates come from a table
    least_nats, top_nats = 0.0, math.inf  # ln(1 + SINR) that the smallest block needs, and beyond which no rate grows

    def __init__(self, local: Instance, settings: Settings, devices: list[int]) -> None:
        """`devices` are the numbers of the role's own in the whole network."""
        self.local, self.settings, self.devices = local, settings, devices
        self.per_nat_bps = local.bandwidth_hz / np.log(2)

    @property
    def planned(self) -> Instance:
        """The role's network, with the bandwidth at which Shannon's formula gives this link's mean rates."""
        share = self.share_of_shannon * Slots.of(self.settings).downlink_share
        return replace(self.local, bandwidth_hz=self.local.bandwidth_hz * share)

    def offer(self, expected: Reception, plan: Plan, bands: BoolArray, adaptation: LinkAdaptation) -> Offer:
        """`bands` are those on which each device has a beam."""
        per_nat_bps = plan.nu * expected.airtime * self.per_nat_bps * used_share(bands)
        return Offer(adaptation.allowed_bps(over_bands(expected.shannon_bps), per_nat_bps), bands)

    def fitted_bps(self, actual: Reception, plan: Plan, bands: BoolArray) -> FloatArray:
        """Ideal rates: the most that a frame turned out to carry."""
        return over_bands(actual.shannon_bps)

    def decodes(self, block: Block, actual: Reception, plan: Plan, bands: BoolArray) -> bool:
        """Takes in one more transmission of the block, whose `capacity_bps` has been added already."""
        return block.rate_bps <= block.capacity_bps


def used_share(bands: BoolArray) -> FloatArray | float:
    """Each device's share of the bandwidth. One without a beam counts as having one band."""
    return np.maximum(bands.sum(axis=0), 1) / len(bands) if len(bands) > 1 else 1.0
