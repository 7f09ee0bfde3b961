"""A run's results as text: the table, the notes that bear on it, and the verdict."""

import sys

from drm_emulator.records.summary import Summary
from drm_emulator.report.remarks import run_remarks, shown
from drm_emulator.report.table import caption, run_rows, title
from drm_emulator.report.text import aligned, printable
from drm_emulator.report.verdict import verdict

WIDTH = 80


def show_results(summary: Summary, devices: int, *, all_notes: bool = False) -> None:
    """A terminal gets the same lines as a pipe, with the long ones wrapped and the verdict in bold."""
    results = summary.results
    heading = [line for line in (title(summary), caption(summary)) if line]
    table, notes = aligned(run_rows(results, devices)), shown(run_remarks(summary), every=all_notes)
    said = f"Verdict: {verdict(results, devices)}"
    if not sys.stdout.isatty():
        print(printable("\n".join([*heading, "", table, "", *notes, said])), flush=True)
        return
    from rich.console import Console  # only a terminal needs it

    console = Console(markup=False, emoji=False, highlight=False)
    console.width = min(console.width, WIDTH)
    console.print(printable("\n".join(heading)), style="dim")
    console.print(f"\n{printable(table)}\n", soft_wrap=True)
    for note in notes:
        console.print(printable(note), style="bold" if note.startswith("warning") else None)
    console.print(printable(said), style="bold")
