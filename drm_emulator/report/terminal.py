"""A run's results for a person at a terminal: the verdict, and a table that fits 80 columns."""

import sys
from collections.abc import Mapping
from statistics import fmean

from drm_emulator.report.means import Figures, is_live, typical_heading, typical_rates_mbps
from drm_emulator.report.remarks import run_remarks
from drm_emulator.report.table import live_rows, needed_bytes, run_table, title
from drm_emulator.report.text import printable
from drm_emulator.report.timing import answer_time
from drm_emulator.report.verdict import verdict

WIDTH = 80
MOST_NOTES = 3


def show_results(summary: Figures, devices: int, *, all_notes: bool = False) -> None:
    if not sys.stdout.isatty():
        print(run_table(summary, devices), flush=True)
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table

    results, console = summary["results"], Console(markup=False, emoji=False, highlight=False)
    console.width = min(console.width, WIDTH)
    live = any(map(is_live, results.values()))
    tops, bottoms, *rows = (live_rows if live else _rows)(results, devices)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), pad_edge=False)
    table.add_column("protocol", no_wrap=True)
    for top, bottom in zip(tops[1:], bottoms[1:], strict=True):
        table.add_column(f"{top}\n{bottom}", justify="right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    if not live and any(figures["frames"] for figures in results.values()):
        table.caption = "Rates, Jain, late devices and the time to answer are frame 0's."
    console.print(printable(title(summary)), style="dim")
    console.print(f"Verdict: {verdict(results, devices)}", style="bold")
    console.line()
    console.print(table)
    console.line()
    notes = run_remarks(summary)
    shown = notes if all_notes else notes[:MOST_NOTES]
    if len(notes) > len(shown):
        shown[-1] += f" (--notes and the report have {len(notes) - len(shown)} more)"
    for note in shown:
        console.print(printable(note), style="bold" if note.startswith("warning") else None)


def _rows(results: Mapping[str, Figures], devices: int) -> list[list[str]]:
    rows = []
    for name, mean_mbps in typical_rates_mbps(results, devices).items():
        each = results[name]
        cells = {("", "protocol"): name, ("", "log-rate"): f"{each['log_rate']:.2f}"}
        if each["frames"]:
            cells["frames'", "log-rate"] = f"{fmean(frame['log_rate'] for frame in each['frames']):.2f}"
        cells |= {
            (typical_heading(results), "Mbit/s"): f"{mean_mbps:.2f}",
            ("", "Jain"): f"{each['jain']:.2f}",
            ("", "nu"): f"{each['nu']:g}",
            ("", "late"): str(len(each["late_devices"])),
            ("", "rounds"): str(each["rounds"]),
            ("time to", "answer"): answer_time(each),
            ("needed", "bytes"): needed_bytes(each),
        }
        rows.append(list(cells.values()))
    return [*map(list, zip(*cells, strict=True)), *rows]
