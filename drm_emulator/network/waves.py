"""A long run's channels, drawn as they are needed. Each role works out its own, so nobody stores or sends them."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from drm_emulator.arrays import ComplexArray
from drm_emulator.config.settings import Settings
from drm_emulator.network.blockage import blocked_amplitude
from drm_emulator.network.draw import Stream, rayleigh
from drm_emulator.network.view import Part, Sent, Statistics

WAVES = 128
BLOCK_FRAMES = 32


class Waves(Sequence[Sent]):
    """Each channel is a sum of plane waves from evenly spaced angles, whose Gaussian amplitudes add up to frame 0's.

    Its correlation is Jakes' J₀(2π f_D τ) while f_D τ is below about 35, and stays small from there on.
    """

    def __init__(self, part: Part, first: Sent, known: Statistics, settings: Settings, phase_per_frame: float) -> None:
        self.part, self.first, self.length = part, first, settings.motion.frames + 1
        self.turns = phase_per_frame * np.cos((np.arange(WAVES) + 0.5) * np.pi / WAVES)
        self.weak = part.layout.pairs[:, 1]
        self.unblocked = blocked_amplitude(settings, self.weak)
        # Platform by platform, so that CRM's channels are the platforms' to the last bit.
        self.amplitudes = []
        for platform, antennas, pairs in part.by_platform():
            rng = np.random.default_rng([settings.seed, Stream.WAVES, platform])
            now, rms = (np.append(h[:, antennas], g[pairs]) for h, g in (first, known[:2]))
            free = rms * rayleigh(rng, (WAVES, len(rms))) / np.sqrt(WAVES)
            self.amplitudes.append(free + (now - free.sum(axis=0)) / WAVES)
        self.block: Callable[[int], tuple[ComplexArray, ComplexArray]] = lru_cache(4)(self._block)

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, frame: Any) -> Any:
        if not 0 <= frame < self.length:
            raise IndexError(frame)
        block, row = divmod(frame - 1, BLOCK_FRAMES)
        return Sent(*(each[row].copy() for each in self.block(block))) if frame else self.first

    def _block(self, block: int) -> tuple[ComplexArray, ComplexArray]:
        frames = np.minimum(block * BLOCK_FRAMES + np.arange(1, BLOCK_FRAMES + 1), self.length - 1)
        phasors = np.exp(1j * frames[:, None] * self.turns)
        h, g = (np.empty((BLOCK_FRAMES, *each.shape), complex) for each in self.first)
        for (_, antennas, pairs), amplitudes in zip(self.part.by_platform(), self.amplitudes, strict=True):
            of_h, of_g = np.hsplit(phasors @ amplitudes, [h.shape[1] * antennas.sum()])
            h[:, :, antennas], g[:, pairs] = of_h.reshape(h[:, :, antennas].shape), of_g.reshape(g[:, pairs].shape)
        h[:, self.weak] *= self.unblocked[frames - 1, :, None]
        return h, g
