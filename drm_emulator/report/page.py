"""report.html: one file, which needs no network."""

import json
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from drm_emulator.inputs.toml_file import dotted
from drm_emulator.records.files import write_text
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.report.charts import chart, library
from drm_emulator.report.figure import Figure
from drm_emulator.report.frame_data import frame_data
from drm_emulator.report.map_data import map_data
from drm_emulator.report.means import is_live, was_given_channels
from drm_emulator.report.remarks import run_remarks
from drm_emulator.report.run_figures import has_positions, run_figures
from drm_emulator.report.run_view import RunView
from drm_emulator.report.table import COLUMNS, first_frame_label, live_rows, streamed, title
from drm_emulator.report.timing import answer_time
from drm_emulator.report.verdict import verdict

PAGE = "report.html"


def write_report(folder: RunFolder) -> None:
    write_page(RunView.of(folder), folder.path / PAGE)


def write_page(run: RunView, path: Path) -> None:
    assets = files(__package__) / "assets"
    summary = run.summary
    facts = dotted({key: summary.get(key) for key in ("started", "digest", "settings", "versions")})
    figures = list(run_figures(run))
    charts = {figure.name: chart(figure) for figure in figures}
    page = Template((assets / "page.html").read_text("utf-8")).substitute(
        title=escape(title(summary)),
        style=(assets / "page.css").read_text("utf-8"),
        library=library().decode(),
        script="".join(
            (assets / name).read_text("utf-8") for name in ("rounds.js", "frames.js", "map.js", "charts.js")
        ),
        verdict=escape(verdict(summary["results"], len(run.spec.layout.device_platform))),
        live=_live(summary, len(run.spec.layout.device_platform)),
        results=_results(summary["results"]),
        notes="".join(
            f"<li{' class=warning' if note.startswith('warning') else ''}>{escape(note)}</li>" for note in _notes(run)
        ),
        figures="\n".join(_figure(figure, charts[figure.name]["layout"]["height"]) for figure in figures),
        facts="".join(_row("td", [key, json.dumps(value, ensure_ascii=False)]) for key, value in facts.items()),
        data=_script_data(_rounds(run)),
        frames=_script_data(frame_data(run)),
        map=_script_data(map_data(run)),
        charts=_script_data(charts),
    )
    write_text(path, page)


def _script_data(data: object) -> str:
    """An escaped < cannot end the script element, whatever a name holds."""
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")


def _figure(figure: Figure, height_px: int) -> str:
    return (
        f'<figure id="{figure.name}"><h2>{escape(figure.title)}</h2><figcaption>{escape(figure.caption)}</figcaption>'
        f'<div class="chart" data-name="{figure.name}" style="height: {height_px}px"></div></figure>'
    )


def _row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _live(summary: dict[str, Any], devices: int) -> str:
    results = summary["results"]
    if not any(map(is_live, results.values())):
        return ""
    tops, bottoms, *rows = live_rows(results, devices)
    head = _row("th", [f"{top} {bottom}".strip() for top, bottom in zip(tops, bottoms, strict=True)])
    body = "".join(_row("td", row) for row in rows)
    caption = "; ".join(filter(None, ["while the channel moved", streamed(summary)]))
    return f'<table id="live"><caption>{caption}</caption>{head}{body}</table>'


def _results(results: dict[str, Any]) -> str:
    columns = [
        *COLUMNS,
        ("bytes", "needed", lambda r: f"{r['needed_bytes']:,}"),
        ("time to", "answer", answer_time),
    ]
    head = f"<caption>{label}</caption>" if (label := first_frame_label(results)) else ""
    head += _row("th", ["protocol", *(f"{top} {bottom}" for top, bottom, _ in columns)])
    labels = {
        name: f"{name} (given the channels)" if was_given_channels(each) else name for name, each in results.items()
    }
    return head + "".join(
        _row("td", [labels[name], *(cell(each) for *_, cell in columns)]) for name, each in results.items()
    )


def _notes(run: RunView) -> list[str]:
    summary = run.summary
    notes = [f"warning: {each}" for each in summary.get("warnings", ())] + run_remarks(summary)
    if summary["status"] != "finished":
        notes.append(
            f"The run failed: {summary.get('error')}" if summary["status"] == "failed" else "The run is unfinished."
        )
    if run.spec.estimated:
        notes.append(
            "Promised rates, and those at the time splits that lost, are computed from the estimated channels."
        )
    if run.net is None:
        notes.append(
            "A coordinator knows no channel, so the map, the delays and the budgets are missing. "
            "Add instance.npz to this folder with drm draw, then run drm report."
        )
    elif not has_positions(run.net):
        notes.append("This network came without positions, so there is no map.")
    for protocol in sorted(run.traffic.cut_short):
        shown = len(run.traffic.rounds[protocol])
        notes.append(f"{protocol}: the timeline and the slider show the first {shown} rounds. drm log has them all.")
    if len(run.traffic.platforms) < run.spec.layout.platform_count:
        notes.append(f"The timeline and the round-by-round tables show {len(run.traffic.platforms)} of the platforms.")
    return notes


def _rounds(run: RunView) -> dict[str, Any]:
    protocols = {}
    for protocol, rows in run.traffic.rounds.items():
        known = {
            each["round"]: {key: each[key] for key in ("promised", "delivered")}
            for each in run.rounds.get(protocol, ())
        }
        protocols[protocol] = [row | known.get(row["round"], {}) for row in rows]
    return {"platforms": run.traffic.platforms, "noise_dbm": run.spec.noise_dbm, "protocols": protocols}
