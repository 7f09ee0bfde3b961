"""A run's results as plain text, for a pipe or a file. Programs may parse it, so its table does not change."""

import math
from collections.abc import Callable, Mapping
from statistics import fmean
from typing import Any

from drm_emulator.network.plausibility import some
from drm_emulator.report.text import aligned, printable
from drm_emulator.report.verdict import verdict

Figures = Mapping[str, Any]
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


MOST_LIVE_ROWS = 20  # a live run has hundreds of short frames; the mean and summary.json cover them all
GIVEN_CHANNELS = "crm: was given the channels, so it moved none; crm-remote has to fetch them"


def title(summary: Figures) -> str:
    settings = summary["settings"]
    algorithm = settings["algorithm"]
    effort = f" at {algorithm['effort']} effort" if algorithm["solver"] == "fast" else ""
    return f"{summary['name']}, seed {settings['seed']}: {algorithm['scheme']}, solver {algorithm['solver']}{effort}"


def results_table(results: Mapping[str, Figures]) -> str:
    rows = [["", *(top for top, _, _ in COLUMNS)], ["protocol", *(bottom for _, bottom, _ in COLUMNS)]]
    return aligned(rows + [[name, *(cell(figures) for _, _, cell in COLUMNS)] for name, figures in results.items()])


def remarks(results: Mapping[str, Figures]) -> list[str]:
    """Whatever the table would hide."""
    lines = []
    for name, figures in results.items():
        for key, label in (("late_devices", "late"), ("unserved_devices", "unserved, and left out of the log-rate")):
            if figures[key]:
                lines.append(f"{name}: devices {some(figures[key])} are {label}")
        if late := [str(number) for number, frame in enumerate(figures["frames"], 1) if frame["late_devices"]]:
            which = f"frames {some(late)}" if len(late) < 4 else f"{len(late)} of {len(figures['frames'])} frames"
            lines.append(f"{name}: some devices are late in {which}; summary.json names them")
        if not figures["converged"]:
            lines.append(f"{name}: stopped at the round limit, not on the tolerance, and settled on its best round")
        if notices := figures["notices"]:
            more = f" (and {len(notices) - 1} more in summary.json)" if len(notices) > 1 else ""
            lines.append(f"{name}: {notices[0]}{more}")
    return lines


def run_table(summary: Figures, devices: int) -> str:
    results = summary["results"]
    lines = [title(summary), "", results_table(results), *remarks(results), *[GIVEN_CHANNELS] * ("crm" in results)]
    if any(figures["frames"] for figures in results.values()):
        lines += ["", "moving channels: log-rate delivered in each frame", frames_table(results)]
    return printable("\n".join([*lines, "", f"Verdict: {verdict(results, devices)}"]))


def frames_table(results: Mapping[str, Figures]) -> str:
    columns: dict[tuple[str, str], list[float]] = {}
    live = any(figures.get("live_log_rate") is not None for figures in results.values())
    for name, figures in results.items():
        frames = figures["frames"]
        columns[name, "adapting"] = [frame["log_rate"] for frame in frames]
        if "unadapted_log_rate" in frames[0]:  # a coordinator alone cannot know it
            columns[name, "not adapting"] = [frame["unadapted_log_rate"] for frame in frames]
        if not live:  # there a frame does not wait for a solve, so it has no path of its own
            columns[name, "path ms"] = [frame["critical_path_s"] * 1e3 for frame in frames]
    rows = [["", *(top for top, _ in columns)], ["frame", *(bottom for _, bottom in columns)]]
    numbered = [*enumerate(zip(*columns.values(), strict=True), 1)]
    if live:
        stride = math.ceil(len(numbered) / MOST_LIVE_ROWS)
        numbered = numbered[stride - 1 :: stride]
    by_frame = [*numbered, ("mean", map(fmean, columns.values()))]
    return aligned(rows + [[str(label), *(f"{value:.2f}" for value in values)] for label, values in by_frame])
