"""A live run's channels, drawn as they are needed. Each role works out its own, so nobody stores or sends them."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray
from drm_emulator.config.settings import Settings
from drm_emulator.config.size_limits import MAX_ARRAY_BYTES
from drm_emulator.network.blockage import Blockages
from drm_emulator.network.streams import Stream, rayleigh
from drm_emulator.network.view import Part, Sent, Statistics

WAVES = 128
FEWEST_WAVES = 8  # in a network so large that only a few frames of it fit in memory
BLOCK_FRAMES = 32


class Waves(Sequence[Sent]):
    """Each channel is a sum of plane waves from evenly spaced angles, whose Gaussian amplitudes add up to frame 0's.

    Its correlation is Jakes' J₀(2π f_D τ) while f_D τ is below about 35, and stays small from there on.
    """

    def __init__(self, part: Part, first: Sent, known: Statistics, settings: Settings, phase_per_frame: float) -> None:
        self.part, self.first, self.length = part, first, settings.motion.frames + 1
        self.bands = len(first.h) if first.h.ndim > 2 else 1
        waves = min(max(MAX_ARRAY_BYTES // (self.bands * part.layout.band_bytes), FEWEST_WAVES), WAVES) // 2 * 2
        self.block_frames = BLOCK_FRAMES * waves // WAVES
        self.turns = phase_per_frame * np.cos((np.arange(waves // 2) + 0.5) * np.pi / waves)  # and their opposites
        self.platforms = list(part.by_first_platform())
        self.moves = bool(phase_per_frame or settings.blockage.loss_db)
        self.weak = part.layout.pairs[:, 1]
        self.blockages = Blockages(settings, part)
        # Platform by platform, so that CRM's channels are the platforms' to the last bit.
        self.amplitudes = []
        for platform, antennas, pairs, still_own in self.platforms:
            rng = np.random.default_rng([settings.seed, Stream.WAVES, platform])
            rms = np.append(known.h_rms[:, antennas.place], known.g_rms[pairs.place])
            own = first.h[..., antennas.place], first.g[..., pairs.place, :]
            now = np.hstack([each.reshape(self.bands, -1) for each in own]).ravel()
            entries = len(known.h_rms) * np.count_nonzero(part.layout.antenna_platform == platform)
            used = np.append(np.full(entries, platform in part.platforms), still_own.repeat(len(self.weak)))
            draws = rayleigh(rng, (waves, self.bands, len(used))).compress(used, axis=2)
            draws = draws if known.band_mixing is None else known.band_mixing @ draws
            free = (rms * draws / np.sqrt(waves)).reshape(waves, -1)
            ahead, behind = np.split(free + (now - free.sum(axis=0)) / waves, 2)
            # Two opposite waves are a cosine and a sine, which are real, and so take half the multiplications.
            self.amplitudes.append(np.vstack([ahead + behind[::-1], 1j * (ahead - behind[::-1])]).view(float))
        self.block: Callable[[int], tuple[ComplexArray, ComplexArray]] = lru_cache(2)(self._block)

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, frame: Any) -> Any:
        if not 0 <= frame < self.length:
            raise IndexError(frame)
        block, row = divmod(frame - 1, self.block_frames)
        if not (frame and self.moves):
            return self.first
        h, g = self.block(block)
        return Sent(h[row], g[row])

    def _block(self, block: int) -> tuple[ComplexArray, ComplexArray]:
        frames = np.minimum(block * self.block_frames + np.arange(1, self.block_frames + 1), self.length - 1)
        weights = _weights(self.turns.tobytes(), frames.tobytes())
        h, g = (np.empty((self.block_frames, *each.shape), complex) for each in self.first)
        for (_, antennas, pairs, _), amplitudes in zip(self.platforms, self.amplitudes, strict=True):
            channels = (weights @ amplitudes).view(complex).reshape(len(frames), self.bands, -1)
            of_h, of_g = channels[..., : (end := h.shape[-2] * antennas.size)], channels[..., end:]
            h[..., antennas.place] = of_h.reshape(*h.shape[:-1], antennas.size)
            g[..., pairs.place, :] = of_g.reshape(*g.shape[:-2], pairs.size, g.shape[-1])
        if (unblocked := self.blockages.amplitude(frames - 1)).min(initial=1) < 1:
            blocked = (unblocked < 1).any(axis=(0, 2))
            h.reshape(len(h), self.bands, *h.shape[-2:])[:, :, self.weak[blocked]] *= unblocked[:, None, blocked]
        return h, g


@lru_cache(maxsize=4)
def _weights(turns: bytes, frames: bytes) -> FloatArray:
    """Of the cosines and the sines. The roles of one process share them."""
    phases = np.frombuffer(frames, int)[:, None] * np.frombuffer(turns)
    return np.hstack([np.cos(phases), np.sin(phases)])


def in_frames(channels: Sequence[Sent], frames: list[int]) -> Sent:
    """The channels of these rising frames, along a first axis."""
    if isinstance(channels, Waves) and channels.moves and frames[0]:
        (block, first), (last_block, last) = (divmod(frames[end] - 1, channels.block_frames) for end in (0, -1))
        if block == last_block and last - first + 1 == len(frames):
            return Sent._make(each[first : last + 1] for each in channels.block(block))
    return Sent._make(map(np.array, zip(*map(channels.__getitem__, frames), strict=True)))
