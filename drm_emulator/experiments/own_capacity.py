"""A sweep's `capacity_mbps`: one network's own capacity, found by running it again with heavier or lighter streams."""

from collections.abc import Callable
from dataclasses import replace

from drm_emulator.config.settings import Settings
from drm_emulator.errors import assumed
from drm_emulator.experiments.ladder import Ladder, factor, is_carried, top
from drm_emulator.network.instance import Instance
from drm_emulator.network.video import Video


def own_capacity_bps(
    net: Instance, settings: Settings, satisfied_share: float, share_in: Callable[[Instance, Settings], float | None]
) -> float:
    """`satisfied_share` is that at the settings' own bit rate, and `share_in` makes a run to find it at another."""
    carried = {0: is_carried(satisfied_share)}
    while (rung := Ladder().next_rung(carried)) is not None:
        carried[rung] = is_carried(share_in(*_scaled(net, settings, factor(rung))) or 0)
    video = assumed(Video.of(net, settings), "a run that satisfies devices has video")
    return 0.0 if (best := top(carried)) is None else video.bitrate_bps(settings) * factor(best)


def _scaled(net: Instance, settings: Settings, times: float) -> tuple[Instance, Settings]:
    traffic = settings.traffic
    if not (traffic.trace or traffic.bitrate_bps):
        return replace(net, data_bits=net.data_bits * times), settings
    scaled = {"trace_scale": traffic.trace_scale * times, "bitrate_bps": traffic.bitrate_bps * times}
    return net, settings.model_copy(update={"traffic": traffic.model_copy(update=scaled)})
