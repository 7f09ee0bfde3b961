"""Several runs side by side: their results, and the settings in which they differ."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from drm_emulator.inputs.toml_file import dotted
from drm_emulator.records.run_reader import RunReader
from drm_emulator.report.means import Score, objective_label, scores
from drm_emulator.report.remarks import run_remarks, shown
from drm_emulator.report.table import caption, table_rows
from drm_emulator.report.text import aligned, printable
from drm_emulator.rounds.figures import Figures

_FIELDS = {
    name: field
    for name, field in Figures.model_fields.items()
    if name
    not in ("engines", "notices", "passes", "frames", "decision_s", "missed_in", "missed_for", "slowest", "recorded")
}
FIGURES = sorted(_FIELDS, key=lambda name: not _FIELDS[name].is_required())  # later columns follow the released ones
OF_ONE_ALLOCATION = (
    *("log_rate", "promised_log_rate", "objective", "objective_mbps", "sum_rate_bps", "jain", "nu"),
    *("relayed_devices", "worst_delay_s", "late_devices", "unserved_devices", "starved_devices"),
)
COMPARISON_COLUMNS = (
    *("run", "name", "seed", "scheme", "solver", "effort", "protocol", *FIGURES),
    *(f"frame0_{key}" for key in OF_ONE_ALLOCATION),
)
CHANNELS = "channels (digest)"


def comparison_rows(runs: Sequence[RunReader]) -> Iterator[dict[str, Any]]:
    """A live run's columns have its live figures, and frame 0's have names of their own."""
    for run in runs:
        settings = run.summary.settings.as_data()
        for protocol, figures in run.results.items():
            data = figures.as_data()
            row = settings | settings["algorithm"] | data | {"run": str(run.path), "protocol": protocol}
            for key in OF_ONE_ALLOCATION if figures.is_live else ():
                row |= {f"frame0_{key}": data.get(key), key: data.get(f"live_{key}")}
            yield row


class Compared(RunReader):
    @cached_property
    def facts(self) -> dict[str, str]:
        values = dotted(self.scenario() | self.summary.settings.as_data() | {"versions": self.summary.versions})
        facts = {key: value if isinstance(value, str) else json.dumps(value) for key, value in values.items()}
        if self.has_network:
            facts[CHANNELS] = hashlib.sha256(self.network.h.tobytes() + self.network.g.tobytes()).hexdigest()[:8]
        return facts

    def is_another_seed_of(self, other: "Compared") -> bool:
        differing = {key for key in self.facts | other.facts if self.facts.get(key) != other.facts.get(key)}
        alike = self.devices == other.devices and self.results.keys() == other.results.keys()
        return alike and differing - {CHANNELS} == {"seed"}


def _grouped(runs: Sequence[Compared]) -> list[list[Compared]]:
    groups: list[list[Compared]] = []
    for run in runs:
        if group := next((each for each in groups if all(map(run.is_another_seed_of, each))), None):
            group.append(run)
        else:
            groups.append([run])
    return groups


def comparison_text(runs: Sequence[Compared], *, all_notes: bool = False) -> str:
    groups = _grouped(runs)
    listed, notes = [], list[str]()
    for number, group in enumerate(groups, 1):
        paths = (f"{run.path}{'' if (status := run.summary.status) == 'finished' else f' ({status})'}" for run in group)
        seeds = f"means of {len(group)} seeds, with 95% intervals" if len(group) > 1 else ""
        listed.append("; ".join(filter(None, [f"{number}: {', '.join(paths)}", seeds, caption(group[0].summary)])))
        notes += (f"{number}: {note}" for run in group for note in shown(run_remarks(run.summary), every=all_notes))
    blocks = ["\n".join(listed), *_tables(groups), "\n".join(dict.fromkeys(notes)), _differences(groups)]
    return printable("\n\n".join(filter(None, blocks)))


def _tables(groups: Sequence[Sequence[Compared]]) -> Iterator[str]:
    """One for each kind of run, as their columns differ."""
    rows: dict[object, dict[str, list[Score]]] = {}
    like: dict[object, Figures] = {}
    for number, group in enumerate(groups, 1):
        for run in group:
            for name, score in scores(run.results, run.devices).items():
                each = run.results[name]
                kind = objective_label(each), bool(each.frames), each.is_live, each.has_video
                like[kind] = each
                rows.setdefault(kind, {}).setdefault(f"{number} {name}", []).append(score)
    return (aligned(table_rows(runs, like[kind])) for kind, runs in rows.items())


def _differences(groups: Sequence[Sequence[Compared]]) -> str:
    facts = [
        group[0].facts | {"seed": " ".join(run.facts["seed"] for run in group), CHANNELS: "-"}
        if len(group) > 1
        else group[0].facts
        for group in groups
    ]
    rows = [
        [key, *(each.get(key, "-") for each in facts)] for key in dict.fromkeys(key for each in facts for key in each)
    ]
    differing = [row for row in rows if len(set(row[1:]) - {"-"}) > 1 or (row[0].startswith("links") and "-" in row)]
    return aligned([["differences", *map(str, range(1, len(groups) + 1))], *differing]) if differing else ""
