"""report.html: one file, which needs no network."""

import json
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from drm_emulator.inputs.toml_file import dotted
from drm_emulator.records.files import without_infinities, write_text
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.report.charts import chart, library
from drm_emulator.report.figure import Figure
from drm_emulator.report.frame_data import frame_data
from drm_emulator.report.map_data import map_data
from drm_emulator.report.remarks import Effect, run_remarks, shown
from drm_emulator.report.run_figures import has_positions, run_figures
from drm_emulator.report.run_view import RunView
from drm_emulator.report.table import caption, run_rows, title
from drm_emulator.report.verdict import verdict

PAGE = "report.html"


def write_report(folder: RunFolder) -> None:
    write_page(RunView(folder.path), folder.path / PAGE)


def write_page(run: RunView, path: Path) -> None:
    assets = files(__package__) / "assets"
    summary = run.summary
    settings = summary.settings.as_data()
    facts = dotted(
        {"started": summary.started, "digest": summary.digest, "settings": settings, "versions": summary.versions}
    )
    figures = list(run_figures(run))
    charts = {figure.name: chart(figure) for figure in figures}
    page = Template((assets / "page.html").read_text("utf-8")).substitute(
        title=escape(title(summary)),
        style=(assets / "page.css").read_text("utf-8"),
        library=library().decode(),
        script="".join(
            (assets / name).read_text("utf-8") for name in ("rounds.js", "frames.js", "map.js", "charts.js")
        ),
        verdict=escape(verdict(summary.results, len(run.spec.layout.device_platform))),
        results=_results(run),
        notes=_items(_notes(run)),
        more_notes=_items([text for effect, text in run_remarks(summary) if effect >= Effect.EXPLAINS]),
        figures=_figures(figures, charts, folded=any(each.is_live for each in summary.results.values())),
        facts="".join(_row("td", [key, json.dumps(value, ensure_ascii=False)]) for key, value in facts.items()),
        data=_script_data(_rounds(run)),
        frames=_script_data(frame_data(run)),
        map=_script_data(map_data(run)),
        charts=_script_data(charts),
    )
    write_text(path, page)


def _script_data(data: object) -> str:
    """An escaped < cannot end the script element, whatever a name holds."""
    return json.dumps(without_infinities(data), separators=(",", ":")).replace("<", "\\u003c")


def _figure(figure: Figure, height_px: int) -> str:
    return (
        f'<figure id="{figure.name}"><h2>{escape(figure.title)}</h2><figcaption>{escape(figure.caption)}</figcaption>'
        f'<div class="chart" data-name="{figure.name}" style="height: {height_px}px"></div></figure>'
    )


def _row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _figures(figures: list[Figure], charts: dict[str, Any], *, folded: bool) -> str:
    """A live run shows frame 0 only on request."""
    blocks = {each: _figure(each, charts[each.name]["layout"]["height"]) for each in figures}
    aside = [blocks.pop(each) for each in figures if folded and each.of_frame_0]
    summary = "<summary>Frame 0, before the channel moves</summary>"
    return "\n".join([*blocks.values(), *(['<details id="frame-0">', summary, *aside, "</details>"] if aside else [])])


def _results(run: RunView) -> str:
    if not (rows := run_rows(run.results, len(run.spec.layout.device_platform))):
        return ""
    tops, bottoms, *body = rows
    head = f"<caption>{escape(said)}</caption>" if (said := caption(run.summary)) else ""
    head += _row("th", [f"{top} {bottom}".strip() for top, bottom in zip(tops, bottoms, strict=True)])
    return head + "".join(_row("td", row) for row in body)


def _items(notes: list[str]) -> str:
    return "".join(f"<li{' class=warning' if note.startswith('warning') else ''}>{escape(note)}</li>" for note in notes)


def _notes(run: RunView) -> list[str]:
    summary = run.summary
    notes = [f"warning: {each}" for each in summary.warnings] + shown(run_remarks(summary), every=False)
    notes += run.traffic.ends if summary.status == "finished" else []
    if summary.status != "finished":
        notes.append(f"The run failed: {summary.error}" if summary.status == "failed" else "The run is unfinished.")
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
        count = len(run.traffic.rounds[protocol])
        notes.append(f"{protocol}: the timeline and the slider show the first {count} rounds. drm log has more.")
    if len(run.traffic.platforms) < run.spec.layout.platform_count:
        notes.append(f"The timeline and the round-by-round tables show {len(run.traffic.platforms)} of the platforms.")
    return notes


def _rounds(run: RunView) -> dict[str, Any]:
    protocols = {}
    for protocol, rows in run.traffic.rounds.items():
        rounds = run.all_rounds.get(protocol, ())
        known = {each.round: {"promised": each.promised, "delivered": each.delivered} for each in rounds}
        protocols[protocol] = [row | known.get(row["round"], {}) for row in rows]
    return {"platforms": run.traffic.platforms, "noise_dbm": run.spec.noise_dbm, "protocols": protocols}
