"""Results as a short table, for a prompt or a notebook."""

from collections.abc import Mapping
from html import escape
from typing import Any

SHOWN = (  # a summary's key, its label, and its unit. A live run shows its own figure of each, or none
    ("objective", "{objective_name}", 1),
    ("sum_rate_bps", "sum rate, Mbit/s", 1e6),
    ("jain", "Jain's index", 1),
    ("nu", "nu", 1),
    ("late_devices", "late devices", 1),
    ("unserved_devices", "unserved devices", 1),
    ("rounds", "rounds", 1),
    ("answer_s", "time to an answer, ms", 1e-3),
    ("measured_answer_s", "as measured, ms", 1e-3),
)
OF_THE_WHOLE_RUN = (("on_time_share", "video on time, %", 0.01), ("needed_bytes", "needed kB", 1e3))
Results = Mapping[str, Mapping[str, Any]]


def _rows(results: Results) -> list[list[str]]:
    rows, first = [["", *results]], next(iter(results.values()), {})
    shown = (
        [(f"live_{key}", f"live {label}", unit) for key, label, unit in SHOWN] if "live_log_rate" in first else SHOWN
    )
    if first.get("frames") and "live_log_rate" not in first:
        rows[0][0] = "in frame 0"
    for key, label, unit in (*shown, *OF_THE_WHOLE_RUN):
        if first.get(key) is not None:
            values = (len(value) if isinstance(value := each[key], list) else value for each in results.values())
            rows.append([label.format_map(first), *(f"{value / unit:.5g}" for value in values)])
    return rows


def as_text(results: Results) -> str:
    return "\n".join(f"{label:22}" + "".join(f"{cell:>12}" for cell in cells) for label, *cells in _rows(results))


def as_html(results: Results) -> str:
    rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in _rows(results))
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"
