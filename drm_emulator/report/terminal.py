"""A run's results for a person at a terminal: the verdict, and a table that fits 80 columns."""

import sys
from collections.abc import Callable
from statistics import fmean

from drm_emulator.report.table import Figures, remarks, run_table, title
from drm_emulator.report.text import printable
from drm_emulator.report.verdict import mean_rate_mbps, seconds, size, verdict

WIDTH = 80


def show_results(summary: Figures, devices: int) -> None:
    if not sys.stdout.isatty():
        print(run_table(summary, devices), flush=True)
        return
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    results, console = summary["results"], Console(markup=False, emoji=False, highlight=False)
    console.width = min(console.width, WIDTH)
    table = Table(
        Column("protocol", no_wrap=True), box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), pad_edge=False
    )
    columns = _columns(next(iter(results.values())), devices)
    for heading in columns:
        table.add_column(heading, justify="right", overflow="fold")
    for name, figures in results.items():
        cells = {heading: cell(figures) for heading, cell in columns.items()}
        table.add_row(name, *(cells | ({"needed\nbytes": "given CSI"} if name == "crm" else {})).values())
    console.print(printable(title(summary)), style="dim")
    console.print(f"Verdict: {verdict(results, devices)}", style="bold")
    console.line()
    console.print(table)
    console.line()
    for remark in remarks(results):
        console.print(printable(remark))


def _columns(example: Figures, devices: int) -> dict[str, Callable[[Figures], str]]:
    columns: dict[str, Callable[[Figures], str]] = {"log-rate": lambda r: f"{r['log_rate']:.2f}"}
    if "live_log_rate" in example:
        columns["live\nlog-rate"] = lambda r: f"{r['live_log_rate']:.2f}"
    elif example["frames"]:
        columns["frames'\nlog-rate"] = lambda r: f"{fmean(frame['log_rate'] for frame in r['frames']):.2f}"
    return columns | {
        "mean\nMbit/s": lambda r: f"{mean_rate_mbps(r, devices):.2f}",
        "Jain": lambda r: f"{r['jain']:.2f}",
        "nu": lambda r: f"{r['nu']:g}",
        "late": lambda r: str(len(r["late_devices"])),
        "rounds": lambda r: str(r["rounds"]),
        "time to\nanswer": lambda r: seconds(r["answer_s"]),
        "needed\nbytes": lambda r: size(r["needed_bytes"]),
    }
