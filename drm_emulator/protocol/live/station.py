"""One role in a live run: it takes its controller through the frames, and shows it only what it could know."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import Channels, View
from drm_emulator.physics.queues import Demand, Tally
from drm_emulator.protocol.live.compute_time import patience_s
from drm_emulator.protocol.live.controller import Action, Controller, Feedback, Observation
from drm_emulator.protocol.live.mail import Letter, Received
from drm_emulator.protocol.wire.messages import Terms


class Station:
    """The radio around a role's controller. This base class serves a role without antennas."""

    def __init__(self, controller: Controller, known: Knowledge) -> None:
        self.controller, self.known, self.spec = controller, known, controller.seat.spec
        self.motion, self.time = self.spec.settings.motion, controller.seat.time
        self.frame = 0  # the last in which the controller has acted
        self.inbox: deque[Received] = deque()
        self.horizon_s = self.motion.frame_s  # from a frame's start
        self.slots = self.spec.slots
        self.interference_w = np.zeros((self.spec.bands, len(known.local.h)))
        self.relay_interference_w = np.zeros((self.spec.bands, len(known.local.pairs)))
        self.resting: frozenset[int] = frozenset()
        self.tally: Tally | None = None
        self.ahead: Observation | None = None  # of the next frame, if someone has looked at it already
        self.watcher: Callable[[Observation, Action], None] | None = None
        self.endless = Demand.endless(len(known.local.h))

    def fits(self, until: int, heard: Terms | None) -> bool:
        return self.frame < until <= self.motion.frames and heard is None

    def look_ahead(self, nu: float, heard: Terms | None) -> Observation:
        """What the controller will see first under an order with these. That order is then given without `heard`."""
        self.ahead = self._observation(self.frame + 1, nu)
        return self.ahead

    def advance(self, until: int, nu: float, heard: Terms | None, inbox: Sequence[Received]) -> dict[str, Any]:
        """Takes the controller through these frames, and returns the fields of the answer."""
        letters, rested_on = list[Letter](), []
        self.inbox += inbox
        while self.frame < until:
            observation, self.ahead, arrived = self.ahead or self._observation(self.frame + 1, nu), None, []
            self.frame += 1
            while self.inbox and self.inbox[0].arrived_s <= observation.time_s + self.horizon_s:
                arrived.append(self.inbox.popleft())
            action = self.controller.step(observation, arrived)
            if self.watcher:
                self.watcher(observation, action)
            self._carry_out(observation, action)
            letters += action.outbox
            rested_on += [(self.frame, each.number) for each in action.rested_on]
        fields: dict[str, Any] = {
            "letters": tuple(letters),
            "rested_on": tuple(rested_on),
            "work_s": self.time.take_measured_s(),
        }
        if until == self.motion.frames and (decision_s := self.time.mean_decision_s) is not None:
            fields |= {"decision_s": decision_s, "too_slow": bool(decision_s > patience_s(self.spec, self.known.local))}
        return fields

    def _observation(
        self, frame: int, nu: float, demand: Demand | None = None, feedback: Sequence[Feedback] = ()
    ) -> Observation:
        return Observation(
            frame,
            self.motion.start_s(frame),
            nu,
            self.slots.carries_data(frame),
            demand or self.endless,
            feedback,
            self.interference_w,
            self.relay_interference_w,
            partial(self._expected, frame),
            partial(self._expected_views, frame),
            partial(self._measured, frame),
            self.resting,
            partial(self.known.moving.places, frame) if self.known.moving else None,
            self.tally,
        )

    def _expected(self, frame: int) -> Channels:
        return self.known.believed(frame - 1, 1)

    def _measured(self, frame: int, ahead_frames: float) -> list[View]:
        return self._views(self.known.believed(frame, ahead_frames), self.motion.start_s(frame))

    def _expected_views(self, frame: int) -> list[View]:
        return self._views(self._expected(frame), self.motion.start_s(frame))

    def _views(self, channels: Channels, time_s: float) -> list[View]:
        return [replace(self.known.view(channels, band), time_s=time_s) for band in range(self.spec.bands)]

    def _carry_out(self, observation: Observation, action: Action) -> None:
        """Do nothing, as this role has no antennas."""
