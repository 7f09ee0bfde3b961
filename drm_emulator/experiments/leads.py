"""Who wins: one protocol's lead over another in per cent, paired by seed, as a map with 95% intervals."""

import numpy as np
import pandas as pd

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.errors import assumed
from drm_emulator.experiments.definition import Plot, Sweep
from drm_emulator.experiments.names import TypedNames
from drm_emulator.experiments.results import half_interval
from drm_emulator.report.figure import Cells, Figure, Panel, named_ticks


class Leads:
    """Axes that are neither x nor rows are averaged within each seed."""

    caption = "lead ± 95% interval"

    def __init__(self, sweep: Sweep, plot: Plot, table: pd.DataFrame, names: TypedNames) -> None:
        self.plot, self.names, self.title = plot, names, plot.title or sweep.title or sweep.name
        self.xs, self.ys = sweep.axes[plot.x], sweep.axes[plot.rows] if plot.rows else [""]
        *self.challengers, self.holder = assumed(plot.lead, "a map of leads names its protocols")
        values = table[sweep.column(plot.y[0])]
        logs = table.assign(_row=table[plot.rows] if plot.rows else "", _log=np.log(values.where(values > 0)))
        self.logs = logs.groupby(["_row", plot.x, "seed", "protocol"])["_log"].mean().unstack("protocol")
        # A point that starves a device has no ratio to another, and leaving it out would flatter its protocol.
        self.starved = (
            ((logs[sweep.column("starved_devices")] > 0) & ~(values > 0))
            .groupby([logs["_row"], logs[plot.x], logs["protocol"]])
            .any()
            .unstack()
        )

    def lead_percent(self, name: str) -> tuple[FloatArray, FloatArray]:
        """(rows, x): the lead, and half its interval."""
        paired = (self.logs[name] - self.logs[self.holder]).groupby(level=[0, 1])
        mean, half = (
            each.unstack().reindex(index=self.ys, columns=self.xs).to_numpy(float)
            for each in (paired.mean(), half_interval(paired.sem(), paired.count()))
        )
        mean = np.where(self._starved(name), np.nan, mean)
        return 100 * np.expm1(mean), 100 * np.exp(mean) * np.sinh(half)

    def _starved(self, name: str) -> BoolArray:
        either = self.starved[name] | self.starved[self.holder]
        return either.unstack().reindex(index=self.ys, columns=self.xs).to_numpy(bool)

    def _words(self, name: str, between: str) -> list[list[str]]:
        def word(lead: float, half: float, starved: bool) -> str:
            if np.isnan(lead):
                return "starved" if starved else "-"
            return f"{lead:+z.0f}%" + (f"{between}± {half:.0f}" if half >= 0 else "")

        return [list(map(word, *row)) for row in zip(*self.lead_percent(name), self._starved(name), strict=True)]

    def figure(self) -> Figure:
        plot, names, panels = self.plot, self.names, []
        labels = plot.x_label or names.axis(plot.x), plot.y_label or names.axis(plot.rows or "")
        x_ticks, y_ticks = (named_ticks(list(map(names.label, each))) for each in (self.xs, self.ys))
        for name in self.challengers:
            lead, half = self.lead_percent(name)
            decided = np.where(abs(lead) > half, lead, np.nan)  # the other cells stay white
            title = f"{names.label(name)} (blue) against {names.label(self.holder)} (red)"
            panels.append(Panel(title, *labels, (), x_ticks, y_ticks, cells=Cells(decided, self._words(name, "\n"))))
        return Figure(plot.name, self.title, "", panels)

    def rows(self) -> list[list[str]]:
        plot, names = self.plot, self.names
        rows = [[names.axis(plot.x), *map(names.label, self.xs)]]
        for name in self.challengers:
            rows.append([f"{names.label(name)} against {names.label(self.holder)}:", *[""] * len(self.xs)])
            labels = (f"  {names.place(plot.rows or '', label)}" for label in self.ys)
            rows += [[label, *words] for label, words in zip(labels, self._words(name, " "), strict=True)]
        return rows
