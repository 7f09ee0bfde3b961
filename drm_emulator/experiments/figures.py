"""A sweep's plots, as figures of means with 95% intervals, and the same means as text."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from drm_emulator.experiments.definition import METRIC, Plot, Sweep
from drm_emulator.experiments.metrics import LOOPS, metric_range
from drm_emulator.experiments.names import TypedNames
from drm_emulator.experiments.points import Label
from drm_emulator.experiments.results import means, steady_decimals
from drm_emulator.report.figure import Figure, Panel, Series, named_ticks, protocol_style

MOST_TICKS = 12


class Curves:
    """One plot's means. Every axis that is neither its x nor its panels tells its lines apart."""

    caption = "mean ± 95% interval"

    def __init__(self, sweep: Sweep, plot: Plot, table: pd.DataFrame, names: TypedNames) -> None:
        self.plot, self.names, self.title = plot, names, plot.title or sweep.title or sweep.name
        self.axes: dict[str, Sequence[Label]] = {**sweep.axes, METRIC: plot.y}
        if plot.x == "iteration":
            self.axes |= {"loop": list(LOOPS.values()), "iteration": sorted(set(table["iteration"].tolist()))}
        by = [name for name in self.axes if name != METRIC]
        self.means = {
            metric: means(table, by, sweep.column(metric)) for metric in {*plot.y, *filter(None, [plot.x_mean])}
        }
        self.panels = plot.panels or (None if METRIC in plot.lines else METRIC)
        named = dict.fromkeys([*plot.lines, *self.axes])
        self.lines = [name for name in named if name not in (plot.x, self.panels) and len(self.axes[name]) > 1]

    def _metric(self, place: Mapping[str, Label]) -> str:
        return str(place.get(METRIC, self.plot.y[0]))

    def _at(self, place: Mapping[str, Label]) -> pd.DataFrame:
        """One row per x."""
        rows = self.means[self._metric(place)]
        for name, label in place.items():
            rows = rows if name == METRIC else rows[rows[name] == label]
        return rows.set_index(self.plot.x).reindex(self.axes[self.plot.x])

    def _places(self, panel: Label) -> list[dict[str, Label]]:
        fixed = {self.panels: panel} if self.panels else {}
        combinations = itertools.product(*(self.axes[name] for name in self.lines))
        return [fixed | dict(zip(self.lines, labels, strict=True)) for labels in combinations]

    def _panel_labels(self) -> Sequence[Label]:
        return self.axes[self.panels] if self.panels else [""]

    def _name(self, place: Mapping[str, Label], axes: Sequence[str]) -> str:
        return ", ".join(self.names.place(axis, place[axis]) for axis in axes)

    def _legend_entry(self, place: Mapping[str, Label]) -> str:
        """A line's name and notes. The panels share one legend, so the notes cover them all."""
        places = [{**place, self.panels: label} for label in self._panel_labels()] if self.panels else [place]
        panels = [self._at(each) for each in places]
        failures = [int((rows["size"] - rows["count"]).sum()) for rows in panels if rows["count"].sum()]
        failed = max(failures, default=0) if self.panels == METRIC else sum(failures)  # metrics share their points
        name = self._name(place, self.lines)
        if failed:
            name += f" ({failed} failed)"
        if any(np.isinf(rows["mean"]).any() for rows in panels):
            name += " (not drawn where it starves devices)"
        return name.strip()

    def figure(self) -> Figure:
        panels = [self._panel(label) for label in self._panel_labels()]
        return Figure(self.plot.name, self.title, "", panels, share_y=self.panels != METRIC)

    def _panel(self, label: Label) -> Panel:
        plot, xs = self.plot, self.axes[self.plot.x]
        words = isinstance(xs[0], str | bool) or np.inf in xs
        series, places = [], self._places(label)
        for number, place in enumerate(places):
            rows, name = self._at(place), self._legend_entry(place)
            x: Any = np.arange(len(xs)) + (number - (len(places) - 1) / 2) * 0.6 / max(len(places), 4) if words else xs
            if plot.x_mean:
                x = self._at(place | {METRIC: plot.x_mean})["mean"]
            order = np.argsort(np.asarray(x), kind="stable")
            colour, *rest = [self.axes[axis].index(place[axis]) for axis in self.lines] or [0]
            colour = self._protocol_style(place, colour)
            dash = int(np.ravel_multi_index(rest, [len(self.axes[axis]) for axis in self.lines[1:]])) if rest else 0
            apart = words and not plot.x_mean  # nothing lies between two words, so no line joins them
            x, y, half = (np.asarray(values)[order] for values in (x, rows["mean"], rows["half"]))
            style: dict[str, Any] = {"kind": "points", "width": 6} if apart else {"dash": dash}
            low, high = np.clip([y - half, y + half], *metric_range(self._metric(place)))
            series.append(Series(name, x, y, colour=colour, marker=colour, interval=(low, high), **style))
        labels = list(map(self.names.label, xs))
        ticks = named_ticks(labels) if words else list(zip(map(float, xs), labels, strict=True))
        metric = str(label) if self.panels == METRIC else plot.y[0] if len(plot.y) == 1 else ""
        return Panel(
            self._name({self.panels: label}, [self.panels]) if self.panels and self.panels != METRIC else "",
            plot.x_label or (self.names.metric(plot.x_mean) if plot.x_mean else self.names.axis(plot.x)),
            plot.y_label or (metric and self.names.metric(metric)),
            series,
            x_ticks=ticks if not plot.x_mean and (words or len(xs) <= MOST_TICKS) else (),
            log_x=plot.log_x,
            log_y=plot.log_y,
        )

    def _protocol_style(self, place: Mapping[str, Label], otherwise: int) -> int:
        """Where colour tells protocols apart, or there is one line, each keeps the colour that it has everywhere."""
        if self.lines[:1] not in ([], ["protocol"]) or self.plot.x == "protocol":
            return otherwise
        protocols = list(map(str, self.axes.get("protocol", ())))
        return protocol_style(str(place.get("protocol", protocols[0])), protocols) if protocols else otherwise

    def rows(self) -> list[list[str]]:
        rows = [[self.names.axis(self.plot.x), *map(self.names.label, self.axes[self.plot.x])]]
        decimals = {metric: steady_decimals(each["mean"]) for metric, each in self.means.items()}
        for label in self._panel_labels():
            heading = f"{self._name({self.panels: label}, [self.panels])}:" if self.panels else ""
            rows.append([heading] + [""] * (len(rows[0]) - 1))
            for place in self._places(label):
                cells = (_cell(row, decimals[self._metric(place)]) for row in self._at(place).to_dict("records"))
                rows.append([f"  {self._name(place, self.lines)}", *cells])
        return rows


def _cell(row: Mapping[Any, Any], decimals: int) -> str:
    if not row["count"] > 0:
        return "-"
    if np.isinf(row["mean"]):
        return "starved"
    text = f"{row['mean']:.{decimals}f}" + (f" ± {row['half']:.{decimals}f}" if row["count"] > 1 else "")
    return text + (f" ({row['count']:g} of {row['size']:g})" if row["count"] < row["size"] else "")
