"""Schedulers. Each says how much each device counts in this frame; a device with 0 is not served."""

from collections.abc import Callable

import numpy as np

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, IntArray, power_of
from drm_emulator.config.settings import Settings
from drm_emulator.errors import InputError
from drm_emulator.network.instance import Instance
from drm_emulator.physics.allocation import RELAYED
from drm_emulator.physics.bands import over_bands
from drm_emulator.physics.link.models import LinkModel
from drm_emulator.physics.queues import Demand

Present = Callable[[], FloatArray]  # each device's `present_nats`, worked out only if a policy asks


def present_nats(model: LinkModel, h: ComplexArray, outside_w: FloatArray, link: IntArray) -> FloatArray:
    """What each device could get in this frame from its best node, with the air to itself. `h` is by band.

    A relayed message fares as its partner's channel does.
    """
    local = model.local
    signal_w = (power_of(h) @ local.antenna_in_node * local.node_power_w * local.may_serve).max(axis=2, initial=0)
    nats = over_bands(np.minimum(np.log1p(signal_w / (local.noise_w + outside_w)), model.top_nats))
    nats[local.weak[link == RELAYED]] = nats[local.strong[link == RELAYED]]
    return nats


class Deadline:
    """Serves all who have data, as an empty queue is the best reserve against a fade. The urgent count a little more.

    A device that would miss its deadline at the rate that it usually gets is not served, so that it costs the others
    nothing. Under overload those are the devices with the worst rates, and giving up a few saves the rest.
    """

    def __init__(self, local: Instance) -> None:
        """Its priorities rest on the scheduler's means, so kernel/frame/scheduler.h works them out."""

    def served(self, demand: Demand, has_beam: BoolArray, present: Present) -> BoolArray:
        """Whom to serve with beams that are given."""
        return (demand.backlog_bits > 0) & has_beam


class Turns:
    """A policy under which each platform serves one device for every two of its antennas, by what each has `had`."""

    def __init__(self, local: Instance) -> None:
        self.weight, self.platform = local.weights, local.device_platform
        antennas = np.bincount(local.node_platform[local.antenna_node], minlength=len(local.cpu_max_hz))
        self.streams = np.maximum(antennas // 2, 1).tolist()
        self.had: FloatArray = np.zeros(len(local.h))

    def priorities(self, demand: Demand, has_beam: BoolArray, present: Present) -> FloatArray:
        return self.weight * self.served(demand, has_beam, present)

    def served(self, demand: Demand, has_beam: BoolArray, present: Present) -> BoolArray:
        raise NotImplementedError

    def _first(self, waiting: BoolArray, claim: FloatArray) -> BoolArray:
        """Each platform's devices with the highest claim, as many as it has streams."""
        chosen, room = np.zeros(len(claim), bool), self.streams.copy()
        order = np.flatnonzero(waiting)[np.argsort(-claim[waiting], kind="stable")]
        for device, platform in zip(order.tolist(), self.platform[order].tolist(), strict=True):
            chosen[device], room[platform] = room[platform] > 0, room[platform] - 1
        return chosen


class ProportionalFair(Turns):
    """Serves those with the highest weight times present rate over mean rate. `had` is that mean, in nats."""

    WINDOW_FRAMES = 100  # of the mean; it must span several turns of each device, or all get theirs in order

    def __init__(self, local: Instance) -> None:
        super().__init__(local)
        self.frames = len(local.h)  # that the mean has so far; its first guess counts as one turn of each device

    def served(self, demand: Demand, has_beam: BoolArray, present: Present) -> BoolArray:
        nats = present()
        self.had = np.where(self.had > 0, self.had, nats / max(len(nats), 1))
        chosen = self._first((demand.backlog_bits > 0) & has_beam, self.weight * nats / (self.had + 1e-200))
        self.frames = min(self.frames + 1, self.WINDOW_FRAMES)  # or a lucky first frame would keep a device waiting
        self.had += (nats * chosen - self.had) / self.frames
        return chosen


class RoundRobin(Turns):
    """Serves those with data in turn. `had` is each device's place in the line."""

    def priorities(self, demand: Demand, has_beam: BoolArray, present: Present) -> FloatArray:
        return self.served(demand, has_beam, present).astype(float)

    def served(self, demand: Demand, has_beam: BoolArray, present: Present) -> BoolArray:
        chosen = self._first((demand.backlog_bits > 0) & has_beam, -self.had)
        self.had = np.argsort(np.argsort(self.had + len(chosen) * chosen, kind="stable")).astype(float)  # to the back
        return chosen


Policy = Deadline | Turns
POLICIES: dict[str, type[Policy]] = {
    "deadline": Deadline,
    "proportional-fair": ProportionalFair,
    "round-robin": RoundRobin,
}


def policy_of(settings: Settings, local: Instance) -> Policy:
    """Full queues have no deadlines, and would get in each other's way for ever if all were served."""
    if (kind := POLICIES.get(settings.mac.scheduler)) is None:
        raise InputError(f"a controller that schedules needs mac.scheduler. Set it to one of {', '.join(POLICIES)}.")
    return ProportionalFair(local) if kind is Deadline and not settings.traffic.on else kind(local)
