"""A sweep's stored points as tidy tables, and their means."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from drm_emulator.experiments.definition import Sweep
from drm_emulator.experiments.metrics import DEVICE_METRICS, FRAME_0, METRICS, RECORDED, TRACE_COLUMNS, Record
from drm_emulator.report.rows_out import save_csv

MISSING: Record = {"status": "missing"}


def results_table(sweep: Sweep, records: Mapping[str, Record]) -> pd.DataFrame:
    """One row per point. A failed point keeps its row, with its error and no figures."""
    named = [name for point in sweep.points for name in records.get(point.key, MISSING).get("metrics", ())]
    named += [name for plot in sweep.plots for name in (*plot.y, plot.x_mean or "")]
    recorded = sorted({name for name in named if name.startswith(RECORDED)})
    rows, metrics = [], [sweep.column(name) for name in (*METRICS, *recorded)]
    for point in sweep.points:
        record = records.get(point.key, MISSING)
        facts = {"status": record["status"], "error": record.get("error")}
        facts["release"] = None if record is MISSING else record["release"]
        facts["binding"] = " ".join(record.get("binding", ())) or None
        figures = {sweep.column(name): value for name, value in (facts | record.get("metrics", {})).items()}
        rows.append(figures | point.labels)
    columns = [*sweep.axes, "seed", "status", "error", *metrics, sweep.column("binding"), sweep.column("release")]
    table = pd.DataFrame(rows, columns=columns)
    return table.astype({name: float for name in metrics if table[name].dtype == object})


def with_starved_counted(sweep: Sweep, table: pd.DataFrame) -> pd.DataFrame:
    """A point's delays are over its served devices. To compare points, a starved one must count."""
    starved = table[sweep.column("starved_devices")] > 0
    delays = [sweep.column(name) for name in METRICS if name.endswith("delay_ms") and not name.startswith(FRAME_0)]
    return table.assign(**{column: table[column].mask(starved, np.inf) for column in delays})


def devices_table(sweep: Sweep, records: Mapping[str, Record]) -> pd.DataFrame:
    """One row per device of each point. Points of earlier releases have none."""
    rows = [
        (*(point.labels[axis] for axis in (*sweep.axes, "seed")), device, *values)
        for point in sweep.points
        for device, values in enumerate(zip(*records.get(point.key, MISSING).get("devices", {}).values(), strict=True))
    ]
    metrics = [sweep.column(name) for name in DEVICE_METRICS]
    table = pd.DataFrame(rows, columns=[*sweep.axes, "seed", sweep.column("device_number"), *metrics])
    return table.astype(dict.fromkeys(metrics, float)).fillna(dict.fromkeys(metrics, np.inf))


def traces_table(sweep: Sweep, records: Mapping[str, Record]) -> pd.DataFrame:
    """The promised log-rate in each round of the pass that won. A loop that has stopped keeps its last value."""
    traces = [(point, records.get(point.key, MISSING).get("traces", {})) for point in sweep.points]
    longest: dict[str, int] = {}
    for _, loops in traces:
        longest |= {loop: max(len(values), longest.get(loop, 0)) for loop, values in loops.items()}
    rows = [
        point.labels | {"loop": loop, "iteration": index + 1, "log_rate": values[min(index, len(values) - 1)]}
        for point, loops in traces
        for loop, values in loops.items()
        for index in range(longest[loop])
    ]
    return pd.DataFrame(rows, columns=[*sweep.axes, "seed", *TRACE_COLUMNS, "log_rate"]).astype({"log_rate": float})


def means(table: pd.DataFrame, by: Sequence[str], metric: str) -> pd.DataFrame:
    """Per group: the mean, half of its 95% Student interval, and how many points count out of how many."""
    groups = table.groupby(list(by), sort=False)[metric].agg(["mean", "sem", "count", "size", "min", "max"])
    for extreme in (groups["min"], groups["max"]):  # pandas' mean of an infinity among numbers can be NaN
        groups["mean"] = groups["mean"].mask(np.isinf(extreme), extreme)
    return groups.assign(half=half_interval(groups["sem"], groups["count"])).reset_index()


def half_interval(standard_error: pd.Series | float, count: pd.Series | int) -> pd.Series:
    return standard_error * stdtrit(np.maximum(count - 1, 1), 0.975)


def steady_decimals(values: pd.Series) -> int:
    """One number of decimals for a table's cells: enough for its largest value, and two digits of its smallest."""
    sizes = values[np.isfinite(values) & (values != 0)].abs()
    if sizes.empty:
        return 0
    of_largest = 0 if sizes.max() >= 1000 else 2 if sizes.max() > 1 else 3
    return int(np.clip(1 - np.floor(np.log10(sizes.min())), of_largest, of_largest + 2))


def save_table(table: pd.DataFrame, path: Path) -> None:
    save_csv(table.astype(object).where(table.notna(), None).to_dict("records"), list(table.columns), path)
