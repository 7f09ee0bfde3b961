"""An episode's present frame on its map."""

import numpy as np
from numpy.typing import NDArray

from drm_emulator.errors import InputError
from drm_emulator.learning.episode import Episode
from drm_emulator.report.figure import AMBER, BLACK, GREY, SKY, Figure, Panel, Series
from drm_emulator.report.run_figures import has_positions, segments


def picture(episode: Episode) -> NDArray[np.uint8]:
    from drm_emulator.report.plots import pixels  # matplotlib is slow to load

    if not has_positions(net := episode.net):
        raise InputError("this network came without positions, so it has no map to render.")
    devices_m, nodes_m = net.extras["device_xy_m"], net.extras["node_xy_m"].copy()
    waiting = np.zeros(len(net.h), bool)
    for name, seen in episode.seen.items():
        waiting[seen.devices] = seen.backlog_bits > 0
        if places := seen.places:
            own = np.isin(net.node_platform, episode.spec.layout.parts[name].platforms)
            devices_m, nodes_m[own] = places.device_xy_m, places.node_xyz_m[:, :2]
    distances_m = np.linalg.norm(devices_m[:, None] - nodes_m, axis=2)
    nearest = np.where(net.may_serve, distances_m, np.inf).argmin(axis=1)
    series = [Series("its platform's nearest node", *segments(nodes_m[nearest], devices_m), colour=GREY, width=0.7)]
    for label, xy_m, colour, marker, size in (
        ("BS", nodes_m[net.is_bs], BLACK, 2, 9),
        ("UAV", nodes_m[~net.is_bs], SKY, 3, 7),
        ("device with data", devices_m[waiting], AMBER, 0, 6),
        ("idle device", devices_m[~waiting], GREY, 0, 4),
    ):
        series.append(Series(label, xy_m[:, 0], xy_m[:, 1], "points", colour, marker=marker, width=size))
    return pixels(Figure("map", "", "", [Panel(f"frame {seen.frame}", "x (m)", "y (m)", series, to_scale=True)]))
