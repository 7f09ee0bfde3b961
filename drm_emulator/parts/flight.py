"""Where a role's UAVs fly. Each policy names a goal, and a UAV heads for it."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.config.settings import Settings
from drm_emulator.live.action import Action, Message
from drm_emulator.live.controller import Controller
from drm_emulator.live.observation import Observation
from drm_emulator.network.instance import Instance
from drm_emulator.network.movement import Movement, leg_frames
from drm_emulator.network.moving import Places
from drm_emulator.network.view import Part

DECIDE_EVERY_S = 0.1  # in a live run
APPROACH_S = 1.0  # a UAV slows down to take this long over what is left


class Hover:
    def __init__(self, local: Instance, part: Part, movement: Movement, settings: Settings) -> None:
        self.local, self.part, self.models, self.limits = local, part, movement.propagation, settings.flight
        own = np.isin(movement.node_platform, part.platforms)
        self.is_bs, self.steered = movement.is_bs[own], np.flatnonzero(movement.steered[own]).tolist()
        self.leg_s = leg_frames(settings.motion) * settings.motion.frame_s

    def velocity_m_per_s(self, places: Places, outside_w: FloatArray, price_per_w: FloatArray | None) -> FloatArray:
        """(own nodes, 3). `outside_w` is the others' interference at its devices, and the prices are at theirs."""
        goals_m = places.node_xyz_m.copy()
        for node in self.steered:
            goals_m[node] = self._goal_m(node, places, outside_w, price_per_w)
        return (goals_m - places.node_xyz_m) / max(APPROACH_S, self.leg_s)

    def _goal_m(self, node: int, places: Places, outside_w: FloatArray, price_per_w: FloatArray | None) -> FloatArray:
        return places.node_xyz_m[node]


class Follow(Hover):
    """Above the middle of its devices, at its present altitude. Once all have left it, it follows its first ones."""

    def _goal_m(self, node: int, places: Places, outside_w: FloatArray, price_per_w: FloatArray | None) -> FloatArray:
        at_m, layout = places.node_xyz_m[node], self.part.layout
        platform = self.part.platforms[self.local.node_platform[node]]
        for device_platform in (layout.device_platform, layout.first_platform):
            if (devices := device_platform == platform).any():
                return np.append(places.device_xy_m[devices].mean(axis=0), at_m[2])
        return at_m


class Optimise(Follow):
    """Flies to the place that raises its devices' log-rate the most, less what its interference costs at the others'
    prices.

    It judges a place by its present mean gains and by how path loss would change them, as it cannot know the shadowing
    there. A platform is taken to share its power equally, and to null its own devices.
    """

    STEPS_M = (5, 20, 80)
    AROUND = np.array([(np.cos(turn), np.sin(turn), 0) for turn in np.arange(8) * np.pi / 4])
    POWER_SHARES = 10 ** -np.arange(0, 3, 0.25)  # it may also do with less, as its solver would
    LEAST_GAIN_NATS = 0.002  # flying speeds up the fading, so it stays for less

    def _goal_m(self, node: int, places: Places, outside_w: FloatArray, price_per_w: FloatArray | None) -> FloatArray:
        at_m, middle_m = places.node_xyz_m[node], super()._goal_m(node, places, outside_w, price_per_w)
        if not self.local.may_serve[:, node].any():
            return middle_m
        ground_m = np.vstack([at_m, middle_m, *(at_m + step_m * self.AROUND for step_m in self.STEPS_M)])
        lowest_m, highest_m = min(self.limits.min_altitude_m, at_m[2]), max(self.limits.max_altitude_m, at_m[2])
        altitudes_m = dict.fromkeys(np.clip(at_m[2] + np.array([0, -20, 20]), lowest_m, highest_m).tolist())
        tried_m = np.array([(x, y, z) for z, (x, y, _) in itertools.product(altitudes_m, ground_m.tolist())])
        loss_db = self.models.node_loss_db(places.device_xy_m, tried_m, np.zeros(len(tried_m), bool))
        gain = (places.gain[:, [node]] * 10 ** ((loss_db[:, :1] - loss_db) / 10)).T
        worth = self._worth(node, places.gain, gain, outside_w, price_per_w)
        return tried_m[worth.argmax()] if worth.max() > worth[0] + self.LEAST_GAIN_NATS else at_m

    def _worth(
        self, node: int, present: FloatArray, gain: FloatArray, outside_w: FloatArray, price_per_w: FloatArray | None
    ) -> FloatArray:
        """The worth of each place, whose gains to all devices are a row of `gain`."""
        local, part = self.local, self.part
        devices = np.bincount(local.device_platform, minlength=len(local.cpu_max_hz))[local.device_platform]
        antennas = local.may_serve @ local.antenna_in_node.sum(axis=0)
        useful = np.maximum(antennas - devices + 1, 1) / devices
        others_w = present[part.devices] * local.node_power_w
        others_w[:, node] = 0
        own_w = self.POWER_SHARES[:, None, None] * local.node_power_w[node] * gain  # (shares, places, devices)
        at_own_w, serves = own_w[:, :, part.devices], local.may_serve[:, node]
        signal_w = useful * ((others_w * local.may_serve).sum(axis=1) + at_own_w * serves)
        floor_w = local.noise_w + outside_w + (others_w * ~local.may_serve).sum(axis=1) + at_own_w * ~serves
        worth = np.log(np.log1p(signal_w / floor_w) + 1e-12) @ local.weights
        if price_per_w is not None:
            worth -= own_w[:, :, part.other_devices] @ price_per_w
        return np.asarray(worth.max(axis=0))


FlightPolicy = Hover
FLIGHT_POLICIES: dict[str, type[FlightPolicy]] = {"hover": Hover, "follow": Follow, "optimise": Optimise}


class Flying(Controller):
    """Another controller, with `flight.policy` for the frames in which it gives no velocity."""

    def __init__(self, inner: Controller, policy: FlightPolicy) -> None:
        self.inner, self.policy, self.next_s = inner, policy, 0.0

    def step(self, seen: Observation, inbox: Sequence[Message]) -> Action:
        action = self.inner.step(seen, inbox)
        if action.velocity_m_per_s is not None or seen.time_s < self.next_s or not (places := seen.places):
            return action
        self.next_s = seen.time_s + DECIDE_EVERY_S * (1 - 1e-9)
        velocity = self.policy.velocity_m_per_s(places, seen.interference_w, self.context.heard_prices())
        return replace(action, velocity_m_per_s=velocity)
