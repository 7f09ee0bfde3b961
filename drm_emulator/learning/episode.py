"""A live run in this process that stops before each frame, so that someone else can decide in it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from msgspec import structs

from drm_emulator.errors import assumed_kind
from drm_emulator.inputs.source import Setup, load_setup
from drm_emulator.network.instance import Instance
from drm_emulator.protocol.controllers import public
from drm_emulator.protocol.controllers.flying import Flying
from drm_emulator.protocol.controllers.own import Own
from drm_emulator.protocol.live.stages import Advance
from drm_emulator.protocol.live.station import Station
from drm_emulator.protocol.result import Result
from drm_emulator.protocol.stages import Stage
from drm_emulator.runtime.compute import computing
from drm_emulator.runtime.direct import Direct
from drm_emulator.solvers.user_code import Code, named_code

Source = str | Path | Instance


class Environment(public.Controller):
    """The controller of an episode, which does what the environment's caller has said."""

    action = public.Action()

    def step(self, seen: public.Observation, inbox: Sequence[public.Message]) -> public.Action:
        return self.action


def setup_for(source: Source, overrides: Mapping[str, Any], *, flies: bool) -> tuple[Setup, Code]:
    code, named = named_code(protocols=[Environment])
    for own in named["algorithm.own"].values():
        own["flies"] = flies
    return load_setup(source, {**overrides, **named}), code


class Episode:
    """`seen` has each platform's observation of the frame that is about to be aired, or at the end of the last."""

    def __init__(self, setup: Setup, code: Code) -> None:
        self.net, self.direct = setup.instance, Direct(setup.instance, setup.settings, code)
        self.spec = self.direct.spec
        self.result: Result | None = None
        ((self.name, protocol),) = self.spec.protocols.items()
        self.seen: dict[str, public.Observation] = {}
        self.orders: dict[str, Stage] = {}
        with computing(self.spec.algorithm.solver):
            self.rounds = self.direct.begin(protocol)
            self._to_the_next_frame()

    def station(self, role: str) -> Station:
        return self.direct.desks[role].workers[self.name].station

    def _own(self, role: str) -> Own:
        controller = self.station(role).controller
        controller = controller.inner if isinstance(controller, Flying) else controller
        return assumed_kind(controller, Own, "an environment's platforms have its controller")

    def step(self, actions: Mapping[str, public.Action]) -> None:
        """A platform without an action is left to ours."""
        for role in self.orders:
            assumed_kind(
                self._own(role).theirs, Environment, "an environment's platforms do as it says"
            ).action = actions.get(role, public.Action())
        with computing(self.spec.algorithm.solver):
            self.direct.round(self.rounds, self.orders)
            self._to_the_next_frame()

    def _to_the_next_frame(self) -> None:
        while not (result := self.direct.result(self.rounds)):
            self.orders = self.direct.open_orders(self.rounds)
            acting = {role: order for role, order in self.orders.items() if isinstance(order, Advance)}
            if acting and all(order.until > self.station(role).frame for role, order in acting.items()):
                for role, order in acting.items():
                    self.seen[role] = self._own(role).shown(self.station(role).look_ahead(order.nu, order.heard))
                    self.orders[role] = structs.replace(order, heard=None)
                return
            self.direct.round(self.rounds, self.orders)
        self.result = result
