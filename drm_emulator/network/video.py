"""Each device's stream of video frames. They are called packets here, as a frame is the radio's."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.config.settings import Settings
from drm_emulator.errors import InputError
from drm_emulator.network.instance import Instance
from drm_emulator.network.streams import Stream

TRACE = "video_trace"  # an optional array of an instance: each packet's bits, and the time until the next
SIZE_DEVIATION, SIZE_CUT = 0.105, 0.5  # of the mean size: 3GPP TR 38.838, Table 5.1.1.1-1
JITTER_CUT = 2  # deviations
MAX_PACKETS = 2_000_000
PLAUSIBLE_PER_S, PLAUSIBLE_BPS = (5, 250), (5e4, 1e9)


class Packets(NamedTuple):
    arrival_s: FloatArray
    bits: FloatArray


@dataclass(frozen=True, eq=False)
class Video:
    """The settings for drawing the video streams and following them through the queues. They hold no channel."""

    task_cycles: FloatArray  # to render a packet
    data_bits: FloatArray  # of the paper's task
    deadline_s: FloatArray
    trace: FloatArray | None = None

    @classmethod
    def of(cls, net: Instance, settings: Settings) -> Self | None:
        traffic = settings.traffic
        if not (traffic.on and settings.motion.live):
            return None
        video = cls(net.task_cycles, net.data_bits, net.deadline_s, net.extras[TRACE] if traffic.trace else None)
        if (count := len(net.h) * video.per_s(settings) * settings.motion.duration_s) > MAX_PACKETS:
            fix = " or traffic.frames_per_s"
            if traffic.trace:
                fix = f"; or if the trace has not {video.per_s(settings):,.0f} a second, set traffic.trace_time_unit"
            raise InputError(
                f"{settings.name}: the streams would have {count:,.0f} video frames; the limit is {MAX_PACKETS:,}. "
                f"Lower motion.frames{fix}."
            )
        return video

    def per_s(self, settings: Settings) -> float:
        return settings.traffic.frames_per_s if self.trace is None else float(1 / self.trace[:, 1].mean())

    def bitrate_bps(self, settings: Settings) -> float:
        """The mean device's, in the long run."""
        if self.trace is not None:
            return float(self.trace[:, 0].mean() * settings.traffic.trace_scale * self.per_s(settings))
        return settings.traffic.bitrate_bps or float(self.data_bits.mean() * self.per_s(settings))

    def streamed(self, settings: Settings) -> dict[str, float]:
        """The mean device's stream over the run, as summary.json states it."""
        streams = [self.packets(device, settings).bits for device in range(len(self.deadline_s))]
        span_s = len(streams) * max(settings.motion.duration_s - settings.traffic.start_s, settings.motion.frame_s)
        return {
            "frames_per_s": sum(map(len, streams)) / span_s,
            "bitrate_bps": float(sum(map(np.sum, streams))) / span_s,
        }

    def packets(self, device: int, settings: Settings) -> Packets:
        """A longer run begins with the same ones."""
        traffic, end_s = settings.traffic, settings.motion.duration_s
        start, sizes, jitters = (np.random.default_rng([settings.seed, Stream.VIDEO, device, n]) for n in range(3))
        if self.trace is not None:  # each device joins it at a time of its own, and it repeats
            round_s = self.trace[:, 1].sum()
            bits, gaps_s = np.tile(self.trace, (math.ceil(end_s / round_s) + 1, 1)).T
            arrival_s, bits = gaps_s.cumsum() - gaps_s - start.random() * round_s, bits * traffic.trace_scale
        else:
            count = math.ceil((end_s + JITTER_CUT * traffic.jitter_s) * traffic.frames_per_s) + 1
            arrival_s = (np.arange(count) + start.random()) / traffic.frames_per_s
            bits = np.full(count, self.data_bits[device])
            if traffic.bitrate_bps:
                spread = 1 + SIZE_DEVIATION * _truncated(sizes, SIZE_CUT / SIZE_DEVIATION, count)
                bits = np.maximum((traffic.bitrate_bps / traffic.frames_per_s * spread).round(), 1)
                arrival_s = np.sort(arrival_s + traffic.jitter_s * _truncated(jitters, JITTER_CUT, count))
        within = (arrival_s >= traffic.start_s) & (arrival_s < end_s)
        return Packets(arrival_s[within], bits[within])


def stream_warnings(net: Instance, settings: Settings) -> Iterator[str]:
    """A wrong unit shows as a stream that no video has. The paper's task is no video."""
    traffic = settings.traffic
    if traffic.trace:
        bits, gap_s = net.extras[TRACE].mean(axis=0)
        per_s, bitrate_bps = 1 / gap_s, traffic.trace_scale * bits / gap_s
        fixes = "Check traffic.trace_time_unit and trace_rows", "Check traffic.trace_size_unit and trace_scale"
    elif traffic.bitrate_bps:
        per_s, bitrate_bps = traffic.frames_per_s, traffic.bitrate_bps
        fixes = "Check traffic.frames_per_s", "traffic.bitrate_bps is in bit/s, so 3 Mbit/s is 3e6"
    else:
        return
    said = f"{traffic.trace or 'the stream'} has {per_s:.3g} video frames a second and {bitrate_bps / 1e6:.3g} Mbit/s"
    if not PLAUSIBLE_PER_S[0] <= per_s <= PLAUSIBLE_PER_S[1]:
        yield f"{said}, an implausible frame rate. {fixes[0]}"
    elif not PLAUSIBLE_BPS[0] <= bitrate_bps <= PLAUSIBLE_BPS[1]:
        yield f"{said}, an implausible bit rate. {fixes[1]}"


def checked_trace(trace: FloatArray) -> FloatArray:
    shaped = trace.ndim == 2 and trace.shape[1] == 2 and trace.dtype.kind == "f"
    if not (shaped and ((trace >= 0) & (trace < np.inf)).all() and trace[:, 1].sum() > 0):
        raise InputError(f"{TRACE} must have a row of bits and seconds for each video frame. Draw the instance again.")
    return trace


def _truncated(rng: np.random.Generator, cut: float, count: int) -> FloatArray:
    draws = rng.standard_normal(2 * count + 100)
    return draws[abs(draws) <= cut][:count]
