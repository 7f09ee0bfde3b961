"""A transmitter's blocks: their rates, the video that they carry, and what their ACKs teach."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.config.settings import Settings
from drm_emulator.live.service import Shares, Steady
from drm_emulator.physics.air import Powers, Reception
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.bands import over_bands
from drm_emulator.physics.link.adaptation import LinkAdaptation
from drm_emulator.physics.link.harq import Block, Harq
from drm_emulator.physics.link.models import LinkModel
from drm_emulator.physics.link.shannon import Offer, used_share
from drm_emulator.physics.queues import Demand, Queues


class Report(NamedTuple):
    """What a frame's receivers measured. The interference is from the other platforms, by band."""

    reception: Reception
    outside_w: FloatArray
    relay_outside_w: FloatArray


@dataclass(eq=False, slots=True)
class Aired:
    """A frame's transmission, until its feedback comes."""

    frame: int
    plan: Plan
    bands: BoolArray  # (bands, devices): where each has a beam
    silent: bool  # nobody has one
    demand: Demand
    queue_bits: FloatArray  # as its controller saw them
    fronthaul_bps: FloatArray
    shares: Shares | None = None  # ideal rates are set afterwards
    offer: Offer | None = None
    expected_bps: FloatArray | None = None  # by Shannon's formula
    blocks: list[Block] = field(default_factory=list)
    own: Powers | None = None  # what its own receivers got of it
    report: Report | None = None


class Outcome(NamedTuple):
    """What one frame delivered, by device. The fields have the names of the record's columns."""

    rate_bps: FloatArray  # as delivered
    failed: BoolArray
    attempt: FloatArray  # of its block, from 1
    mcs: FloatArray  # from 1, so that 0 is none
    combined_bps: FloatArray  # the part of a retransmitted block's rate that earlier frames carried


class Sender:
    def __init__(self, link: LinkModel, service: Steady, queues: Queues | None, settings: Settings) -> None:
        self.link, self.service, self.queues, self.motion = link, service, queues, settings.motion
        self.devices, self.harq = len(link.local.h), Harq(settings.mac.harq_attempts)
        self.adaptation: LinkAdaptation | None = None
        if self.motion.rates == "adaptive":
            self.adaptation = LinkAdaptation(self.motion, self.devices, stepped=link.stepped)
        nothing = np.zeros(self.devices)
        self.idle = Outcome(nothing, np.zeros(self.devices, bool), nothing, nothing, nothing)

    def send(self, aired: Aired, expected: Reception | None) -> None:
        """Sets adaptive rates. `expected` is None if nobody has a beam."""
        if not (expected and self.adaptation):
            self._fill(aired, self.idle.rate_bps, None)
            return
        plan, expected_bps = aired.plan, expected.shannon_bps
        aired.offer = offer = self.link.offer(expected, plan, aired.bands, self.adaptation)
        if len(offer.bands) > 1:  # the link may have left some out
            relay_w = plan.relay_w * offer.bands[:, self.link.local.weak]
            aired.plan, aired.bands = Plan(plan.q * offer.bands[:, :, None], plan.link, relay_w, plan.nu), offer.bands
            expected_bps = expected_bps * offer.bands
        aired.expected_bps = over_bands(expected_bps)
        self._fill(aired, offer.rate_bps, expected_bps)

    def _fill(self, aired: Aired, allowed_bps: FloatArray, shannon_bps: FloatArray | None) -> Shares:
        """Makes the blocks, and takes the queues through the frame."""
        aired.shares = shares = self.service.shares(aired.plan, allowed_bps, shannon_bps, aired.demand)
        start_s, rates_bps = self.motion.start_s(aired.frame), shares.rate_bps.tolist()
        again = self.harq.again(rates_bps, self.queues, start_s, start_s + self.motion.frame_s)
        fresh = {device: rate for device, rate in enumerate(rates_bps) if rate and device not in again}
        pieces = self.service.send(self.queues, fresh, shares.cpu_hz, start_s) if self.queues else {}
        aired.blocks = [
            *again.values(),
            *(Block(device, rate, pieces.get(device, [])) for device, rate in fresh.items()),
        ]
        return shares

    def settle(self, aired: Aired, actual: Reception) -> tuple[Shares, Outcome]:
        """When a frame's feedback is due."""
        if not (shares := aired.shares):
            shares = self._fill(aired, self.link.fitted_bps(actual, aired.plan, aired.bands), actual.shannon_bps)
        if not (aired.blocks or aired.offer):
            return shares, self.idle
        capacities_bps = over_bands(actual.shannon_bps).tolist()
        rate_bps, attempt, mcs, combined_bps = np.zeros((4, self.devices))
        failed = np.zeros(self.devices, bool)
        for block in aired.blocks:
            device = block.device
            block.capacity_bps += capacities_bps[device]
            decoded = not self.adaptation or self.link.decodes(block, actual, aired.plan, aired.bands)
            attempt[device], mcs[device] = block.attempt, block.mcs + 1
            if self.queues:
                self.queues.settle(block.pieces, decoded=decoded)
            if not decoded:
                failed[device] = True
                self.harq.note_failure(block)
            elif block.attempt == 1:
                rate_bps[device] = block.rate_bps
            else:
                carried_bits = sum(piece.bits for piece in block.pieces)
                rate_bps[device] = carried_bits / self.motion.frame_s if self.queues else block.rate_bps
                combined_bps[device] = max(rate_bps[device] - min(capacities_bps[device], shares.rate_bps[device]), 0)
        outcome = Outcome(rate_bps, failed, attempt, mcs, combined_bps)
        self._learn(aired, shares, capacities_bps, outcome, actual.airtime)
        return shares, outcome

    def _learn(
        self, aired: Aired, shares: Shares, capacities_bps: list[float], outcome: Outcome, airtime: float
    ) -> None:
        """A retransmission's rate was not chosen for this frame, so only its report counts."""
        if not (self.adaptation and (offer := aired.offer)) or aired.expected_bps is None:
            return
        resources = aired.plan.nu * airtime * used_share(aired.bands)
        per_nat_bps = np.full(self.devices, resources * self.link.per_nat_bps).tolist()
        sent_bps, allowed_bps = shares.rate_bps.tolist(), offer.rate_bps.tolist()
        for device, expected_bps in enumerate(aired.expected_bps.tolist()):
            if expected_bps:
                telling = outcome.attempt[device] < 2 and device not in offer.at_the_bottom
                limited = sent_bps[device] < 0.99 * allowed_bps[device] or device in offer.at_the_top or not telling
                nats = expected_bps / per_nat_bps[device], capacities_bps[device] / per_nat_bps[device]
                self.adaptation.learn(device, *nats, failed=bool(telling and outcome.failed[device]), limited=limited)
