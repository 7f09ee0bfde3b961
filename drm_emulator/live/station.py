"""One role in a live run: it takes its controller through the frames, and shows it only what it could know."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from drm_emulator.live.action import Action, Delivered
from drm_emulator.live.compute_time import patience_s
from drm_emulator.live.controller import Controller
from drm_emulator.live.letters import Letter, Received, Sealed
from drm_emulator.live.observation import Feedback, Observation, Pilots
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import Channels, View
from drm_emulator.physics.queues import Demand, Tally
from drm_emulator.solvers.public_view import frozen
from drm_emulator.solvers.recording import Notebook
from drm_emulator.wire.messages import Terms
from drm_emulator.wire.notes import unpack_note


class Station:
    """The radio around a role's controller. This base class serves a role without antennas.

    Its controller leaves nothing open: beams come as a `Transmission`, and messages as letters.
    """

    def __init__(self, controller: Controller, known: Knowledge, notebook: Notebook) -> None:
        self.controller, self.known, self.notebook = controller, known, notebook
        self.context = context = controller.context
        self.spec, self.time = context.spec, context.time
        self.motion, self.slots = self.spec.settings.motion, self.spec.slots
        self.frame = self.round = 0  # the last frame in which the controller has acted
        self.inbox: deque[Received] = deque()
        self.horizon_s = self.motion.frame_s  # from a frame's start: the letters until then are in its inbox
        devices, pairs = (len(each) * context.transmits for each in (known.local.h, known.local.pairs))
        self.interference_w, self.relay_interference_w = (
            np.zeros((self.spec.bands, each)) for each in (devices, pairs)
        )
        self.mean_rate_bps = np.zeros(devices)
        self.resting: frozenset[int] = frozenset()
        self.tally, self.endless = Tally.none(devices), Demand.endless(devices)
        places = (lambda frame: moving.places(min(frame, self.motion.frames))) if (moving := known.moving) else None
        self.pilots = Pilots(lambda frame: self._expected(frame), known.believed, self._views, places)
        self.next_seen: Observation | None = None  # if someone has looked at the next frame already
        self.watcher: Callable[[Observation, Action], None] | None = None

    def fits(self, until: int, heard: Terms | None) -> bool:
        return self.frame < until <= self.motion.frames and heard is None

    def look_ahead(self, nu: float, heard: Terms | None) -> Observation:
        """What the controller will see first under an order with these. That order is then given without `heard`."""
        self.next_seen = self._observation(self.frame + 1, nu)
        return self.next_seen

    def advance(self, until: int, nu: float, heard: Terms | None, inbox: Sequence[Received]) -> dict[str, Any]:
        """Takes the controller through these frames, and returns the fields of the answer."""
        letters, rested_on = list[Letter](), []
        self.inbox += inbox
        while self.frame < until:
            seen = self.next_seen or self._observation(self.frame + 1, nu)
            self.next_seen, seen.round = None, self.round
            self.frame = self.notebook.frame = seen.frame
            messages = self._arrived(seen.time_s + self.horizon_s)
            with self.time.stepping():
                action = self.controller.step(seen, messages)
            if self.watcher:
                self.watcher(seen, action)
            self._carry_out(seen, action)
            letters += action.letters or ()
            rested_on += [(self.frame, each.number) for each in action.rested_on or () if isinstance(each, Delivered)]
        fields: dict[str, Any] = {"letters": tuple(letters), "rested_on": tuple(rested_on)}
        if until == self.motion.frames and (decision_s := self.time.mean_decision_s) is not None:
            fields |= {"decision_s": decision_s, "too_slow": bool(decision_s > patience_s(self.spec, self.known.local))}
        return fields | {"work_s": self.time.take_measured_s()}

    def _arrived(self, until_s: float) -> list[Delivered]:
        messages = []
        while self.inbox and self.inbox[0].arrived_s <= until_s:
            letter = self.inbox.popleft()
            content = unpack_note(letter.body) if letter.own else Sealed(letter.body)
            messages.append(message := Delivered(letter.sender, content, letter.sent_s, letter.arrived_s))
            message.number, message.for_fallback = letter.number, letter.fallback
        return messages

    def _observation(
        self, frame: int, nu: float, demand: Demand | None = None, feedback: Sequence[Feedback] = ()
    ) -> Observation:
        on_time, missed, missed_in_a_row = np.array(self.tally, int)
        return Observation(
            frame=frame,
            time_s=self.motion.start_s(frame),
            nu=nu,
            downlink=self.slots.carries_data(frame),
            demand=Demand._make(map(frozen, demand or self.endless)),
            feedback=feedback,
            band_interference_w=frozen(self.interference_w),
            relay_interference_w=frozen(self.relay_interference_w),
            mean_rate_bps=frozen(self.mean_rate_bps),
            on_time=on_time,
            missed=missed,
            missed_in_a_row=missed_in_a_row,
            resting=self.resting,
            round=self.round,
            _context=self.context,
            _pilots=self.pilots,
        )

    def _expected(self, frame: int) -> Channels:
        return self.known.believed(frame - 1, 1)

    def _views(self, frame: int, channels: Channels) -> list[View]:
        time_s = self.motion.start_s(frame)
        return [replace(self.known.view(channels, band), time_s=time_s) for band in range(self.spec.bands)]

    def _carry_out(self, seen: Observation, action: Action) -> None:
        """Do nothing, as this role has no antennas."""
