"""The tables and conclusions of the pages on video and movement. Each function fills the placeholder of its name."""

import json
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from tools.markdown import table
from tools.results.data import Data, with_interval
from tools.results.sentences import CRM, DRM, PRICED, listed
from tools.results.verdicts import Check

LOCAL, CO_NOMA = "local", "co-noma"


def _lead(ours: pd.Series, theirs: pd.Series) -> Check:
    """Of the mean capacities, in per cent and paired by seed. It needs `theirs` to be well above 0."""
    ratio = ours.mean() / theirs.mean()
    return Check("", 100 * (ratio - 1), Check.of("", 100 * (ours - ratio * theirs) / theirs.mean()).half, 0, np.inf)


def _percent(lead: Check) -> str:
    return f"{lead.mean:+z.0f}% ± {lead.half:.0f}".replace("-", "−")


def _gain(ours: pd.Series, theirs: pd.Series) -> str:
    return with_interval(ours - theirs, "+z.2f").replace("-", "−")


def _capacities(data: Data, sweep: str, axis: str, base: str) -> str:
    rows = []
    for blockage, label in product(data.axis(sweep, "blockage"), data.axis(sweep, axis)):
        of = partial(data.values, sweep, blockage=blockage)
        ours, theirs = (of("capacity_mbps", **{axis: each}) for each in (label, base))
        shares = (with_interval(100 * of(metric, **{axis: label})) for metric in ("on_time_share", "satisfied_share"))
        lead = "" if label == base else _gain(ours, theirs)
        rows.append([blockage, f"`{label}`", with_interval(ours), lead, *shares])
    head = ["blockage", axis, "XR capacity (Mbit/s)", f"less that of `{base}`", "on time (%)", "satisfied devices (%)"]
    return table(head, rows)


xr_table = partial(_capacities, sweep="xr", axis="protocol", base=LOCAL)
schemes_table = partial(_capacities, sweep="xr-schemes", axis="scheme", base="sdma")


def xr_summary(data: Data) -> str:
    of, heavy = (partial(data.values, "xr", "capacity_mbps", blockage=each) for each in ("light", "heavy"))
    each = (f"{of(protocol=name).mean():.1f} under `{name}`" for name in (CRM, DRM, PRICED))
    leads = (_percent(_lead(of(protocol=name), of(protocol=CRM))) for name in (DRM, PRICED))
    return (
        f"With Co-NOMA and light blockage, the XR capacity is {of(protocol=LOCAL).mean():.1f} Mbit/s if platforms "
        f"exchange nothing, {listed(each)}. Plain and priced DRM lead `{CRM}` by {listed(leads)}. With heavy "
        f"blockage, exchanging nothing carries {heavy(protocol=LOCAL).mean():.1f} Mbit/s, and priced DRM "
        f"{heavy(protocol=PRICED).mean():.1f}."
    )


def schemes_summary(data: Data) -> str:
    said = []
    for blockage in data.axis("xr-schemes", "blockage"):
        of = partial(data.values, "xr-schemes", "capacity_mbps", blockage=blockage)
        ours, others = of(scheme=CO_NOMA), [of(scheme=name) for name in ("sdma", "noma")]
        leads = [Check.of("", ours - each) for each in others]
        verdict = "holds" if all(each.mean > each.half for each in leads) else "finds no support"
        verdict = "fails" if any(each.mean < -each.half for each in leads) else verdict
        said.append(
            f"With {blockage} blockage, the paper's case for Co-NOMA **{verdict}** for video: it carries "
            f"{ours.mean():.1f} Mbit/s, and its lead over SDMA and NOMA is {listed(map(partial(_gain, ours), others))}."
        )
    return " ".join(said)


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


def flight_table(data: Data) -> str:
    rows, of = [], partial(data.values, "flight", "frames_rate_mbps")
    for policy in data.axis("flight", "policy"):
        lead = _lead(of(policy=policy), of(policy="hover"))
        said = "" if policy == "hover" else f"{lead.mean:+z.1f}% ± {lead.half:.1f}".replace("-", "−")
        rows.append([policy, with_interval(of(policy=policy)), said])
    return table(["policy", "geometric-mean rate (Mbit/s)", "lead over hovering"], rows)
