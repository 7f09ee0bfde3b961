"""Moving channels: the fading of each frame follows from the last one's, as a Gauss-Markov process."""

from dataclasses import replace

import numpy as np

from drm_emulator.arrays import FloatArray, power_of
from drm_emulator.config.scenario import Radio
from drm_emulator.config.settings import Motion, Settings
from drm_emulator.config.size_limits import MAX_ARRAY_BYTES
from drm_emulator.errors import InputError
from drm_emulator.network.draw import Stream, rayleigh
from drm_emulator.network.instance import Instance
from drm_emulator.network.path_loss import LIGHT_M_PER_S


def correlation(motion: Motion, carrier_hz: float) -> float:
    """Between one frame and the next, in Jakes' model: J₀(2π f_D T)."""
    phase = 2 * np.pi * motion.speed_m_per_s * carrier_hz / LIGHT_M_PER_S * motion.frame_s
    if phase > 1000:
        return 0.0  # |J₀| stays below 0.03 from here on
    # Bessel's integral, for which the trapezoid rule is exact to rounding. It spares every process scipy.
    return float(np.cos(phase * np.sin(np.linspace(0, np.pi, 1024, endpoint=False))).mean())


def check_motion(net: Instance, motion: Motion) -> None:
    most = MAX_ARRAY_BYTES // (2 * (net.h.nbytes + net.g.nbytes))
    if motion.frames > most:
        raise InputError(f"motion.frames is {motion.frames}; the limit at this network's size is {most}. Use fewer.")
    for key, shape in (("h_rms", net.h.shape), ("g_rms", net.g.shape), ("carrier_hz", ())):
        if motion.frames and key in net.extras:
            values = np.asarray(net.extras[key])
            if values.shape != shape or values.dtype.kind not in "iuf" or not ((values >= 0) & (values < np.inf)).all():
                raise InputError(f"{key} must be finite, not negative, and shaped {shape}. Mend it, or leave it out.")


def later_networks(net: Instance, settings: Settings) -> list[Instance]:
    """The network in frames 1, 2, …. Positions, path loss and shadowing stay as they are."""
    kept = correlation(settings.motion, float(net.extras.get("carrier_hz", Radio().carrier_hz)))
    fresh = np.sqrt(max(1 - kept**2, 0))
    h_rms, g_rms = net.extras.get("h_rms", _node_rms(net)), net.extras.get("g_rms", abs(net.g))
    rng, networks = np.random.default_rng([settings.seed, Stream.MOTION]), []
    for _ in range(settings.motion.frames):
        h = kept * net.h + fresh * h_rms * rayleigh(rng, net.h.shape)
        net = replace(net, h=h, g=kept * net.g + fresh * g_rms * rayleigh(rng, net.g.shape))
        networks.append(net)
    return networks


def _node_rms(net: Instance) -> FloatArray:
    """For channels that came without their large-scale part: the mean over each node's antennas stands in."""
    return np.sqrt(power_of(net.h) @ net.antenna_in_node / net.antenna_in_node.sum(axis=0))[:, net.antenna_node]
