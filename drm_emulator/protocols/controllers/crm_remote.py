"""CRM over the control links. Uploads, central's work and downloads overlap, and nobody waits for anybody.

drm run xr --protocol THIS_FILE.py --protocol crm-remote     races a copy against the original
help(drm_emulator.parts) describes the parts, and help(drm_emulator.Controller) the rest.
"""

from collections.abc import Sequence

from drm_emulator import Action, Controller, Message, Observation
from drm_emulator.parts import CentralOptimising, CentralScheduling, Collecting, Following


class Platform(Controller):
    """It uploads its channels and queues, and transmits with the newest beams that it has been sent.

    With video and a scheduler, it serves its devices by itself if central is too far away, or does not answer.
    """

    base = "crm-remote"

    def __init__(self) -> None:
        self.following = Following(self)

    def step(self, seen: Observation, inbox: Sequence[Message]) -> Action:
        self.following.receive(inbox)
        beams, rested_on = self.following.transmission(seen)
        return Action(beams=beams, letters=self.following.upload(seen), rested_on=rested_on)


class Central(Controller):
    """It starts a cycle as soon as it is free and has something new, and sends the platforms their beams."""

    def __init__(self) -> None:
        self.collected = Collecting(self)
        self.decider = (CentralScheduling if self.context.schedules else CentralOptimising)(self.collected)

    def step(self, seen: Observation, inbox: Sequence[Message]) -> Action:
        self.collected.receive(inbox)
        if (start_s := self.collected.start_s(seen)) is None:
            return Action(letters=[], rested_on=[])
        read = self.collected.read()
        cycle = self.decider.cycle(seen, start_s)
        # A scheduler's beams for a platform follow from that platform's channels, so they are news only when those are.
        receivers = [message.sender for message in read] if self.context.schedules else self.neighbours
        return Action(letters=cycle.votes + self.collected.hand_out(cycle, start_s, receivers), rested_on=read)
