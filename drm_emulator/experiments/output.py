"""What a finished sweep leaves in its folder, and prints."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from drm_emulator.experiments.definition import Plot, Sweep
from drm_emulator.experiments.distributions import Distributions
from drm_emulator.experiments.figures import Curves
from drm_emulator.experiments.leads import Leads
from drm_emulator.experiments.metrics import DEVICE_METRICS, METRICS, Record
from drm_emulator.experiments.names import PlainNames, TypedNames
from drm_emulator.experiments.remarks import remarks
from drm_emulator.experiments.results import (
    devices_table,
    results_table,
    save_table,
    traces_table,
    with_starved_counted,
)
from drm_emulator.live.timeline import TELLING_PACKETS
from drm_emulator.records.files import write_text
from drm_emulator.report.figure_size import DEFAULT_SIZE, FigureSize
from drm_emulator.report.latex import latex_table
from drm_emulator.report.plots import save_figure
from drm_emulator.report.text import aligned, printable
from drm_emulator.version import __version__


def write_results(sweep: Sweep, records: Mapping[str, Record], folder: Path, size: FigureSize) -> str:
    """Writes the tables and plots, and returns the means as text."""
    table, parts = results_table(sweep, records), []
    save_table(table, folder / "results.csv")
    save_table(devices_table(sweep, records), folder / "devices.csv")
    if any(plot.x == "iteration" for plot in sweep.plots):
        save_table(traces_table(sweep, records), folder / "traces.csv")
    for plot in sweep.plots if (table["status"] == "ok").any() else ():
        text, paths = draw(sweep, plot, records, folder, ("png", "pdf", "svg", "tex"), size)
        parts.append(f"{text}\nfigure: {paths[0]}\n")
    releases = Counter(records[point.key]["release"] for point in sweep.points if point.key in records)
    if releases.keys() - {__version__}:
        counts = " and ".join(f"{count} points of release {release}" for release, count in releases.items())
        parts.append(
            f"these means {'mix' if len(releases) > 1 else 'are of'} {counts}; the table's last column says which"
        )
    parts += [f"warning: {warning}" for warning in sweep.warnings]
    parts += remarks(sweep, records, table)
    return printable("\n".join([*parts, f"table: {folder / 'results.csv'}"]))


def draw(
    sweep: Sweep,
    plot: Plot,
    records: Mapping[str, Record],
    folder: Path,
    formats: Sequence[str],
    size: FigureSize = DEFAULT_SIZE,
) -> tuple[str, list[Path]]:
    """The plot's means as text, and its files."""
    kind: type[Curves | Leads | Distributions]
    if plot.x in DEVICE_METRICS and plot.x not in sweep.axes:
        kind, table = Distributions, devices_table(sweep, records)
    elif plot.x == "iteration":
        kind, table = Curves, traces_table(sweep, records)
    else:
        kind, table = Leads if plot.lead else Curves, with_starved_counted(sweep, results_table(sweep, records))
    meanings = _meanings(sweep, records)
    for_a_paper = kind(sweep, plot, table, PlainNames(sweep.names, sweep.axes, meanings))
    paths = save_figure(for_a_paper.figure(), folder, [each for each in formats if each != "tex"], size)
    if plot.x == "iteration" or plot.x_mean:
        return for_a_paper.title, paths
    caption = f"{for_a_paper.title} ({for_a_paper.caption})"
    if "tex" in formats:
        write_text(folder / f"{plot.name}.tex", latex_table(caption, f"tab:{plot.name}", for_a_paper.rows()))
    return f"{caption}\n{aligned(kind(sweep, plot, table, TypedNames(sweep.axes, meanings)).rows())}", paths


def _meanings(sweep: Sweep, records: Mapping[str, Record]) -> dict[str, str]:
    meanings = {name: f"{(METRICS | DEVICE_METRICS)[name]} in frame 0" for name in sweep.of_frame_0}
    done = [records.get(point.key, {}) for point in sweep.points]
    if any(each["packets"] < TELLING_PACKETS * each["streams"] for each in done if "packets" in each):
        meanings["satisfied_share"] = "share of devices without a miss"
    return meanings
