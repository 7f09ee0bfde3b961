"""Our own decisions, for a learner to copy."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.config.settings import Algorithm, Handover, Settings
from drm_emulator.errors import InputError
from drm_emulator.inputs.array_file import stacked
from drm_emulator.live.action import Action, Transmission
from drm_emulator.live.observation import Observation
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import ExternalTerms, Layout, Part, View
from drm_emulator.physics.allocation import RELAYED
from drm_emulator.physics.bands import as_stored
from drm_emulator.physics.objectives import OBJECTIVES
from drm_emulator.rounds.live_stages import Advance
from drm_emulator.runtime.compute import computing
from drm_emulator.runtime.direct import Direct
from drm_emulator.solvers.common.optimiser import Request
from drm_emulator.solvers.common.passes import Pass
from drm_emulator.solvers.driver import Driver, Margin
from drm_emulator.solvers.interface import Decision, PlatformView
from drm_emulator.solvers.registry import find_solver
from drm_emulator.solvers.user_code import Code

CHOICES, REFINEMENTS = 6, 4  # steps; more gain little under terms that do not change
MOST_PAIR_BYTES = 2**30


def solved(shown: PlatformView) -> Decision:
    """The fast solver's answer for the devices that have data, under the view's interference and prices."""
    net, settings = shown.network, Settings(algorithm=Algorithm.model_validate({"objective": shown.objective}))
    waiting = shown.backlog_bits > 0 if len(shown.backlog_bits) else np.ones(len(net.h), bool)
    relaying = waiting[net.weak] & shown.allowed_links[:, RELAYED]
    waiting[net.strong[relaying]] = True  # a relay needs its channel
    error = net.h_error if net.h_error is not None and net.h_error.any() else None
    local = replace(net, h=net.h * waiting[:, None], g=net.g * waiting[net.weak], h_error=error)
    sizes = len(net.cpu_max_hz), len(net.h), len(net.pairs), net.h.shape[1], len(shown.h_out), shown.g_out.shape[1]
    part = Part(*map(np.arange, sizes), layout=Layout.of(net))  # type: ignore[misc, arg-type]
    view = View(part, local, shown.h_out, shown.g_out, h_out_error=None if error is None else shown.h_out_error)
    links = tuple(np.flatnonzero(shown.allowed_links.any(axis=0)).tolist()) or (0,)
    objective = OBJECTIVES[shown.objective](net.weight, len(net.h))
    driver = Driver(shown.name, view, settings, links, find_solver(settings.algorithm).new, Margin(), objective)
    prices = np.append(shown.price_per_w, shown.relay_price_per_w)
    request = Request(ExternalTerms(shown.interference_w, shown.relay_interference_w, prices if prices.any() else None))
    point = driver.start(Pass(shown.nu, links), None, request)
    for step in range(CHOICES + REFINEMENTS):
        point = driver.step(point, request, fixed=step >= CHOICES)
    allocation = driver.allocation(point, request.external)
    allowed = shown.allowed_links[np.arange(len(net.pairs)), allocation.link]
    link = np.where(allowed, allocation.link, shown.allowed_links.argmax(axis=1))
    return Decision(allocation.q, link, allocation.relay_w, driver.price_per_w(point))


def recorded_pairs(net: Instance, settings: Settings, code: Code) -> dict[str, dict[str, NDArray[Any]]]:
    """Runs the settings' one protocol, and returns what each transmitter saw and did, with a row for each frame."""
    # A transmitter's arrays have one shape in all frames.
    settings = settings.model_copy(update={"handover": Handover(margin_db=np.inf)})
    direct, rows = Direct(net, settings, code), defaultdict[str, list[dict[str, Any]]](list)
    ((name, protocol),), spec = direct.spec.protocols.items(), direct.spec
    if not settings.motion.live:
        raise InputError("pairs are of a live run's frames. Set motion.live = true, and give motion.frames.")
    if (frame_bytes := 2 * spec.bands * spec.layout.band_bytes) * settings.motion.frames > MOST_PAIR_BYTES:
        raise InputError(f"the pairs would take over 1 GB. Use at most {MOST_PAIR_BYTES // frame_bytes:,} frames.")

    def watch(role: str, seen: Observation, action: Action) -> None:
        if isinstance(beams := action.beams, Transmission):
            plan, served, h = as_stored(beams.plan), beams.plan.q.any(axis=(0, 2)), seen.channels.h
            saw = {"features": seen.features, "h": h[0] if len(h) == 1 else h, "nu": seen.nu}
            did = {"priorities": 1.0 * served if beams.priorities is None else beams.priorities, "served": served}
            rows[role].append(saw | did | {"q": plan.q, "link": plan.link, "relay_w": plan.relay_w})

    with computing(settings.algorithm.solver):
        rounds = direct.begin(protocol)
        while not rounds.result:
            for role, order in (orders := direct.open_orders(rounds)).items():
                if isinstance(order, Advance):
                    station = direct.executors[role].workers[name].station
                    station.watcher = partial(watch, role)
            direct.round(rounds, orders)
    return {role: stacked(frames) for role, frames in rows.items()}
