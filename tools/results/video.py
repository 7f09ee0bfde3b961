"""The tables of the page on video. Each function fills the placeholder of its name."""

import json
from functools import partial

import numpy as np
import pandas as pd

from tools.markdown import table
from tools.results.data import Data, with_interval
from tools.results.verdicts import Check

LOCAL = "local"


def _lead(ours: pd.Series, theirs: pd.Series) -> Check:
    """Of the mean capacities, in per cent and paired by seed. It needs `theirs` to be well above 0."""
    ratio = ours.mean() / theirs.mean()
    return Check("", 100 * (ratio - 1), Check.of("", 100 * (ours - ratio * theirs) / theirs.mean()).half, 0, np.inf)


def _percent(lead: Check) -> str:
    return f"{lead.mean:+z.0f}% ± {lead.half:.0f}".replace("-", "−")


def plans_table(data: Data) -> str:
    rows = []
    for change in data.axis("xr-plans", "change"):
        of = partial(data.values, "xr-plans", change=change)
        shares = (with_interval(100 * of(metric)) for metric in ("on_time_share", "satisfied_share"))
        rows.append([change, *shares, f"{of('needed_bytes').mean() / 1e6:.2f}"])
    return table(["change", "on time (%)", "satisfied devices (%)", "needed MB"], rows)


def nr_table(data: Data) -> str:
    """From the page's `drm capacity` command."""
    results = json.loads((data.folder / "nr-capacity" / "capacity.json").read_text("utf-8"))["results"]

    def between(ends: list[float | None], form: str) -> str:
        return f"{ends[0] or 0:{form}} " + ("or more" if ends[1] is None else f"to {ends[1]:{form}}")

    rows = []
    for name, each in results.items():
        lead = "" if name == LOCAL else between(each["ratio_interval"], ".2f")
        rows.append([f"`{name}`", f"{each['capacity_per_cell']:.1f}", between(each["interval_per_cell"], ".1f"), lead])
    return table(["protocol", "devices per cell", "95% interval", f"times `{LOCAL}`"], rows)


def nr_steps_table(data: Data) -> str:
    steps, rows = data.axis("nr-steps", "step"), []
    capacities = [data.values("nr-steps", "capacity_mbps", step=step) for step in steps]
    for step, ours, before in zip(steps, capacities, [None, *capacities], strict=False):
        rows.append([step, with_interval(ours), "" if before is None else _percent(_lead(ours, before))])
    return table(["step", "XR capacity (Mbit/s)", "change"], rows)
