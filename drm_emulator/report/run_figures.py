"""The figures of one run."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.network.instance import Instance
from drm_emulator.physics.allocation import RELAYED
from drm_emulator.physics.rates import node_power_w
from drm_emulator.report.figure import (
    AMBER,
    BLACK,
    GREY,
    SKY,
    Figure,
    Panel,
    Series,
    grouped,
    named_ticks,
    node_names,
    protocol_style,
)
from drm_emulator.report.histories import thinned
from drm_emulator.report.means import objective_label
from drm_emulator.report.moving_figures import moving_figures
from drm_emulator.report.run_view import RunView
from drm_emulator.rounds.figures import Figures

MOST_NAMED_NODES = 30
THINNEST_BAR = 0.004  # of a timeline, so that no solve is too short to show


def run_figures(run: RunView) -> Iterator[Figure]:
    """The figures that the run folder has the data for."""
    results = run.results
    yield from moving_figures(run)
    yield from _recorded(run)
    first_frame = [_map(run, run.net)] if run.net and results and has_positions(run.net) else []
    first_frame += [_convergence(run), _time_split(results), _rates(run)] if results else []
    first_frame += [_delays(run), _usage(run, run.net)] if run.net and results else []
    for figure in first_frame:
        yield _of_frame_0(figure) if run.spec.settings.motion.frames else figure
    if run.traffic.solving_s:
        yield _timeline(run)
    if results:
        yield _cost(results)


def _recorded(run: RunView) -> Iterator[Figure]:
    """A figure for each name under which a user's code has recorded numbers."""
    tables = {protocol: table for protocol in run.results if (table := run.recorded(protocol))}
    for name in dict.fromkeys(name for each in run.results.values() for name in each.recorded):
        series = []
        by_frame = any(table.frame[table.name == name].any() for table in tables.values())
        for protocol, table in tables.items():
            rows, style = table.name == name, protocol_style(protocol, run.results)
            x, places = np.unique((table.frame if by_frame else table.round)[rows], return_inverse=True)
            if len(x):
                means = np.bincount(places, table.value[rows]) / np.bincount(places)
                marker = style if len(x) < 60 else None
                series.append(
                    Series(protocol, thinned(1.0 * x), thinned(means), colour=style, dash=style, marker=marker)
                )
        panel = Panel("", "frame" if by_frame else "round", name, series)
        caption = "As your code recorded it: the mean over the roles. recorded.csv has each role's."
        yield Figure(f"recorded-{name}", f"Recorded: {name}", caption, [panel], stacked=True)


def _of_frame_0(figure: Figure) -> Figure:
    """Its panels say so too, as a figure for a paper has no title."""
    panels = [replace(each, title=", ".join(filter(None, [each.title, "frame 0"]))) for each in figure.panels]
    return replace(figure, title=f"{figure.title}, in frame 0", panels=panels, of_frame_0=True)


def has_positions(net: Instance) -> bool:
    counts = {"device_xy_m": len(net.h), "node_xy_m": len(net.node_platform)}
    found = {key: np.asarray(net.extras.get(key)) for key in counts}
    return all(found[key].shape == (count, 2) and found[key].dtype.kind in "iuf" for key, count in counts.items())


def segments(starts: FloatArray, ends: FloatArray) -> tuple[FloatArray, FloatArray]:
    """x and y of one line that breaks after each (start, end)."""
    path = np.stack([starts, ends, np.full(starts.shape, np.nan)], axis=1).reshape(-1, 2)
    return path[:, 0], path[:, 1]


def _map(run: RunView, net: Instance) -> Figure:
    devices, nodes, panels = net.extras["device_xy_m"], net.extras["node_xy_m"], []
    for protocol, allocation in run.allocations.items():
        served, serving = np.nonzero(node_power_w(net, allocation.q))
        relayed = net.pairs[allocation.link == RELAYED]
        ends = devices[relayed.ravel()]
        # A relayed message is sent to the strong device.
        receiver = np.arange(len(devices))
        receiver[relayed[:, 1]] = relayed[:, 0]
        series = [
            Series("serves", *segments(nodes[serving], devices[receiver[served]]), colour=GREY, width=0.7),
            # Partners stand so close that only a line wider than their markers shows.
            Series("relays", *segments(devices[relayed[:, 0]], devices[relayed[:, 1]]), colour=AMBER, width=5),
            Series("", ends[:, 0], ends[:, 1], "points", AMBER, marker=0, width=10),
        ]
        names = np.array(node_names(run.spec.layout, net.node_platform))
        for label, kind, colour, marker, size in (("BS", net.is_bs, BLACK, 2, 9), ("UAV", ~net.is_bs, SKY, 3, 7)):
            x_m, y_m = nodes[kind].T
            named: dict[str, Any] = {"names": names[kind].tolist(), "labelled": len(nodes) <= MOST_NAMED_NODES}
            series.append(Series(label, x_m, y_m, "points", colour, marker=marker, width=size, **named))
        for label, which, colour, marker, width in (
            ("strong device", net.strong, BLACK, 0, 3.5),
            ("weak device", net.weak[allocation.link != RELAYED], GREY, 1, 4.5),
            ("weak device, relayed", relayed[:, 1], BLACK, 4, 5),
            *([("device in no pair", net.unpaired, GREY, 0, 4.5)] if len(net.unpaired) else []),
        ):
            (x_m, y_m), numbers = devices[which].T, [f"device {each}" for each in which.tolist()]
            series.append(Series(label, x_m, y_m, "points", colour, marker=marker, width=width, names=numbers))
        panels.append(Panel(protocol, "x (m)", "y (m)", series, to_scale=True))
    caption = "A device's cluster is the nodes that serve it. A relayed message goes to the pair's strong device first."
    return Figure("map", "Clusters and relays", caption, panels, share_y=True)


def _convergence(run: RunView) -> Figure:
    panels = []
    for protocol, rounds in run.all_rounds.items():
        figures, series = run.results[protocol], []
        chosen, passes = (
            figures.chosen_pass,
            [[each for each in rounds if each.pass_index == index] for index in range(len(figures.passes))],
        )
        for index in sorted(range(len(passes)), key=lambda index: index != chosen):
            promised, delivered = (
                np.array([getattr(each, f"{key}_objective") for each in passes[index]], float)
                for key in ("promised", "delivered")
            )
            x, nu = np.arange(1, len(promised) + 1), figures.passes[index].nu
            if index == chosen:
                series.append(
                    Series(
                        f"promised by {protocol}",
                        x,
                        promised,
                        colour=protocol_style(protocol, run.all_rounds),
                        width=2.5,
                    )
                )
                series.append(Series("delivered", x, delivered, "points", BLACK, marker=0, width=4))
            elif len(x):
                series.append(
                    Series(
                        f"ν = {nu:g}",
                        x,
                        promised,
                        colour=AMBER + round(10 * nu) % 4,
                        dash=round(10 * nu) % 3,
                        hidden=True,
                    )
                )
        panels.append(Panel(f"{protocol}, ν = {figures.nu:g}", "round of the pass", objective_label(figures), series))
    caption = (
        "The pass that won; the legend shows the others. A platform promises what its beams give under the last "
        "round's interference; they deliver what holds once all have moved."
    )
    if run.spec.estimated:
        caption += " Here the solvers saw estimates, so a promise is what they believed."
    return Figure("convergence", "Convergence", caption, panels, share_y=True)


def _time_split(results: Mapping[str, Figures]) -> Figure:
    series = []
    for protocol, figures in results.items():
        # Any other objective is known only of a pass that was run.
        values = ((each.nu, each.log_rate if figures.is_plain else each.objective) for each in figures.passes)
        best = dict(sorted((nu, value) for nu, value in values if value is not None))
        style = protocol_style(protocol, results)
        series.append(Series(protocol, list(best), list(best.values()), colour=style, dash=style, marker=style))
    ticks = [(nu, f"{nu:g}") for nu in best] if len(best) < 12 else []
    caption = (
        "What each pass delivered after its settlement. The run keeps the best, counting late devices first. A ν "
        "that the search skipped shows what the winner's beams would deliver there."
    )
    if figures.estimated:
        caption += " Only the ν that was kept is scored on the true channels."
    panel = Panel("", "ν", objective_label(figures), series, ticks)
    return Figure("time-split", f"{figures.goal.name.capitalize()} over the time split", caption, [panel])


def _rates(run: RunView) -> Figure:
    rates = {name: run.achieved.get(name, each).rate_bps / 1e6 for name, each in run.allocations.items()}
    caption = "In a drawn network, even devices are strong and odd ones weak, and the UAVs' pairs come last."
    return Figure("rates", "Each device's rate", caption, [Panel("", "device", "Mbit/s", grouped(rates))], stacked=True)


def _delays(run: RunView) -> Figure:
    panels = []
    for protocol, achieved in run.achieved.items():
        x = np.arange(len(achieved.rate_bps))
        parts_s = [np.zeros(len(x)), achieved.compute_delay_s, achieved.fronthaul_delay_s, achieved.transmit_delay_s]
        tops_ms = np.cumsum(np.where(achieved.rate_bps > 0, parts_s, 0), axis=0) * 1e3
        series = [
            Series(label, x, tops_ms[index + 1], "bars", colour, width=0.8, base=tops_ms[index])
            for index, (label, colour) in enumerate((("computing", SKY), ("fronthaul", AMBER), ("transmission", GREY)))
        ]
        steps = np.repeat(x, 2) + np.tile([-0.5, 0.5], len(x)), np.repeat(achieved.deadline_s * 1e3, 2)
        panels.append(
            Panel(protocol, "device", "delay (ms)", [*series, Series("deadline", *steps, colour=BLACK, dash=1)])
        )
    return Figure("delays", "Each device's delay", "A bar above the line is late.", panels, share_y=True)


def _usage(run: RunView, net: Instance) -> Figure:
    platforms, is_bs = run.spec.layout.platform_names, net.is_bs
    nodes = node_names(run.spec.layout, net.node_platform)
    panels = []
    for limit, kind, names, kept in (
        ("power", "node", nodes, slice(None)),
        ("fronthaul", "BS", np.array(nodes)[is_bs].tolist(), is_bs),
        ("cycles", "platform", platforms, slice(None)),
    ):
        if names:
            shares = grouped({name: 100 * each.usage[limit][kept] for name, each in run.achieved.items()})
            panels.append(Panel(limit, kind, "used (%)", shares, named_ticks(names, 10)))
    caption = "A UAV's power includes its computing. Cycles that no deadline needs are handed out to cut the delay."
    return Figure("usage", "Use of power, fronthaul and cycles", caption, panels, share_y=True)


def _timeline(run: RunView) -> Figure:
    panels = []
    for protocol, spans_s in run.traffic.solving_s.items():
        roles = [role for role in reversed(run.spec.layout.parts) if role in spans_s]
        spans = np.array([(*span, row) for row, role in enumerate(roles) for span in spans_s[role]]).reshape(-1, 3)
        rows = np.arange(len(roles))
        whole = (np.column_stack([np.full(len(rows), time_s), rows]) for time_s in (0, spans[:, 1].max(initial=0)))
        spans[:, 0] = np.minimum(spans[:, 0], spans[:, 1] - THINNEST_BAR * spans[:, 1].max(initial=0))
        colour = protocol_style(protocol, run.spec.protocols)
        solving = segments(spans[:, [0, 2]], spans[:, 1:])
        series = [
            Series("waiting", *segments(*whole), colour=GREY, width=0.7),
            Series(f"{protocol} solving", *solving, colour=colour, width=min(10, 90 / max(len(roles), 1))),
        ]
        panels.append(Panel(protocol, "time (s)", "", series, y_ticks=named_ticks(roles, 9)))
    caption = (
        "A bar is one round's CPU time, widened if it would not show, and ends when the coordinator has the answer. "
        "All wait for the slowest."
    )
    return Figure("timeline", "Solving and waiting", caption, panels, stacked=True)


def _cost(results: Mapping[str, Figures]) -> Figure:
    panels = []
    answer = "frame 0's answer" if any(figures.frames for figures in results.values()) else "answer"
    times = [("answer_s", f"modelled {answer} (s)", 1.0), ("critical_path_s", "critical path (s)", 1.0)]
    if all(figures.measured_answer_s for figures in results.values()):
        times.insert(1, ("measured_answer_s", f"measured {answer} (s)", 1.0))
    live = any(each.is_live for each in results.values())  # its times would be frame 0's alone
    for key, label, unit in (*(() if live else times), ("needed_bytes", "messages (kB)", 1e3)):
        bars = [
            Series("", [index], [getattr(figures, key) / unit], "bars", protocol_style(name, results), width=0.6)
            for index, (name, figures) in enumerate(results.items())
        ]
        panels.append(Panel("", "", label, bars, named_ticks(list(results))))
    caption = "The model gives each role a machine. The critical path leaves out the links and the coordinator."
    return Figure("cost", "Bytes", "", panels) if live else Figure("cost", "Time and bytes", caption, panels)
