"""Drawing a figure with matplotlib, as PDF, SVG or PNG files."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator
from numpy.typing import NDArray

from drm_emulator.errors import writing
from drm_emulator.report.figure import Cells, Figure, Panel, Series
from drm_emulator.report.text import printable

STYLE: Any = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e4e4",
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.hashsalt": "drm",
    "text.parse_math": False,  # users' labels stay text
}
UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}
WIDEST_LEAD_PERCENT = 300
TWO_COLUMNS_IN = 7.16  # the text width of an IEEE page


def save_figure(figure: Figure, folder: Path, formats: Iterable[str]) -> list[Path]:
    paths = [folder / f"{figure.name}.{kind}" for kind in formats]
    with matplotlib.rc_context(STYLE):
        canvas = _drawn(figure)
        for path in paths:
            with writing(path):
                canvas.savefig(path, dpi=150, metadata=UNDATED[path.suffix[1:]])
    return paths


def pixels(figure: Figure) -> NDArray[np.uint8]:
    """(height, width, RGB)."""
    with matplotlib.rc_context(STYLE):
        (surface := FigureCanvasAgg(_drawn(figure))).draw()
    return np.array(surface.buffer_rgba())[:, :, :3]


def _drawn(figure: Figure) -> Canvas:
    count = len(figure.panels)
    columns = 1 if figure.stacked else 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    width_in = TWO_COLUMNS_IN if figure.stacked or count > 1 else 4.8
    canvas = Canvas((width_in, rows * (1.7 if figure.stacked else 2.7) + 0.5), layout="constrained")
    grid = canvas.subplots(rows, columns, squeeze=False, sharey=figure.share_y).ravel()
    handles: dict[str, Any] = {}
    for axes, panel in zip(grid, figure.panels, strict=False):
        handles |= {printable(series.label): _draw(axes, series) for series in panel.series if not series.hidden}
        image = _draw_cells(axes, panel.cells) if panel.cells else None
        _frame(axes, panel)
    for axes in grid[count:]:
        axes.remove()
    if image:
        ticks = [-100, -30, -10, 0, 10, 30, 100, 300]
        bar = canvas.colorbar(image, ax=list(grid[:count]), label="lead (%)", ticks=ticks, format="{x:g}")
        bar.ax.set_ylim(-100, WIDEST_LEAD_PERCENT)
        bar.minorticks_off()
    handles.pop("", None)
    if handles:
        room = max(int(width_in * 15 / (max(map(len, handles)) + 9)), 1)
        across = -(-len(handles) // -(-len(handles) // room))  # the fewest columns that need no more rows
        canvas.legend(list(handles.values()), list(handles), loc="outside lower center", ncols=across, handlelength=3)
    return canvas


def _draw(axes: Axes, series: Series) -> Any:
    x, y = np.asarray(series.x, float), np.asarray(series.y, float)
    y = np.where(np.isfinite(y), y, np.nan)
    if series.kind == "bars":
        base = np.nan_to_num(np.zeros(len(y)) if series.base is None else series.base, posinf=0)
        return axes.bar(x, y - base, series.width, base, color=series.rgb)
    if series.error is not None:
        axes.errorbar(x, y, series.error, fmt="none", ecolor=series.rgb, elinewidth=0.7, capsize=1.5, alpha=0.7)
    if series.kind == "points":
        return axes.plot(x, y, ls="none", marker=series.shape, color=series.rgb, ms=0.7 * series.width)[0]
    line: dict[str, Any] = {"lw": 0.8 * series.width, "ls": (0, series.dashes), "dash_capstyle": "butt"}
    return axes.plot(x, y, marker=series.shape, color=series.rgb, ms=3.5, solid_capstyle="butt", **line)[0]


def _draw_cells(axes: Axes, cells: Cells) -> Any:
    """Every map has one scale, which is steep near zero so that a small lead shows."""
    colours = matplotlib.colormaps["RdBu"].with_extremes(bad="white")
    scale = AsinhNorm(linear_width=4, vmin=-WIDEST_LEAD_PERCENT, vmax=WIDEST_LEAD_PERCENT)
    image = axes.imshow(cells.values, colours, scale, origin="lower", aspect="auto")
    for row, words in enumerate(cells.words):
        for column, word in enumerate(words):
            dark = abs(cells.values[row, column]) > 45
            axes.text(column, row, word, ha="center", va="center", size=7.5, color="white" if dark else "black")
    return image


def _frame(axes: Axes, panel: Panel) -> None:
    axes.set(title=printable(panel.title), xlabel=printable(panel.x_label), ylabel=printable(panel.y_label))
    if not panel.cells:
        axes.grid(axis="y")
    for axis, scale, log, ticks in (
        (axes.xaxis, axes.set_xscale, panel.log_x, panel.x_ticks),
        (axes.yaxis, axes.set_yscale, panel.log_y, panel.y_ticks),
    ):
        if log:
            scale("log")
            low, high = axis.get_view_interval()
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
            axis.set_major_formatter(EngFormatter(sep="") if high > 1e5 else "{x:g}")
            axis.set_minor_formatter("")
        if ticks:
            axis.set_ticks([value for value, _ in ticks], [printable(name) for _, name in ticks])
    if not panel.x_ticks and all(np.asarray(each.x).dtype.kind == "i" for each in panel.series) and not panel.log_x:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    if sum(len(name) + 1 for _, name in panel.x_ticks) > 11 * axes.bbox.width / axes.figure.dpi:
        axes.tick_params("x", labelrotation=45)
        for label in axes.get_xticklabels():
            label.set(horizontalalignment="right", rotation_mode="anchor")
    if panel.to_scale:
        axes.set_aspect("equal")
