"""What users' code is shown of a view: a `PlatformView`, whose arrays it cannot change."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import FloatArray
from drm_emulator.config.settings import Settings
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import View
from drm_emulator.solvers.common.optimiser import Request, Start
from drm_emulator.solvers.interface import PlatformView

SENDING_SHARE = 0.2  # of a deadline, which `transmit_power_w` keeps for sending when it sets aside power for cycles
LEAST_TRANSMIT_SHARE = 0.1


def public_view(
    name: str, view: View, start: Start, request: Request, settings: Settings, rng: np.random.Generator
) -> PlatformView:
    local, part, layout, external, others = view.local, view.part, view.part.layout, request.external, len(view.h_out)
    price = np.zeros(others + view.g_out.shape[1]) if external.price_per_w is None else external.price_per_w
    arrays: dict[str, Any] = {key: frozen(value) for key, value in local.arrays().items() if np.ndim(value)}
    arrays["weight"], arrays["h_error"] = frozen(local.weights), _errors(local.h_error, local.h)
    return PlatformView(
        name=name,
        round=request.round,
        nu=start.nu,
        network=replace(local, **arrays, extras={key: frozen(np.asarray(each)) for key, each in local.extras.items()}),
        h_out=frozen(view.h_out),
        g_out=frozen(view.g_out),
        h_out_error=_errors(view.h_out_error, view.h_out),
        allowed_links=frozen(start.usable),
        transmit_power_w=frozen(_transmit_power_w(local)),
        interference_w=frozen(external.interference_w),
        relay_interference_w=frozen(external.relay_interference_w),
        price_per_w=frozen(price[:others]),
        relay_price_per_w=frozen(price[others:]),
        previous=None,
        messages=dict(request.messages),
        rng=rng,
        devices=frozen(part.devices),
        other_devices=frozen(part.other_devices),
        other_platforms=np.array(layout.platform_names)[layout.device_platform[part.other_devices]],
        other_weak_devices=layout.pairs[part.other_pairs, 1],
        time_s=view.time_s,
        objective=settings.algorithm.objective,
        weights=frozen(local.weights),
        csi_age_s=np.broadcast_to(view.csi_age_s, len(local.node_platform)),
        backlog_bits=_or_endless(view.backlog_bits, len(local.h)),
        time_left_s=_or_endless(view.time_left_s, len(local.h)),
    )


def _transmit_power_w(local: Instance) -> FloatArray:
    need_hz = local.task_cycles / ((1 - SENDING_SHARE) * local.deadline_s)
    load_hz = np.minimum(np.bincount(local.device_platform, need_hz, len(local.cpu_max_hz)), local.cpu_max_hz)
    computing_w = (local.cpu_coeff * load_hz**local.cpu_exponent)[local.node_platform]
    return np.maximum(local.node_power_w - computing_w, LEAST_TRANSMIT_SHARE * local.node_power_w)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    shown = array.view()
    shown.flags.writeable = False
    return shown


def _or_endless(values: FloatArray | None, devices: int) -> FloatArray:
    return frozen(np.full(devices, np.inf) if values is None else values)


def _errors(error: FloatArray | None, channels: NDArray[Any]) -> FloatArray:
    return frozen(np.zeros(channels.shape) if error is None else error)
