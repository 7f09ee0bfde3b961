"""A role's scheduler: a policy says who counts how much, and beams, powers and links follow from that."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray, IntArray
from drm_emulator.config.settings import Settings
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import Part
from drm_emulator.physics.allocation import CANCELLED, Plan
from drm_emulator.physics.queues import Demand
from drm_emulator.solvers.scheduling.beams import Beamformer
from drm_emulator.solvers.scheduling.budget import transmit_budget_w
from drm_emulator.solvers.scheduling.means import DELIVERED_SHARE, LEAST_NATS, Means
from drm_emulator.solvers.scheduling.pairs import Pairs
from drm_emulator.solvers.scheduling.policies import POLICIES
from drm_emulator.solvers.scheduling.topology import Topology

HEADROOM = 10.0  # over the SINR that would empty a queue in this frame, for back-off and surprises
ASSUMED_ACTIVITY = 0.3  # without its price, another platform's device counts for this share of one of ours
TOLD_SHARE = 0.3  # of that and of its announced price, as a device that was idle may have data by now
EMPTYING_SHARE = 0.1  # of its price, for a device whose queue empties anyway


class Channels(NamedTuple):
    """From a role's transmitters to all receivers, as expected in the frame that is being scheduled."""

    h: ComplexArray
    g: ComplexArray
    h_error: FloatArray | None


class Scheduler:
    def __init__(
        self,
        local: Instance,
        part: Part,
        settings: Settings,
        links: tuple[int, ...],
        packets_per_s: float,
        stream_bps: float,
    ) -> None:
        """`links` are those that the scheme allows. Without video, `packets_per_s` and `stream_bps` are 0."""
        self.local, self.part, self.frame_s, self.nu = local, part, settings.motion.frame_s, math.nan
        self.policy = POLICIES[settings.mac.scheduler](local, full_queues=not stream_bps)
        self.topology = Topology(local, links, stream_bps)
        self.beamformer = Beamformer(local, transmit_budget_w(local, packets_per_s))
        self.per_budget = lru_cache(64)(
            lambda resting: local.antenna_in_node / transmit_budget_w(local, packets_per_s, resting)
        )
        self.scale, self.per_nat_bps = local.noise_w**-0.5, local.bandwidth_hz / np.log(2)
        receivers = len(part.layout.device_platform)
        self.told_price: FloatArray = np.full(len(part.other_devices), np.nan)
        self.outside_price = np.zeros(receivers)
        self.means = Means(len(local.h), len(local.pairs), receivers, self.frame_s / settings.mac.average_s)

    def review(self, channels: Channels, outside_w: FloatArray, relay_outside_w: FloatArray, nu: float) -> None:
        """The slow decisions: before the first frame, every `mac.review_s`, and whenever ν changes."""
        part, topology, means = self.part, self.topology, self.means
        own_h, own_g = channels.h[part.devices], channels.g[:, part.pairs]
        topology.observe(own_h, own_g, outside_w, relay_outside_w, means.weight**0.5)
        topology.choose(nu)
        self.beamformer.use(topology.nodes, topology.snr)
        means.review(best_nats := topology.device_nats(nu))
        self.nu, self.pairs = nu, Pairs(topology, part, nu)
        self.best_bps = self.per_nat_bps * best_nats * topology.nodes.any(axis=1)
        self.mean_bps = self.per_nat_bps * means.nats
        self.per_priority = (self.best_bps > 0) / (means.nats + LEAST_NATS)
        self.saturation = -np.expm1(-means.nats / DELIVERED_SHARE)  # SINR / (1 + SINR)
        self.hear(self.told_price)
        self.silence = Plan(np.zeros(self.local.h.shape, complex), topology.link, np.zeros(len(topology.link)), nu)

    def hear(self, told_price: FloatArray) -> None:
        """At the other platforms' devices, per unit of noise power; NaN where none was announced."""
        self.told_price, usual = told_price, self.means.usual_price
        assumed = 0.0 if math.isnan(usual) else ASSUMED_ACTIVITY * usual
        price = np.where(np.isnan(told_price), assumed, TOLD_SHARE * (told_price + assumed))
        self.outside_price[self.part.other_devices] = price

    def idle(self) -> Plan:
        """For a frame in which nobody has data."""
        self.means.frames += 1
        return self.silence

    def plan(
        self, channels: Channels, demand: Demand, outside_w: FloatArray, resting: frozenset[int] = frozenset()
    ) -> Plan:
        """The beams of a `resting` platform may take the power that its processor does not need."""
        pairs, self.beamformer.per_budget = self.pairs, self.per_budget(resting)
        self.means.frames += 1
        beam_worth = worth = self.policy.priorities(demand, self.mean_bps, self.best_bps) * self.per_priority
        beam_nats = wanted_nats = demand.backlog_bits / (self.frame_s * self.nu * self.per_nat_bps)
        if relayed := pairs.relaying(worth):
            beam_worth, beam_nats = pairs.through_partners(relayed, worth, wanted_nats)
        if not len(served := beam_worth.nonzero()[0]):
            return self.silence
        q, link, relay_w = np.zeros(self.local.h.shape, complex), self.topology.link, self.silence.relay_w
        cancels = pairs.cancelling_rows(served, beam_worth)
        q[served], sinr = self._beams(channels, served, beam_worth[served], beam_nats[served], outside_w, cancels)
        if relayed:
            sinr_of = dict(zip(served.tolist(), sinr.tolist(), strict=True))
            relay_w = pairs.split_with_partners(relayed, q, worth, wanted_nats, sinr_of, self.means)
        if CANCELLED in self.topology.links and len(served) > 1:
            link = pairs.with_cancellation(channels.h, q, outside_w, worth)
        return Plan(q, link, relay_w, self.nu)

    def _beams(
        self,
        channels: Channels,
        served: IntArray,
        worth: FloatArray,
        wanted_nats: FloatArray,
        outside_w: FloatArray,
        cancels: IntArray | None,
    ) -> tuple[ComplexArray, FloatArray]:
        """Of those served, with the SINRs that they should give. The running means take note of them."""
        rows, outside = self.part.devices[served], 1 + outside_w[served] / self.local.noise_w
        floor, income = outside + self.means.inside[served], worth * self.saturation[served]
        price = self.outside_price.copy()
        price[rows] = income / floor
        error = None if channels.h_error is None else channels.h_error * self.scale**2
        enough = HEADROOM * np.expm1(np.minimum(wanted_nats, 40))
        beams, heard = self.beamformer.beams(
            channels.h * self.scale, error, price, served, rows, income, floor, enough, cancels
        )
        signal, arriving = heard[np.arange(len(served)), rows], heard.sum(axis=0)
        inside = np.maximum(arriving[rows] - signal, 0)
        sinr = signal / (outside + inside)
        counts = np.where(signal >= 0.99 * enough * floor, EMPTYING_SHARE, 1)
        # It announces its price as at the noise floor. A lower one under interference would invite more of it.
        announced = worth * sinr / (1 + sinr)
        self.means.add(served, counts, [self.nu * np.log1p(sinr), announced, inside, price[rows]], arriving)
        return beams, sinr
