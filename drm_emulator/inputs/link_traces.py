"""A link's trace, from a table, from the output of ping, or in Mahimahi's format."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.config.settings import Settings
from drm_emulator.errors import InputError
from drm_emulator.inputs import workbook
from drm_emulator.inputs.clock_text import seconds_in
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.table_file import known_columns, read_cells
from drm_emulator.inputs.text import read_text
from drm_emulator.network.instance import Instance
from drm_emulator.network.link_trace import LONGEST_DELAY_S, MOST_STEPS, PREFIX, LinkTrace, checked_steps, key_of

COLUMNS = {  # with their other names
    "time_s": ("t_s", "timestamp_s"),
    "delay_s": ("one_way_delay_s", "owd_s"),
    "round_trip_s": ("rtt_s",),
    "rate_bps": ("bitrate_bps", "bit_rate_bps", "throughput_bps", "bandwidth_bps"),
}
EXAMPLE = "Give time_s, and delay_s or round_trip_s or rate_bps, each with its unit, such as delay_ms."
MAHIMAHI_PACKET_BITS = 8 * 1500
PING_INTERVAL_S = 1.0
PING_REPLY = re.compile(r"[=<] ?(\d+(?:[.,]\d+)?) ?(?:ms|мс|毫秒|ミリ秒)", re.I)
PING_HOPS = re.compile(r"\b(ttl|hlim) ?[=:]|: (time|zeit|temps|tiempo)[=<]", re.I)  # Windows has no TTL under IPv6
PING_NUMBER = re.compile(r"\b(?:icmp_)?[sr]eq[= ](\d+)")
PING_STAMP = re.compile(r"\[(\d+[.,]\d+)\]|(\d\d:\d\d:\d\d\.\d+) ")
PING_SUMMARY = re.compile(r"(\d+) packets transmitted.* time (\d+) ?ms")
WINDOWS_LOSS = re.compile(r"timed out|unreachable|general failure|zeitüberschreitung|délai d|tiempo de espera", re.I)


def with_link_traces(net: Instance, settings: Settings, folder: Path, found: Findings) -> Instance:
    """An instance keeps the traces that it was given under these names, so other machines need no file."""
    traces: dict[str, FloatArray] = {}
    for section, link in settings.links.items():
        if link.trace and (key := key_of(link.trace)) not in traces:
            try:
                kept = net.extras.get(key)
                path = folder / Path(link.trace).expanduser()
                traces[key] = read_link_trace(path, found) if kept is None else checked_steps(kept)
            except InputError as error:
                raise InputError(f"links.{section}.trace: {error}") from None
    if (count := sum(map(len, traces.values()))) > MOST_STEPS:
        raise InputError(f"the links' traces have {count:,} steps, and the limit is {MOST_STEPS:,}. Shorten them.")
    others = {key: each for key, each in net.extras.items() if not key.startswith(PREFIX)}
    return replace(net, extras=others | traces) if traces or len(others) < len(net.extras) else net


def read_link_trace(path: Path, found: Findings) -> FloatArray:
    lines = [] if path.suffix.lower() in workbook.SUFFIXES else read_text(path).split("\n")
    filled = [(number, " ".join(line.split())) for number, line in enumerate(lines, 1) if line.strip()]
    filled = [(number, line) for number, line in filled if not line.startswith("#")]
    if filled and all(line.isdecimal() for _, line in filled[:2]):
        form, steps = "Mahimahi's packets", _of_mahimahi(path, filled)
    elif any(PING_HOPS.search(line) and PING_REPLY.search(line) for _, line in filled):
        form, steps = "half of ping's round trips", _of_ping(path, filled, found)
    else:
        form, steps = "a table", _of_table(path, found)
    found.notes.append(f"{path}: read as {form}: {_described(steps := checked_steps(_joined(steps)))}")
    return steps


def _joined(steps: FloatArray) -> FloatArray:
    """Neighbours that are alike become one step."""
    steps = steps[steps[:, 0] > 0]
    values = np.nan_to_num(steps[:, 1:], nan=-1)
    starts = np.flatnonzero(np.append(True, (values[1:] != values[:-1]).any(axis=1)))
    return np.column_stack([np.add.reduceat(steps[:, 0], starts), steps[starts, 1:]])


def _described(steps: FloatArray) -> str:
    trace, said = LinkTrace(steps[:, 0], np.nan_to_num(steps[:, 1]), steps[:, 2]), []
    if not np.isnan(steps[:, 1]).any():
        said.append(f"{trace.least_delay_s * 1e3:.3g} to {trace.most_delay_s * 1e3:.3g} ms each way")
    if trace.mean_rate_bps < math.inf:
        said.append(f"{trace.mean_rate_bps / 1e6:.3g} Mbit/s on average")
    elif down_s := steps[steps[:, 2] == 0, 0].sum():
        said.append(f"down for {down_s:.3g} s")
    ends = (
        f"holding from {trace.start_s[-1]:.4g} s on"
        if trace.period_s == math.inf
        else f"repeating after {trace.period_s:.4g} s"
    )
    return ", ".join([*said, ends])


def _of_mahimahi(path: Path, lines: list[tuple[int, str]]) -> FloatArray:
    """Each line is a millisecond by which one more packet can have crossed."""
    for number, line in lines:
        if not (line.isdecimal() and len(line) < 10):
            raise InputError(f"{path}, line {number}: {line!r:.40} is no time in ms, as Mahimahi's are. Correct it.")
    times_ms = np.array([int(line) for _, line in lines])
    for row in np.flatnonzero(np.diff(times_ms) < 0)[:1]:
        raise InputError(
            f"{path}, line {lines[row + 1][0]}: the time goes back, so this is not Mahimahi's format. "
            f"If it is a table, add a header. {EXAMPLE}"
        )
    if not times_ms[-1]:
        raise InputError(f"{path}: the trace ends at 0 ms. Its last line must be its length.")
    ends_ms, packets = np.unique(np.maximum(times_ms, 1), return_counts=True)
    durations_ms = np.column_stack([np.diff(ends_ms, prepend=0) - 1, np.ones(len(ends_ms))]).ravel()
    rate_bps = np.column_stack([0 * packets, packets * MAHIMAHI_PACKET_BITS * 1e3]).ravel()
    return np.column_stack([durations_ms / 1e3, np.full(len(rate_bps), np.nan), rate_bps])


def _of_ping(path: Path, lines: list[tuple[int, str]], found: Findings) -> FloatArray:
    """Each ping gives a step. One without a reply takes the link down."""
    round_trip_s: dict[int, float] = {}  # by the ping's number
    stamps: dict[int, re.Match[str]] = {}
    count, summaries = -1, []
    for line_number, line in lines:
        summaries += PING_SUMMARY.findall(line)
        numbered, reply = PING_NUMBER.search(line), PING_HOPS.search(line) and PING_REPLY.search(line)
        if not (numbered or reply or WINDOWS_LOSS.search(line)):
            continue
        # Numbers wrap at 16 bits, and a late reply comes after those that overtook it.
        count += (int(numbered[1]) - count + 2**15) % 2**16 - 2**15 if numbered else 1
        if reply and count in round_trip_s and "DUP" not in line:
            raise InputError(f"{path}, line {line_number}: ping starts again. Keep one run of it in the file.")
        if reply and count not in round_trip_s:
            round_trip_s[count] = min(float(reply[1].replace(",", ".")) / 1e3, LONGEST_DELAY_S)
            if stamp := PING_STAMP.match(line):
                stamps[count] = stamp
    first, last = min(round_trip_s), max(round_trip_s)
    if last - first > MOST_STEPS:
        raise InputError(f"{path}: it spans {last - first:,} pings, and the limit is {MOST_STEPS:,}. Shorten it.")
    sent_s = {number: _stamped_s(stamps[number]) - round_trip_s[number] for number in {first, last} & stamps.keys()}
    if last > first and sent_s.get(last, -math.inf) > sent_s.get(first, math.inf):
        interval_s = (sent_s[last] - sent_s[first]) / (last - first)
    elif summaries and int(summaries[0][0]) > 1 and int(summaries[0][1]):
        interval_s = int(summaries[0][1]) / 1e3 / (int(summaries[0][0]) - 1)
    else:
        interval_s = PING_INTERVAL_S
        found.notes.append(f"{path}: it shows no times, so its pings are taken to be 1 s apart. ping -D shows them")
    steps: list[tuple[float, float, float]] = []
    for number in range(first, last + 1):
        delay_s = round_trip_s[number] / 2 if number in round_trip_s else steps[-1][1]
        steps.append((interval_s, delay_s, math.inf if number in round_trip_s else 0.0))
    return np.array(steps)


def _stamped_s(stamp: re.Match[str]) -> float:
    return float(seconds_in([stamp[2]])[0] if stamp[2] else stamp[1].replace(",", "."))


def _of_table(path: Path, found: Findings) -> FloatArray:
    """Each row holds from its time until the next row's. An empty cell keeps the value above it."""
    cells = read_cells(path, COLUMNS, found)
    known = [name for name in COLUMNS if name in cells.header]
    known = [name for name in known if any(cells.column(name))] or known
    stems = {name.rpartition("_")[0]: column for column, names in COLUMNS.items() for name in (column, *names)}
    for heading, name in zip(cells.headings, cells.header, strict=True):
        meant = next((column for stem, column in stems.items() if f"{name}_".startswith(f"{stem}_")), None)
        if meant and meant not in cells.header:
            raise InputError(f"{path}, line {cells.line}: {heading!r:.60} has no unit that we know. {EXAMPLE}")
    if "time_s" not in known or len(known) < 2:
        raise InputError(f"{path}, line {cells.line}: it has only {', '.join(known) or 'other columns'}. {EXAMPLE}")
    if {"delay_s", "round_trip_s"} <= set(known):
        raise InputError(f"{path}, line {cells.line}: it has both a delay and a round trip. Keep one.")
    if skipped := [
        heading for heading, name in zip(cells.headings, cells.header, strict=True) if name and name not in known
    ]:
        found.warnings.append(f"{path}, line {cells.line}: skipped the columns {', '.join(skipped):.200}")
    columns, lines = known_columns(path, cells, COLUMNS, COLUMNS), cells.lines
    values = {name: _column(path, name, lines, columns[name]) for name in known}
    time_s = values["time_s"]
    for row in np.flatnonzero(np.diff(time_s) < 0)[:1]:
        raise InputError(f"{path}, line {lines[row + 1]}: the time goes back. Sort the rows by time.")
    delay_s = values["round_trip_s"] / 2 if "round_trip_s" in values else values.get("delay_s", np.nan * time_s)
    rate_bps = values.get("rate_bps", np.full(len(time_s), np.inf))
    for row in np.flatnonzero(delay_s > LONGEST_DELAY_S)[:1]:
        raise InputError(f"{path}, line {lines[row]}: its delay is over {LONGEST_DELAY_S:g} s. Check the unit.")
    if not rate_bps[-1]:
        raise InputError(f"{path}, line {lines[-1]}: the last rate is 0, and would hold for ever. Add a row after it.")
    return np.column_stack([np.diff(time_s, append=np.inf), delay_s, rate_bps])


def _column(path: Path, name: str, lines: list[int], cells: list[str]) -> FloatArray:
    values: list[float] = []
    for line, cell in zip(lines, cells, strict=True):
        if not cell and values and name != "time_s":
            values.append(values[-1])
            continue
        try:
            value = float(cell)
        except ValueError:
            value = math.nan
        if not (math.isfinite(value) or (name, value) == ("rate_bps", math.inf)) or (value < 0 and name != "time_s"):
            raise InputError(f"{path}, line {line}: {name} is {cell or 'empty':.40}. Write a number, of 0 or more.")
        values.append(value)
    return np.array(values)
