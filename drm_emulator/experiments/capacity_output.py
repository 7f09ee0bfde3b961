"""What `drm capacity` leaves in its folder, and prints."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from drm_emulator.config.settings import Settings
from drm_emulator.experiments.capacity import Search, central_95
from drm_emulator.experiments.loads import Varied
from drm_emulator.experiments.names import LABELS
from drm_emulator.live.timeline import CAPACITY_SHARE, SATISFYING_SHARE, TELLING_PACKETS
from drm_emulator.records.files import write_json
from drm_emulator.report.figure import GREY, Figure, Panel, Series, named_ticks, protocol_style
from drm_emulator.report.figure_size import FigureSize
from drm_emulator.report.plots import save_figure
from drm_emulator.report.text import aligned, printable
from drm_emulator.version import __version__

FORMAT_VERSION = 1


def write_capacity(
    searches: Mapping[str, Search], settings: Settings, per_s: float, folder: Path, size: FigureSize
) -> str:
    """`per_s` is a stream's frame rate. Returns the result as text."""
    varied, seeds = (first := next(iter(searches.values()))).varied, first.seeds
    about = {"name": settings.name, "vary": varied.key, "seeds": list(seeds), "frames": settings.motion.frames}
    results = {name: _result(search, first) for name, search in searches.items()}
    write_json(folder / "capacity.json", FORMAT_VERSION, about | {"release": __version__, "results": results})
    paths = save_figure(_figure(searches, varied), folder, ("png", "pdf", "svg"), size)
    rows = [["protocol", f"capacity ({varied.unit})", "95% interval", f"over {next(iter(searches))}", "loads run"]]
    for name, search in searches.items():
        each = results[name]
        lead = "" if search is first else _range(each["ratio_interval"], 1, " times")
        capacity = f"{'≥ ' if search.at_the_top else ''}{search.capacity / varied.per_unit:.3g}"
        rows.append([name, capacity, _range(each["interval"], varied.per_unit), lead, str(len(search.trials))])
    if varied.cells:
        rows[0][3:3] = ["per cell", "95% interval"]
        for row, each in zip(rows[1:], results.values(), strict=True):
            row[3:3] = [f"{each['capacity_per_cell']:.1f}", _range(each["interval_per_cell"], 1)]
    title = (
        f"{settings.name}: the highest {varied.key} at which {CAPACITY_SHARE:.0%} of the devices of {len(seeds)} "
        f"seed{'s' if len(seeds) > 1 else ''} get {SATISFYING_SHARE:.0%} of their video frames on time"
    )
    notes = _notes(searches, per_s * settings.motion.duration_s)
    files = f"figure: {paths[0]}", f"table: {folder / 'capacity.json'}"
    return printable("\n".join([title, aligned(rows), *notes, *files]))


def _bounds(interval: tuple[float, float] | None) -> list[float | None] | None:
    """An end that is not known is None."""
    return [each if math.isfinite(each) else None for each in interval] if interval else None


def _range(bounds: list[float | None] | None, per_unit: float, unit: str = "") -> str:
    if not bounds or bounds[0] is None:
        return "-"
    low = f"{bounds[0] / per_unit:.3g}"
    return f"{low}{unit} or more" if bounds[1] is None else f"{low} to {bounds[1] / per_unit:.3g}{unit}"


def _result(search: Search, first: Search) -> dict[str, Any]:
    loads = [
        {
            "load": search.varied.load(rung),
            "satisfied_share": trial.satisfied_share,
            "on_time_share": float(trial.on_time_share.mean()),
            "satisfied": trial.satisfied.astype(int).tolist(),
            "streams": trial.streams.astype(int).tolist(),
            "stopped_early": trial.stopped.tolist(),
        }
        for rung, trial in sorted(search.trials.items())
    ]
    result = {"capacity": search.capacity, "interval": _bounds(search.interval), "at_limit": search.at_the_top}
    if cells := search.varied.cells:
        interval = search.interval and (search.interval[0] / cells, search.interval[1] / cells)
        result |= {"cells": cells, "capacity_per_cell": search.capacity / cells, "interval_per_cell": _bounds(interval)}
    return result | {"ratio_interval": _bounds(ratio_interval(search, first)), "loads": loads}


def ratio_interval(search: Search, other: Search) -> tuple[float, float] | None:
    """The interval of two capacities' ratio, paired by seed.

    A resample in which both lie outside the loads widens it both ways.
    """
    if len(search.seeds) == 1:
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = search.resampled() / other.resampled()
    low, high = (central_95(np.where(np.isnan(ratio), end, ratio)) for end in (0, np.inf))
    return low[0], high[1]


def _notes(searches: Mapping[str, Search], packets: float) -> Iterator[str]:
    for name, search in searches.items():
        varied = search.varied
        if not search.capacity:
            lowest = f"{varied.load(min(search.trials)) / varied.per_unit:.3g} {varied.unit}"
            yield f"{name} did not even carry {lowest}. `drm run` says which stage takes the time"
        elif search.at_the_top:
            yield f"{name} carried the highest load that is tried. Raise {varied.key} in the scenario to go on"
    if any(trial.stopped.any() for search in searches.values() for trial in search.trials.values()):
        yield "runs that had lost half their devices were stopped, so the shares at the highest loads are upper bounds"
    if varied.cells:
        yield f"each of the {varied.cells} BSs and UAVs counts as a cell; a UAV keeps its one pair of devices"
    if packets < TELLING_PACKETS:
        yield f"a device had about {packets:.0f} video frames, so one miss leaves it unsatisfied; give more --frames"


def _figure(searches: Mapping[str, Search], varied: Varied) -> Figure:
    curves, capacities, reach = [], [], []
    labels = [LABELS.get(name, name) for name in searches]
    for place, (name, search) in enumerate(searches.items()):
        style, rungs = protocol_style(name, searches), sorted(search.trials)
        loads = [varied.load(rung) / varied.per_unit for rung in rungs]
        shares = [100 * search.trials[rung].satisfied_share for rung in rungs]
        curves.append(Series(labels[place], loads, shares, colour=style, dash=style, marker=style))
        reach += loads
        if interval := search.interval:  # an open end stops at the last load that was run
            ends = np.minimum(np.array(interval) / varied.per_unit, loads[-1])
            capacities.append(Series("", [place, place], ends, colour=style))
        capacity = [search.capacity / varied.per_unit]
        capacities.append(Series("", [place], capacity, "points", style, marker=style, width=8))
    curves.append(Series("", [min(reach), max(reach)], [100 * CAPACITY_SHARE] * 2, colour=GREY, width=1))
    capacities.append(Series("", [-0.5, len(searches) - 0.5], [0, 0], colour=GREY, width=0))
    panels = [
        Panel("", varied.label, "satisfied devices (%)", curves, log_x=max(reach) > 4 * min(reach)),
        Panel("", "", f"capacity ({varied.unit}), 95% interval", capacities, named_ticks(labels)),
    ]
    return Figure("capacity", "XR capacity", "", panels)
