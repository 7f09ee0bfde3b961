"""What roles say to each other about a handover."""

from typing import Literal

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.wire.messages import NEVER_S, Amount, Amounts, Amplitudes, Count, Seconds, WireStruct


class Sounding(WireStruct, kw_only=True):
    """What devices measure of the platforms' reference signals: the mean SNR from each one's best node."""

    frame: Count
    snr: Amounts  # a row for each platform, and a column for each device


class Step(WireStruct, kw_only=True):
    """The source sends its target the request, the target sends the coordinator a verdict, and the context follows."""

    kind: Literal["request", "admitted", "refused", "context"]
    device: Count  # of a pair, the one with the lower number
    source: Count  # platforms
    target: Count
    asked_s: Seconds
    needed_hz: Amount  # for its tasks


class Progress(WireStruct, kw_only=True):
    """How a device has fared in a live run."""

    mean_rate_bps: Amount
    interference_w: Amounts  # by slot and band, as it has reported it
    counts: tuple[Count, Count, Count, Count] = (0, 0, 0, 0)  # packets on time, missed, missed in a row, and arrived
    packets: Amounts | None = None  # those under way, with the columns of `UnderWay` before the links


class Context(WireStruct, kw_only=True):
    """All that a platform has of a device, but for the channels from its own nodes, which never leave it."""

    device: Count
    task_cycles: Amount
    data_bits: Amount
    deadline_s: Amount
    far_w: Amount = 0.0  # under the neighbour rule
    # A pair's strong device also has these. Its channels to the weak devices are its own, wherever it is served.
    relay_power_w: Amount = 0.0
    far_relay_w: Amount = 0.0
    g: Amplitudes | None = None  # by band, in frame 0
    g_rms: Amounts | None = None
    progress: Progress | None = None


def finite(times_s: FloatArray) -> FloatArray:
    return np.minimum(times_s, NEVER_S)


def endless(times_s: FloatArray) -> FloatArray:
    """The reverse of `finite`."""
    return np.where(times_s < NEVER_S, times_s, np.inf)
