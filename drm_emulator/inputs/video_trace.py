"""A measured video stream: from a table's sizes and times to each video frame's bits, and the time until the next."""

import json
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.config.settings import Traffic
from drm_emulator.errors import InputError
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.trace_columns import Column, chosen_columns
from drm_emulator.inputs.trace_forms import EXAMPLE, MOST_ROWS, read_form
from drm_emulator.inputs.trace_headings import BITS, SECONDS
from drm_emulator.network.instance import Instance
from drm_emulator.network.video import PLAUSIBLE_PER_S, TRACE, checked_trace

NAME_KEY = f"{TRACE}_key"
READING_KEYS = {key for key in Traffic.model_fields if key.startswith("trace_")} - {"trace_scale"}
DEEPEST_REORDERING = 32  # frames; H.264 and HEVC hold at most 16 back
WIDEST_BURST_GAP_S = 0.003
BURSTY_SHARE = 0.3  # of the gaps; jitter alone brings far fewer frames so close together


def with_trace(net: Instance, traffic: Traffic, folder: Path, found: Findings) -> Instance:
    """An instance keeps the trace that it was given under these keys, so other machines need no file."""
    name, reading = str(traffic.trace), traffic.model_dump(include=READING_KEYS, exclude_defaults=True)
    key = zlib.crc32((name + (json.dumps(reading, sort_keys=True) if reading else "")).encode(errors="replace"))
    if TRACE in net.extras and np.array_equal(net.extras.get(NAME_KEY, -1), key):
        checked_trace(net.extras[TRACE])
        return net
    trace = read_trace(folder / Path(name).expanduser(), found, traffic)
    return replace(net, extras=net.extras | {TRACE: trace, NAME_KEY: np.array(key)})


def read_trace(path: Path, found: Findings, traffic: Traffic | None = None) -> FloatArray:
    """A row for each video frame: its bits, and the seconds until the next."""
    traffic, table = traffic or Traffic(), read_form(path)
    size, time, is_clock = chosen_columns(path, table, traffic)
    assumed = [f"only the first {MOST_ROWS:,} rows are used"] if table.cut else []
    bits, gaps_s = _bits(size, traffic, assumed), _gaps_s(time, is_clock, traffic, assumed)
    if not gaps_s.sum() > 1e-12:
        raise InputError(
            f"{path}, {table.unit} {table.rows[-1][0]}: the trace ends at the time at which it starts. {EXAMPLE}"
        )
    starts = np.flatnonzero(np.append(True, ~_within_a_frame(time, gaps_s[: len(bits) - 1], traffic)))
    if 1 < len(starts) < len(bits):
        assumed.append(
            f"its {len(bits):,} rows come in bursts, so they are read as network packets and grouped into video frames "
            '(traffic.trace_rows = "frames" keeps them apart)'
        )
        gaps_s = np.add.reduceat(np.append(gaps_s, 0)[: len(bits)], starts)[: len(starts) - is_clock]
        bits = np.add.reduceat(bits, starts)
    gaps_s = np.append(gaps_s, gaps_s.mean()) if is_clock else gaps_s
    said = f"{len(bits):,} video frames, {1 / gaps_s.mean():.3g} a second, {bits.sum() / gaps_s.sum() / 1e6:.3g} Mbit/s"
    if assumed:
        found.warnings.append(f"{path}: {'; '.join(assumed)}. That gives {said}")
    else:
        found.notes.append(f"{path}: {said}, from {size} and {time}")
    return np.column_stack([bits, gaps_s])


def _bits(size: Column, traffic: Traffic, assumed: list[str]) -> FloatArray:
    (values, worth), unit = size.values("size"), traffic.trace_size_unit or size.heading.size_unit
    doubtful = not unit or (size.heading.unit_is_doubtful and not traffic.trace_size_unit)
    if doubtful and np.isnan(worth).any():
        assumed.append(f"{size} is read as {unit or 'byte'}s (traffic.trace_size_unit)")
    bits = values * np.nan_to_num(worth, nan=BITS[unit or "byte"])
    if size.is_running_total and (np.diff(bits) >= 0).all():
        assumed.append(f"{size} is a running total, so its steps are the sizes")
        steps = np.diff(bits)
        return np.append(bits[0] if bits[0] < 20 * steps.max() else steps.mean(), steps)
    return bits


def _gaps_s(time: Column, is_clock: bool, traffic: Traffic, assumed: list[str]) -> FloatArray:
    values, worth = time.values("time", signed=is_clock)
    unit: str | None = traffic.trace_time_unit or time.heading.time_unit
    if not unit and np.isnan(worth).any():
        unit = _likely_unit(np.diff(np.sort(values)) if is_clock else values, time)
        assumed.append(f"{time} is read in {unit} (traffic.trace_time_unit)")
    scale = np.nan_to_num(worth, nan=SECONDS[unit or "s"])
    if not is_clock:
        return values * scale
    # Counted from the first, as microseconds since 1970 would lose digits.
    times_s = (values - values[0]) * scale if np.ptp(scale) == 0 else values * scale
    if len(back := np.flatnonzero(np.diff(times_s) < 0)):
        moved = abs(np.argsort(times_s, kind="stable") - np.arange(len(times_s))).max()
        regular = len(back) > max(1, len(times_s) / 50) or time.heading.words & {"pts", "presentation"}
        if moved > DEEPEST_REORDERING or not regular:
            where = f"{time.path}, {time.table.unit} {time.table.rows[back[0] + 1][0]}"
            raise InputError(f"{where}: the time goes back. Sort the rows by time.")
    # Frames are sent in decoding order, which is the file's, at the pace at which they are shown.
    return np.diff(np.sort(times_s))


def _typical_gap(gaps: FloatArray) -> float:
    """The median by time, not by count: that between two video frames, even if each is many packets."""
    ordered = np.sort(gaps)
    ordered = ordered[: max(len(ordered) - len(ordered) // 200 - (len(ordered) > 10), 1)]  # without a few pauses
    return float(ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)]) if len(ordered) else 0.0


def _likely_unit(gaps: FloatArray, time: Column) -> str:
    gap, (least, most) = _typical_gap(gaps), PLAUSIBLE_PER_S
    units = ["s", "ms", *(["90kHz"] if time.heading.words & {"pts", "dts", "rtp"} else []), "us", "ns"]
    return next((unit for unit in units if gap and least <= 1 / (gap * SECONDS[unit]) <= most), "s")


def _within_a_frame(time: Column, gaps_s: FloatArray, traffic: Traffic) -> BoolArray:
    """Whether each row after the first is one more network packet of the same video frame."""
    apart = np.zeros(len(gaps_s), bool)
    if traffic.trace_rows == "frames":
        return apart
    for place in range(len(time.table.headings)):
        if (numbers := Column(time.path, time.table, place)).heading.names_frame_number:
            cells = np.array(list(numbers.cells.values()))
            same = cells[1:] == cells[:-1]
            if same.any() and 1 < len(set(cells)) == 1 + (~same).sum():
                return same
    close = gaps_s < min(_typical_gap(gaps_s) / 4, WIDEST_BURST_GAP_S)
    return close if traffic.trace_rows == "packets" or close.sum() > BURSTY_SHARE * len(close) else apart
