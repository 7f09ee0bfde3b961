"""The figure and the tables of the page on cells. Each function fills the placeholder of its name."""

import json
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

from drm_emulator.experiments.names import LABELS
from drm_emulator.report.figure import Figure, Panel, Series, protocol_style
from drm_emulator.report.plots import save_figure
from tools.markdown import table
from tools.results.data import Data, lead_with_interval, with_interval

FIGURES = Path(__file__).resolve().parents[2] / "docs/results/figures"
WITHOUT_LINKS = "local", "crm"  # so each is run once


def _capacities(data: Data) -> dict[str, dict[float, list[float]]]:
    """From the page's `drm capacity` commands, by protocol and delay in ms: the Mbit/s, and their interval's ends."""
    found: dict[str, dict[float, Any]] = defaultdict(dict)
    paths = {float(path.name.partition("-")[2]): path for path in data.folder.glob("capacity-*")}
    for delay_ms, path in sorted(paths.items()):
        for name, each in json.loads((path / "capacity.json").read_text("utf-8"))["results"].items():
            found[name][delay_ms] = [bps / 1e6 for bps in (each["capacity"], *each["interval"])]
    for name in WITHOUT_LINKS:
        found[name] = dict.fromkeys(sorted(paths), found[name][min(paths)])
    return found


def cells_capacity(data: Data) -> str:
    found, series = _capacities(data), []
    for name, by_delay in found.items():
        style, (mbps, low, high) = protocol_style(name, found), zip(*by_delay.values(), strict=True)
        label = LABELS.get(name, name)
        series.append(Series(label, list(by_delay), mbps, "line", style, style, style, interval=(low, high)))
    delays_ms = list(found["local"])
    ticks = [(each, f"{each:g}") for each in delays_ms]
    panel = Panel("", "delay of each link (ms)", "XR capacity (Mbit/s a device)", series, ticks, log_x=True)
    (path,) = save_figure(Figure("cells-capacity", "Capacity over link delay", "", [panel]), FIGURES, ["png"])
    rows = [
        [f"`{name}`", *("{:.1f} ({:.1f} to {:.1f})".format(*x) for x in each.values())] for name, each in found.items()
    ]
    alone, ideal = (found[name][delays_ms[0]][0] for name in WITHOUT_LINKS)
    closed = [f"{(each[0] - alone) / (ideal - alone):.0%}" for each in found["drm-priced"].values()]
    rows.append(["of the gap from `local` to `crm`, priced DRM closes", *closed])
    head = ["Mbit/s, with the 95% interval", *(f"{each:g} ms" for each in delays_ms)]
    return f"![Capacity over link delay](figures/{path.name})\n\n{table(head, rows)}"


def cells_summary(data: Data) -> str:
    found = _capacities(data)
    fast_ms, slow_ms, *_ = found["local"]
    mbps = {name: f"{each[fast_ms][0]:.0f}" for name, each in found.items()}
    satisfied = partial(data.values, "exchange-replies", "satisfied_share", load="60 Mbit/s")
    priced, remote, faster = (
        satisfied(reply=name).mean()
        for name in ("drm-priced", "crm-remote", "crm-remote, processors ten times as fast")
    )
    return (
        f"On seven cells with links of {fast_ms:g} ms, priced DRM carries {mbps['drm-priced']} Mbit/s of video "
        f"a device, `crm-remote` {mbps['crm-remote']}, and CRM without any link {mbps['crm']}. Platforms that "
        f"exchange nothing carry {mbps['local']}, and with the paper's terms {mbps['drm']}. With links of {slow_ms:g} "
        f"ms, priced DRM carries {found['drm-priced'][slow_ms][0]:.0f} and `crm-remote` "
        f"{found['crm-remote'][slow_ms][0]:.0f}. At 60 Mbit/s on the fast links, priced DRM satisfies {priced:.0%} "
        f"of the devices and `crm-remote` {remote:.0%}, or {faster:.0%} with processors ten times as fast."
    )


def exchange_parts_table(data: Data) -> str:
    sweep, rows = data.sweeps["exchange-parts"], []
    duration_s, links = sweep.points[0].recipe.scenario.motion.duration_s, sweep.axes["links"]
    for part in sweep.axes["exchange"]:
        of = partial(data.values, "exchange-parts", exchange=part)
        shares = [with_interval(100 * of("satisfied_share", links=each), ".0f") for each in links]
        rows.append([part, *shares, f"{of('needed_bytes', links=links[0]).mean() / duration_s / 1e6:.2f}"])
    return table(["exchange", *(f"satisfied with {each} (%)" for each in links), "MB/s, with the first"], rows)


def exchange_replies_table(data: Data) -> str:
    axes, of = data.sweeps["exchange-replies"].axes, partial(data.values, "exchange-replies", "satisfied_share")
    rows = [
        [reply, *(with_interval(100 * of(reply=reply, load=load), ".0f") for load in axes["load"])]
        for reply in axes["reply"]
    ]
    return table(["satisfied devices (%)", *(f"at {load}" for load in axes["load"])], rows)


def exchange_links_table(data: Data) -> str:
    axes, of = data.sweeps["exchange-links"].axes, partial(data.values, "exchange-links", "on_time_share")
    alone = {network: of(case="local", network=network) for network in axes["network"]}
    rows = [["`local`, on time (%)", *(with_interval(100 * each) for each in alone.values())]]
    for case in axes["case"][1:]:
        leads = (100 * (of(case=case, network=network) - each) for network, each in alone.items())
        rows.append([str(case), *map(lead_with_interval, leads)])
    return table(["", *(f"`{network}`" for network in alone)], rows)
