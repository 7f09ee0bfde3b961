"""One role in a live run: it takes its controller through the frames, and shows it only what it could know."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from drm_emulator.handover.messages import Progress, Sounding
from drm_emulator.live.action import Action, Delivered
from drm_emulator.live.compute_time import patience_s
from drm_emulator.live.controller import Controller
from drm_emulator.live.letters import Letter, Received, Sealed
from drm_emulator.live.observation import Observation, Source
from drm_emulator.live.readings import Readings
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import Channels, View
from drm_emulator.solvers.adapter import MistakeError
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
        places = (lambda frame: moving.places(min(frame, self.motion.frames))) if (moving := known.moving) else None
        self.source = Source(context, Readings(context), self._expected, self._newest, self._views, places)
        self.undecided, self.step = Action(), self.time.stepping(controller.step)
        self.letters: tuple[Letter, ...] = ()  # for the next answer
        self.rested_on: tuple[tuple[int, int], ...] = ()
        self.next_seen: Observation | None = None  # if someone has looked at the next frame already
        self.watcher: Callable[[Observation, Action], None] | None = None

    def fits(self, until: int, heard: Terms | None) -> bool:
        return self.frame < until <= self.motion.frames and heard is None

    def take_up(self, heard: Terms | None, inbox: Sequence[Received], reports: Sequence[Sounding]) -> None:
        """What an order brings."""
        self.inbox += inbox

    def go_on_from(self, before: "Station", arrivals: Mapping[int, Progress]) -> None:
        """It takes the place of the role's station from before a handover, at which these devices have come."""
        self.frame, self.round, self.watcher = before.frame, before.round, before.watcher
        time = before.time
        self.time.measured_s, self.time.charged_s, self.time.charges = time.measured_s, time.charged_s, time.charges
        self.context.own_messages_only &= before.context.own_messages_only

    def look_ahead(self, nu: float) -> Observation:
        """What the controller will see in the next frame; or after the last, once all the feedback has come."""
        self.next_seen = self._observation(self.frame + 1, nu)
        return self.next_seen

    def act(self, until: int, nu: float) -> None:
        """Takes the controller through the frames up to this one."""
        for frame in range(self.frame + 1, until + 1):
            seen, self.next_seen = self.next_seen or self._observation(frame, nu), None
            self.frame = self.notebook.frame = frame
            action = self.step(seen, self._arrived(seen.time_s + self.horizon_s) if self.inbox else [])
            if self.watcher:
                self.watcher(seen, action)
            self._carry_out(seen, action)
            if action.letters:
                self.letters += tuple(action.letters)
            if action.rested_on:
                self.rested_on += tuple(
                    [(frame, each.number) for each in action.rested_on if isinstance(each, Delivered)]
                )

    def report(self) -> dict[str, Any]:
        """The fields of an answer, with all that has happened since the last."""
        fields: dict[str, Any] = {"letters": self.letters, "rested_on": self.rested_on}
        self.letters = self.rested_on = ()
        if self.frame == self.motion.frames and (decision_s := self.time.mean_decision_s) is not None:
            fields |= {"decision_s": decision_s, "too_slow": bool(decision_s > patience_s(self.spec, self.known.local))}
        if not self.time.modelled:
            fields["work_s"] = self.time.take_measured_s()
        return fields

    def _arrived(self, until_s: float) -> list[Delivered]:
        messages = []
        while self.inbox and self.inbox[0].arrived_s <= until_s:
            letter = self.inbox.popleft()
            content = unpack_note(letter.body) if letter.own else Sealed(letter.body)
            messages.append(message := Delivered(letter.sender, content, letter.sent_s, letter.arrived_s))
            message.number, message.for_fallback = letter.number, letter.fallback
        return messages

    def _observation(self, frame: int, nu: float) -> Observation:
        time_s, downlink, readout = (frame - 1) * self.motion.frame_s, self.slots.carries_data(frame), self.read(frame)
        return Observation(frame, time_s, nu, downlink, self.round, readout, self.source, self.undecided)

    def read(self, frame: int) -> bytes:
        return b""

    def _expected(self, frame: int) -> Channels:
        return self._newest(frame, 0)

    def _newest(self, frame: int, ahead_frames: float) -> Channels:
        raise MistakeError("asked for channels, which central has none of. Let the platforms send them.")

    def _views(self, frame: int, channels: Channels) -> list[View]:
        time_s = self.motion.start_s(frame)
        return [replace(self.known.view(channels, band), time_s=time_s) for band in range(self.spec.bands)]

    def _carry_out(self, seen: Observation, action: Action) -> None:
        """Do nothing, as this role has no antennas."""
