"""The frames after the first: their limits, and the whole network's channels in each."""

import math
from collections.abc import Iterator

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray
from drm_emulator.config.scenario import Radio
from drm_emulator.config.settings import Motion, Settings
from drm_emulator.config.size_limits import MAX_ARRAY_BYTES
from drm_emulator.errors import InputError
from drm_emulator.network.bands import band_mixing
from drm_emulator.network.blockage import Blockages
from drm_emulator.network.instance import TRACE_AXES, Instance
from drm_emulator.network.movement import Movement
from drm_emulator.network.moving import Moving
from drm_emulator.network.path_loss import LIGHT_M_PER_S
from drm_emulator.network.streams import Stream, rayleigh
from drm_emulator.network.view import CENTRAL, Layout, Part, Sent, Statistics
from drm_emulator.network.waves import WAVES, Waves

TRACE_NAMES = {
    "h_later": "the channels (channels.file) have",
    "g_later": "the device-to-device channels (channels.d2d_axes) have",
    "h_estimate": "the estimates (channels.estimate_variable) have",
}
MOST_STORED_FRAMES = 10_000


def phase_per_frame(motion: Motion, carrier_hz: float) -> float:
    """2π f_D T, for the Doppler frequency f_D and the frame length T."""
    return 2 * np.pi * motion.speed_m_per_s * carrier_hz / LIGHT_M_PER_S * motion.frame_s


def correlation(motion: Motion, carrier_hz: float) -> float:
    """Between one frame and the next, in Jakes' model: J₀(2π f_D T)."""
    phase = phase_per_frame(motion, carrier_hz)
    if phase > 1000:
        return 0.0  # |J₀| stays below 0.03 from here on
    # Bessel's integral, for which the trapezoid rule is exact to rounding. It spares every process scipy.
    return float(np.cos(phase * np.sin(np.linspace(0, np.pi, 1024, endpoint=False))).mean())


def most_stored_frames(motion: Motion, layout: Layout) -> int:
    return min(MAX_ARRAY_BYTES // ((4 * layout.bands if motion.live else 2) * layout.band_bytes), MOST_STORED_FRAMES)


def is_long(motion: Motion, layout: Layout) -> bool:
    """A long run keeps only some of its frames whole."""
    return motion.live and motion.frames > most_stored_frames(motion, layout)


def draws_as_it_goes(net: Instance, motion: Motion, movement: Movement | None) -> bool:
    """Whether each role works out its own later channels. A user's own have to be handed to it."""
    return bool(movement) or (motion.live and not {"h_later", "g_later"} & net.extras.keys())


def kept_frames(motion: Motion, layout: Layout) -> range:
    fitting = math.ceil(motion.frames / max(most_stored_frames(motion, layout), 1))
    return range(1, motion.frames + 1, max(motion.keep_every, fitting) if is_long(motion, layout) else 1)


def check_motion(net: Instance, settings: Settings) -> None:
    motion = settings.motion
    if motion.live and not motion.frames:
        raise InputError("motion.live needs frames in which time can pass. Give --frames N, or set motion.frames.")
    if motion.rates == "adaptive" and motion.frames and not motion.live:
        raise InputError('motion.rates = "adaptive" needs a live run. Set motion.live = true, or the rates to "ideal".')
    if settings.mac.schedules and not motion.live:
        raise InputError(
            f'mac.scheduler = "{settings.mac.scheduler}" needs a live run. Set motion.live = true and give --frames N, '
            'or set the scheduler to "none".'
        )
    for key, (axis, *_) in TRACE_AXES.items():
        if key in net.extras and motion.frames > (later := len(net.extras[key]) - (axis == "frames")):
            raise InputError(
                f"motion.frames is {motion.frames}, but {TRACE_NAMES[key]} {later} frames after the first. "
                f"Give --frames {later}, or a longer time axis."
            )
    for key, shape in (("h_rms", net.h.shape), ("g_rms", net.g.shape), ("carrier_hz", ())):
        if (motion.frames or settings.exchange.neighbours or settings.csi.noisy) and key in net.extras:
            values = np.asarray(net.extras[key])
            if values.shape != shape or values.dtype.kind not in "iuf" or not ((values >= 0) & (values < np.inf)).all():
                raise InputError(f"{key} must be finite, not negative, and shaped {shape}. Mend it, or leave it out.")
    _check_length(net, motion)


def _check_length(net: Instance, motion: Motion) -> None:
    layout, frame_bytes = Layout.of(net), net.bands * (net.h.nbytes + net.g.nbytes)
    most, long = most_stored_frames(motion, layout), is_long(motion, layout)
    may_be_long = long and not TRACE_AXES.keys() & net.extras.keys() and WAVES * frame_bytes <= MAX_ARRAY_BYTES
    if motion.frames > most and not may_be_long:
        raise InputError(f"motion.frames is {motion.frames}; the limit at this network's size is {most}. Use fewer.")


def later_networks(net: Instance, settings: Settings, flight_m: FloatArray | None = None) -> list[Instance]:
    """The network in each frame after the first that is kept whole. If UAVs are steered, it takes their `flight_m`."""
    motion, layout = settings.motion, Layout.of(net)
    if not motion.frames:
        return []
    fading: Iterator[tuple[ComplexArray, ComplexArray]]
    banded = motion.live and net.bands > 1
    if (movement := Movement.of(net, settings)) and movement.steered.any() and flight_m is None:
        return []
    if motion.live or movement:
        first = Sent(*net.band_channels) if banded else Sent(net.h, net.g)
        statistics = Statistics(*net.large_scale, band_mixing=band_mixing(net) if banded else None)
        waves = drawn_frames(layout.parts[CENTRAL], net, first, statistics, settings, movement)
        if isinstance(waves, Moving) and flight_m is not None:
            for next_m in flight_m[1:]:
                waves.fly_to(next_m)
        fading = (waves[frame] for frame in kept_frames(motion, layout))
        if draws_as_it_goes(net, motion, movement):  # a copy lets go of the other frames of its block
            return [net.in_bands(h.copy(), g.copy()) for h, g in fading]
    else:
        fading = _gauss_markov(net, *net.large_scale, motion, np.random.default_rng([settings.seed, Stream.MOTION]))
    h_later, g_later = (
        net.extras[f"{key}_bands"][1:] if banded and f"{key}_later" in net.extras else net.extras.get(f"{key}_later")
        for key in "hg"
    )
    if h_later is not None and g_later is None and net.g_rms is None:  # the user's own, and they stand still
        g = net.band_channels[1] if banded else net.g
        g_later = np.broadcast_to(g, (len(h_later), *g.shape))
    are_blocked = motion.live and h_later is None  # as waves are
    networks, blockages = [], Blockages(settings, layout.parts[CENTRAL])
    for index, (h, g) in enumerate(fading):
        h, g = np.array(h if h_later is None else h_later[index]), g if g_later is None else g_later[index]
        if not are_blocked:
            h[..., net.weak, :] *= blockages.amplitude(np.array([index]))[0]
        networks.append(net.in_bands(h, g))
    return networks


def drawn_frames(
    part: Part, local: Instance, first: Sent, statistics: Statistics, settings: Settings, movement: Movement | None
) -> Waves:
    if movement:
        return Moving(part, first, statistics, settings, movement, local.antenna_node)
    return Waves(part, first, statistics, settings, phase_per_frame(settings.motion, carrier_hz_of(local)))


def _gauss_markov(
    net: Instance, h_rms: FloatArray, g_rms: FloatArray, motion: Motion, rng: np.random.Generator
) -> Iterator[tuple[ComplexArray, ComplexArray]]:
    """Each frame follows from the last alone, so the correlation is J₀ at a lag of one frame only."""
    kept = correlation(motion, carrier_hz_of(net))
    fresh, h, g = np.sqrt(max(1 - kept**2, 0)), net.h, net.g
    for _ in range(motion.frames):
        h = kept * h + fresh * h_rms * rayleigh(rng, h.shape)
        g = kept * g + fresh * g_rms * rayleigh(rng, g.shape)
        yield h, g


def carrier_hz_of(net: Instance) -> float:
    return float(net.extras.get("carrier_hz", Radio().carrier_hz))
