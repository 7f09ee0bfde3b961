"""What decided a sweep's points, and where its means cannot be compared."""

from collections import Counter
from collections.abc import Iterator, Mapping

import pandas as pd

from drm_emulator.config.engines import NUMPY, SLOW
from drm_emulator.config.scenario import LIMIT_KEYS
from drm_emulator.config.validation import suggestion
from drm_emulator.experiments.definition import Sweep
from drm_emulator.experiments.metrics import RECORDED, Record
from drm_emulator.experiments.names import plain
from drm_emulator.experiments.points import Point
from drm_emulator.network.plausibility import some
from drm_emulator.report.remarks import FLIGHT_ASSUMPTIONS, KEEP_HINT, default_warnings

MOST_NAMED = 5
RIVAL_AXES = ("protocol", "scheme", "solver", "algorithm.scheme", "algorithm.solver")  # these share a network


def remarks(sweep: Sweep, records: Mapping[str, Record], table: pd.DataFrame) -> Iterator[str]:
    done = [(point, record) for point in sweep.points if (record := records.get(point.key, {})).get("status") == "ok"]
    of_all = f"of {len(table)} points"
    for metric, what in (
        ("late_devices", "have late devices"),
        *([("late_share", "have late devices after frame 0")] if "late_devices" in sweep.of_frame_0 else []),
        ("unserved_devices", "have unserved devices"),
        ("fallbacks", "fell back on a slower engine"),
        ("kept_earlier_round", f"kept an earlier round than the solver's last; {KEEP_HINT}"),
    ):
        if count := sum(bool(record["metrics"].get(metric)) for _, record in done):
            yield f"{count} {of_all} {what}"
    if slow := sum(NUMPY in record.get("engines", ()) for _, record in done):
        yield f"warning: {slow} {of_all} were {SLOW}"
    if failed := len(table) - len(done):
        yield f"{failed} {of_all} failed, and are in no mean; the table gives their errors"
    if first := dict.fromkeys(name for plot in sweep.plots for name in plot.y if name in sweep.of_frame_0):
        yield f"these figures are of frame 0, before the channel moves: {', '.join(first)}"
    if any(point.recipe.scenario.motion.frames and point.recipe.scenario.steers for point, _ in done):
        yield FLIGHT_ASSUMPTIONS
    for name in {
        name for plot in sweep.plots for name in plot.y if name.startswith(RECORDED) and table[name].isna().all()
    }:
        yield f"warning: no point has {name}. {suggestion(name, [each for each in table if each.startswith(RECORDED)])}"
    yield from _on_devices(done, sweep, table)
    yield from _on_limits(done, of_all)


def _on_devices(done: list[tuple[Point, Record]], sweep: Sweep, table: pd.DataFrame) -> Iterator[str]:
    starving = [(point, record["starved"]) for point, record in done if record.get("starved")]
    for point, devices in starving[:MOST_NAMED]:
        place = ", ".join(f"{axis} {plain(label)}" for axis, label in point.labels.items())
        yield f"warning: {place}: devices {some(devices)} are starved, and count as rate 0 in every mean"
    if len(starving) > MOST_NAMED:
        yield f"warning: {len(starving) - MOST_NAMED} more points starve devices; points.jsonl names them"
    fed = table[~(table[sweep.column("starved_devices")] > 0)]
    same_network = [*(axis for axis in sweep.axes if axis not in RIVAL_AXES), "seed"]
    if uneven := (fed.groupby(same_network)["unserved_devices"].nunique() > 1).sum():
        yield (
            f"warning: on {uneven} networks the lines reach different sets of devices, so do not rank their log-rates, "
            "mean rates or delays. Leave out the devices that only some of them reach"
        )


def _on_limits(done: list[tuple[Point, Record]], of_all: str) -> Iterator[str]:
    counts = Counter(key for _, record in done for key in record.get("binding", ()))
    if counts:
        yield f"limits that bind, in how many {of_all}: " + ", ".join(
            f"{key} {counts[key]}" for key in LIMIT_KEYS if counts[key]
        )
    unset = {
        key: value
        for _, record in done
        for key, value in record.get("default_limits", {}).items()
        if key in record.get("binding", ())
    }
    yield from default_warnings(counts, unset)
