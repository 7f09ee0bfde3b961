"""The tables of the pages on video and on flight. Each function fills the placeholder of its name."""

from functools import partial
from operator import sub

import numpy as np
import pandas as pd

from tools.markdown import table
from tools.results.data import Data, lead_with_interval, with_interval
from tools.results.verdicts import Check

LOCAL = "local"
SHARES = "on_time_share", "satisfied_share"


def _lead(ours: pd.Series, theirs: pd.Series) -> Check:
    """Of the means, in per cent and paired by seed. It needs `theirs` to be well above 0."""
    ratio = ours.mean() / theirs.mean()
    return Check("", 100 * (ratio - 1), Check.of("", 100 * (ours - ratio * theirs) / theirs.mean()).half, 0, np.inf)


def _percent(lead: Check) -> str:
    return f"{lead.mean:+z.0f}% ± {lead.half:.0f}".replace("-", "−")


def plans_table(data: Data) -> str:
    rows, usual = [], partial(data.values, "xr-plans", change="none")
    for change in data.axis("xr-plans", "change"):
        of = partial(data.values, "xr-plans", change=change)
        shares = (
            with_interval(100 * of(each)) if change == "none" else lead_with_interval(100 * (of(each) - usual(each)))
            for each in SHARES
        )
        rows.append([change, *shares, f"{of('needed_bytes').mean() / 1e6:.2f}"])
    return table(["change", "on time (%)", "satisfied devices (%)", "needed MB"], rows)


def video_table(data: Data) -> str:
    blockages, (first, *others) = data.axis("xr", "blockage"), data.axis("xr", "case")

    def shares(case: object, blockage: object) -> list[pd.Series]:
        return [100 * data.values("xr", metric, case=case, blockage=blockage) for metric in SHARES]

    rows = [[f"{first} (%)", *(" / ".join(map(with_interval, shares(first, each))) for each in blockages)]]
    for case in others:
        leads = (map(sub, shares(case, each), shares(first, each)) for each in blockages)
        rows.append([str(case), *(" / ".join(map(lead_with_interval, each)) for each in leads)])
    return table(["on time / satisfied, with blockage", *blockages], rows)


def length_table(data: Data) -> str:
    rows = []
    for frames in data.sweeps["xr-length"].axes["motion.frames"]:
        of = partial(data.values, "xr-length", **{"motion.frames": frames})
        priced, alone = ([100 * of(each, protocol=name) for each in SHARES] for name in ("drm-priced", LOCAL))
        rows.append([f"{frames:,}", *map(with_interval, priced), *map(lead_with_interval, map(sub, priced, alone))])
    return table(
        ["frames of 1 ms", "priced DRM: on time (%)", "satisfied (%)", "its lead over `local`: on time", "satisfied"],
        rows,
    )


def flight_table(data: Data) -> str:
    hovering, rows = data.values("flight", "frames_rate_mbps", policy="hover"), []
    for policy in data.axis("flight", "policy"):
        of = partial(data.values, "flight", policy=policy)
        gain = "" if policy == "hover" else _percent(_lead(of("frames_rate_mbps"), hovering))
        rows.append([policy, with_interval(of("frames_rate_mbps")), gain, f"{of('handovers').fillna(0).mean():.0f}"])
    return table(["UAVs", "geometric-mean rate (Mbit/s)", "against hovering", "handovers of a device"], rows)


def nr_steps_table(data: Data) -> str:
    steps, rows = data.axis("nr-steps", "step"), []
    capacities = [data.values("nr-steps", "capacity_mbps", step=step) for step in steps]
    for step, ours, before in zip(steps, capacities, [None, *capacities], strict=False):
        rows.append([step, with_interval(ours), "" if before is None else _percent(_lead(ours, before))])
    return table(["step", "XR capacity (Mbit/s)", "change"], rows)
