"""A figure as data. charts.py hands it to plotly.js for the page, and plots.py to matplotlib for a paper."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.config.plugins import PROTOCOLS
from drm_emulator.network.view import Layout

# Okabe and Ito's palette for colour-blind readers. Dashes and markers repeat what a colour says.
COLOURS: tuple[str, ...] = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
COLOURS += ("#882255", "#332288", "#999933", "#117733")  # from Tol's, for users' protocols
AMBER, SKY, BLACK, GREY = 4, 5, 6, 7
DASHES = ((), (5, 2.5), (1.2, 2), (6, 2, 1.2, 2))
MARKERS = ("o", "s", "^", "D", "v", "<", ">", "p", "P", "X", "*", "h")
LOG_RATE = "log-rate, Σ ln(Mbit/s)"

Values = Sequence[float] | FloatArray | IntArray


@dataclass(frozen=True, eq=False)
class Series:
    label: str  # series that share a label share a legend entry; an empty one has none
    x: Values
    y: Values  # NaN breaks a line
    kind: Literal["line", "points", "bars"] = "line"
    colour: int = 0
    dash: int = 0
    marker: int | None = None
    width: float = 1.5  # of a line or a marker in points, and of a bar in units of x
    base: Values | None = None  # where bars start
    interval: tuple[Values, Values] | None = None  # its lower and upper ends
    hidden: bool = False  # until the page's legend is clicked; a figure for a paper leaves it out
    names: Sequence[str] = ()  # of its points
    labelled: bool = False  # the names stand beside them, and not only on hovering

    @property
    def rgb(self) -> str:
        return COLOURS[self.colour % len(COLOURS)]

    @property
    def dashes(self) -> tuple[float, ...]:
        return DASHES[self.dash % len(DASHES)]

    @property
    def shape(self) -> str | None:
        return None if self.marker is None else MARKERS[self.marker % len(MARKERS)]


@dataclass(frozen=True, eq=False)
class Cells:
    """A map of leads in per cent, coloured by sign and size. NaN is an undecided cell."""

    values: FloatArray  # (rows, columns)
    words: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    x_ticks: Sequence[tuple[float, str]] = ()
    y_ticks: Sequence[tuple[float, str]] = ()
    to_scale: bool = False  # both axes have one scale, as on a map
    log_x: bool = False  # sweeps only: no figure of the page has a logarithmic axis or an interval
    log_y: bool = False
    cells: Cells | None = None


@dataclass(frozen=True, eq=False)
class Figure:
    name: str  # of its files
    title: str
    caption: str
    panels: Sequence[Panel]
    stacked: bool = False  # wide panels above each other
    share_y: bool = False
    of_frame_0: bool = False  # of a run whose channel then moves


def protocol_style(name: str, among: Iterable[str]) -> int:
    """Each of ours has one colour, dash and marker in every figure. Users' get further ones, in their order."""
    if name in PROTOCOLS:
        return [*PROTOCOLS].index(name)
    return GREY + 1 + [each for each in among if each not in PROTOCOLS].index(name)


def node_names(layout: Layout, node_platform: IntArray) -> list[str]:
    """A UAV goes by its platform's name."""
    is_bs = node_platform < layout.cloud_count
    return [
        f"bs{number}" if bs else layout.platform_names[platform]
        for platform, bs, number in zip(node_platform.tolist(), is_bs, is_bs.cumsum(), strict=True)
    ]


def named_ticks(names: Sequence[str], most: int = 16) -> list[tuple[float, str]]:
    """Ticks at 0, 1, 2, …, thinned to what an axis has room for."""
    return [(float(index), name) for index, name in enumerate(names)][:: -(-len(names) // most) or 1]


def grouped(values: Mapping[str, Values]) -> list[Series]:
    width = 0.8 / len(values)
    series = []
    for index, (name, y) in enumerate(values.items()):
        x = np.arange(len(y)) + (index + 0.5) * width - 0.4
        series.append(Series(name, x, y, "bars", protocol_style(name, values), width=width))
    return series
