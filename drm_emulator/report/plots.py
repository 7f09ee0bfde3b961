"""Drawing a figure with matplotlib, as PDF, SVG or PNG files."""

import textwrap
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
from drm_emulator.report.figure_size import DEFAULT_SIZE, WIDTHS_IN, FigureSize
from drm_emulator.report.text import printable

STYLE: Any = {
    "axes.titlesize": "medium",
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
NARROWEST_PANEL_EM = 19
LETTERS_PER_EM = 1.77


def save_figure(figure: Figure, folder: Path, formats: Iterable[str], size: FigureSize = DEFAULT_SIZE) -> list[Path]:
    paths = [folder / f"{figure.name}.{kind}" for kind in formats]
    with matplotlib.rc_context(STYLE | {"font.size": size.font_pt}):
        canvas = _drawn(figure, size)
        for path in paths:
            with writing(path):
                canvas.savefig(path, dpi=150, metadata=UNDATED[path.suffix[1:]])
    return paths


def pixels(figure: Figure) -> NDArray[np.uint8]:
    """(height, width, RGB)."""
    with matplotlib.rc_context(STYLE | {"font.size": DEFAULT_SIZE.font_pt}):
        (surface := FigureCanvasAgg(_drawn(figure, DEFAULT_SIZE))).draw()
    return np.array(surface.buffer_rgba())[:, :, :3]


def _drawn(figure: Figure, size: FigureSize) -> Canvas:
    """Lengths are counted in the font's size, so that any width and font leave room for the text."""
    count, em_in = len(figure.panels), size.font_pt / 72
    width_in = size.width_in or (WIDTHS_IN["ieee-wide"] if figure.stacked or count > 1 else 4.8)
    fitting = max(int(width_in / em_in / NARROWEST_PANEL_EM), 1)
    columns = 1 if figure.stacked else min(2 if count == 4 else count, 3, fitting)
    rows = -(-count // columns)
    low = fitting == 1 and not any(panel.to_scale for panel in figure.panels)
    height_em = rows * (14.4 if figure.stacked else 18 if low else 23) + 2.5
    canvas = Canvas((width_in, height_em * em_in), layout="constrained")
    grid = canvas.subplots(rows, columns, squeeze=False, sharey=figure.share_y).ravel()
    handles: dict[str, Any] = {}
    for axes, panel in zip(grid, figure.panels, strict=False):
        handles |= {printable(series.label): _draw(axes, series) for series in panel.series if not series.hidden}
        image = _draw_cells(axes, panel.cells) if panel.cells else None
        _frame(axes, panel)
    slanted = [len(tick.get_text()) for axes in grid for tick in axes.get_xticklabels() if tick.get_rotation()]
    height_em += rows * 0.7 * max(slanted, default=0) / LETTERS_PER_EM
    for axes in grid[count:]:
        axes.remove()
    if image:
        ticks = [-100, -30, -10, 0, 10, 30, 100, 300]
        bar = canvas.colorbar(image, ax=list(grid[:count]), label="lead (%)", ticks=ticks, format="{x:g}")
        bar.ax.set_ylim(-100, WIDEST_LEAD_PERCENT)
        bar.minorticks_off()
    handles.pop("", None)
    if handles:
        room = max(int(LETTERS_PER_EM * width_in / em_in / (max(map(len, handles)) + 9)), 1)
        across = -(-len(handles) // -(-len(handles) // room))  # the fewest columns that need no more rows
        canvas.legend(list(handles.values()), list(handles), loc="outside lower center", ncols=across, handlelength=3)
        height_em += 1.5 * -(-len(handles) // across)
    canvas.set_figheight(height_em * em_in)
    return canvas


def _draw(axes: Axes, series: Series) -> Any:
    x, y = np.asarray(series.x, float), np.asarray(series.y, float)
    y = np.where(np.isfinite(y), y, np.nan)
    if series.kind == "bars":
        base = np.nan_to_num(np.zeros(len(y)) if series.base is None else series.base, posinf=0)
        return axes.bar(x, y - base, series.width, base, color=series.rgb)
    if series.interval is not None:
        reach = abs(np.array(series.interval) - y)
        axes.errorbar(x, y, reach, fmt="none", ecolor=series.rgb, elinewidth=0.7, capsize=1.5, alpha=0.7)
    for name, *place in zip(series.names, x, y, strict=True) if series.labelled else ():
        axes.annotate(name, (place[0], place[1]), (0, 4), textcoords="offset points", ha="center", size="x-small")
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
            axes.text(column, row, word, ha="center", va="center", size="small", color="white" if dark else "black")
    return image


def _frame(axes: Axes, panel: Panel) -> None:
    width_em, height_em = np.array(axes.bbox.size) / axes.figure.dpi * 72 / matplotlib.rcParams["font.size"]
    title, x_label = (_wrapped(text, 1.15 * width_em) for text in (panel.title, panel.x_label))
    axes.set(title=title, xlabel=x_label, ylabel=_wrapped(panel.y_label, height_em))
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
    if sum(len(name) + 1 for _, name in panel.x_ticks) > 1.3 * width_em:
        _make_room_for_ticks(axes, panel, width_em / len(panel.x_ticks))
    if panel.to_scale:
        axes.set_aspect("equal")


def _wrapped(text: str, room_em: float) -> str:
    return textwrap.fill(printable(text), max(int(LETTERS_PER_EM * room_em), 1), break_long_words=False)


def _make_room_for_ticks(axes: Axes, panel: Panel, each_em: float) -> None:
    """Breaks their names into lines, or slants them if a word is still too long."""
    names = [_wrapped(name, each_em) for _, name in panel.x_ticks]
    if max(len(line) for name in names for line in name.split("\n")) <= LETTERS_PER_EM * each_em:
        axes.set_xticklabels(names)
    else:
        names = [printable(name) for _, name in panel.x_ticks]
        axes.set_xticklabels(names, rotation=45, horizontalalignment="right", rotation_mode="anchor")
