"""A user's controller at work: it is shown each frame, its mistakes are named, and ours decides what it leaves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from msgspec import structs

from drm_emulator.arrays import FloatArray
from drm_emulator.errors import RunError
from drm_emulator.network.streams import Stream
from drm_emulator.network.view import CENTRAL, COORDINATOR, ExternalTerms
from drm_emulator.physics.allocation import RELAYED, Plan
from drm_emulator.physics.bands import joined, over_bands
from drm_emulator.protocol.controllers import public
from drm_emulator.protocol.controllers.features import FEATURES, features_of
from drm_emulator.protocol.controllers.loading import own_settings
from drm_emulator.protocol.live.controller import Action, Advice, Controller, Observation, Seat, Transmission
from drm_emulator.protocol.live.mail import Letter, Received
from drm_emulator.protocol.live.time_split import VOTE_EVERY_S, Vote
from drm_emulator.protocol.wire.notes import pack_note, unpack_note
from drm_emulator.solvers.adapter import MistakeError, checked_array, checked_decision, their_traceback
from drm_emulator.solvers.common.optimiser import Start
from drm_emulator.solvers.interface import Decision, PlatformView
from drm_emulator.solvers.public_view import frozen, public_view
from drm_emulator.solvers.scheduling.budget import transmit_budget_w

LARGEST = 1e30  # of any number in an action, so that products of them stay finite
LEAST_PRIORITY = 1e-9


class Own(Controller):
    def __init__(
        self, seat: Seat, protocol: str, kind: type[public.Controller], ours: Controller | None, roles: Sequence[str]
    ) -> None:
        """`ours` is None at central."""
        super().__init__(seat)
        spec, role = seat.spec, seat.role
        self.protocol, self.ours, self.vote_s = protocol, ours, 0.0
        self.neighbours = tuple(spec.layout.heard_by(role) if ours else spec.layout.platform_names)
        self.receivers = (*self.neighbours, CENTRAL) if ours and CENTRAL in roles else self.neighbours
        self.theirs = theirs = kind.__new__(kind)
        theirs.name, theirs.neighbours, theirs.settings = role, self.neighbours, own_settings(kind, spec.settings)
        theirs.seed, theirs.frame_s = spec.settings.seed, spec.settings.motion.frame_s
        theirs.rng = np.random.default_rng([theirs.seed, Stream.CONTROLLER, list(spec.layout.parts).index(role)])
        self._calling(1, theirs.__init__)  # type: ignore[misc]

    def _where(self, frame: int) -> str:
        return f"protocol {self.protocol}, on {self.seat.role} in frame {frame},"

    def _calling(self, frame: int, theirs: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return theirs(*arguments)
        except MistakeError as mistake:
            raise RunError(f"{self._where(frame)} {mistake}") from None
        except (Exception, SystemExit) as error:
            raise RunError(f"{self._where(frame)} raised an exception:\n{their_traceback(error)}") from error

    def shown(self, observation: Observation) -> public.Observation:
        own, demand = slice(None if self.ours else 0), observation.demand
        tally = observation.tally or np.zeros((2, len(self.seat.local.h)), int)
        return public.Observation(
            frame=observation.frame,
            time_s=observation.time_s,
            nu=observation.nu,
            downlink=observation.downlink,
            devices=frozen(self.seat.part.devices[own]),
            backlog_bits=frozen(demand.backlog_bits[own]),
            time_left_s=frozen(demand.time_left_s[own]),
            needed_bps=frozen(demand.needed_bps[own]),
            interference_w=frozen(over_bands(observation.interference_w)[own]),
            feedback=[
                structs.replace(each, rate_bps=frozen(each.rate_bps), failed=frozen(each.failed))
                for each in observation.feedback
            ],
            on_time=np.array(tally[0][own], int),
            missed=np.array(tally[1][own], int),
            _views=partial(self._views, observation),
            _features=partial(features_of, observation, self.seat)
            if self.ours
            else lambda: np.zeros((0, len(FEATURES))),
            _places=observation.places,
        )

    def _usable(self, nu: float) -> np.ndarray:
        allowed = [kind in self.seat.spec.links_at(nu) for kind in range(3)]
        return np.tile(allowed, (len(self.seat.local.pairs), 1))

    def _views(self, observation: Observation, ahead_frames: float | None) -> list[PlatformView]:
        if not self.ours:
            raise MistakeError("asked for channels, which central has none of. Let the platforms send them.")
        seat, spec, demand, shown = self.seat, self.seat.spec, observation.demand, []
        views = observation.expected_views() if ahead_frames is None else observation.measured(ahead_frames)
        prices = self.heard_prices()
        prices = None if prices is None else np.append(prices, np.zeros(len(seat.part.other_pairs)))
        start = Start(observation.nu, self._usable(observation.nu), 0, spec.objective.may_starve)
        for band, view in enumerate(views):
            local = replace(view.local, bandwidth_hz=seat.link.planned.bandwidth_hz)
            view = replace(view, local=local, backlog_bits=demand.backlog_bits, time_left_s=demand.time_left_s)
            external = ExternalTerms(observation.interference_w[band], observation.relay_interference_w[band], prices)
            request = structs.replace(spec.usual_request, external=external, round=observation.frame)
            shown.append(public_view(seat.role, view, start, request, spec.settings, self.theirs.rng))
        if spec.settings.mac.schedules:  # rendering then queues, and needs its share of a UAV's power only now and then
            budget_w = transmit_budget_w(seat.local, spec.packets_per_s, observation.resting)
            return [replace(each, transmit_power_w=budget_w) for each in shown]
        return shown

    def step(self, observation: Observation, inbox: Sequence[Received]) -> Action:
        letters = [each for each in inbox if each.own]
        messages = [
            public.Message(each.sender, unpack_note(each.body), each.sent_s, each.arrived_s) for each in letters
        ]
        with self.seat.time.deciding():
            decided = self._calling(observation.frame, self.theirs.step, self.shown(observation), messages)
        try:
            if not isinstance(decided, public.Action):
                raise MistakeError(f"returned {type(decided).__name__} from step. Return drm_emulator.Action(...).")
            outbox = self._letters(
                decided, observation.time_s, max([observation.time_s, *(each.arrived_s for each in letters)])
            )
            if not self.ours:
                return Action(None, outbox, letters)
            action = self._with_ours(self.ours, decided, observation, [each for each in inbox if not each.own])
        except MistakeError as mistake:
            raise RunError(f"{self._where(observation.frame)} {mistake}") from None
        return structs.replace(action, outbox=[*action.outbox, *outbox], rested_on=[*action.rested_on, *letters])

    def _with_ours(
        self, ours: Controller, decided: public.Action, observation: Observation, inbox: list[Received]
    ) -> Action:
        local, part = self.seat.local, self.seat.part
        devices, nodes = local.may_serve.shape
        priorities = _amounts("priorities", decided.priorities, (devices,), "one entry per device")
        if priorities is not None:
            priorities = priorities * (priorities > LEAST_PRIORITY) * (observation.demand.backlog_bits > 0)
        prices = _amounts("prices", decided.prices, (devices,), "one entry per device")
        outside = _amounts("outside_prices", decided.outside_prices, part.other_devices.shape, "as view.other_devices")
        ours.round = self.round
        action = ours.step(structs.replace(observation, advice=Advice(priorities, prices, outside)), inbox)
        transmission, nu = action.transmission, decided.nu
        if decided.beams is not None:
            transmission = Transmission(plan := self._plan(decided.beams, observation.nu), priorities=priorities)
            if nu is None and not _has_links(decided.beams) and RELAYED not in plan.link:  # it will never relay
                nu = max(each.nu for each in self.seat.spec.passes)
        if (
            transmission
            and (sent_to := _amounts("nodes", decided.nodes, (devices, nodes), "by device and node")) is not None
        ):
            transmission = structs.replace(transmission, nodes=sent_to > 0)
        feared_w = _amounts("interference_w", decided.interference_w, (devices,), "one entry per device")
        if transmission and feared_w is not None:
            transmission = structs.replace(transmission, announced_w=feared_w)
        votes = [each for each in action.outbox if each.to == (COORDINATOR,)]
        terms = [each for each in action.outbox if each.to != (COORDINATOR,)]
        terms = terms if decided.outbox is None or self.theirs.keeps_our_messages else []
        votes = votes if nu is None else self._vote(nu, observation.time_s)
        return Action(transmission, votes + terms, action.rested_on, _velocity(decided.velocity_m_per_s, nodes))

    def _plan(self, beams: Any, nu: float) -> Plan:
        bands, usable = self.seat.spec.bands, self._usable(nu)
        by_band = (isinstance(beams, np.ndarray) and beams.ndim == 3) or (
            isinstance(beams, list | tuple)
            and any(isinstance(each, Decision) or getattr(each, "ndim", 0) == 2 for each in beams)
        )
        if by_band and len(beams) != bands:
            raise MistakeError(f"returned beams for {len(beams)} bands. Give {bands}, or one set for all.")
        plans = []
        for each in beams if by_band else [beams]:
            checked = checked_decision(each if isinstance(each, Decision) else Decision(each), self.seat.local, usable)
            plans.append(Plan(checked.q, checked.link, checked.relay_w, nu))  # type: ignore[arg-type]
        return joined(plans if by_band else plans * bands)

    def _vote(self, nu: Any, time_s: float) -> list[Letter]:
        splits = [each.nu for each in self.seat.spec.passes]
        if not isinstance(nu, int | float) or nu not in splits:
            raise MistakeError(f"returned nu = {nu!r:.40}. Choose from {', '.join(f'{each:g}' for each in splits)}.")
        if len(splits) == 1 or time_s < self.vote_s:
            return []
        self.vote_s = time_s + VOTE_EVERY_S * (1 - 1e-9)
        return [Letter.of(Vote(loss=1.0 * (np.array(splits) != nu)), (COORDINATOR,), time_s)]

    def _letters(self, decided: public.Action, start_s: float, read_s: float) -> list[Letter]:
        """Turn the user's messages into letters, which leave once the last of the inbox has come."""
        outbox, room_bytes, letters = decided.outbox, self.seat.spec.max_letters_bytes, []
        if outbox is None:
            return []
        if not isinstance(outbox, Mapping):
            raise MistakeError(
                f'returned an outbox that is a {type(outbox).__name__}. Make it a dict, as {{"all": 1}}.'
            )
        if not (isinstance(decided.takes_s, int | float) and 0 <= decided.takes_s < 1e6):
            raise MistakeError(f"returned takes_s = {decided.takes_s!r:.40}. Make it a time, 0 or more.")
        sent_s = max(start_s + decided.takes_s, read_s) + self.seat.time.message_s
        for name, content in outbox.items():
            if name != public.EVERYONE and name not in self.receivers:
                known = ", ".join([*self.receivers[:12], public.EVERYONE])
                raise MistakeError(f"addressed a message to {name!r:.40}, which it cannot reach. Choose from {known}.")
            try:
                room_bytes -= len(body := pack_note(content, room_bytes))
            except ValueError as error:
                raise MistakeError(f"returned a message to {name} that cannot be sent: {error}.") from None
            to = self.neighbours if name == public.EVERYONE else (str(name),)
            letters += [Letter(to=to, sent_s=float(sent_s), body=body, own=True)] if to else []
        return letters

    def heard_prices(self) -> FloatArray | None:
        return self.ours.heard_prices() if self.ours else None

    def take_notices(self) -> tuple[list[str], int]:
        return self.ours.take_notices() if self.ours else ([], 0)


def _has_links(beams: Any) -> bool:
    return any(
        isinstance(each, Decision) and each.link is not None for each in (beams if isinstance(beams, list) else [beams])
    )


def _amounts(name: str, value: Any, shape: tuple[int, ...], meaning: str) -> FloatArray | None:
    """A single number stands for all."""
    if value is None:
        return None
    if isinstance(value, int | float | np.number | np.bool_):
        value = np.full(shape, value)
    if (amounts := checked_array(name, value, float, shape, meaning)).max(initial=0) > LARGEST:
        raise MistakeError(f"returned {name} of {amounts.max():g}. Keep it within {LARGEST:g}.")
    return amounts.copy()


def _velocity(value: Any, nodes: int) -> FloatArray | None:
    if value is None:
        return None
    if isinstance(value, np.ndarray | list | tuple) and len(value) == 3 and all(np.ndim(each) == 0 for each in value):
        value = [value] * nodes
    velocity = checked_array("velocity_m_per_s", value, complex, (nodes, 3), "x, y and z for each node")
    return np.clip(velocity.real, -LARGEST, LARGEST)
