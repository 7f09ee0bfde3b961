"""What a role's radio makes of its true channels: estimates, and predictions from them."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray, power_of, watts
from drm_emulator.config.settings import Settings
from drm_emulator.network import prediction
from drm_emulator.network.draw import Stream, rayleigh
from drm_emulator.network.view import Part, Sent, Statistics

RELEARN_FRAMES = 128


class Estimator:
    """Its answers depend on the frame alone, and on no later one, so a replay finds them again."""

    def __init__(
        self, part: Part, frames: Sequence[Sent], known: Statistics, settings: Settings, noise_w: float
    ) -> None:
        self.part, self.frames, self.known, self.seed, self.csi = part, frames, known, settings.seed, settings.csi
        csi, self.power = self.csi, _joined(known.h_rms, known.g_rms) ** 2
        self.noise = self.power * (csi.noisy * 10 ** ((csi.error_db or 0) / 10))
        if csi.from_pilots:
            self.noise[:] = noise_w / (watts(csi.pilot_power_dbm or 0) * csi.pilot_symbols)
        self.noise *= self.power > 0  # where there is no path, there is nothing to estimate
        self.measured: Callable[[int], ComplexArray] = lru_cache(2 * csi.history_frames)(self._measured)
        self.dynamics: Callable[[int], tuple[prediction.Dynamics, bool]] = lru_cache(1)(self._dynamics)
        # A phase that is common to one platform's channels to one device changes nothing, nor does a relay's.
        devices, platform = (
            len(known.h_rms),
            np.unique(part.layout.antenna_platform[part.antennas], return_inverse=True)[1],
        )
        of_h = np.arange(devices)[:, None] + devices * platform
        self.receiver = np.append(of_h, of_h.max(initial=-1) + 1 + np.arange(known.g_rms.size))

    def belief(self, frame: int, ahead_frames: float) -> tuple[Sent, FloatArray | None]:
        """The channels to decide on, and the variance of h's error if beams are to allow for it."""
        channels, error = self.measured(frame).copy(), self.noise
        if self.csi.predict and frame:
            # It learns again as its history grows by half, and then at a steady pace.
            stride = min(2 ** max(frame.bit_length() - 2, 0), RELEARN_FRAMES)
            (dynamics, turned), (past, power, noise) = self.dynamics(frame - frame % stride), self._past(frame)
            past = prediction.in_phase(past, power, self.receiver) if turned else past
            channels, error = prediction.predicted(past, power, noise, dynamics, ahead_frames)
        elif self.csi.from_pilots and self.known.h_estimate is None:  # the MMSE estimate, as some are mostly noise
            trust = self.power / (self.power + self.noise + 1e-300)
            channels, error = channels * trust, error * trust
        (h, g), (h_error, g_error) = self._parted(channels), self._parted(error)
        if not (self.csi.robust and error.any()):
            return Sent(h, g), None
        # A relay has one antenna and steers nothing, so its mean gain is all that counts.
        return Sent(h, np.sqrt(power_of(g) + g_error).astype(complex)), h_error

    def _past(self, frame: int) -> tuple[ComplexArray, FloatArray, FloatArray]:
        past = np.array([self.measured(each) for each in range(frame, -1, -1)[: self.csi.history_frames]])
        return past, prediction.mean_power(past, self.power, self.noise), self.noise

    def _dynamics(self, frame: int) -> tuple[prediction.Dynamics, bool]:
        (past, power, noise), of_h = self._past(frame), slice(self.known.h_rms.size)
        turned = prediction.has_common_phases(past[:, of_h], power[of_h], self.receiver[of_h])
        past = prediction.in_phase(past, power, self.receiver) if turned else past
        return prediction.learnt(past, power, noise), turned

    def _measured(self, frame: int) -> ComplexArray:
        channels = _joined(*self.frames[frame])
        if self.csi.noisy:
            channels += np.sqrt(self.noise) * self._draws(frame)
        if (given := self.known.h_estimate) is not None:
            channels[: given[frame].size] = given[frame].ravel()
        return channels

    def _draws(self, frame: int) -> ComplexArray:
        """Each platform has its own, so that CRM and DRM are given the same estimates."""
        h, g = self._parted(draws := np.empty(len(self.power), complex))
        for platform, antennas, pairs in self.part.by_platform():
            rng = np.random.default_rng([self.seed, Stream.ESTIMATE, frame, platform])
            h[:, antennas] = rayleigh(rng, (len(h), int(antennas.sum())))
            g[pairs] = rayleigh(rng, (int(pairs.sum()), g.shape[1]))
        return draws

    def _parted(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        h_rms, g_rms, _ = self.known
        return values[: h_rms.size].reshape(h_rms.shape), values[h_rms.size :].reshape(g_rms.shape)


def _joined(h: np.ndarray, g: np.ndarray) -> np.ndarray:
    return np.concatenate([h.ravel(), g.ravel()])
