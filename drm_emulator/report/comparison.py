"""Several runs side by side: their results, and the settings in which they differ."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from typing import Any

from drm_emulator.inputs.toml_file import dotted
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.records.stored_summary import StoredResult
from drm_emulator.report.remarks import remarks
from drm_emulator.report.table import first_frame_label, results_table
from drm_emulator.report.text import aligned, printable

_FIELDS = {
    name: field
    for name, field in StoredResult.model_fields.items()
    if name not in ("engines", "notices", "passes", "frames", "decision_s", "missed_in")
}
FIGURES = sorted(_FIELDS, key=lambda name: not _FIELDS[name].is_required())  # later columns follow the released ones
COMPARISON_COLUMNS = ("run", "name", "seed", "scheme", "solver", "effort", "protocol", *FIGURES)


def comparison_rows(folders: Sequence[RunFolder]) -> Iterator[dict[str, Any]]:
    for folder in folders:
        summary = folder.summary()
        settings = summary["settings"] | summary["settings"]["algorithm"]
        for protocol, figures in summary["results"].items():
            yield settings | figures | {"run": str(folder.path), "protocol": protocol}


def comparison_text(folders: Sequence[RunFolder]) -> str:
    results: dict[str, Any] = {}
    lines = []
    for number, folder in enumerate(folders, 1):
        summary = folder.summary()
        results |= {f"{number} {protocol}": figures for protocol, figures in summary["results"].items()}
        lines.append(
            f"{number}: {folder.path}" + (f" ({summary['status']})" if summary["status"] != "finished" else "")
        )
    lines += [first_frame_label(results), results_table(results), *remarks(results, {}), ""]
    facts = [_facts(folder) for folder in folders]
    rows = [
        [key, *(each.get(key, "-") for each in facts)] for key in dict.fromkeys(key for each in facts for key in each)
    ]
    if differing := [
        row for row in rows if len(set(row[1:]) - {"-"}) > 1 or (row[0].startswith("links") and "-" in row)
    ]:
        lines.append(aligned([["differences", *map(str, range(1, len(folders) + 1))], *differing]))
    return printable("\n".join(lines).rstrip())


def _facts(folder: RunFolder) -> dict[str, str]:
    summary = folder.summary()
    values = dotted(folder.scenario() | summary["settings"] | {"versions": summary.get("versions", {})})
    facts = {key: value if isinstance(value, str) else json.dumps(value) for key, value in values.items()}
    if folder.instance_path.exists():
        net = folder.instance()
        facts["channels (digest)"] = hashlib.sha256(net.h.tobytes() + net.g.tobytes()).hexdigest()[:8]
    return facts
