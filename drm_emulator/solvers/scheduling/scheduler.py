"""A role's scheduler: a policy says who counts how much, and beams, powers and links follow from that."""

import math
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray, IntArray, power_of
from drm_emulator.config.settings import Settings
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import Part
from drm_emulator.physics.allocation import CANCELLED, DIRECT, RELAYED, Plan
from drm_emulator.physics.queues import Demand
from drm_emulator.solvers.scheduling.beams import TINY, Beamformer
from drm_emulator.solvers.scheduling.policies import POLICIES
from drm_emulator.solvers.scheduling.topology import Topology

COMPUTING_SHARE = 0.1  # of a UAV's power, which its beams leave for rendering unless the video needs more
RESTING_SHARE = 1e-3  # the same while it has nothing to render
SPARE_CYCLES = 1.5  # times what the video needs on average
HEADROOM = 10.0  # over the SINR that would empty a queue in this frame, for back-off and surprises
DELIVERED_SHARE = 0.6  # of a planned rate, after back-off and failures
ASSUMED_ACTIVITY = 0.3  # without its price, another platform's device counts for this share of one of ours
TOLD_SHARE = 0.3  # of that and of its announced price, as a device that was idle may have data by now
EMPTYING_SHARE = 0.1  # of its price, for a device whose queue empties anyway
LEAST_NATS = 1e-3


class Channels(NamedTuple):
    """From a role's transmitters to all receivers, as expected in the frame that is being scheduled."""

    h: ComplexArray
    g: ComplexArray
    h_error: FloatArray | None


def transmit_budget_w(local: Instance, packets_per_s: float, resting: Collection[int] = ()) -> FloatArray:
    load_hz = np.bincount(
        local.device_platform, SPARE_CYCLES * packets_per_s * local.task_cycles, len(local.cpu_max_hz)
    )
    needed_w, most_w = (
        (local.cpu_coeff * hz**local.cpu_exponent)[local.node_platform] for hz in (load_hz, local.cpu_max_hz)
    )
    reserve_w = np.clip(needed_w, COMPUTING_SHARE * local.node_power_w, (1 - COMPUTING_SHARE) * local.node_power_w)
    reserve_w = np.where(np.isin(local.node_platform, list(resting)), RESTING_SHARE * local.node_power_w, reserve_w)
    return local.node_power_w - np.minimum(reserve_w, most_w)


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
        devices = len(local.h)
        self.local, self.part, self.mac, self.frame_s = local, part, settings.mac, settings.motion.frame_s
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
        # Running means, and the sums since the last review that go into them.
        self.mean_nats, self.mean_price, self.inside = np.zeros((3, devices))
        self.mean_caused, self.usual_price = np.zeros(receivers), np.nan
        self.sums, self.caused, self.frames = np.zeros((5, devices)), np.zeros(receivers), 0
        self.relayed_frames, self.mean_relaying = np.zeros((2, len(local.pairs)))
        self.best_bps, self.ones, self.nu = np.zeros(devices), np.ones(devices), np.nan

    def review(self, channels: Channels, outside_w: FloatArray, relay_outside_w: FloatArray, nu: float) -> None:
        """The slow decisions, every `mac.review_s` and whenever ν changes."""
        part, topology, frames = self.part, self.topology, max(self.frames, 1)
        weight = min(frames * self.frame_s / self.mac.average_s, 1)
        topology.observe(channels.h[part.devices], channels.g[:, part.pairs], outside_w, relay_outside_w, weight**0.5)
        topology.choose(nu)
        self.beamformer.use(topology.nodes, topology.snr)
        self.nu, best_nats = nu, topology.device_nats(nu)
        self.best_bps = self.per_nat_bps * best_nats * topology.nodes.any(axis=1)
        waited, nats, price, inside, asked = self.sums
        share = np.minimum(waited * self.frame_s / self.mac.average_s, 1) ** 0.5 / (waited + TINY)
        self.mean_nats += share * (DELIVERED_SHARE * nats - waited * self.mean_nats)
        self.inside += share * (inside - waited * self.inside)
        # A blockage or its end changes what a device can get sooner than its mean would show.
        self.mean_nats = (
            np.minimum(np.maximum(self.mean_nats, 0.02 * best_nats), DELIVERED_SHARE * best_nats) + LEAST_NATS**2
        )
        if not self.frames:
            self.mean_nats += DELIVERED_SHARE / 2 * best_nats
        self.mean_bps, self.per_priority = (
            self.per_nat_bps * self.mean_nats,
            (self.best_bps > 0) / (self.mean_nats + LEAST_NATS),
        )
        self.saturation = -np.expm1(-self.mean_nats / DELIVERED_SHARE)  # SINR / (1 + SINR)
        self.mean_price += weight * (price / frames - self.mean_price)
        self.mean_caused += weight * (self.caused / frames - self.mean_caused)
        self.mean_relaying += weight * (self.relayed_frames / frames - self.mean_relaying)
        if waited.any():
            now = asked.sum() / waited.sum()
            self.usual_price = (
                now if math.isnan(self.usual_price) else self.usual_price + weight * (now - self.usual_price)
            )
        self.sums[:] = self.caused[:] = self.relayed_frames[:] = self.frames = 0
        self.hear(self.told_price)
        relayed = topology.link == RELAYED
        self.relayed, self.cancelling = np.flatnonzero(relayed).tolist(), np.flatnonzero(topology.may_cancel).tolist()
        self.silence = Plan(np.zeros(self.local.h.shape, complex), topology.link, np.zeros(len(relayed)), nu)

    def hear(self, told_price: FloatArray) -> None:
        """At the other platforms' devices, per unit of noise power; NaN where none was announced."""
        self.told_price, assumed = (
            told_price,
            0.0 if math.isnan(self.usual_price) else ASSUMED_ACTIVITY * self.usual_price,
        )
        price = np.where(np.isnan(told_price), assumed, TOLD_SHARE * (told_price + assumed))
        self.outside_price[self.part.other_devices] = price

    def idle(self) -> Plan:
        """For a frame in which nobody has data."""
        self.frames += 1
        return self.silence

    def plan(
        self, channels: Channels, demand: Demand, outside_w: FloatArray, resting: frozenset[int] = frozenset()
    ) -> Plan:
        """The beams of a `resting` platform may take the power that its processor does not need."""
        self.beamformer.per_budget = self.per_budget(resting)
        self.frames += 1
        worth = self.policy.priorities(demand, self.mean_bps, self.best_bps) * self.per_priority
        wanted_nats = demand.backlog_bits / (self.frame_s * self.nu * self.per_nat_bps)
        relayed = [pair for pair in self.relayed if worth[self.local.weak[pair]]]
        beam_worth, beam_nats = self._through_partners(relayed, worth, wanted_nats) if relayed else (worth, wanted_nats)
        if not len(served := beam_worth.nonzero()[0]):
            return self.silence
        rows, count = self.part.devices[served], np.arange(len(served))
        outside = 1 + outside_w[served] / self.local.noise_w
        floor, served_worth = outside + self.inside[served], beam_worth[served]
        price = self.outside_price.copy()
        income = served_worth * self.saturation[served]
        price[rows] = income / floor
        cancels = self._cancelling(served, beam_worth)
        error = None if channels.h_error is None else channels.h_error * self.scale**2
        enough = HEADROOM * np.expm1(np.minimum(beam_nats[served], 40))
        beams, heard = self.beamformer.beams(
            channels.h * self.scale, error, price, served, rows, income, floor, enough, cancels
        )
        signal, arriving = heard[count, rows], heard.sum(axis=0)
        inside = np.maximum(arriving[rows] - signal, 0)
        sinr = signal / (outside + inside)
        q, link, relay_w = np.zeros(self.local.h.shape, complex), self.topology.link, self.silence.relay_w
        q[served] = beams
        self.caused += arriving
        paying = np.where(signal >= 0.99 * enough * floor, EMPTYING_SHARE, 1)
        nats = self.nu * np.log1p(sinr)
        # It announces its price as at the noise floor. A lower one under interference would invite more of it.
        announced = served_worth * sinr / (1 + sinr)
        self.sums[:, served] += paying * np.array([self.ones[: len(served)], nats, announced, inside, price[rows]])
        if relayed:
            relay_w = self._split_with_partners(
                relayed, q, worth, wanted_nats, dict(zip(served.tolist(), sinr.tolist(), strict=True))
            )
        if CANCELLED in self.topology.links and len(served) > 1:
            link = self._with_cancellation(channels, q, outside_w, worth)
        return Plan(q, link, relay_w, self.nu)

    def _hop_nats(self, pair: int) -> float:
        """What a pair's second slot can carry, in nats of the first."""
        return float((1 - self.nu) / self.nu * self.topology.hop_nats[pair])

    def _through_partners(
        self, relayed: list[int], worth: FloatArray, wanted_nats: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """A relayed message rides on its partner's beam."""
        worth, wanted_nats = worth.copy(), wanted_nats.copy()
        for pair in relayed:
            strong, weak = self.local.pairs[pair]
            own_nats = wanted_nats[strong] if worth[strong] else 0.0
            wanted_nats[strong] = own_nats + min(wanted_nats[weak], self._hop_nats(pair))
            worth[strong], worth[weak] = max(worth[strong], worth[weak]), 0
        return worth, wanted_nats

    def _split_with_partners(
        self, relayed: list[int], q: ComplexArray, worth: FloatArray, wanted_nats: FloatArray, sinr: dict[int, float]
    ) -> FloatArray:
        """Shares each such beam's power between its two messages, and returns the relays' powers."""
        relay_w = np.zeros(len(self.local.pairs))
        for pair in relayed:
            strong, weak = self.local.pairs[pair].tolist()
            nats = np.log1p(sinr[strong])
            weak_nats = min(
                nats * worth[weak] / (worth[weak] + worth[strong]), self._hop_nats(pair), 2 * wanted_nats[weak]
            )
            own_share = np.expm1(nats - weak_nats) / (sinr[strong] + TINY) if worth[strong] else 0.0
            own_share = min(max(own_share, 0.0), 1.0)
            q[weak], q[strong] = q[strong] * (1 - own_share) ** 0.5, q[strong] * own_share**0.5
            relay_w[pair] = self.local.relay_power_w[pair] * bool(weak_nats)
            self.relayed_frames[pair] += 1
            self.sums[:2, weak] += 1, self.nu * weak_nats
        return relay_w

    def _cancelling(self, served: IntArray, worth: FloatArray) -> IntArray | None:
        """For each that is served: the row of a partner who may cancel its message, or −1."""
        strong, weak = self.local.strong, self.local.weak
        if not (both := [pair for pair in self.cancelling if worth[strong[pair]] and worth[weak[pair]]]):
            return None
        cancels = np.full(len(worth), -1)
        cancels[weak[both]] = self.part.devices[strong[both]]
        return cancels[served]

    def _with_cancellation(
        self, channels: Channels, q: ComplexArray, outside_w: FloatArray, worth: FloatArray
    ) -> IntArray:
        """A strong device cancels where its gain is worth more than what having to decode costs its partner."""
        strong, weak, link = self.local.strong, self.local.weak, self.topology.link
        if DIRECT not in self.topology.links:
            return link
        heard = power_of(q @ channels.h[self.part.devices].conj().T)
        total, signal, partner = (
            heard.sum(axis=0) + outside_w + self.local.noise_w,
            heard.diagonal(),
            heard[weak, strong],
        )
        nats = np.log(total / np.maximum(total - signal, self.local.noise_w))
        cleaned = np.maximum(total[strong] - partner, self.local.noise_w)
        gain = np.log(cleaned / np.maximum(cleaned - signal[strong], self.local.noise_w)) - nats[strong]
        loss = np.maximum(nats[weak] - np.log(total[strong] / cleaned), 0)
        return np.where((link == DIRECT) & (worth[strong] * gain > worth[weak] * loss), CANCELLED, link)
