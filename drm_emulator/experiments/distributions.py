"""The distribution of a figure over all devices of all seeds, with a line for each place in the sweep's grid."""

from typing import Final

import numpy as np
import pandas as pd

from drm_emulator.experiments.definition import Plot, Sweep
from drm_emulator.experiments.names import TypedNames
from drm_emulator.experiments.points import Label
from drm_emulator.experiments.results import steady_decimals
from drm_emulator.report.figure import Figure, Panel, Series, protocol_style

PERCENTILES = (5, 50, 95)
MOST_STEPS = 1000  # of a drawn line
AS_MEASURED: Final = "inverted_cdf"  # no interpolation, which an endless delay would spoil


class Distributions:
    caption = "percentiles over all devices"

    def __init__(self, sweep: Sweep, plot: Plot, table: pd.DataFrame, names: TypedNames) -> None:
        self.plot, self.names, self.title = plot, names, plot.title or sweep.title or sweep.name
        named = dict.fromkeys([*plot.lines, *sweep.axes])
        self.lines = [name for name in named if name != plot.panels and len(sweep.axes.get(name, ())) > 1]
        self.axes = sweep.axes
        self.panels = [*table.groupby(plot.panels, sort=False)] if plot.panels else [("", table)]

    def _curves(self, rows: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
        if rows.empty:
            return []
        groups = rows.groupby(self.lines, sort=False) if self.lines else [((), rows)]
        return [(", ".join(map(self.names.place, self.lines, labels)), each) for labels, each in groups]

    def _series(self, name: str, rows: pd.DataFrame) -> Series:
        colour, *rest = [self.axes[axis].index(rows[axis].iloc[0]) for axis in self.lines] or [0]
        if self.lines[:1] == ["protocol"]:
            colour = protocol_style(rows["protocol"].iloc[0], map(str, self.axes["protocol"]))
        shares = np.linspace(0, 1, min(len(rows), MOST_STEPS) + 1)
        x = np.quantile(rows[self.plot.x], (shares[1:] + shares[:-1]) / 2, method=AS_MEASURED)
        steps = np.repeat(np.where(np.isinf(x), np.nan, x), 2), np.repeat(shares, 2)[1:-1]
        return Series(name, *steps, colour=colour, dash=sum(rest) if rest else colour)

    def _panel_name(self, label: Label) -> str:
        return self.names.place(self.plot.panels, label) if self.plot.panels else ""

    def figure(self) -> Figure:
        plot = self.plot
        labels = plot.x_label or self.names.metric(plot.x), plot.y_label or "share of devices at or below"
        panels = [
            Panel(
                self._panel_name(label),
                *labels,
                [self._series(*each) for each in self._curves(rows)],
                log_x=plot.log_x,
                log_y=plot.log_y,
            )
            for label, rows in self.panels
        ]
        return Figure(plot.name, self.title, "", panels, share_y=True)

    def _percentiles(self, rows: pd.DataFrame) -> list[float]:
        return list(np.percentile(rows[self.plot.x], PERCENTILES, method=AS_MEASURED))

    def rows(self) -> list[list[str]]:
        panels = {
            label: [(name, self._percentiles(each)) for name, each in self._curves(rows)] for label, rows in self.panels
        }
        shown = [value for curves in panels.values() for _, values in curves for value in values]
        decimals = steady_decimals(pd.Series(shown, dtype=float))
        table = [[self.names.metric(self.plot.x), *(f"{each}%" for each in PERCENTILES)]]
        for label, curves in panels.items():
            if self.plot.panels:
                table.append([f"{self._panel_name(label)}:", *[""] * len(PERCENTILES)])
            table += [[f"  {name}", *(f"{value:.{decimals}f}" for value in values)] for name, values in curves]
        return table
