"""Blockage that comes and goes: a two-state Markov chain for each weak device, which starts in its steady state."""

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.config.settings import Settings
from drm_emulator.network.streams import Stream

SPELLS_PER_DRAW = 256


def blocked_share(settings: Settings, devices: IntArray) -> FloatArray:
    """(frames, devices): how far each is into its blockage, from 0 to 1, in frames 1, 2, …."""
    motion, blockage = settings.motion, settings.blockage
    share, ramp_s = np.zeros((motion.frames, len(devices))), max(blockage.ramp_s, motion.frame_s / 1e3)
    middles_s = ramp_s + (np.arange(motion.frames) + 0.5) * motion.frame_s  # the chain has run for one ramp already
    for column, device in enumerate(devices.tolist() if blockage.loss_db else ()):
        rng = np.random.default_rng([settings.seed, Stream.BLOCKAGE, device])
        # Spells have no memory, so the rest of one that is under way is as long as a whole one.
        blocked_first = rng.random() < blockage.time_share
        spells_s = np.array([[0, blocked_first * rng.exponential(blockage.mean_blocked_s)]])
        while spells_s.sum() <= ramp_s + motion.duration_s:
            means_s = blockage.mean_clear_s, blockage.mean_blocked_s
            spells_s = np.vstack([spells_s, rng.exponential(means_s, (max(SPELLS_PER_DRAW, len(spells_s)), 2))])
        # The state's mean over the last `ramp_s`, from the time that it has been blocked so far.
        ends_s, blocked_s = np.append(0, spells_s.cumsum()), np.append(0, (spells_s * [0, 1]).cumsum())
        now_s, before_s = (np.interp(middles_s - lag_s, ends_s, blocked_s) for lag_s in (0, ramp_s))
        share[:, column] = ((now_s - before_s) / ramp_s).round(6)
    return share


def blocked_amplitude(settings: Settings, devices: IntArray) -> FloatArray:
    return 10 ** (-settings.blockage.loss_db / 20 * blocked_share(settings, devices))
