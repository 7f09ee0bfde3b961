"""The one controller interface: in each frame of a live run, from an `Observation` and an inbox to an `Action`."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray
from drm_emulator.config.plugins import USUAL_BASE
from drm_emulator.live.action import Action, Message
from drm_emulator.live.context import RoleContext
from drm_emulator.live.observation import Observation
from drm_emulator.solvers.interface import Decision
from drm_emulator.solvers.recording import record

PARTS = ("step", "messages", "priorities", "beams", "prices", "fly", "handovers")


class Controller:
    """One platform's decisions in a live run. Override `step`, or only some of the parts that it calls.

    Each platform has an instance of its own, which is called once in each frame, and made anew when a handover changes
    its devices. A class called `Central`, beside yours or within it, gets the role `central`, which has no antennas and
    only exchanges messages. The built-in protocols are such classes too, made of `drm_emulator.parts`.

    Attributes:
        settings: your defaults. On an instance, with what `[controller]` or `--set controller.KEY=…` has changed.
        base: the protocol that solves frame 0 and decides what you leave: local, drm, drm-priced or crm-remote.
        keeps_our_messages: true to send its messages beside your outbox.
        flies: true if it steers the UAVs. One that has `fly`, or whose file sets `velocity_m_per_s`, need not say so.
        name: `cc`, `ec1`, …, or `central`.
        neighbours: the platforms that it can write to.
        rng: seeded by the run and the role, so that a run can be repeated, recovered and replayed.
        seed, frame_s: the run's.
        context: its budgets, the run's settings and frame 0's answer, which the parts are made from.

    >>> import drm_emulator as drm
    >>> class Silent(drm.Controller):
    ...     def messages(self, seen, inbox):
    ...         return {}
    >>> drm.run("tiny", Silent, overrides={"motion.frames": 3}).needed_bytes
    0
    """

    settings: Mapping[str, Any] = {}
    base: ClassVar[str] = USUAL_BASE
    keeps_our_messages: ClassVar[bool] = False
    flies: ClassVar[bool] = False
    name: str  # these are set before `__init__` is called
    neighbours: tuple[str, ...]
    rng: np.random.Generator
    seed: int
    frame_s: float
    context: RoleContext

    def step(self, seen: Observation, inbox: Sequence[Message]) -> Action:
        """`inbox` has what arrives until this frame's middle, the oldest first; at `central`, until its end."""
        outbox = self.messages(seen, inbox)
        action = Action(self.priorities(seen), self.beams(seen), self.prices(seen), None, outbox, self.fly(seen))
        action.handovers = self.handovers(seen)
        return action

    def messages(self, seen: Observation, inbox: Sequence[Message]) -> Mapping[str, Any] | None:
        """The outbox. It is called first."""
        return None

    def priorities(self, seen: Observation) -> FloatArray | BoolArray | None:
        return None

    def beams(self, seen: Observation) -> ComplexArray | Decision | Sequence[ComplexArray | Decision] | None:
        return None

    def prices(self, seen: Observation) -> FloatArray | None:
        return None

    def fly(self, seen: Observation) -> FloatArray | None:
        """The velocity. A protocol that has this method steers the UAVs."""
        return None

    def handovers(self, seen: Observation) -> Mapping[int, str] | None:
        """In place of event A3. `seen.reported_snr_db` has what that goes by."""
        return None

    def record(self, name: str, value: float) -> None:
        """Keep a number of this frame, such as a residual, for the run folder, the report and a sweep's plots."""
        record(name, value)


Made = TypeVar("Made", bound=Controller)


def new_controller(kind: type[Made], context: RoleContext, *arguments: Any) -> Made:
    """Only our own wrappers take `arguments`."""
    controller, settings = kind.__new__(kind), context.spec.settings
    vars(controller).update(
        context=context,
        name=context.role,
        neighbours=context.neighbours,
        rng=context.rng,
        seed=settings.seed,
        frame_s=settings.motion.frame_s,
        settings=copy.deepcopy({key: settings.controller.get(key, usual) for key, usual in kind.settings.items()}),
    )
    kind.__init__(controller, *arguments)
    return controller
