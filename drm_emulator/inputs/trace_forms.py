"""The forms in which tools write a video trace, each read as headings over rows of text."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from drm_emulator.errors import InputError
from drm_emulator.inputs import workbook
from drm_emulator.inputs.clock_text import is_time
from drm_emulator.inputs.grid import REMARK, Grid, Lines, cells_of, grid_of, read_grids, with_their_units
from drm_emulator.inputs.numbers import unit_in
from drm_emulator.inputs.text import read_text
from drm_emulator.inputs.trace_headings import Heading

MOST_ROWS = 100_000  # every role gets them
MOST_COLUMNS = 200
SAMPLE_LINES = 60
OTHER_STREAMS = ("audio", "subtitle", "data", "attachment")
EXAMPLE = "Give a table with the columns time_s and bytes, or bytes and gap_s."
ASSIGNMENT = re.compile(r'([A-Za-z_][\w.:]{0,99})=("[^"]*"|[^|,;\s]*)')
FLAT_KEY = re.compile(r"\w+\.(?:packet|frame)\.\d+\.")
BEFORE_A_NOUN = re.compile(r"(?i)frame|video|packet|burst|arrival|send|encode|picture|bit|to|next|of|in")
AFTER_A_NOUN = re.compile(r"(?i)no\.?|nr\.?|#|in|to|stamp|s|ms|us|bits|bytes")


class TraceTable(NamedTuple):
    headings: list[str]  # empty if it has none
    rows: Lines
    separator: str = ","
    unit: str = "line"  # what the rows' numbers count
    cut: bool = False  # it has more than MOST_ROWS


def is_number(cell: str) -> bool:
    return unit_in(cell) is not None or is_time(cell)


def _numbers(cells: list[str]) -> int:
    return sum(map(is_number, cells[:MOST_COLUMNS]))


def _is_frame(cells: list[str]) -> bool:
    return not REMARK.match(cells[0]) and _numbers(cells) >= 2


def read_form(path: Path) -> TraceTable:
    if path.suffix.lower() in workbook.SUFFIXES:
        return _under_headings(path, max(read_grids(path, _is_frame).values(), key=lambda each: len(each.rows)), [])
    text = read_text(path)
    texts = text.split("\n")
    bare = "\n".join("" if REMARK.match(each) else each for each in texts)
    if re.match(r"\s*(\{|\[\s*\{)", bare):
        return _from_records(path, list(enumerate(_json_records(path, bare), 1)), "entry")
    sample = [each for each in texts if each.strip() and not REMARK.match(each)][:SAMPLE_LINES]
    if 2 * sum(bool(ASSIGNMENT.search(each)) for each in sample) >= max(len(sample), 1):
        return _from_records(path, _assignments(texts), "line")
    return _under_headings(path, grid_of(path, text, _is_frame), texts)


def _json_records(path: Path, text: str) -> list[Any]:
    """ffprobe's packets or frames, any list of objects, or one object a line."""
    try:
        try:
            data = json.loads(text)
        except json.JSONDecodeError as error:
            if not error.msg.startswith("Extra data"):
                raise
            data = [json.loads(line) for line in text.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not whole JSON ({error}). Write the file again.") from None
    lists = [each for each in data.values() if isinstance(each, list)] if isinstance(data, dict) else [data]
    return [each for each in max(lists, key=len, default=[]) if isinstance(each, dict)]


def _assignments(texts: list[str]) -> list[tuple[int, Any]]:
    """key=value, with a record on each line or a value on each. A record ends when one of its keys comes again."""
    records: list[tuple[int, Any]] = []
    record: dict[str, str] | None = None
    for line, text in enumerate(texts, 1):
        if re.fullmatch(r"\s*\[/(PACKET|FRAME)\]\s*", text):
            record = None
        if re.match(r"\s*(\[(STREAM|FORMAT)\]|(streams?|format)[|.])", text):
            break  # ffprobe writes these last
        for key, value in () if REMARK.match(text) else ASSIGNMENT.findall(text[:10_000]):
            key = FLAT_KEY.sub("", key)
            if record is None or (key in record and not key.startswith("side_data")):
                records.append((line, record := {}))
            record[key] = value.strip('"')
    return records


def _kind(record: dict[str, Any]) -> str:
    return str(record.get("codec_type", record.get("media_type"))).strip(" .").lower()


def _from_records(path: Path, records: list[tuple[int, Any]], unit: str) -> TraceTable:
    records = [each for each in records if _kind(each[1]) not in OTHER_STREAMS]
    if not records:
        raise InputError(f"{path}: holds no video frame. With ffprobe, use -show_packets.")
    # Without a type, the video is the stream with the most bytes.
    bytes_by_stream: Counter[str] = Counter()
    for _, each in records:
        size = str(each.get("size", each.get("pkt_size")))
        bytes_by_stream[str(each.get("stream_index"))] += int(size) if re.fullmatch(r"[0-9]{1,12}", size) else 1
    video = bytes_by_stream.most_common(1)[0][0]
    records = [each for each in records if str(each[1].get("stream_index")) == video]
    headings = list(dict.fromkeys(key for _, each in records for key in each))[:MOST_COLUMNS]
    rows = [(line, [str(each.get(key, ""))[:100] for key in headings]) for line, each in records[:MOST_ROWS]]
    return TraceTable(headings, rows, ",", unit, len(records) > MOST_ROWS)


def _under_headings(path: Path, grid: Grid, texts: list[str]) -> TraceTable:
    """`texts` has the lines as they were typed, whose headings may be split otherwise than the rows."""
    above, separator = grid.above, grid.separator
    if not grid.rows:
        raise InputError(f"{path}, line {above[-1][0] if above else 1}: no row has a time and a size. {EXAMPLE}")
    repeated = [cells for _, cells in above[-3:]]
    rows = [(line, cells) for line, cells in grid.rows if not REMARK.match(cells[0]) and cells not in repeated]
    width = sorted(len(cells) for _, cells in rows)[len(rows) // 2]
    header_line, headings, most = 0, list[str](), 0.0
    for line, cells in above[-SAMPLE_LINES:]:
        named = _aligned(texts[line - 1], width) if texts else cells
        if line == header_line + 1 and headings and all(Heading(each).is_bare_unit for each in named):
            headings = [f"{name} ({unit})" for name, unit in zip(headings, named + [""] * width, strict=False)]
        # A title may hold a telling word too, so a remark needs two, and the line with the most wins.
        elif (telling := _telling(named) - 0.5 * bool(REMARK.match(cells[0]))) >= max(most, 0.75) or (
            not most and line == above[-1][0] and len(named) == width and not _numbers(named)
        ):
            header_line, headings, most = line, named, max(telling, 0)
    for line, cells in above:
        if line > header_line and not REMARK.match(cells[0]) and _numbers(cells) and len(cells) > 1:
            raise InputError(f"{path}, line {line}: this row lacks a number. Give it a time and a size.")
    if separator == " " and headings and len(headings) != width:
        if most >= 1.5 and len(headings) > width:
            raise InputError(
                f"{path}, line {header_line}: {len(headings)} words stand over {width} columns, so the headings cannot "
                "be told apart. Put two spaces, or a comma, between them."
            )
        headings = headings if most >= 1.5 else []
    for line, cells in rows[:MOST_ROWS]:
        if _numbers(cells[width:]):
            raise InputError(f"{path}, line {line}: it has more numbers than the other rows. Give one frame a line.")
    return TraceTable(headings[:MOST_COLUMNS], rows[:MOST_ROWS], separator, cut=len(rows) > MOST_ROWS)


def _telling(cells: list[str]) -> int:
    """How many of a size and a time these would name as headings."""
    headings = [] if _numbers(cells) else [Heading(cell) for cell in cells[:MOST_COLUMNS]]
    return any(each.names_size for each in headings) + any(each.names_time for each in headings)


def _aligned(text: str, width: int) -> list[str]:
    """A line's headings. Between spaces, they are split so that there is one for each column if any way gives that."""
    bare = re.sub(r"^\s*[#%]+\s*([^:,;|\t]{0,40}:(?=\s))?", "", text[:10_000]).strip(" ")
    if (cells := [cell.strip() for cell in cells_of(bare)]) != bare.split():
        return cells
    words = with_their_units(cells)
    ways = [re.split(r"\s{2,}", bare), words, _paired(words, width)]
    return max((way for way in ways if len(way) == width), key=_telling, default=words)


def _paired(words: list[str], width: int) -> list[str]:
    """Joins words such as `Frame size`, until there is a heading for each column."""
    words = words[:MOST_COLUMNS]
    for pattern, offset in ((AFTER_A_NOUN, 1), (BEFORE_A_NOUN, 0)):
        for place in range(len(words) - 2, -1, -1):
            if len(words) > width and pattern.fullmatch(words[place + offset].split(" ")[0]):
                words[place : place + 2] = [" ".join(words[place : place + 2])]
    return words
