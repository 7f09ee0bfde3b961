"""A role's scheduler: a policy says who counts how much, and beams, powers and links follow from that."""

import math
from functools import lru_cache

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray, IntArray
from drm_emulator.network.slots import Slots
from drm_emulator.network.view import Channels, Part
from drm_emulator.parts.scheduling.beams import Beamformer
from drm_emulator.parts.scheduling.means import DELIVERED_SHARE, LEAST_NATS, Means
from drm_emulator.parts.scheduling.pairs import Pairs
from drm_emulator.parts.scheduling.policies import policy_of, present_nats
from drm_emulator.parts.scheduling.topology import Topology
from drm_emulator.physics.allocation import CANCELLED, DIRECT, Plan
from drm_emulator.physics.bands import over_bands
from drm_emulator.physics.link.models import LinkModel
from drm_emulator.physics.power_budget import transmit_budget_w
from drm_emulator.physics.queues import Demand

ASSUMED_ACTIVITY = 0.3  # without its price, another platform's device counts for this share of one of ours
TOLD_SHARE = 0.3  # of that and of its announced price, as a device that was idle may have data by now
EMPTYING_SHARE = 0.1  # of its price, for a device whose queue empties anyway


class Scheduler:
    """Channels, interference, prices and plans have the bands along their first axis."""

    def __init__(
        self, link: LinkModel, part: Part, links: tuple[int, ...], packets_per_s: float, stream_bps: float
    ) -> None:
        """`links` are those that the scheme allows. Without video, `packets_per_s` and `stream_bps` are 0."""
        local, settings, bands = link.planned, link.settings, part.layout.bands
        self.local, self.part, self.link, self.nu = local, part, link, math.nan
        self.frame_s = settings.motion.frame_s / Slots.of(settings).downlink_share  # from one with data to the next
        self.policy = policy_of(settings, local)
        self.topology = Topology(link, links, stream_bps)
        self.beamformer = Beamformer(link, transmit_budget_w(local, packets_per_s))
        self.per_budget = lru_cache(64)(
            lambda resting: local.antenna_in_node / transmit_budget_w(local, packets_per_s, resting)
        )
        self.scale, self.per_nat_bps = local.noise_w**-0.5, local.bandwidth_hz / np.log(2)
        receivers = len(part.layout.device_platform)
        self.told_price: FloatArray = np.full((bands, len(part.other_devices)), np.nan)
        self.priorities: FloatArray = np.zeros(len(local.h))  # of its last plan
        self.outside_price = np.zeros((bands, receivers))
        self.means = Means(bands, len(local.h), len(local.pairs), receivers, self.frame_s / settings.mac.average_s)

    def review(self, channels: Channels, outside_w: FloatArray, relay_outside_w: FloatArray, nu: float) -> None:
        """The slow decisions: before the first frame, every `mac.review_s`, and whenever ν changes."""
        part, topology, means = self.part, self.topology, self.means
        own_h, own_g = channels.h.take(part.devices, axis=1), channels.g[:, :, part.pairs]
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
        link = np.tile(topology.link, (len(own_h), 1))
        self.silence = Plan(np.zeros(own_h.shape, complex), link, np.zeros(link.shape), nu)

    def hear(self, told_price: FloatArray) -> None:
        """Take up the prices at the other platforms' devices, per unit of noise power; NaN where none was announced."""
        self.told_price, usual = told_price, self.means.usual_price
        assumed = 0.0 if math.isnan(usual) else ASSUMED_ACTIVITY * usual
        price = np.where(np.isnan(told_price), assumed, TOLD_SHARE * (told_price + assumed))
        self.outside_price[:, self.part.other_devices] = price

    def idle(self) -> Plan:
        """The plan for a downlink frame in which nobody has data."""
        self.means.frames += 1
        return self.silence

    def chosen(self, channels: Channels, demand: Demand, outside_w: FloatArray) -> FloatArray:
        """The policy's priorities for this frame."""

        def present() -> FloatArray:
            return present_nats(self.link, channels.h.take(self.part.devices, axis=1), outside_w, self.topology.link)

        return self.policy.priorities(demand, self.mean_bps, self.best_bps, present)

    def plan(
        self,
        channels: Channels,
        demand: Demand,
        outside_w: FloatArray,
        resting: frozenset[int] = frozenset(),
        priorities: FloatArray | None = None,
    ) -> Plan:
        """The beams of a `resting` platform may take its processor's power. `priorities` overrule the policy's."""
        pairs, self.beamformer.per_budget = self.pairs, self.per_budget(resting)
        self.means.frames += 1
        if priorities is None:
            priorities = self.chosen(channels, demand, outside_w)
        self.priorities = priorities
        beam_worth = worth = priorities * self.per_priority
        emptying_nats = demand.backlog_bits / (self.frame_s * self.nu * self.per_nat_bps)
        beam_nats = wanted_nats = np.maximum(emptying_nats, self.link.least_nats)
        if relayed := pairs.relaying(worth):
            beam_worth, beam_nats = pairs.through_partners(relayed, worth, wanted_nats)
        if not len(served := beam_worth.nonzero()[0]):
            return self.silence
        q, link, relay_w = np.zeros_like(self.silence.q), self.silence.link, self.silence.relay_w
        cancels = pairs.cancelling_rows(served, beam_worth)
        q[:, served], sinr = self._beams(channels, served, beam_worth[served], beam_nats[served], outside_w, cancels)
        if relayed:
            sinr_of = dict(zip(served.tolist(), sinr.T, strict=True))
            relay_w = pairs.split_with_partners(relayed, q, worth, wanted_nats, sinr_of, self.means)
        if CANCELLED in self.topology.links and DIRECT in self.topology.links and len(served) > 1:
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
        """The served devices' beams, with the SINRs that they should give. The running means take note of them."""
        rows, outside = self.part.devices[served], 1 + outside_w.take(served, axis=1) / self.local.noise_w
        floor, income = outside + self.means.inside.take(served, axis=1), worth * self.saturation[served]
        price = self.outside_price.copy()
        price[:, rows] = own_price = income / floor
        error = None if channels.h_error is None else channels.h_error * self.scale**2
        beams, heard, enough = self.beamformer.beams(
            channels.h * self.scale, error, price, served, rows, income, floor, wanted_nats, cancels
        )
        signal, arriving = heard[:, np.arange(len(served)), rows], heard.sum(axis=1)
        inside = np.maximum(arriving.take(rows, axis=1) - signal, 0)
        sinr = signal / (outside + inside)
        counts = np.where(over_bands(signal) >= 0.99 * over_bands(enough * (signal > 0)), EMPTYING_SHARE, 1)
        # It announces its price as at the noise floor. A lower one under interference would invite more of it.
        announced, nats = worth * sinr / (1 + sinr), np.minimum(np.log1p(sinr), self.link.top_nats)
        self.means.add(served, counts, [self.nu * nats, announced, inside, own_price], arriving)
        return beams, sinr
