"""A role's scheduler: a policy says who counts how much, and kernel/frame/scheduler.h finds beams, powers and links."""

import math

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray, IntArray
from drm_emulator.kernel.compiled import Compiled
from drm_emulator.live.context import RoleContext
from drm_emulator.network.view import Channels
from drm_emulator.parts.scheduling.policies import Turns, policy_of, present_nats
from drm_emulator.parts.scheduling.topology import Topology
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.power_budget import transmit_budget_w
from drm_emulator.physics.queues import Demand


class Scheduler:
    """Channels, interference, prices and plans have the bands along their first axis."""

    def __init__(self, context: RoleContext, others: IntArray | None = None) -> None:
        """`others` are the devices that someone else schedules: by default, those of the other platforms."""
        spec, local, part = context.spec, context.link.planned, context.part
        others = part.other_devices if others is None else others
        self.part, self.link, self.nu = part, context.link, math.nan
        frame_s = spec.settings.motion.frame_s / spec.slots.downlink_share  # from one with data to the next
        self.policy = policy_of(spec.settings, local)
        self.topology = Topology(context.link, spec, spec.bands)
        self.compiled = Compiled(
            "Scheduler",
            topology=self.topology.compiled,
            frame_s=frame_s,
            weight_per_frame=frame_s / spec.settings.mac.average_s,
            least_nats=context.link.least_nats,
            slot_s=spec.settings.motion.frame_s,
            slots=len(spec.slots.pattern),
            airtime=spec.slots.airtimes,
            wait_for_claims=spec.settings.exchange.wait_for_claims,
            trust_claims=spec.settings.exchange.trust_claims,
            others=len(others),
            other_number=others,
            other_pairs=len(part.other_pairs),
            other_pair_number=part.other_pairs,
            budget_w=transmit_budget_w(local, spec.packets_per_s),
            resting_budget_w=transmit_budget_w(local, spec.packets_per_s, range(len(part.platforms))),
        )
        self.shown = self.topology.compiled  # the channels and readings, which both work on
        self.priorities: FloatArray = np.zeros(len(local.h))  # of its last plan
        self.nodes: BoolArray = np.zeros(local.may_serve.shape, bool)  # that carry each device's message
        self.silence = Plan(self.compiled.q.copy(), self.compiled.link.copy(), self.compiled.relay_w.copy(), 1.0)

    def review(self, channels: Channels, readout: bytes, nu: float) -> None:
        """The slow decisions: before the first frame, every `mac.review_s`, and whenever ν changes."""
        shown, silence = self.shown, self.silence
        shown.h[...], shown.g[...], _ = channels
        shown.read(readout)
        self.compiled.review(nu)
        self.nu, self.nodes = nu, shown.cluster.copy()
        self.silence = Plan(silence.q, shown.link[None].repeat(len(silence.q), axis=0), silence.relay_w, nu)

    def news(self, channels: Channels) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The mean interference that it has lately caused in each slot, and what that from the others has cost it.

        All is in units of the noise power.
        """
        compiled, self.shown.g[...] = self.compiled, channels.g
        compiled.sum_up()
        return compiled.first_terms.copy(), compiled.second_terms.copy(), compiled.own_price.copy()

    def hear(self, told_price: FloatArray) -> None:
        """Take up the prices at the other platforms' devices, per unit of noise power; NaN where none was announced."""
        self.compiled.told_price[...] = told_price
        self.compiled.hear()

    def pay(self, price: FloatArray) -> None:
        """Take these as they are, in place of what it has heard, until it hears or reviews again."""
        self.compiled.outside_price[:, self.part.other_devices] = price

    def read(self, readout: bytes) -> bool:
        """Take up a frame's queues and interference. Returns whether any data waits."""
        return self.shown.read(readout)

    def idle(self) -> Plan:
        """The plan for a downlink frame in which nobody has data."""
        self.compiled.idle()
        return self.silence

    def turns(self, policy: Turns, channels: Channels, demand: Demand, outside_w: FloatArray) -> FloatArray:
        """That policy's priorities for this frame."""

        def present() -> FloatArray:
            return present_nats(self.link, channels.h.take(self.part.devices, axis=1), outside_w, self.shown.link)

        return policy.priorities(demand, self.compiled.best_bps > 0, present)

    def plan(self, channels: Channels, priorities: FloatArray | None) -> Plan:
        """For the frame that it has last read. Without `priorities`, it takes the deadline scheduler's."""
        compiled, (self.shown.h[...], _, error) = self.compiled, channels
        if priorities is None:
            compiled.favour_the_urgent()
            self.priorities = compiled.priorities.copy()
        else:
            self.priorities = compiled.priorities[...] = priorities
        if error is not None:
            compiled.h_error[...] = error
        if not compiled.plan(error is not None):
            return self.silence
        return Plan(compiled.q.copy(), compiled.link.copy(), compiled.relay_w.copy(), self.nu)
