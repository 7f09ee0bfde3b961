"""A run's results as plain text, for a pipe or a file. Programs may parse it, so its table does not change."""

import math
from collections.abc import Callable, Mapping
from statistics import fmean

from drm_emulator.report.means import (
    Figures,
    follows_the_video,
    has_video,
    is_live,
    is_plain,
    late_frames,
    late_share,
    objective_label,
    typical_heading,
    typical_rates_mbps,
    was_given_channels,
)
from drm_emulator.report.remarks import run_remarks
from drm_emulator.report.text import aligned, printable
from drm_emulator.report.verdict import on_time, satisfied, size, verdict

COLUMNS: list[tuple[str, str, Callable[[Figures], str]]] = [
    ("log-rate", "delivered", lambda r: f"{r['log_rate']:.3f}"),
    ("log-rate", "promised", lambda r: f"{r['promised_log_rate']:.3f}"),
    ("sum rate", "Mbit/s", lambda r: f"{r['sum_rate_bps'] / 1e6:.1f}"),
    ("fairness", "Jain", lambda r: f"{r['jain']:.3f}"),
    ("", "nu", lambda r: f"{r['nu']:g}"),
    ("relayed", "devices", lambda r: str(r["relayed_devices"])),
    ("worst", "delay ms", lambda r: f"{r['worst_delay_s'] * 1e3:.1f}"),
    ("", "rounds", lambda r: str(r["rounds"])),
    ("wall", "s", lambda r: f"{r['wall_s']:.2f}"),
    ("critical", "path s", lambda r: f"{r['critical_path_s']:.2f}"),
    ("", "bytes", lambda r: f"{r['message_bytes']:,}"),
]
OBJECTIVE_COLUMN = ("", "objective", lambda r: f"{r['objective']:.3f}")
LATE_HEADINGS = ("frames with", "late"), ("a late device", "devices")
MOST_WAITING_ROWS = 30
MOST_LIVE_ROWS = 20  # a live run has hundreds of short frames; the mean and summary.json cover them all
GIVEN_CHANNELS = "was given the channels, so it moved none; crm-remote has to fetch them"


def title(summary: Figures) -> str:
    settings = summary["settings"]
    algorithm = settings["algorithm"]
    effort = f" at {algorithm['effort']} effort" if summary["search"]["brackets"] else ""
    goal = next(
        (f", maximising {objective_label(each)}" for each in summary.get("results", {}).values() if not is_plain(each)),
        "",
    )
    said = f"{summary['name']}, seed {settings['seed']}: {algorithm['scheme']}, solver {algorithm['solver']}"
    return f"{said}{effort}{goal}"


def streamed(summary: Figures) -> str:
    if not (video := summary.get("video")):
        return ""
    per_s, mbps = video["frames_per_s"], video["bitrate_bps"] / 1e6
    return f"each device was streamed {per_s:.3g} video frames a second, at {mbps:.3g} Mbit/s"


def results_table(results: Mapping[str, Figures]) -> str:
    columns = COLUMNS if all(map(is_plain, results.values())) else [*COLUMNS, OBJECTIVE_COLUMN]
    rows = [["", *(top for top, _, _ in columns)], ["protocol", *(bottom for _, bottom, _ in columns)]]
    return aligned(rows + [[name, *(cell(figures) for _, _, cell in columns)] for name, figures in results.items()])


def live_rows(results: Mapping[str, Figures], devices: int) -> list[list[str]]:
    """Two rows of headings, and one for each protocol. Nothing in them is frame 0's."""
    video = has_video(results)
    tops, bottoms = (("video", "satisfied"), ("on time", "devices")) if video else LATE_HEADINGS
    rows = [
        ["", "live", typical_heading(results), "sum rate", "", *tops, "needed"],
        ["protocol", "log-rate", "Mbit/s", "Mbit/s", "Jain", *bottoms, "bytes"],
    ]
    for name, mean_mbps in typical_rates_mbps(results, devices).items():
        each = results[name]
        rates = [f"{each['live_log_rate']:.2f}", f"{mean_mbps:.2f}", "-", "-"]
        if "live_jain" in each:  # release 0.2.0 did not store these
            rates[2:] = f"{each['live_sum_rate_bps'] / 1e6:.1f}", f"{each['live_jain']:.2f}"
        late = f"{late_frames(each)} of {len(each['frames'])}", f"{late_share(each, devices):.1%}"
        rows.append([name, *rates, *((on_time(each), satisfied(each)) if video else late), needed_bytes(each)])
    return rows


def needed_bytes(figures: Figures) -> str:
    return "given CSI" if was_given_channels(figures) else size(figures["needed_bytes"])


def first_frame_label(results: Mapping[str, Figures]) -> str:
    moves = any(figures["frames"] for figures in results.values())
    return "frame 0, before the channel moves; rounds, times and bytes are of the whole run" if moves else ""


def run_table(summary: Figures, devices: int) -> str:
    results = summary["results"]
    lines = [title(summary), first_frame_label(results), results_table(results)]
    lines += run_remarks(summary, merged=False)
    lines += [f"{name}: {GIVEN_CHANNELS}" for name, each in results.items() if was_given_channels(each)]
    if first_frame_label(results) and not follows_the_video(results):
        any_failed = any(each.get("failed_share") for each in results.values())
        failed = ", by the transmissions that did not fail" if any_failed else ""
        lines += ["", f"moving channels: log-rate delivered in each frame{failed}", frames_table(results)]
    if any(map(is_live, results.values())):
        lines += ["", "while the channel moved", aligned(live_rows(results, devices))]
        lines += filter(None, [streamed(summary)])
    return printable("\n".join([*lines, "", f"Verdict: {verdict(results, devices)}"]))


def frames_table(results: Mapping[str, Figures]) -> str:
    columns: dict[tuple[str, str], list[float]] = {}
    live = any(map(is_live, results.values()))
    for name, figures in results.items():
        frames = figures["frames"]
        columns[name, "adapting"] = [frame["log_rate"] for frame in frames]
        if not is_plain(figures):
            columns[name, "objective"] = [frame["objective"] for frame in frames]
        if "unadapted_log_rate" in frames[0]:  # a coordinator alone cannot know it
            columns[name, "not adapting"] = [frame["unadapted_log_rate"] for frame in frames]
        if not live:  # there a frame does not wait for a solve, so it has no path of its own
            columns[name, "path ms"] = [frame["critical_path_s"] * 1e3 for frame in frames]
    rows = [["", *(top for top, _ in columns)], ["frame", *(bottom for _, bottom in columns)]]
    numbered = [*zip((frame["frame"] for frame in frames), zip(*columns.values(), strict=True), strict=True)]
    if live or len(numbered) > MOST_WAITING_ROWS:
        stride = math.ceil(len(numbered) / MOST_LIVE_ROWS)
        numbered = numbered[stride - 1 :: stride]
    by_frame = [*numbered, ("mean", map(fmean, columns.values()))]
    return aligned(rows + [[str(label), *(f"{value:.2f}" for value in values)] for label, values in by_frame])
