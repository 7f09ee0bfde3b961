"""A live run in this process that stops before each frame, so that someone else can decide in it."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from msgspec import structs

from drm_emulator.errors import assumed_kind
from drm_emulator.inputs.source import Setup, load_setup
from drm_emulator.live.action import Action, Message
from drm_emulator.live.controller import Controller
from drm_emulator.live.observation import Observation
from drm_emulator.live.transmitter import Transmitter
from drm_emulator.network.instance import Instance
from drm_emulator.protocols.loading import named_code
from drm_emulator.rounds.live_stages import Advance
from drm_emulator.rounds.result import Result
from drm_emulator.rounds.stages import Stage
from drm_emulator.runtime.compute import computing
from drm_emulator.runtime.direct import Direct
from drm_emulator.solvers.user_code import Code

Source = str | Path | Instance


class Episode:
    """`seen` has each platform's observation of the frame that is about to be aired, or of what the last one left."""

    def __init__(self, source: Source, overrides: Mapping[str, Any], *, flies: bool) -> None:
        self.actions: dict[str, Action] = {}
        setup, code = setup_for(source, overrides, self.actions, flies=flies)
        self.net, self.direct = setup.instance, Direct(setup.instance, setup.settings, code)
        self.spec = self.direct.spec
        self.result: Result | None = None
        ((self.name, protocol),) = self.spec.protocols.items()
        protocol.lockstep = True  # all agents act in each step
        self.seen: dict[str, Observation] = {}
        self.orders: dict[str, Stage] = {}
        self.stations: dict[str, Transmitter] = {}
        self.frame = self.until = 0  # the one that is seen, and the last of those orders
        self.nu = 1.0
        with computing(self.spec.algorithm.solver):
            self.rounds = self.direct.begin(protocol)
            self._to_the_next_order()

    def station(self, role: str) -> Transmitter:
        station = self.direct.executors[role].workers[self.name].station
        return assumed_kind(station, Transmitter, "an environment has only platforms")

    def step(self, actions: Mapping[str, Action]) -> None:
        """A platform without an action is left to priced DRM."""
        self.actions.clear()
        self.actions |= actions
        with computing(self.spec.algorithm.solver):
            if self.frame < self.until:  # an order is answered only once its last frame is decided
                for role, station in self.stations.items():
                    station.act(self.frame, self.nu)
                    self.seen[role] = station.look_ahead(self.nu)
                self.frame += 1
            else:
                self.direct.round(self.rounds, self.orders)
                self._to_the_next_order()

    def _to_the_next_order(self) -> None:
        while not (result := self.direct.result(self.rounds)):
            self.orders = self.direct.open_orders(self.rounds)
            acting = {role: order for role, order in self.orders.items() if isinstance(order, Advance)}
            if acting and all(order.until > self.frame for order in acting.values()):
                self.stations, self.frame = (
                    self.stations or {role: self.station(role) for role in acting},
                    self.frame + 1,
                )
                for role, order in acting.items():
                    order.hand_to(self.stations[role])
                    self.orders[role] = structs.replace(order, heard=None, inbox=())
                    self.seen[role], self.until, self.nu = (
                        self.stations[role].look_ahead(order.nu),
                        order.until,
                        order.nu,
                    )
                return
            self.direct.round(self.rounds, self.orders)
        self.result = result
        self.seen = {role: station.look_ahead(self.nu) for role, station in self.stations.items()}


def setup_for(
    source: Source, overrides: Mapping[str, Any], actions: Mapping[str, Action], *, flies: bool
) -> tuple[Setup, Code]:
    """A run whose controllers do what `actions` holds at the time."""

    def step(self: Controller, seen: Observation, inbox: Sequence[Message]) -> Action:
        return actions.get(self.name) or Action()

    code, named = named_code(protocols=[type("Environment", (Controller,), {"step": step, "flies": flies})])
    # An agent's spaces cannot change within an episode.
    return load_setup(source, {**overrides, **named, "handover.margin_db": math.inf}), code
