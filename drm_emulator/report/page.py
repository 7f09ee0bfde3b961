"""report.html: one file, which needs no network."""

import json
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from drm_emulator.inputs.source import dotted
from drm_emulator.records.files import write_text
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.report.run_figures import has_positions, run_figures
from drm_emulator.report.run_view import RunView
from drm_emulator.report.svg import figure_html
from drm_emulator.report.table import COLUMNS, remarks, title

PAGE = "report.html"


def write_report(folder: RunFolder) -> None:
    write_page(RunView.of(folder), folder.path / PAGE)


def write_page(run: RunView, path: Path) -> None:
    assets = files(__package__) / "assets"
    summary = run.summary
    facts = dotted({key: summary.get(key) for key in ("started", "digest", "settings", "versions")})
    page = Template((assets / "page.html").read_text("utf-8")).substitute(
        title=escape(title(summary)),
        style=(assets / "page.css").read_text("utf-8"),
        script=(assets / "rounds.js").read_text("utf-8"),
        results=_results(summary["results"]),
        notes="".join(f"<li>{escape(note)}</li>" for note in _notes(run)),
        figures="\n".join(map(figure_html, run_figures(run))),
        facts="".join(_row("td", [key, json.dumps(value, ensure_ascii=False)]) for key, value in facts.items()),
        # An escaped < cannot end the script element, whatever a name holds.
        data=json.dumps(_rounds(run), separators=(",", ":")).replace("<", "\\u003c"),
    )
    write_text(path, page)


def _row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _results(results: dict[str, Any]) -> str:
    head = _row("th", ["protocol", *(f"{top} {bottom}" for top, bottom, _ in COLUMNS)])
    return head + "".join(_row("td", [name, *(cell(each) for *_, cell in COLUMNS)]) for name, each in results.items())


def _notes(run: RunView) -> list[str]:
    summary, notes = run.summary, remarks(run.summary["results"])
    if summary["status"] != "finished":
        notes.append(
            f"The run failed: {summary.get('error')}" if summary["status"] == "failed" else "The run is unfinished."
        )
    notes += [f"{name} {what}" for name, what in summary.get("lost_platforms", {}).items()]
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
    return notes


def _rounds(run: RunView) -> dict[str, Any]:
    protocols = {}
    for protocol, rows in run.traffic.rounds.items():
        known = {
            each["round"]: {key: each[key] for key in ("promised", "delivered")}
            for each in run.rounds.get(protocol, ())
        }
        protocols[protocol] = [row | known.get(row["round"], {}) for row in rows]
    return {"platforms": run.spec.layout.platform_names, "noise_dbm": run.spec.noise_dbm, "protocols": protocols}
