"""The figures of a run's frames after the first, and of its video."""

from collections.abc import Iterator, Mapping

import numpy as np

from drm_emulator.errors import assumed
from drm_emulator.live.timeline import CAUSES, Deliveries, Timeline
from drm_emulator.network.movement import Positions
from drm_emulator.report.figure import BLACK, GREY, Figure, Panel, Series, grouped, protocol_style
from drm_emulator.report.histories import MOST_POINTS, thinned
from drm_emulator.report.means import objective_label
from drm_emulator.report.run_view import RunView
from drm_emulator.rounds.figures import Figures


def moving_figures(run: RunView) -> Iterator[Figure]:
    results = run.results
    timelines = {name: each for name in results if (each := run.timeline(name))}
    video = {name: packets for name in timelines if (packets := run.packets(name))}
    if any(len(each.device) for each in video.values()):
        yield _video(video, results)
    if run.histories:
        yield run.histories.figure()
    if positions := {name: moved for name in results if (moved := run.positions(name))}:
        yield _paths(run, positions)
    if any(each.follows_the_video for each in results.values()):
        return
    if any(each.is_live for each in results.values()):
        yield from [_sum_rates(run, timelines)] if timelines else []
        yield _live_rates(run, timelines)
    elif any(figures.frames for figures in results.values()):
        yield _frames(results)


def _sum_rates(run: RunView, timelines: Mapping[str, Timeline]) -> Figure:
    motion, series = run.spec.settings.motion, []
    time_s = thinned(np.arange(motion.frames) + 0.5) * motion.frame_s
    for name, timeline in timelines.items():
        style = protocol_style(name, timelines)
        series.append(Series(name, time_s, thinned(timeline.rate_bps.sum(axis=1)) / 1e6, colour=style, dash=style))
    panel = Panel("", "time (s)", "sum rate (Mbit/s)", series)
    return Figure("frames", "Moving channels", "What all devices were delivered.", [panel], stacked=True)


def _paths(run: RunView, positions: Mapping[str, Positions]) -> Figure:
    """Unless UAVs are steered, all protocols have the same paths."""
    is_bs, panels = assumed(run.spec.movement, "a run with positions has moved").is_bs, []
    for name, each in list(positions.items())[: None if run.spec.steers else 1]:
        rows = np.unique(np.linspace(0, len(each.time_s) - 1, MOST_POINTS // 2).round().astype(int))
        series = [
            Series("BS", each.node_xy_m[0, is_bs, 0], each.node_xy_m[0, is_bs, 1], "points", BLACK, marker=2, width=9)
        ]
        for label, xy_m, colour, marker in (
            ("device", each.device_xy_m, GREY, 0),
            ("UAV", each.node_xy_m[:, ~is_bs], 0, 3),
        ):
            x_m, y_m = np.concatenate([xy_m[rows], np.full((1, *xy_m.shape[1:]), np.nan)]).transpose(2, 1, 0)
            series.append(Series(f"a {label}'s path", x_m.ravel(), y_m.ravel(), colour=colour, width=1))
            series.append(
                Series(f"{label}, at the end", x_m[:, -2], y_m[:, -2], "points", colour, marker=marker, width=4)
            )
        panels.append(Panel(name if run.spec.steers else "", "x (m)", "y (m)", series, to_scale=True))
    return Figure("paths", "Paths", f"Over {each.time_s[-1]:g} s.", panels, share_y=True)


def _video(video: Mapping[str, Deliveries], results: Mapping[str, Figures]) -> Figure:
    curves = []
    for name, packets in video.items():
        delay_ms, style = np.sort(packets.delivered_s - packets.arrival_s) * 1e3, protocol_style(name, video)
        count = int(np.isfinite(delay_ms).sum())
        ranks = np.linspace(0, count - 1, min(count, MOST_POINTS)).astype(int)
        curves.append(Series(name, delay_ms[ranks], 100 * (ranks + 1) / len(delay_ms), colour=style, dash=style))
    missed = {name: 100 * (1 - packets.on_time_shares()) for name, packets in video.items()}
    panels = [
        Panel("", "delay (ms)", "video frames delivered (%)", curves),
        Panel("", "device", "missed (%)", grouped(missed)),
    ]
    causes = {name: list(each.missed_for.values()) for name, each in results.items() if each.missed_for}
    if any(map(any, causes.values())):
        ticks = [(float(place), cause) for place, cause in enumerate(CAUSES)]
        panels.append(Panel("", "cause", "missed video frames", grouped(causes), ticks))
    caption = "From a video frame's arrival until its last bit is received. One that misses its deadline is dropped."
    return Figure("video", "Delays of the video frames", caption, panels, stacked=True)


def _live_rates(run: RunView, timelines: Mapping[str, Timeline]) -> Figure:
    rates, late, frames = {}, {}, range(1, run.spec.settings.motion.frames + 1)
    data_frames = [frame - 1 for frame in frames if run.spec.slots.carries_data(frame)] or [0]
    for name, figures in run.results.items():
        kept = () if name in timelines else run.frame_allocations(name)[1:]
        rates[name] = np.mean([each.rate_bps for each in kept] or timelines[name].rate_bps, axis=0) / 1e6
        if figures.live_late_share is not None:
            late[name] = 100 * timelines[name].late[data_frames].mean(axis=0)
    panels = [Panel("", "device", "mean Mbit/s", grouped(rates))]
    panels += [Panel("", "device", "late (% of frames)", grouped(late))] if late else []
    rate = "its mean rate" if run.spec.settings.mac.schedules else "that frame's rate"
    caption = f"A device is late in a frame if its task would miss the deadline at {rate}." if late else ""
    return Figure("live-rates", "Each device while the channel moved", caption, panels, stacked=True)


def _frames(results: Mapping[str, Figures]) -> Figure:
    series = []
    for protocol, figures in results.items():
        style, x = protocol_style(protocol, results), [0, *(frame.frame for frame in figures.frames)]
        lines = [(protocol, "objective")]
        if figures.is_plain:
            lines.append((f"{protocol}, not adapting", "unadapted_log_rate"))
        for dash, (label, key) in enumerate(lines):
            if getattr(figures.frames[0], key) is not None:
                y = [figures.objective, *(getattr(frame, key) for frame in figures.frames)]
                series.append(Series(label, x, y, colour=style, dash=dash, marker=style if len(x) < 60 else None))
    caption = "Not adapting keeps frame 0's beams, links and powers, and lowers each rate to what the channel carries."
    return Figure(
        "frames", "Moving channels", caption, [Panel("", "frame", objective_label(figures), series)], stacked=True
    )
