"""The tables of the page on run time. Each function fills the placeholder of its name."""

from functools import partial

import numpy as np
import pandas as pd

from tools.markdown import table
from tools.results.data import Data, seconds
from tools.results.sentences import CRM, PRICED, lead, percent
from tools.results.verdicts import Check

# CRM's and DRM's seconds in the paper's table, at 14, 32 and 50 devices.
PUBLISHED_S = {
    "SDMA": ((25.8, 13.5), (84.2, 26.0), (173.5, 39.1)),
    "NOMA": ((28.3, 14.1), (113.4, 27.0), (282.2, 45.3)),
    "Co-NOMA": ((40.4, 20.7), (150.6, 39.1), (375.5, 63.0)),
}
MOST_DEVICES = 50
SWEEPS = {"scs": "runtime-scs", "fast": "runtime"}


def _ratio(data: Data, sweep: str, metric: str, **place: object) -> str:
    """CRM's time over DRM's: the geometric mean over the seeds, with its interval."""
    crm_s, drm_s = (data.values(sweep, metric, protocol=name, **place) for name in ("crm", "drm"))
    logs = Check.of("", np.log(crm_s / drm_s))
    return "{:.1f}× ({:.1f} to {:.1f})".format(*np.exp(logs.mean + logs.half * np.array([0, -1, 1])))


def _times_table(data: Data, metric: str, published: list[list[str]]) -> str:
    rows, sizes = published, data.axis("runtime", "k")
    for solver, sweep in SWEEPS.items():
        for run in data.axis(sweep, "run"):
            rows.append([f"`{solver}`", str(run)])
            for k in sizes:
                means_s = (data.values(sweep, metric, protocol=name, run=run, k=k).mean() for name in ("crm", "drm"))
                rows[-1].append(f"{' / '.join(map(seconds, means_s))}: {_ratio(data, sweep, metric, run=run, k=k)}")
    return table(["CRM / DRM in s, and their ratio", "", *(f"{k} devices" for k in sizes)], rows)


def modelled_table(data: Data) -> str:
    published = [
        ["the paper", name, *(f"{crm_s} / {drm_s}: {crm_s / drm_s:.1f}×" for crm_s, drm_s in times_s)]
        for name, times_s in PUBLISHED_S.items()
    ]
    return _times_table(data, "answer_s", published)


def measured_table(data: Data) -> str:
    return _times_table(data, "measured_answer_s", [])


def _at_low_effort(data: Data) -> str:
    hurried, usual = (
        partial(data.values, "runtime", k=MOST_DEVICES, protocol=name, run=run)
        for name, run in (("crm", "Co-NOMA, low effort"), ("drm", "Co-NOMA"))
    )
    gain = Check.of("", 100 * (hurried("mean_rate_mbps") / usual("mean_rate_mbps") - 1))
    return (
        f"CRM's best reply is low effort: it then takes {seconds(hurried('answer_s').mean())} s, where DRM at normal "
        f"effort takes {seconds(usual('answer_s').mean())} s, and its lead in rate is still {percent(gain)}."
    )


def _crossing_ms(data: Data, network: object) -> str:
    """Both times grow in a straight line with the delay. Its interval is that of the lead on links without any."""
    points = data.table("runtime-delay").query("network == @network")
    times_s = points.pivot(index="delay_ms", columns=["protocol", "seed"], values="answer_s")
    leads_s = times_s[CRM] - times_s[PRICED]
    slopes, at_zero_s = np.polyfit(leads_s.index.to_numpy(float), leads_s, 1)
    crossing = Check.of("", pd.Series(-at_zero_s / slopes.mean()))
    if crossing.mean + crossing.half < 0:
        return "none: CRM is first at any"
    if crossing.mean < 0:
        return f"0 ms (at most {crossing.mean + crossing.half:.1g})"
    return "{:.2g} ms ({:.2g} to {:.2g})".format(*np.maximum(crossing.mean + crossing.half * np.array([0, -1, 1]), 0))


def crossing_table(data: Data) -> str:
    rows, least_ms = [], data.axis("runtime-delay", "delay_ms")[0]
    for network in data.axis("runtime-delay", "network"):
        of = partial(data.values, "runtime-delay", network=network, delay_ms=least_ms)
        times_s = (seconds(of("answer_s", protocol=name).mean()) for name in (CRM, PRICED))
        in_rate = percent(lead(data, "runtime-delay", PRICED, network=network, delay_ms=least_ms), digits=1)
        rows.append(
            [network, *times_s, f"{of('rounds', protocol=PRICED).mean():.0f}", in_rate, _crossing_ms(data, network)]
        )
    head = ["network", f"`{CRM}` at {least_ms} ms (s)", "priced DRM (s)", "its rounds", "its lead in rate"]
    return table([*head, "the winner changes at"], rows)


def run_time_summary(data: Data) -> str:
    scs, fast = (_ratio(data, sweep, "answer_s", run="Co-NOMA", k=MOST_DEVICES) for sweep in SWEEPS.values())
    return (
        f"With {MOST_DEVICES} devices and a machine for each platform, CRM takes {scs} DRM's time with the paper's "
        f"algorithm, and {fast} with ours; the paper has 6×. {_at_low_effort(data)} Priced DRM nears CRM's rates. It "
        f"answers first on links of up to {_crossing_ms(data, 'paper')} in the paper's network, and of up to "
        f"{_crossing_ms(data, 'city')} in a city of eight clouds. With solves ten times as fast, these delays fall to "
        f"{_crossing_ms(data, 'paper, faster solves')} and {_crossing_ms(data, 'city, faster solves')}."
    )
