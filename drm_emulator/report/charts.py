"""A figure as plotly.js takes it. Only that library's script is used, since its Python takes a second to load."""

from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from drm_emulator.errors import RunError
from drm_emulator.report.figure import Figure, Panel, Series, Values

SYMBOLS = {"o": "circle", "s": "square", "^": "triangle-up", "D": "diamond", "v": "triangle-down", "<": "triangle-left"}
SYMBOLS |= {">": "triangle-right", "p": "pentagon", "P": "cross", "X": "x", "*": "star", "h": "hexagon"}
DASHES = ("solid", "dash", "dot", "dashdot")


def library() -> bytes:
    spec = find_spec("plotly")
    if not (spec and spec.origin and (path := Path(spec.origin).parent / "package_data" / "plotly.min.js").is_file()):
        raise RunError("the report needs plotly's script. Install it with: pip install plotly")
    return path.read_bytes()


def chart(figure: Figure) -> dict[str, Any]:
    count, square = len(figure.panels), any(panel.to_scale for panel in figure.panels)
    columns = 1 if figure.stacked else 2 if count == 4 else count
    rows = -(-count // columns)
    layout: dict[str, Any] = {
        "grid": {"rows": rows, "columns": columns, "pattern": "independent", "xgap": 0.2, "ygap": 0.42},
        "height": 125 + rows * (340 if square else 230),
        "margin": {"l": 60, "r": 10, "t": 55, "b": 45},  # the toolbar stands above the titles
        "legend": {"orientation": "h", "yref": "container", "y": 0, "yanchor": "bottom"},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#1c1c1c"},
        "barmode": "overlay",
        "hovermode": "closest",
        "annotations": [],
    }
    traces, listed = [], {""}
    for number, panel in enumerate(figure.panels, 1):
        suffix = str(number) if number > 1 else ""
        layout[f"xaxis{suffix}"] = _axis(panel.x_label, panel.x_ticks) | {"showgrid": False}
        layout[f"yaxis{suffix}"] = _axis(panel.y_label, panel.y_ticks)
        if number == count:  # or the legend pushes the last row's titles into their ticks
            layout[f"xaxis{suffix}"] |= {"automargin": True}
        if panel.to_scale:
            layout[f"yaxis{suffix}"] |= {"scaleanchor": f"x{suffix}"}
        elif figure.share_y and suffix:
            layout[f"yaxis{suffix}"] |= {"matches": "y"}
        place = {"xref": f"x{suffix} domain", "yref": f"y{suffix} domain", "x": 0.5, "y": 1, "yanchor": "bottom"}
        if panel.title:
            layout["annotations"].append(place | {"text": escape(panel.title), "showarrow": False})
        for series in panel.series:
            shown = series.label not in listed and len(series.x) > 0
            listed |= {series.label} if shown else set()
            traces.append(_trace(series, panel) | {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}", "showlegend": shown})
    return {"data": traces, "layout": layout | {"showlegend": len(listed) > 1}}


def _axis(label: str, ticks: Any) -> dict[str, Any]:
    named = {"tickvals": [at for at, _ in ticks], "ticktext": [escape(name) for _, name in ticks]} if ticks else {}
    return {
        "title": {"text": escape(label)},
        "zeroline": False,
        "showline": True,
        "automargin": bool(ticks),  # numbers fit the margins, and many such axes make plotly redraw in vain
        **named,
    }


def _numbers(values: Values) -> list[float | None]:
    return [float(f"{value:.6g}") if np.isfinite(value) else None for value in np.asarray(values, float).tolist()]


def _trace(series: Series, panel: Panel) -> dict[str, Any]:
    trace: dict[str, Any] = {
        "name": escape(series.label),  # plotly reads tags in text
        "legendgroup": series.label,
        "visible": "legendonly" if series.hidden else True,
        "x": _numbers(series.x),
        "y": _numbers(series.y),
        "hovertemplate": f"{escape(panel.x_label)} %{{x}}<br>{escape(panel.y_label)} %{{y}}".strip(),
        "marker": {"color": series.rgb},
    }
    if series.kind == "bars":
        base = np.zeros(len(series.y)) if series.base is None else np.nan_to_num(series.base, posinf=0)
        heights = _numbers(np.asarray(series.y) - base)
        names = dict(panel.x_ticks)  # bars in a group stand beside their whole number
        places = [escape(names.get(place, f"{place:g}")) for place in (np.rint(series.x) + 0.0).tolist()]
        text = trace["hovertemplate"].replace("%{x}", "%{customdata[0]}").replace("%{y}", "%{customdata[1]}")
        hover = {"customdata": list(zip(places, heights, strict=True)), "hovertemplate": text}
        return trace | hover | {"type": "bar", "y": heights, "base": _numbers(base), "width": series.width}
    points = series.kind == "points"
    trace["marker"] |= {"symbol": SYMBOLS[series.shape or "o"], "size": 1.3 * series.width if points else 6}
    line = {"color": series.rgb, "width": series.width, "dash": DASHES[series.dash % len(DASHES)]}
    if series.names:
        trace |= {"text": list(map(escape, series.names)), "hovertemplate": f"%{{text}}<br>{trace['hovertemplate']}"}
    if series.labelled:
        return trace | {"mode": "markers+text", "textposition": "top center", "textfont": {"size": 10}}
    return trace | {"mode": "markers" if points else "lines+markers" if series.shape else "lines", "line": line}
