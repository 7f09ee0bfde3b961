"""A worker takes up a handover: the new spec, what it knows, where its solver starts, and its station."""

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.handover.book import is_changed
from drm_emulator.handover.contexts import knowledge_after
from drm_emulator.handover.messages import Context
from drm_emulator.live.context import WarmStart
from drm_emulator.live.transmitter import Transmitter
from drm_emulator.network.view import ExternalTerms, Part
from drm_emulator.physics.allocation import Plan
from drm_emulator.rounds.worker import Worker
from drm_emulator.solvers.common.optimiser import Request
from drm_emulator.solvers.common.passes import Pass
from drm_emulator.solvers.driver import Driver, Point
from drm_emulator.solvers.prices import NoPrices
from drm_emulator.spec.run_spec import Moves

FRESH_STEPS = 3  # after a solver's start, in which it chooses links and clusters


def afresh(driver: Driver, within: Pass, request: Request) -> Point:
    point = driver.start(within, None, request)
    for _ in range(FRESH_STEPS):
        point = driver.step(point, request, fixed=False)
    return driver.step(point, request, fixed=True)


def reassign(worker: Worker, moves: Moves, contexts: Sequence[Context], nu: float) -> None:
    """`contexts` are those of the devices that this role gains."""
    before, part, arrivals = worker.spec.layout, worker.known.part, {each.device: each for each in contexts}
    mobility = worker.mobility if worker.role in worker.protocol.transmitters else None
    spec = worker.spec = worker.spec.after(moves)
    known = worker.known = knowledge_after(worker.known, spec, worker.role, arrivals)
    if mobility:
        mobility.take_up(spec, known)
    if changed := is_changed(worker.role, before, spec.layout):
        worker.silence = ExternalTerms.silent(known.local)
        vars(worker).pop("flight_policy", None)
    if not spec.settings.motion.live:
        if changed and worker.held:  # its next order finds it a new point
            worker.last_terms = _terms_after(worker.last_terms, worker.current.prices, part, known.part)
            worker.held = {}
        elif changed:  # it is sent its beams
            worker.last_terms = worker.silence
    elif changed or getattr(worker.station, "remains", None):  # it may have ended for a partner that was then lost
        if mobility:
            mobility.awaited |= arrivals.keys() - set(part.devices.tolist())
        _replace_the_station(worker, part, arrivals, nu)
    else:
        station = worker.station
        station.spec = station.context.spec = spec
        platforms = {name for name in station.context.neighbours if is_changed(name, before, spec.layout)}
        for tell in station.context.on_handover:
            tell(platforms)


def _replace_the_station(worker: Worker, part: Part, arrivals: Mapping[int, Context], nu: float) -> None:
    """Its devices keep their beams until its solver has started afresh, which takes its time on the clock."""
    before, within = worker.station, Pass(nu, worker.spec.links_at(nu))
    worker.warm_starts = [
        _start_after(worker, start, part, within, before.frame, band) for band, start in enumerate(worker.warm_starts)
    ]
    remains = before.remains if isinstance(before, Transmitter) else None
    context = worker.new_context()
    context.rng, context.free_s = before.context.rng, before.frame * worker.spec.settings.motion.frame_s
    if worker.warm_starts and not context.schedules:
        context.free_s += (FRESH_STEPS + 2) * context.time.step_s
    if remains:
        context.first_plan = _plan_after(remains.plan, part, context.part, list(arrivals))
    worker.station = worker.station_for(context)
    worker.station.go_on_from(before, {device: each.progress for device, each in arrivals.items() if each.progress})


def _start_after(worker: Worker, start: WarmStart, part: Part, within: Pass, frame: int, band: int) -> WarmStart:
    view = worker.known.at(frame, band)
    external = _terms_after(start.request.external, start.prices, part, view.part)
    request = structs.replace(worker.spec.usual_request, external=external)
    point = afresh(driver := worker.driver_for(view), within, request)
    prices = worker.protocol.first_prices(view).following(driver.price_per_w(point), external.plus(view.far))
    return WarmStart(driver, point, prices, request, worker.driver_for)


def _carried(values: NDArray, before: IntArray, after: IntArray, axis: int = 0) -> NDArray:
    """Values that went by these devices or pairs, by those. New ones get zeros."""
    carried = np.zeros((*values.shape[:axis], len(after), *values.shape[axis + 1 :]), values.dtype)
    _, old, new = np.intersect1d(before, after, assume_unique=True, return_indices=True)
    np.moveaxis(carried, axis, 0)[new] = np.moveaxis(values, axis, 0)[old]
    return carried


def _terms_after(terms: ExternalTerms, own: NoPrices, before: Part, after: Part) -> ExternalTerms:
    """A device that has left is spared at the price that this role last set on it."""
    price_per_w: FloatArray | None = None
    if terms.price_per_w is not None and own.per_w is not None:
        known = np.append(before.receivers(), before.receivers(own=False))
        price_per_w = _carried(np.append(own.per_w, terms.price_per_w), known, after.receivers(own=False))
    first_w = _carried(terms.interference_w, before.devices, after.devices)
    return ExternalTerms(first_w, _carried(terms.relay_interference_w, before.pairs, after.pairs), price_per_w)


def _plan_after(plan: Plan, before: Part, after: Part, arrivals: list[int]) -> Plan:
    """By band. A role that has the whole network also loses the beams of a device that has changed its platform."""
    stays = ~np.isin(after.devices, arrivals)
    pair_stays = ~np.isin(after.layout.pairs[after.pairs, 0], arrivals)
    link, relay_w = (_carried(each, before.pairs, after.pairs, 1) * pair_stays for each in (plan.link, plan.relay_w))
    return Plan(_carried(plan.q, before.devices, after.devices, 1) * stays[:, None], link, relay_w, plan.nu)
