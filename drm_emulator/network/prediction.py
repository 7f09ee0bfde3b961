"""Extrapolating channels from their past estimates, with a Wiener filter whose statistics are learnt from them.

All of a role's channels share one correlation over a lag of n frames, J₀(ω n) · exp(−δ n). The Doppler spread ω, the
decay δ and any noise beyond the stated one are those under which the estimates are most likely. Nothing here is told
the speed, so it works on a user's trace too. kernel/frame/predictor.h makes the filter, and applies it.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray, IntArray, power_of

SPREADS = np.append(0, np.geomspace(0.002, 3, 47))  # radians per frame
DECAYS = np.array([0, 3e-4, 3e-3, 0.03, 0.3])  # nats per frame
FLOORS = np.geomspace(1e-7, 1, 15)  # of the mean power; the least keeps exact channels' filters well-conditioned
EVIDENCE_NATS = 6  # the log-likelihood ratio from which motion is believed
USEFUL_RADIANS, USEFUL_HORIZONS = 1.5, 4
_SINES = np.sin((np.arange(128) + 0.5) * np.pi / 256)


class Dynamics(NamedTuple):
    spread: float
    decay: float
    floor: float


def _correlation(spread: float, decay: float, lags: FloatArray) -> FloatArray:
    phase = spread * abs(lags)
    # Bessel's integral; beyond the phase that its points resolve, J₀ is too small to matter.
    return np.cos(phase[:, None] * _SINES).mean(axis=1) * np.exp(-decay * abs(lags)) * (phase < 2 * len(_SINES))


def _covariance(spread: float, decay: float, frames: int) -> FloatArray:
    lags = np.arange(frames)
    return _correlation(spread, decay, 1.0 * lags)[abs(lags[:, None] - lags)]


@lru_cache(maxsize=256)
def modes_of(spread: float, decay: float, frames: int) -> tuple[FloatArray, FloatArray]:
    """The powers and the shapes of the uncorrelated parts of so many past frames."""
    powers, modes = np.linalg.eigh(_covariance(spread, decay, frames))
    return np.maximum(powers, 0), modes


@lru_cache(maxsize=4096)
def target_of(spread: float, decay: float, frames: int, ahead_frames: float) -> FloatArray:
    """How each mode of the past correlates with the channel so far ahead."""
    return _correlation(spread, decay, ahead_frames + np.arange(frames)) @ modes_of(spread, decay, frames)[1]


@cache
def _candidates(frames: int) -> list[tuple[FloatArray, FloatArray, FloatArray]]:
    """A basis for the modes that are even in time and one for the odd, each with its powers and modes.

    Their last axis has every spread and decay. A covariance of lags does not mix the two kinds, and two halves take a
    quarter of the work.
    """
    lags, same = np.arange(frames), np.eye(frames)
    faded = np.array([_correlation(spread, 0, 1.0 * lags) for spread in SPREADS])[:, None]
    covariances = (faded * np.exp(-DECAYS[:, None] * lags))[..., abs(lags[:, None] - lags)]
    halves: list[tuple[FloatArray, FloatArray, FloatArray]] = []
    for basis in ((same + same[::-1])[:, : (frames + 1) // 2], (same - same[::-1])[:, : frames // 2]):
        basis /= np.linalg.norm(basis, axis=0)
        powers, modes = np.linalg.eigh(
            (basis.T @ covariances @ basis).reshape(len(SPREADS) * len(DECAYS), *basis.shape[1:] * 2)
        )
        halves.append((basis, np.maximum(powers.T, 0).copy(), modes.transpose(1, 2, 0).copy()))
    return halves


def learnt(past: ComplexArray, power: FloatArray, noise: FloatArray) -> Dynamics:
    """`past` is (frames, channels), the latest first. Each channel has a mean power, and a noise in its estimates."""
    weight = 1 / (noise / power + 0.01)  # a channel that is lost in the noise says little
    weight /= weight.sum()
    seen = ((past * (weight / power)) @ past.conj().T).real
    floors, surprise = FLOORS + weight @ (noise / power), np.zeros((len(FLOORS), len(SPREADS) * len(DECAYS)))
    for basis, powers, modes in _candidates(len(past)):
        turned = (basis.T @ seen @ basis @ modes.reshape(len(modes), math.prod(modes.shape[1:]))).reshape(modes.shape)
        along = np.einsum("nmc,nmc->mc", turned, modes)[:, None]
        # Relative to the floor, so that one logarithm serves for the product of many modes, which stays finite.
        expected = powers[:, None] / floors[:, None] + 1
        logs = sum(np.log(expected[first : first + 24].prod(axis=0)) for first in range(0, len(powers), 24))
        surprise += (along / expected).sum(axis=0) / floors[:, None] + logs + len(powers) * np.log(floors)[:, None]
    by_dynamics = surprise.T.reshape(len(SPREADS), len(DECAYS), len(FLOORS))
    # A few noisy estimates of a channel at rest often look like motion, which a far horizon would blow up.
    by_dynamics[0, 0] -= EVIDENCE_NATS * (weight @ weight)
    spread, decay, floor = np.unravel_index(by_dynamics.argmin(), by_dynamics.shape)
    return Dynamics(float(SPREADS[spread]), float(DECAYS[decay]), float(FLOORS[floor]))


def useful_frames(dynamics: Dynamics, ahead_frames: float) -> int:
    """Older estimates add little, and after a sudden change such as a blockage they lead the prediction astray."""
    return math.ceil(USEFUL_RADIANS / max(dynamics.spread, 1e-6) + USEFUL_HORIZONS * ahead_frames)


def _successive(past: ComplexArray, power: FloatArray, receiver: IntArray) -> ComplexArray:
    """(frames − 1, receivers): each estimate's inner product with the one before, over that receiver's channels."""
    order = np.argsort(receiver, kind="stable")
    products = (past[:-1] * past[1:].conj() / power)[:, order]
    return np.add.reduceat(products, np.flatnonzero(np.diff(receiver[order], prepend=-1)), axis=1)


def has_common_phases(past: ComplexArray, power: FloatArray, receiver: IntArray) -> bool:
    """Whether most of the change from frame to frame is one phase for all of a receiver's channels.

    Measured channels have such a phase, from their oscillators. It changes no SINR, but looks like fast fading.
    Of fading itself, only one part in twice the number of antennas is a common phase, and of noise about half.
    So `power` should make channels that are mostly noise count for little.
    """
    if len(past) < 2:
        return False
    products, energy = _successive(past, power, receiver), (power_of(past) / power).sum(axis=1)
    whole = (energy[:-1] + energy[1:]).sum() / 2
    fading_share = 1 - products.shape[1] / (2 * past.shape[1])
    return bool(whole - abs(products).sum() < 0.4 * fading_share * (whole - products.real.sum()))


def turns(past: ComplexArray, power: FloatArray, receiver: IntArray) -> ComplexArray:
    """(frames, receivers): what turns each of a receiver's estimates to the phase of its latest."""
    angles = np.angle(_successive(past, power, receiver)).cumsum(axis=0)
    return np.exp(1j * np.pad(angles, ((1, 0), (0, 0))))
