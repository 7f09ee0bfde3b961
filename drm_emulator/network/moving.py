"""A role's channels while devices walk and UAVs fly: fading that follows each link's speed, times its mean gain."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray, IntArray
from drm_emulator.config.settings import Settings
from drm_emulator.errors import broken
from drm_emulator.network.large_scale import LargeScale
from drm_emulator.network.movement import Movement, leg_frames
from drm_emulator.network.path_loss import LIGHT_M_PER_S
from drm_emulator.network.view import Part, Sent, Statistics
from drm_emulator.network.waves import Waves

CHUNK_KNOTS = 32  # whose positions are interpolated together
LOOK_BACK_FRAMES = 48


class Places(NamedTuple):
    """What a role knows of where things are. A *knot* is the frame between two legs, and these are the last knot's."""

    device_xy_m: FloatArray  # (all devices, 2)
    node_xyz_m: FloatArray  # (own nodes, 3)
    gain: FloatArray  # (all devices, own nodes): the mean of |h|² at one antenna, without blockage
    relay_gain: FloatArray  # (own pairs,)


class Knot(NamedTuple):
    device_xy_m: FloatArray
    node_xyz_m: FloatArray
    walked_m: FloatArray  # by device
    flown_m: FloatArray  # by own node
    node_factor: FloatArray
    relay_factor: FloatArray


class Moving(Waves):
    """A link's Doppler shift follows its device's speed plus its node's, and a relay's the pair that it reaches."""

    def __init__(
        self, part: Part, first: Sent, known: Statistics, settings: Settings, movement: Movement, antenna_node: IntArray
    ) -> None:
        """`antenna_node` counts the role's own nodes from 0."""
        super().__init__(
            part, first, known, settings, 2 * np.pi * movement.propagation.radio.carrier_hz / LIGHT_M_PER_S
        )
        self.movement, self.known, self.antenna_node = movement, known, antenna_node
        self.motion, self.limits, self.moves = settings.motion, settings.flight, True
        self.block_frames = leg_frames(self.motion)
        self.leg_s = self.block_frames * self.motion.frame_s
        self.node_rms = known.h_rms[:, np.unique(antenna_node, return_index=True)[1]]
        self.large_scale = LargeScale(part, self.node_rms, known.g_rms, movement, settings.seed)
        self.steered = movement.steered[self.large_scale.nodes]
        self.path_m = [self.large_scale.starts_m[1][self.steered]]  # of those, by knot
        self.flown_m = [np.zeros(len(self.path_m[0]))]
        self.by_receiver = [self._by_receiver(*each) for each in zip(self.platforms, self.amplitudes, strict=True)]
        self.amplitudes, kept = [], 3 + LOOK_BACK_FRAMES // self.block_frames
        self.block = lru_cache(kept)(self._block)
        self.knot: Callable[[int], Knot] = lru_cache(kept)(self._knot)
        self.chunk: Callable[[int], tuple[FloatArray, ...]] = lru_cache(2)(self._chunk)

    def _by_receiver(self, platform: tuple, amplitudes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Arrange both slots' amplitudes by receiver.

        Each is (receivers, waves, its channels by band and transmitter, with real and imaginary parts apart).
        """
        (_, antennas, pairs, _), (devices, _), all_pairs = platform, self.known.h_rms.shape, self.known.g_rms.shape[1]
        waves = amplitudes.view(complex).reshape(len(amplitudes), self.bands, -1)
        of_h, of_g = np.split(waves, [devices * antennas.size], axis=2)
        of_h = of_h.reshape(*waves.shape[:2], devices, antennas.size).transpose(2, 0, 1, 3)
        of_g = of_g.reshape(*waves.shape[:2], pairs.size, all_pairs).transpose(3, 0, 1, 2)
        first, second = (
            np.ascontiguousarray(each).reshape(*each.shape[:2], self.bands * each.shape[3]).view(float)
            for each in (of_h, of_g)
        )
        return first, second

    def steer(self, frame: int, velocity_m_per_s: FloatArray | None) -> list[FloatArray]:
        """Move the UAVs on after a frame. If a leg starts, they take this (own nodes, 3) velocity, within their limits.

        Returns where that leg ends, if one starts.
        """
        if (
            frame % self.block_frames
            or frame >= self.motion.frames
            or len(self.path_m) > frame // self.block_frames + 1
        ):
            return []
        at_m, limits = self.path_m[-1], self.limits
        velocity = np.zeros(at_m.shape) if velocity_m_per_s is None else velocity_m_per_s[self.steered]
        speed = np.maximum(np.linalg.norm(velocity, axis=1, keepdims=True), limits.max_speed_m_per_s)
        next_m = at_m + velocity * (self.leg_s * limits.max_speed_m_per_s / speed)
        # One that starts outside its altitudes may only come closer to them.
        lowest_m, highest_m = (
            np.minimum(at_m[:, 2], limits.min_altitude_m),
            np.maximum(at_m[:, 2], limits.max_altitude_m),
        )
        next_m[:, 2] = np.clip(next_m[:, 2], lowest_m, highest_m)
        self.fly_to(next_m)
        return [next_m]

    def fly_to(self, next_m: FloatArray) -> None:
        self.flown_m.append(self.flown_m[-1] + np.linalg.norm(next_m - self.path_m[-1], axis=1))
        self.path_m.append(next_m)

    def places(self, frame: int) -> Places:
        knot = self.knot(frame // self.block_frames)
        relay_gain = (self.known.g_rms * knot.relay_factor)[np.arange(len(self.part.pairs)), self.part.pairs] ** 2
        return Places(
            knot.device_xy_m.copy(), knot.node_xyz_m.copy(), (self.node_rms * knot.node_factor) ** 2, relay_gain
        )

    def statistics(self, leg: int) -> Statistics:
        """The channels' statistics as this leg starts."""
        knot = self.knot(leg)
        return Statistics(
            self.known.h_rms * knot.node_factor[:, self.antenna_node], self.known.g_rms * knot.relay_factor
        )

    def _chunk(self, chunk: int) -> tuple[FloatArray, ...]:
        times_s, nodes = (chunk * CHUNK_KNOTS + np.arange(CHUNK_KNOTS)) * self.leg_s, self.large_scale.nodes
        device_xy_m, node_xyz_m = self.movement.at(times_s)
        walked_m, flown_m = self.movement.travelled_m(times_s, self.motion.speed_m_per_s)
        return device_xy_m, node_xyz_m[:, nodes], walked_m, flown_m[:, nodes]

    def _knot(self, knot: int) -> Knot:
        chunk, row = divmod(knot, CHUNK_KNOTS)
        device_xy_m, node_xyz_m, walked_m, flown_m = (each[row].copy() for each in self.chunk(chunk))
        if self.steered.any():
            if knot >= len(self.path_m):
                raise broken("no channel is asked for before its UAV has been steered there")
            node_xyz_m[self.steered], flown_m[self.steered] = self.path_m[knot], self.flown_m[knot]
        return Knot(device_xy_m, node_xyz_m, walked_m, flown_m, *self.large_scale.factors(device_xy_m, node_xyz_m))

    def _block(self, block: int) -> tuple[ComplexArray, ComplexArray]:
        count, pairs_of_all = self.block_frames, self.part.layout.pairs
        ends, shares = (self.knot(block), self.knot(block + 1)), np.arange(1, count + 1) / count
        walked_m, flown_m, node_factor, relay_factor = (
            before + np.multiply.outer(shares, after - before) for before, after in list(zip(*ends, strict=True))[2:]
        )
        h, g = (np.empty((count, self.bands, *each.shape[-2:]), complex) for each in self.first)
        of_devices, of_pairs = self._weights(walked_m), self._weights(walked_m[:, pairs_of_all].max(axis=2))
        for (_, antennas, pairs, _), (of_h, of_g) in zip(self.platforms, self.by_receiver, strict=True):
            node_m = flown_m[:, self.antenna_node[antennas.place]].max(axis=1, keepdims=True, initial=0)
            weights = self._weights(walked_m + node_m) if node_m.any() else of_devices
            h[..., antennas.place] = self._summed(weights, of_h).transpose(1, 2, 0, 3)
            g[:, :, pairs.place] = self._summed(of_pairs, of_g).transpose(1, 2, 3, 0)
        h *= node_factor[:, None][..., self.antenna_node]
        g *= relay_factor[:, None]
        frames = np.minimum(block * count + np.arange(count), self.motion.frames - 1)
        h[:, :, self.weak] *= self.blockages.amplitude(frames)[:, None]
        return h.reshape(count, *self.first.h.shape), g.reshape(count, *self.first.g.shape)

    def _weights(self, travelled_m: FloatArray) -> FloatArray:
        """(receivers, frames, waves), from (frames, receivers). `turns` are per metre here."""
        phases = travelled_m.T[:, :, None] * self.turns
        return np.concatenate([np.cos(phases), np.sin(phases)], axis=2)

    def _summed(self, weights: FloatArray, amplitudes: FloatArray) -> ComplexArray:
        """(receivers, frames, bands, transmitters)."""
        transmitters = amplitudes.shape[2] // (2 * self.bands)
        return (weights @ amplitudes).view(complex).reshape(*weights.shape[:2], self.bands, transmitters)
