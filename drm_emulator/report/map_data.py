"""What the page needs to play a run on its map: positions, who serves whom, blockage and misses."""

from typing import Any

import numpy as np

from drm_emulator.arrays import IntArray
from drm_emulator.network.blockage import blocked_share
from drm_emulator.network.motion import kept_frames
from drm_emulator.network.movement import Positions
from drm_emulator.physics.allocation import RELAYED
from drm_emulator.physics.bands import from_stored
from drm_emulator.report.figure import node_names
from drm_emulator.report.run_figures import has_positions
from drm_emulator.report.run_view import RunView

MOST_STEPS, MOST_CELLS = 200, 30_000  # the latter are devices times steps


def map_data(run: RunView) -> dict[str, Any] | None:
    spec, net, motion = run.spec, run.net, run.spec.settings.motion
    if not (motion.frames and run.results and (spec.movement or (net and has_positions(net)))):
        return None
    layout, kept = spec.layout, np.array([0, *kept_frames(motion, spec.layout)])
    count = min(len(kept), MOST_STEPS, max(MOST_CELLS // len(layout.device_platform), 2))
    places = np.unique(np.linspace(0, len(kept) - 1, count).round().astype(int))
    cut_off = blocked_share(spec.settings, layout, layout.pairs[:, 1])
    blocked = np.vstack([np.zeros(len(layout.pairs)), cut_off])[kept[places]]
    node_platform = spec.movement.node_platform if spec.movement else net.node_platform if net else np.zeros(0, int)
    return {
        "frames": kept[places].tolist(),
        "frame_s": motion.frame_s,
        "clouds": layout.cloud_count,
        "platforms": layout.platform_names,
        "node_platform": node_platform.tolist(),
        "node_names": node_names(layout, node_platform),
        "blocked": [layout.pairs[row > 0.5, 1].tolist() for row in blocked],
        "protocols": {name: _steps(run, name, kept, places, node_platform) for name in run.results},
    }


def _steps(run: RunView, name: str, kept: IntArray, places: IntArray, node_platform: IntArray) -> list[dict[str, Any]]:
    layout, figures, times_s = (
        run.spec.layout,
        run.results[name],
        kept[places] * run.spec.settings.motion.frame_s,
    )
    allocations, misses = run.frame_allocations(name), run.misses(name)
    platforms, handovers = run.frame_platforms(name), run.handovers(name)
    positions = run.positions(name) or _at_rest(run)
    # A coordinator does not know which antennas are on which node, so there a platform's first node stands for all.
    antenna_node = run.net.antenna_node if run.net else np.searchsorted(node_platform, layout.antenna_platform)
    steps = []
    for place, time_s, before_s in zip(places.tolist(), times_s, [0, *times_s], strict=False):
        row, plan = abs(positions.time_s - time_s).argmin(), from_stored(allocations[place])
        relays = layout.pairs[(plan.link == RELAYED).any(axis=0) & plan.relay_w.any(axis=0)]
        receiver = np.arange(len(layout.device_platform))
        receiver[relays[:, 1]] = relays[:, 0]
        devices, antennas = np.nonzero(plan.q.any(axis=0))
        missed = figures.frames[place - 1].late_devices if place else figures.late_devices
        if misses is not None and run.spec.video:
            due_s = misses.arrival_s + run.spec.video.deadline_s[misses.device]
            missed = np.unique(misses.device[(before_s < due_s) & (due_s <= time_s)]).tolist()
        handed_s = handovers.frame * run.spec.settings.motion.frame_s if handovers else np.zeros(0)
        handed = np.flatnonzero((before_s < handed_s) & (handed_s <= time_s)).tolist()
        steps.append(
            {
                "devices": positions.device_xy_m[row].round(1).tolist(),
                "nodes": np.column_stack([positions.node_xy_m[row], positions.node_altitude_m[row]]).round(1).tolist(),
                "serves": sorted({*zip(antenna_node[antennas].tolist(), receiver[devices].tolist(), strict=True)}),
                "relays": relays.tolist(),
                "missed": missed,
                "platform": platforms[place].tolist(),
                "handovers": [[each.item(row) for each in handovers[1:4]] for row in handed] if handovers else [],
            }
        )
    return steps


def _at_rest(run: RunView) -> Positions:
    extras = run.net.extras if run.net else {}
    devices, nodes = (np.nan_to_num(extras[key])[None] for key in ("device_xy_m", "node_xy_m"))
    return Positions(np.zeros(1), devices, nodes, np.zeros(nodes.shape[:2]), np.zeros((1, 0, 3)))
