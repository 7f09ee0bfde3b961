"""What a role's radio makes of its true channels: estimates, and predictions from them."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, as_slice, power_of, sum_by, watts
from drm_emulator.config.settings import Settings
from drm_emulator.network import prediction
from drm_emulator.network.moving import Moving
from drm_emulator.network.slots import Slots
from drm_emulator.network.streams import Stream, rayleigh
from drm_emulator.network.view import Part, Sent, Statistics

# A live run has so many frames that it works in blocks of them. Frames that wait are done one by one.
LIVE_BLOCK_FRAMES = 16
RELEARN_FRAMES, LIVE_RELEARN_FRAMES = 128, 512
MOVING_RELEARN_FRAMES = 64
LIVE_FILTER_FRAMES = 4  # for which one filter serves
LATELY_FRAMES = 3
FADED_SHARE = 0.5  # a receiver's channels below this share of their usual power are taken to be blocked
JUMP = 10.0  # a change in power that neither noise nor a channel at rest explains
LEAST_PILOT_SNR = 0.2  # a few pilots cannot tell a weaker channel from the noise


class Filter(NamedTuple):
    taps: FloatArray  # (frames, 2 · channels): the oldest estimate first, and real and imaginary parts apart
    error: FloatArray
    turned: bool  # each estimate has a common phase of its own


class Levels(NamedTuple):
    power: FloatArray  # each channel's mean
    noise: FloatArray  # in each one's estimate
    receiver_noise: FloatArray  # its sum over each receiver's channels


class Estimator:
    """Estimates and predicts one role's channels.

    An answer depends on its frame and on no later one, so a replay finds it again.
    """

    def __init__(
        self, part: Part, frames: Sequence[Sent], known: Statistics, settings: Settings, noise_w: float, slots: Slots
    ) -> None:
        """In this class, a frame is one with pilots, and time is counted in those."""
        bands = frames[0].h.shape[:-2]
        h_rms, g_rms = (np.broadcast_to(rms, (*bands, *rms.shape)) for rms in (known.h_rms, known.g_rms))
        known, self.pilots = known._replace(h_rms=h_rms, g_rms=g_rms), [0, *slots.pilot_frames(len(frames) - 1)]
        self.frames, self.known, self.seed, self.csi = frames, known, settings.seed, settings.csi
        self.platforms, self.live = list(part.by_platform()), settings.motion.live
        self.noise_w, self.moving = noise_w, frames if isinstance(frames, Moving) else None
        may_look_ahead = self.live and not (self.moving and self.moving.steered.any())
        self.block_frames = max(LIVE_BLOCK_FRAMES // len(slots.pattern), 1) if may_look_ahead else 1
        csi, self.of_leg = self.csi, lru_cache(4)(self._of_leg)
        # A phase that is common to one platform's channels to one device changes nothing, nor does a relay's.
        _, platform = np.unique(part.layout.antenna_platform[part.antennas], return_inverse=True)
        of_h = np.arange(devices := h_rms.shape[-2])[:, None] + devices * platform
        of_g = of_h.max(initial=-1) + 1 + np.arange(math.prod(g_rms.shape[-2:])).reshape(g_rms.shape[-2:])
        self.receiver = _joined(np.broadcast_to(of_h, h_rms.shape), np.broadcast_to(of_g, g_rms.shape))
        self.block: Callable[[int], ComplexArray] = lru_cache(3 + csi.history_frames // self.block_frames)(self._block)
        self.window: Callable[[int], ComplexArray] = lru_cache(2)(self._window)
        self.block_power: Callable[[int], FloatArray] = lru_cache(2)(self._block_power)
        self.tracked_power: Callable[[int], FloatArray] = lru_cache(2)(self._tracked_power)
        self.dynamics: Callable[[int], tuple[prediction.Dynamics, bool]] = lru_cache(2)(self._dynamics)
        self.filter: Callable[[int, float], Filter] = lru_cache(8)(self._filter)

    def levels(self, frame: int) -> Levels:
        """While anything moves, those at the start of the frame's leg."""
        return self.of_leg(max(self.pilots[frame] - 1, 0) // self.moving.block_frames if self.moving else 0)

    def _of_leg(self, leg: int) -> Levels:
        csi, means = self.csi, self.moving.statistics(leg) if self.moving else self.known
        h_rms, g_rms = self.known.h_rms, self.known.g_rms
        power = _joined(np.broadcast_to(means.h_rms, h_rms.shape), np.broadcast_to(means.g_rms, g_rms.shape)) ** 2
        noise = power * (csi.noisy * 10 ** ((csi.error_db or 0) / 10))
        if csi.from_pilots:
            noise[:] = self.noise_w / (watts(csi.pilot_power_dbm or 0) * csi.pilot_symbols)
        noise *= power > 0  # where there is no path, there is nothing to estimate
        return Levels(power, noise, sum_by(self.receiver, noise, 0))

    def belief(self, frame: int, ahead_frames: float) -> tuple[Sent, FloatArray | None]:
        """The channels to decide on, and the variance of h's error if beams are to allow for it."""
        if self.csi.predict and frame:
            channels, error = self._predicted(frame, ahead_frames)
        else:
            channels, (power, error, _) = self._measured(frame).copy(), self.levels(frame)
            if self.csi.from_pilots and self.known.h_estimate is None:  # the MMSE estimate, as some are mostly noise
                trust = np.where(power > 0, power / (power + error + 1e-300), 1)
                channels, error = channels * trust, error * trust
        (h, g), (h_error, g_error) = self._parted(channels), self._parted(error)
        if not (self.csi.robust and (self.csi.noisy or error.any())):
            return Sent(h, g), None
        # A relay has one antenna and steers nothing, so its mean gain is all that counts.
        return Sent(h, np.sqrt(power_of(g) + g_error).astype(complex)), h_error

    def _predicted(self, frame: int, ahead_frames: float) -> tuple[ComplexArray, FloatArray]:
        """Predict the channels and their error.

        Once the history is full, a live run keeps each filter for a few frames.
        """
        fitted = max(frame - frame % (LIVE_FILTER_FRAMES if self.live else 1), min(frame, self.csi.history_frames - 1))
        (taps, error, turned), past = self.filter(fitted, round(ahead_frames, 1 if self.live else 2)), self._past(frame)
        past = past[-len(taps) :]
        if turned:
            past = prediction.in_phase(past[::-1], self.tracked_power(fitted), self.receiver)[::-1]
        return np.einsum("fc,fc->c", taps, past.view(float)).view(complex), error

    def _learnt_at(self, frame: int) -> int:
        """The frame at which the filter was last fitted: often while the history grows, and then at a steady pace."""
        stride = min(2 ** max(frame.bit_length() - 2, 0), RELEARN_FRAMES)
        if self.moving:  # speeds change
            stride = min(stride, MOVING_RELEARN_FRAMES)
        elif self.live and frame >= LIVE_RELEARN_FRAMES:
            stride = LIVE_RELEARN_FRAMES
        elif self.live and frame:
            return min(2 ** (frame.bit_length() - 1), 2 ** (self.csi.history_frames - 1).bit_length())
        return frame - frame % stride

    def _filter(self, frame: int, ahead_frames: float) -> Filter:
        (dynamics, turned), length = self.dynamics(self._learnt_at(frame)), min(frame + 1, self.csi.history_frames)
        if self.live:
            length = min(length, prediction.useful_frames(dynamics, ahead_frames))
        taps, error = prediction.taps(
            length, self.tracked_power(frame), self.levels(frame).noise, dynamics, ahead_frames
        )
        if self.live and not dynamics.spread:
            taps[:, self._jumped(frame)] = np.eye(length, 1)
        return Filter(taps[::-1].repeat(2, axis=1), error, turned)

    def _jumped(self, frame: int) -> BoolArray:
        """Channels at rest that a blockage has come to or left. A mean over the past would hide that for long."""
        past = self._past(frame)
        now, before = (np.bincount(self.receiver, power_of(each)) for each in (past[-1], past[0]))
        clear = np.maximum(now, before) > JUMP**2 * self.levels(frame).receiver_noise
        return (clear & ((now > JUMP * before) | (before > JUMP * now)))[self.receiver]

    def _block_power(self, frame: int) -> FloatArray:
        return prediction.mean_power(self._past(frame), *self.levels(frame)[:2])

    def _tracked_power(self, frame: int) -> FloatArray:
        """A filter that took a blocked channel for a strong one would extrapolate its noise."""
        past, power = self._past(frame), self.block_power(frame - frame % self.block_frames)
        if not self.live:
            return power
        _, noise, receiver_noise = self.levels(frame)
        lately = power_of(past[-LATELY_FRAMES:]).mean(axis=0) - noise
        heard = np.maximum(np.bincount(self.receiver, lately), LEAST_PILOT_SNR * receiver_noise)
        share = heard / np.bincount(self.receiver, power)
        return power * np.clip(share / FADED_SHARE, 1e-30, 1)[self.receiver] + 1e-300

    def _dynamics(self, frame: int) -> tuple[prediction.Dynamics, bool]:
        """Fit the channels' dynamics. Also returns whether each estimate has a common phase of its own."""
        past, of_h = self._past(frame)[::-1], slice(self.known.h_rms.size)
        usual, noise, _ = self.levels(frame)
        power = prediction.mean_power(past, usual, noise)
        turned = prediction.has_common_phases(past[:, of_h], (power + 100 * noise)[of_h], self.receiver[of_h])
        past = prediction.in_phase(past, power, self.receiver) if turned else past
        return prediction.learnt(past, power, noise), turned

    def _place(self, frame: int) -> tuple[int, int]:
        """A frame's block, and the frames after it there. Frame 0 is block 0 by itself."""
        block = -(-frame // self.block_frames)
        return block, min(block * self.block_frames, len(self.pilots) - 1) - frame

    def _measured(self, frame: int) -> ComplexArray:
        block, later = self._place(frame)
        return self.block(block)[-1 - later]

    def _past(self, frame: int) -> ComplexArray:
        """The estimates up to this frame's, the oldest first."""
        block, later = self._place(frame)
        end = len(window := self.window(block)) - later
        return window[max(end - self.csi.history_frames, 0) : end]

    def _window(self, block: int) -> ComplexArray:
        first = max(block - 1 - self.csi.history_frames // self.block_frames, 0)
        return np.vstack([self.block(each) for each in range(first, block + 1)])

    def _block(self, block: int) -> ComplexArray:
        last = block * self.block_frames
        frames = self.pilots[(first := max(last - self.block_frames + 1, 0)) : last + 1]
        channels = np.array([_joined(*self.frames[frame]) for frame in frames])
        if self.csi.noisy:
            draws = self._draws(first, self.block_frames if block else 1)[: len(frames)]
            channels += np.sqrt(self.levels(first).noise) * draws
        if (given := self.known.h_estimate) is not None:
            channels[:, : self.known.h_rms.size] = given[frames].reshape(len(frames), -1)
        return channels

    def _draws(self, first_frame: int, count: int) -> ComplexArray:
        """Each platform has its own, so that CRM and DRM are given the same estimates."""
        h, g = (np.empty((count, *each.shape), complex) for each in self.known[:2] if each is not None)
        for platform, antennas, pairs in self.platforms:
            rng = np.random.default_rng([self.seed, Stream.ESTIMATE, first_frame, platform])
            h[..., as_slice(antennas)] = rayleigh(rng, (*h.shape[:-1], int(antennas.sum())))
            g[..., as_slice(pairs), :] = rayleigh(rng, (*g.shape[:-2], int(pairs.sum()), g.shape[-1]))
        return np.hstack([h.reshape(count, -1), g.reshape(count, -1)])

    def _parted(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        h_rms, g_rms = self.known.h_rms, self.known.g_rms
        return values[: h_rms.size].reshape(h_rms.shape), values[h_rms.size :].reshape(g_rms.shape)


def _joined(h: np.ndarray, g: np.ndarray) -> np.ndarray:
    return np.concatenate([h.ravel(), g.ravel()])
