"""What a role's radio makes of its true channels: estimates, and predictions from them."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray, power_of, watts
from drm_emulator.config.settings import Settings
from drm_emulator.kernel.compiled import Compiled
from drm_emulator.network import prediction
from drm_emulator.network.moving import Moving
from drm_emulator.network.reach import Reach
from drm_emulator.network.slots import Slots
from drm_emulator.network.streams import Stream
from drm_emulator.network.view import Channels, Part, Sent, Statistics
from drm_emulator.network.waves import in_frames

# A live run has so many frames that it works in blocks of them. Frames that wait are done one by one.
LIVE_BLOCK_FRAMES = 16
RELEARN_FRAMES, LIVE_RELEARN_FRAMES = 128, 512
MOVING_RELEARN_FRAMES = 64
LIVE_FILTER_FRAMES = 4  # for which one filter serves
FILTERS = 8  # that are kept, each for its own horizon
_rounded = lru_cache(64)(round)


class Filter(NamedTuple):
    slot: int  # in the predictor
    frame: int  # at which it was fitted
    frames: int  # that it sums over
    h_error: FloatArray | None  # if beams are to allow for it
    power: FloatArray | None  # of each channel, if each estimate has a common phase of its own


class Design(NamedTuple):
    frames: int
    floor: float
    jumps: bool  # the channels are at rest, but for blockages
    turned: bool


class Levels(NamedTuple):
    power: FloatArray  # each channel's mean
    noise: FloatArray  # in each one's estimate
    part_deviation: FloatArray  # of that noise's real and imaginary part, side by side


class Estimator:
    """Estimates and predicts one role's channels.

    An answer depends on its frame and on no later one, so a replay finds it again.
    """

    def __init__(
        self, part: Part, frames: Sequence[Sent], known: Statistics, settings: Settings, noise_w: float, slots: Slots
    ) -> None:
        """In this class, a frame is one with pilots, and time is counted in those."""
        bands, self.reach = frames[0].h.shape[:-2], Reach(part)
        h_rms, g_rms = (np.broadcast_to(rms, (*bands, *rms.shape)) for rms in self.reach.cut(known.h_rms, known.g_rms))
        known, self.pilots = (
            known._replace(h_rms=h_rms, g_rms=g_rms),
            np.array([0, *slots.pilot_frames(len(frames) - 1)], np.int32),
        )
        self.frames, self.known, self.seed, self.csi = frames, known, settings.seed, settings.csi
        self.live = settings.motion.live
        self.noise_w, self.moving = noise_w, frames if isinstance(frames, Moving) else None
        may_look_ahead = self.live and not (self.moving and self.moving.steered.any())
        self.block_frames = max(LIVE_BLOCK_FRAMES // len(slots.pattern), 1) if may_look_ahead else 1
        csi, self.noisy, self.of_leg = self.csi, self.csi.noisy, lru_cache(4)(self._of_leg)
        # A phase that is common to one platform's channels to one device changes nothing, nor does a relay's.
        _, platform = np.unique(part.layout.antenna_platform[part.antennas], return_inverse=True)
        of_h = np.arange(devices := h_rms.shape[-2])[:, None] + devices * platform
        of_g = of_h.max(initial=-1) + 1 + np.arange(math.prod(g_rms.shape[-2:])).reshape(g_rms.shape[-2:])
        self.receiver = _joined(np.broadcast_to(of_h, h_rms.shape), np.broadcast_to(of_g, g_rms.shape))
        self.h_shape, self.g_shape = ((math.prod(bands), *rms.shape[-2:]) for rms in (h_rms, g_rms))
        # A ring of blocks, which has frame 0 at the end of its first.
        self.history_frames = csi.history_frames if csi.predict and len(self.pilots) > 1 else 1
        self.blocks = [-1] * (3 + self.history_frames // self.block_frames)  # the one that each place holds
        self.estimates = np.zeros((len(self.blocks) * self.block_frames, len(self.receiver)), complex)
        self.measured = range(0)  # frames whose history it surely holds
        self.dynamics: Callable[[int], tuple[prediction.Dynamics, bool]] = lru_cache(2)(self._dynamics)
        self.filters: dict[float, Filter] = {}
        self.shown: Levels | None = None  # to the predictor
        self.design: tuple[int, int, float] | None = None  # the arguments of its last
        self.averaged = -1  # the frame of its mean powers

    @cached_property
    def predictor(self) -> Compiled:
        predictor = Compiled(
            "Predictor",
            first_relay=self.known.h_rms.size,
            channels=len(self.receiver),
            receivers=self.receiver.max() + 1,
            receiver=self.receiver,
            history=self.history_frames,
            estimates=self.estimates,
            rows=len(self.estimates),
            offset=self.block_frames - 1,
            filters=FILTERS,
        )
        (predictor.h, predictor.g), predictor.h_error = (
            self._parted(predictor.predicted),
            self._parted(predictor.error)[0],
        )
        return predictor

    def levels(self, frame: int) -> Levels:
        """While anything moves, those at the start of the frame's leg."""
        return self.of_leg(max(self.pilots.item(frame) - 1, 0) // self.moving.block_frames if self.moving else 0)

    def _of_leg(self, leg: int) -> Levels:
        csi, h_rms, g_rms = self.csi, self.known.h_rms, self.known.g_rms
        h_now, g_now = self.reach.cut(*self.moving.statistics(leg)[:2]) if self.moving else (h_rms, g_rms)
        power = _joined(np.broadcast_to(h_now, h_rms.shape), np.broadcast_to(g_now, g_rms.shape)) ** 2
        noise = power * (csi.noisy * 10 ** ((csi.error_db or 0) / 10))
        if csi.from_pilots:
            noise[:] = self.noise_w / (watts(csi.pilot_power_dbm or 0) * csi.pilot_symbols)
        noise *= power > 0  # where there is no path, there is nothing to estimate
        return Levels(power, noise, np.sqrt(noise / 2).repeat(2))

    def belief(self, frame: int, ahead_frames: float) -> Channels:
        """The channels to decide on, and the variance of h's error if beams are to allow for it."""
        if self.csi.predict and frame:
            return self._predicted(frame, ahead_frames)
        channels, (power, error, _) = self._past(frame, 1)[0], self.levels(frame)
        if self.csi.from_pilots and self.known.h_estimate is None:  # the MMSE estimate, as some are mostly noise
            trust = np.where(power > 0, power / (power + error + 1e-300), 1)
            channels, error = channels * trust, error * trust
        h, g = self._parted(channels)
        if not self._allows_for(error):
            return Channels(self.reach.whole_h(h), self.reach.whole_g(g), None)
        h_error, g_error = self._parted(error)
        # A relay has one antenna and steers nothing, so its mean gain is all that counts.
        g = np.sqrt(power_of(g) + g_error).astype(complex)
        return Channels(self.reach.whole_h(h), self.reach.whole_g(g), self.reach.whole_h(h_error))

    def _allows_for(self, error: FloatArray) -> bool:
        return self.csi.robust and (self.noisy or bool(error.any()))

    def _predicted(self, frame: int, ahead_frames: float) -> Channels:
        """Once the history is full, a live run keeps each filter for a few frames."""
        fitted = max(frame - frame % (LIVE_FILTER_FRAMES if self.live else 1), min(frame, self.history_frames - 1))
        ahead_frames, predictor = _rounded(ahead_frames, 1 if self.live else 2), self.predictor
        if not (used := self.filters.get(ahead_frames)) or used.frame != fitted:
            if not used and len(self.filters) == FILTERS:
                self.filters.clear()
            slot = used.slot if used else len(self.filters)
            used = self.filters[ahead_frames] = self._filter(slot, fitted, ahead_frames)
        if frame not in self.measured:
            self._measure(frame)
        if turned := used.power is not None:
            predictor.turn[: used.frames] = prediction.turns(self._past(frame, used.frames), used.power, self.receiver)
        predictor.predict(used.slot, frame, turned, used.h_error is not None)
        return Channels(self.reach.whole_h(predictor.h), self.reach.whole_g(predictor.g), used.h_error)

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

    def _filter(self, slot: int, frame: int, ahead_frames: float) -> Filter:
        frames, predictor = min(frame + 1, self.history_frames), self.predictor
        if (design := (self._learnt_at(frame), frames, ahead_frames)) != self.design:
            self.design, self.designed = design, self._design(*design)
        frames, floor, jumps, turned = self.designed
        self._average(frame - frame % self.block_frames)
        self._show(frame)
        predictor.track(frame, self.live)
        predictor.fit(slot, frames, floor)
        if jumps:
            predictor.follow_jumps(slot, frame)
        h_error = self.reach.whole_h(predictor.h_error) if self._allows_for(predictor.error) else None
        return Filter(slot, frame, frames, h_error, predictor.power.copy() if turned else None)

    def _design(self, learnt_at: int, frames: int, ahead_frames: float) -> Design:
        """Tell the predictor how the channels move."""
        (dynamics, turned), predictor = self.dynamics(learnt_at), self.predictor
        spread, decay, floor = dynamics
        if self.live:
            frames = min(frames, prediction.useful_frames(dynamics, ahead_frames))
        predictor.mode_power[:frames], predictor.modes[:frames, :frames] = prediction.modes_of(spread, decay, frames)
        predictor.target[:frames] = prediction.target_of(spread, decay, frames, ahead_frames)
        return Design(frames, floor, self.live and not spread, turned)

    def _dynamics(self, frame: int) -> tuple[prediction.Dynamics, bool]:
        """Fit the channels' dynamics. Also returns whether each estimate has a common phase of its own."""
        self._average(frame)
        past, of_h = self._past(frame, self.history_frames), slice(self.known.h_rms.size)
        power, noise = self.predictor.mean_power, self.levels(frame).noise
        if turned := prediction.has_common_phases(past[:, of_h], (power + 100 * noise)[of_h], self.receiver[of_h]):
            past *= prediction.turns(past, power, self.receiver)[:, self.receiver]
        return prediction.learnt(past, power, noise), turned

    def _average(self, frame: int) -> None:
        if frame != self.averaged:
            self._show(frame)
            self.predictor.average(frame)
            self.averaged = frame

    def _show(self, frame: int) -> None:
        """Give the predictor all that it needs for this frame."""
        if frame not in self.measured:
            self._measure(frame)
        if (self.moving or not self.shown) and (levels := self.levels(frame)) is not self.shown:
            self.predictor.usual[:], self.predictor.noise[:], _ = self.shown = levels

    def _past(self, frame: int, count: int) -> ComplexArray:
        """A copy of the estimates up to this frame's, the latest first."""
        self._measure(frame)
        frames = np.arange(frame, max(frame - count, -1), -1)
        return self.estimates.take(frames + self.block_frames - 1, axis=0, mode="wrap")

    def _measure(self, frame: int) -> None:
        """Have the ring hold this frame's history. Frame 0 is block 0 by itself."""
        size, older = self.block_frames, self.history_frames - 1
        last = -(-frame // size)
        earliest = max((last - 1) * size + 1, 0)  # of its block
        for block in range(-(min(older - earliest, 0) // size), last + 1):
            if self.blocks[place := block % len(self.blocks)] != block:
                self._estimate(block, place)
                self.blocks[place] = block
        self.measured = range(earliest, last * size + 1)

    def _estimate(self, block: int, place: int) -> None:
        count, end = self.block_frames if block else 1, (place + 1) * self.block_frames
        frames = self.pilots[(first := block * self.block_frames - count + 1) : first + count].tolist()
        channels, of_h = self.estimates[end - count :][: len(frames)], self.known.h_rms.size
        h, g = (each.reshape(len(frames), -1) for each in self.reach.cut(*in_frames(self.frames, frames)))
        if self.noisy:
            self._draw(first, count, channels)
            channels.view(float)[...] *= self.levels(first).part_deviation
            channels[:, :of_h] += h
            channels[:, of_h:] += g
        else:
            channels[:, :of_h], channels[:, of_h:] = h, g
        if (given := self.known.h_estimate) is not None:
            channels[:, :of_h] = given[frames][..., self.reach.devices, :].reshape(len(frames), -1)

    def _draw(self, first_frame: int, count: int, channels: ComplexArray) -> None:
        """Standard normal parts. Each platform has its own, so that CRM and DRM are given the same estimates."""
        of_h, frames = self.known.h_rms.size, len(channels)
        h, g = channels[:, :of_h].reshape(frames, *self.h_shape), channels[:, of_h:].reshape(frames, *self.g_shape)
        for platform, antennas, pairs, groups in self.reach.platforms:
            rng = np.random.default_rng([self.seed, Stream.ESTIMATE, first_frame, platform])
            of_antennas, of_pairs = h[..., antennas.place], g[:, :, pairs.place]
            for devices, second_slots in groups:
                drawn = rng.standard_normal((2, count, h.shape[1], devices.size, antennas.size))
                of_antennas.real[:, :, devices.place], of_antennas.imag[:, :, devices.place] = drawn[:, :frames]
                drawn = rng.standard_normal((2, count, g.shape[1], pairs.size, second_slots.size))
                of_pairs.real[..., second_slots.place], of_pairs.imag[..., second_slots.place] = drawn[:, :frames]
            if not np.may_share_memory(of_antennas, h) or not np.may_share_memory(of_pairs, g):
                h[..., antennas.place], g[:, :, pairs.place] = of_antennas, of_pairs

    def _parted(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each with a first axis for the bands, also for one."""
        of_h = self.known.h_rms.size
        return values[:of_h].reshape(self.h_shape), values[of_h:].reshape(self.g_shape)


def _joined(h: np.ndarray, g: np.ndarray) -> np.ndarray:
    return np.concatenate([h.ravel(), g.ravel()])
