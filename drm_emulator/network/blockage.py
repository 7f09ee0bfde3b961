"""Blockage that comes and goes: a two-state Markov chain for each weak device, which starts in its steady state."""

from functools import lru_cache

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.config.settings import Blockage, Motion, Settings
from drm_emulator.network.streams import Stream

SPELLS_PER_DRAW = 256
STRETCH_FRAMES = 1024  # that are worked out together


class Chains:
    """Some devices' blockages over a run."""

    def __init__(self, seed: int, blockage: Blockage, motion: Motion, devices: tuple[int, ...]) -> None:
        self.blockage, self.frame_s, self.devices = blockage, motion.frame_s, len(devices)
        self.ramp_s = max(blockage.ramp_s, motion.frame_s / 1e3)
        self.spells = [self._spells(seed, each, motion.duration_s) for each in devices if blockage.loss_db]
        self._stretch = lru_cache(2)(self._stretch_of)

    def _spells(self, seed: int, device: int, duration_s: float) -> tuple[FloatArray, FloatArray]:
        """When each spell ends, and for how long the device has been blocked by then."""
        blockage, rng = self.blockage, np.random.default_rng([seed, Stream.BLOCKAGE, device])
        # Spells have no memory, so the rest of one that is under way is as long as a whole one.
        blocked_first = rng.random() < blockage.time_share
        spells_s = np.array([[0, blocked_first * rng.exponential(blockage.mean_blocked_s)]])
        while spells_s.sum() <= self.ramp_s + duration_s:
            means_s = blockage.mean_clear_s, blockage.mean_blocked_s
            spells_s = np.vstack([spells_s, rng.exponential(means_s, (max(SPELLS_PER_DRAW, len(spells_s)), 2))])
        return np.append(0, spells_s.cumsum()), np.append(0, (spells_s * [0, 1]).cumsum())

    def share(self, rows: IntArray) -> FloatArray:
        """(rows, devices): how far each is into its blockage, from 0 to 1. Row 0 is frame 1."""
        share = np.zeros((len(rows), self.devices))
        middles_s = self.ramp_s + (rows + 0.5) * self.frame_s  # the chain has run for one ramp already
        for column, spells in enumerate(self.spells):  # the state's mean over the last `ramp_s`
            now_s, before_s = (np.interp(middles_s - lag_s, *spells) for lag_s in (0, self.ramp_s))
            share[:, column] = ((now_s - before_s) / self.ramp_s).round(6)
        return share

    def amplitude(self, rows: IntArray) -> FloatArray:
        """The share of a channel's amplitude that is left, in these rising rows."""
        first, last = rows[0] // STRETCH_FRAMES, rows[-1] // STRETCH_FRAMES
        stretches = self._stretch(first) if first == last else np.vstack([*map(self._stretch, range(first, last + 1))])
        return stretches[rows - first * STRETCH_FRAMES]

    def _stretch_of(self, stretch: int) -> FloatArray:
        rows = stretch * STRETCH_FRAMES + np.arange(STRETCH_FRAMES)
        return 10 ** (-self.blockage.loss_db / 20 * self.share(rows))


_shared = lru_cache(1)(Chains)  # by the roles of one process


def chains_of(settings: Settings, devices: IntArray) -> Chains:
    return _shared(settings.seed, settings.blockage, settings.motion, tuple(devices.tolist()))


def blocked_share(settings: Settings, devices: IntArray) -> FloatArray:
    """(frames, devices), in frames 1, 2, …."""
    return chains_of(settings, devices).share(np.arange(settings.motion.frames))
