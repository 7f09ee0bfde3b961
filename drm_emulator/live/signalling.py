"""A transmitter's handovers on a live run's clock: its soundings, and the letters of each step."""

from collections import deque
from collections.abc import Iterable, Mapping

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.handover.messages import Sounding, Step
from drm_emulator.handover.mobility import Mobility
from drm_emulator.live.letters import Letter, Received, opened
from drm_emulator.network.movement import leg_frames
from drm_emulator.network.view import COORDINATOR
from drm_emulator.wire import codec


def letter_of(step: Step, to: str, sent_s: float, further_bytes: int = 0) -> Letter:
    return Letter(to=(to,), sent_s=sent_s, body=codec.packed(step), handover=True, further_bytes=further_bytes)


class Signalling:
    """It lasts for the whole run, and is handed from one station of its role to the next."""

    def __init__(self, mobility: Mobility) -> None:
        self.mobility, motion = mobility, mobility.spec.settings.motion
        self.every, self.message_s = leg_frames(motion), motion.compute_factor * motion.message_s / 2
        self.soundings: list[Sounding] = []  # for the next answer
        self.reports: deque[tuple[Sounding, list[int]]] = deque()  # with their devices, until their feedback is due
        self.requests: deque[tuple[Step, float]] = deque()  # with their arrival

    def take_up(self, reports: Iterable[Sounding], letters: Iterable[Received], paused_until_s: FloatArray) -> None:
        """What an order brings. A context ends the pause of its devices, as of its arrival."""
        mobility, own = self.mobility, self.mobility.known.part.devices
        self.reports += [(each, own.tolist()) for each in reports]
        for letter in letters:
            if (step := opened(letter.body, Step)).kind == "request":
                self.requests.append((step, letter.arrived_s))
            elif step.device in mobility.awaited:
                devices = mobility.spec.layout.with_partner(step.device)
                paused_until_s[np.searchsorted(own, devices)] = letter.arrived_s
                mobility.awaited -= set(devices)

    def begin(self, frame: int) -> None:
        """Before its controller acts."""
        mobility = self.mobility
        if not (frame - 1) % self.every:
            self.soundings.append(mobility.sounding(frame))
        while self.reports and mobility.spec.slots.feedback_due(self.reports[0][0].frame) <= frame:
            mobility.hear(*self.reports.popleft())

    def letters(self, time_s: float, until_s: float, wanted: Mapping[int, str] | None) -> list[Letter]:
        """Its requests, by event A3 unless the controller has others; and its verdicts on those that came by then."""
        mobility, letters = self.mobility, []
        if not (wanted or mobility.better_s or self.requests):
            return []
        names = mobility.spec.layout.platform_names
        targets = mobility.triggered() if wanted is None else {each: names.index(name) for each, name in wanted.items()}
        for step in mobility.requests(targets, time_s):
            if step.target in mobility.known.part.platforms:  # a role that has the whole network asks itself
                letters.append(letter_of(mobility.verdict(step, time_s), COORDINATOR, time_s))
            else:
                letters.append(letter_of(step, names[step.target], time_s + self.message_s))
        while self.requests and self.requests[0][1] <= until_s:
            step, arrived_s = self.requests.popleft()
            sent_s = max(arrived_s, time_s) + 2 * self.message_s
            letters.append(letter_of(mobility.verdict(step, sent_s), COORDINATOR, sent_s))
        return letters
