"""What a role knows after a handover, from the contexts of its devices."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.errors import assumed
from drm_emulator.handover.messages import Context, endless, finite
from drm_emulator.network.instance import OPTIONAL_AXES, Instance
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import ExternalTerms, Part, Sent, Statistics
from drm_emulator.spec.run_spec import RunSpec


def context_of(known: Knowledge, device: int) -> Context:
    """One of its own devices'."""
    local, far, own = known.local, known.far or ExternalTerms.silent(known.local), known.part.devices == device
    context = Context(
        device=device,
        task_cycles=local.task_cycles[own].item(),
        data_bits=local.data_bits[own].item(),
        deadline_s=finite(local.deadline_s[own]).item(),
        far_w=far.interference_w[own].item(),
    )
    for pair in np.flatnonzero(own[local.strong]).tolist():
        context.relay_power_w, context.far_relay_w = local.relay_power_w.item(pair), far.relay_interference_w.item(pair)
        context.g, context.g_rms = known.true(0)[1][:, pair], _statistics(known).g_rms[pair]
    return context


def _statistics(known: Knowledge) -> Statistics:
    return assumed(known.statistics, "a role whose channels move has their mean gains")


def knowledge_after(known: Knowledge, spec: RunSpec, role: str, arrivals: Mapping[int, Context]) -> Knowledge:
    """`spec` has the new layout."""
    part = spec.layout.parts[role]
    platform = np.searchsorted(part.platforms, spec.layout.device_platform[part.devices])
    if np.array_equal(part.devices, known.part.devices):
        return replace(known, part=part, local=replace(known.local, device_platform=platform))
    devices = [arrivals.get(device) or context_of(known, device) for device in part.devices.tolist()]
    pairs = np.searchsorted(part.devices, spec.layout.pairs[part.pairs])
    relays, (h, g) = [devices[strong] for strong in pairs[:, 0].tolist()], known.true(0)
    g = np.array([each.g for each in relays], complex).reshape(len(relays), len(g), g.shape[2]).swapaxes(0, 1)
    g_rms = np.array([each.g_rms for each in relays], float).reshape(g.shape[1:])
    statistics = _statistics(known)._replace(g_rms=g_rms)

    def column(contexts: list[Context], name: str) -> FloatArray:
        return np.array([getattr(each, name) for each in contexts], float)

    local = replace(
        known.local,
        h=h[0, part.devices],
        g=g[0][:, part.pairs],
        pairs=pairs,
        device_platform=platform,
        relay_power_w=column(relays, "relay_power_w"),
        task_cycles=column(devices, "task_cycles"),
        data_bits=column(devices, "data_bits"),
        deadline_s=endless(column(devices, "deadline_s")),
        weight=None if spec.weight is None else spec.weight[part.devices],
        extras=_extras(known.local, part, statistics, spec),
    )
    far = known.far and ExternalTerms(column(devices, "far_w"), column(relays, "far_relay_w"))
    after = replace(known, part=part, local=local, far=far, statistics=statistics)
    return after if _has_the_same_channels(part, known.part) else _redrawn(after, Sent(h, g), spec)


def _extras(local: Instance, part: Part, statistics: Statistics, spec: RunSpec) -> dict[str, FloatArray]:
    kept = {key: each for key, each in local.extras.items() if "devices" not in OPTIONAL_AXES.get(key, ())}
    device_xy_m, _ = assumed(spec.movement, "devices are handed over where something moves").at(np.zeros(1))
    mean_gains = {"h_rms": statistics.h_rms[part.devices], "g_rms": statistics.g_rms[:, part.pairs]}
    return kept | mean_gains | {"device_xy_m": device_xy_m[0, part.devices]}


def _has_the_same_channels(part: Part, before: Part) -> bool:
    reached = zip(part.own_first, before.own_first, strict=True)
    return np.array_equal(part.pairs, before.pairs) and all(set(now) == set(then) for now, then in reached)


def _redrawn(known: Knowledge, by_band: Sent, spec: RunSpec) -> Knowledge:
    """Channels follow from frame 0's, the seed and the flight so far, so those that it had stay as they were."""
    first = by_band if known.bands > 1 else Sent(by_band.h[0], by_band.g[0])
    after = spec.with_frames(replace(known, frames=[first]))
    if after.moving and known.moving:
        after.moving.path_m, after.moving.flown_m = known.moving.path_m.copy(), known.moving.flown_m.copy()
    return after
