"""A solver written against the public interface, as an optimiser. Its mistakes are named here."""

import traceback
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.config.settings import Settings
from drm_emulator.errors import InputError, RunError, assumed, assumed_kind
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import ExternalTerms, View
from drm_emulator.physics.allocation import LINK_NAMES, RELAYED, Allocation, Plan
from drm_emulator.physics.evaluation import TOLERANCE
from drm_emulator.physics.objectives import Objective
from drm_emulator.physics.rates import node_power_w
from drm_emulator.solvers.common.bounds import Decodings, SinrBound
from drm_emulator.solvers.common.coverage import deliver
from drm_emulator.solvers.common.optimiser import Iterate, Optimiser, Request, Start, prices_of
from drm_emulator.solvers.interface import Decision, PlatformView, Solver
from drm_emulator.solvers.public_view import frozen, public_view

LARGEST_PRICE = 1e100  # nats per watt; a message may carry no more


class MistakeError(Exception):
    """What is wrong with a decision, before it is known whose it is."""


class Decided(Iterate, frozen=True, kw_only=True):
    decision: Decision
    start: Start
    solver: Solver


def their_traceback(error: BaseException) -> str:
    """Format an error of the user's code, without our frame above it."""
    below = error.__traceback__.tb_next if error.__traceback__ else None
    return "".join(traceback.format_exception(type(error), error, below)).rstrip()


class Adapter(Optimiser):
    meets_deadlines = False

    def __init__(self, name: str, view: View, settings: Settings, target: Callable[..., Any]) -> None:
        super().__init__(name, view, settings)
        self.target = target
        self.calls: Counter[int] = Counter()  # by round: a live run's has many steps

    def start(self, start: Start, previous: Iterate | None, request: Request) -> Iterate:
        solver = self._calling(request, self.target) if isinstance(self.target, type) else self.target
        # A search that brackets ν goes on from the last pass's decision, if this pass allows its links.
        if isinstance(previous, Decided) and start.usable[np.arange(len(start.usable)), previous.plan.link].all():
            return structs.replace(previous, start=start, solver=solver)
        return self._decided(solver, start, None, request)

    def choose(self, current: Iterate, request: Request) -> Iterate:
        current = assumed_kind(current, Decided, "a solver goes on from its own decisions")
        return self._decided(current.solver, current.start, current.decision, request)

    refine = choose

    def _where(self, request: Request) -> str:
        return f"solver {self.settings.algorithm.solver}, on {self.name} in round {request.round},"

    def _calling(self, request: Request, theirs: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return theirs(*arguments)
        except (Exception, SystemExit) as error:
            raise RunError(f"{self._where(request)} raised an exception:\n{their_traceback(error)}") from error

    def _decided(self, solver: Solver, start: Start, previous: Decision | None, request: Request) -> Decided:
        returned = self._calling(request, solver, self._view(start, previous, request))
        try:
            decision = checked_decision(returned, self.model.local, start.usable)
            messages = self._messages(decision)
        except MistakeError as mistake:
            raise RunError(f"{self._where(request)} {mistake}") from None
        plan, price = _plan_of(decision, start.nu), decision.price_per_w
        if price is None:
            price = self._slopes(plan, request.external)
        said: dict[str, Any] = {"price_per_w": price, "searching": decision.searching, "messages": messages}
        return Decided(plan, **said, decision=decision, start=start, solver=solver)

    def _messages(self, decision: Decision) -> dict[str, Any]:
        addressed = {} if decision.message_to is None else decision.message_to
        if not isinstance(addressed, Mapping):
            raise MistakeError(f"returned message_to as {type(addressed).__name__}. Make it a dict by platform name.")
        neighbours = self.model.view.part.layout.heard_by(self.name) if addressed else []
        for name in addressed.keys() - set(neighbours):
            raise MistakeError(f"addressed a message to {name!r:.40}, which is no neighbour. Use view.other_platforms.")
        return {str(name): each for name, each in {"": decision.message, **addressed}.items() if each is not None}

    def _view(self, start: Start, previous: Decision | None, request: Request) -> PlatformView:
        view, earlier = self.model.view, self.calls[request.round]
        self.calls = Counter({request.round: earlier + 1})
        seed = [self.settings.seed, view.part.platforms[0], request.round, *([earlier] if earlier else [])]
        shown = public_view(self.name, view, start, request, self.settings, np.random.default_rng(seed))
        return replace(shown, previous=previous, weights=self._weights())

    def _weights(self) -> FloatArray:
        return np.full(self.model.devices, self.model.utility.weight)

    def _slopes(self, plan: Plan, external: ExternalTerms) -> FloatArray:
        """How fast Σ w ln r falls with the interference at each receiver. Only a decoding that caps a rate counts."""
        model = self.model
        decodings = Decodings.of_links(model, plan.link, plan.nu)
        bound = SinrBound(model, decodings, model.streams(plan), model.noise(external))
        nats = np.log1p(bound.sinr)
        device = np.append(np.arange(model.devices), model.local.weak[plan.link > 0])
        rate_mbps = deliver(model.local, plan, external, may_shrink=False).settled.rate_mbps
        caps = decodings.slot_mbps * nats <= rate_mbps[device] * (1 + 1e-3)
        return prices_of(
            self.model, bound, caps * self._weights()[device] * bound.sinr / (1 + bound.sinr) / np.maximum(nats, 1e-300)
        )


def allocation_for(net: Instance, decision: Decision, nu: float, objective: Objective) -> Allocation:
    """Settle a decision as a run would settle a central solver's."""
    if not 0 < nu <= 1:
        raise InputError(f"nu is {nu}. Give the first slot's share of the time, above 0 and up to 1.")
    try:
        decision = checked_decision(decision, net, np.ones((len(net.pairs), len(LINK_NAMES)), bool))
    except MistakeError as mistake:
        raise InputError(f"the decision cannot be scored: its solver {mistake}") from None
    return deliver(net, _plan_of(decision, nu), ExternalTerms.silent(net), objective=objective).settled.allocation()


def _plan_of(checked: Decision, nu: float) -> Plan:
    filled = "a checked decision has its defaults filled in"
    return Plan(checked.q, assumed(checked.link, filled), assumed(checked.relay_w, filled), nu)


def checked_decision(decision: Any, local: Instance, usable: BoolArray) -> Decision:
    """A copy of the decision with its defaults filled in."""
    if not isinstance(decision, Decision):
        raise MistakeError(f"returned {type(decision).__name__}. Return drm_emulator.Decision(q, ...).")
    (devices, antennas), pairs = local.h.shape, len(local.pairs)
    q = checked_array("q", decision.q, complex, (devices, antennas), "one row per device and one column per antenna")
    power_w = node_power_w(local, q)
    for device, node in np.argwhere((power_w > 0) & ~local.may_serve)[:1]:
        raise MistakeError(
            f"gave device {device} a beam on node {node}, which is another platform's. Multiply q by view.may_use."
        )
    used = power_w.sum(axis=0) / local.node_power_w
    for node in np.flatnonzero(used > 1 + TOLERANCE)[:1]:
        raise MistakeError(
            f"broke the power budget of node {node}: its beams take {power_w[:, node].sum():.6g} W of "
            f"{local.node_power_w[node]:.6g} W. view.within_budgets(q) scales them down."
        )

    link = usable.argmax(axis=1) if decision.link is None else decision.link
    link = checked_array("link", link, float, (pairs,), "one entry per pair")
    for pair, kind in enumerate(link.tolist()):
        if kind not in np.flatnonzero(usable[pair]):
            allowed = " or ".join(LINK_NAMES[each].upper() for each in np.flatnonzero(usable[pair]))
            raise MistakeError(f"returned link[{pair}] = {kind:g}, where view.allowed_links has {allowed} only.")
    relay_w = local.relay_power_w if decision.relay_w is None else decision.relay_w
    relay_w = checked_array("relay_w", relay_w, float, (pairs,), "one entry per pair")
    for pair in np.flatnonzero(relay_w > local.relay_power_w * (1 + TOLERANCE))[:1]:
        raise MistakeError(
            f"broke the relay budget of pair {pair}: relay_w is {relay_w[pair]:.6g} W of "
            f"{local.relay_power_w[pair]:.6g} W. Keep it within view.network.relay_power_w."
        )
    price = decision.price_per_w
    if price is not None:
        price = checked_array(
            "price_per_w", price, float, (devices + pairs,), "one entry per device, then one per pair"
        )
        if price.max(initial=0) > LARGEST_PRICE:
            raise MistakeError(f"returned a price_per_w of {price.max():g}. Keep it within {LARGEST_PRICE:g}.")
    return Decision(
        frozen(q / np.sqrt(np.maximum(used, 1))[local.antenna_node]),
        frozen(link.astype(int)),
        frozen(np.minimum(relay_w, local.relay_power_w) * (link == RELAYED)),
        price,
        decision.message,
        bool(decision.searching),
        decision.message_to,
    )


def checked_array(name: str, value: Any, kind: type, shape: tuple[int, ...], meaning: str) -> NDArray[Any]:
    try:
        array = np.asarray(value)
    except ValueError:
        raise MistakeError(f"returned a ragged {name}. Make it an array shaped {shape}: {meaning}.") from None
    if array.dtype.kind not in ("biufc" if kind is complex else "biuf"):
        raise MistakeError(f"returned {name} as {array.dtype}. Make it an array of {kind.__name__} numbers.")
    if array.shape != shape:
        raise MistakeError(f"returned {name} with shape {array.shape}. Make it {shape}: {meaning}.")
    array = np.ascontiguousarray(array, kind)
    if np.count_nonzero(wrong := ~np.isfinite(array) | ((kind is float) & (array.real < 0))):
        index = np.argwhere(wrong)[0].tolist()
        fix = "finite" if kind is complex else "finite and not negative"
        raise MistakeError(f"returned {name}{index} = {array[tuple(index)]}. Make it {fix}.")
    return array
