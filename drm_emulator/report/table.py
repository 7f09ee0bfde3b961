"""The one table of results: of `drm run`, in a terminal or a pipe, of `drm compare`, and of the report."""

import math
from collections.abc import Callable, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from drm_emulator.config.settings import Settings
from drm_emulator.records.summary import Summary
from drm_emulator.report.means import Score, objective_label, scores
from drm_emulator.report.text import percent, size
from drm_emulator.report.timing import TIMINGS, half_interval, seconds
from drm_emulator.rounds.figures import Figures

Runs = Sequence[Score]  # one protocol's, with one for each seed or repeat


class Column(NamedTuple):
    key: str
    top: str
    bottom: str
    text: Callable[[float], str]
    always: bool = False  # otherwise it is left out where all protocols have the same


def _nats(value: float) -> str:
    return "starved" if value == -math.inf else f"{value:z.2f}"


def _count(value: float) -> str:
    return f"{round(value, 1):g}"


def _columns(figures: Figures) -> list[Column]:
    typical = ("weighted " if figures.weighted else "") + figures.goal.heading
    return [
        Column("on_time_share", "video", "on time", percent, always=True),
        Column("satisfied_share", "satisfied", "devices", percent, always=True),
        Column("worst_on_time_share", "worst", "device", percent),
        Column("median_delay_s", "median", "delay", lambda each: "missed" if each == math.inf else seconds(each)),
        Column("log_rate", "", "log-rate", _nats, always=figures.is_plain),
        Column("promised_log_rate", "", "promised", _nats),
        Column("unadapted_log_rate", "without", "adapting", _nats),
        Column("typical_mbps", typical, "Mbit/s", "{:.2f}".format, always=True),
        Column("jain", "", "Jain", "{:.2f}".format),
        Column("nu", "", "nu", lambda each: f"{round(each, 2):g}"),
        Column("late_devices", "", "late", _count),
        Column("late_share", "late", "devices", percent),
        Column("failed_share", "failed", "blocks", percent),
        Column("rounds", "", "rounds", _count),
        Column("answer_s", "modelled", "answer", seconds, always=True),
        Column("measured_answer_s", "measured", "answer", seconds, always=True),
        Column("critical_path_s", "time per", "frame", seconds),
        Column("decision_s", "time to", "decide", seconds),
        Column("needed_bytes", "needed", "bytes", size, always=True),
    ]


def _cell(column: Column, runs: Runs) -> str | None:
    values = [value for score in runs if (value := score.get(column.key)) is not None]
    if not values:
        return None
    mean = fmean(values)
    if len(set(values)) == 1 or math.isinf(mean):
        return column.text(mean)
    return f"{column.text(mean)} ± {column.text(half_interval(values))}"


def table_rows(runs: Mapping[str, Runs], like: Figures) -> list[list[str]]:
    """Two rows of headings, and one for each name. Several runs give means with their 95% intervals."""
    columns = [["", "protocol", *runs]]
    for column in _columns(like):
        cells = [_cell(column, each) for each in runs.values()]
        if any(cells) and (column.always or len(cells) == 1 or len(set(cells)) > 1):
            columns.append([column.top, column.bottom, *(cell or "-" for cell in cells)])
    return list(map(list, zip(*columns, strict=True)))


def run_rows(results: Mapping[str, Figures], devices: int) -> list[list[str]]:
    runs = {}
    for name, score in scores(results, devices).items():
        repeats = {each.key: each.repeats_s(results[name]) for each in TIMINGS if each.key in score}
        repeats = {key: times_s for key, times_s in repeats.items() if times_s}
        runs[name] = [
            score | dict(zip(repeats, times_s, strict=True)) for times_s in zip(*repeats.values(), strict=False)
        ] or [score]
    return table_rows(runs, next(iter(results.values()))) if results else []


def title(summary: Summary) -> str:
    goal = next((f", maximising {objective_label(each)}" for each in summary.results.values() if not each.is_plain), "")
    return heading(summary.name, summary.settings, searches=summary.search.brackets) + goal


def heading(name: str, settings: Settings, *, searches: bool) -> str:
    algorithm = settings.algorithm
    effort = f" at {algorithm.effort} effort" if searches else ""
    return f"{name}, seed {settings.seed}: {algorithm.scheme}, solver {algorithm.solver}{effort}"


def caption(summary: Summary) -> str:
    """What the table covers, if the channel moves."""
    motion, video = summary.settings.motion, summary.video
    if not motion.frames:
        return ""
    live = any(each.is_live for each in summary.results.values())
    said = f"{motion.frames:,} {'live frames' if live else 'frames that wait,'} of {seconds(motion.frame_s)}"
    if video:
        said += f", with {video.bitrate_bps / 1e6:.3g} Mbit/s of video a device at {video.frames_per_s:.3g} fps"
    return said
