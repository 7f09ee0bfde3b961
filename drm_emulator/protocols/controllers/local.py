"""A platform that exchanges nothing. It goes by the interference that its own devices report.

drm run xr --protocol THIS_FILE.py --protocol local     races a copy against the original
help(drm_emulator.parts) describes the parts, and help(drm_emulator.Controller) the rest.
"""

from collections.abc import Sequence

from drm_emulator import Action, Controller, Message, Observation
from drm_emulator.parts import Optimising, Scheduling


class Platform(Controller):
    base = "local"

    def __init__(self) -> None:
        self.beamformer = Scheduling(self) if self.context.schedules else Optimising(self)

    def step(self, seen: Observation, inbox: Sequence[Message]) -> Action:
        if seen.decided.beams is not None:  # by a controller that has this one as its base
            return Action()
        if isinstance(self.beamformer, Scheduling):
            self.beamformer.review(seen)
            return Action(beams=self.beamformer.transmission(seen), letters=[])
        if (start_s := self.beamformer.start_s(seen)) is not None:
            self.beamformer.cycle(seen, start_s)
        beams, _ = self.beamformer.transmission(seen)
        return Action(beams=beams, letters=[])
