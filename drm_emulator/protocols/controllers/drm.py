"""A platform of DRM. It decides under the newest terms of its neighbours, announces its own, and never waits for any.

With the base "drm-priced", it also announces what interference costs it, and pays the others' prices. With a
scheduler, it also claims the frames in which it will serve each device, and announces no terms.

drm run xr --protocol THIS_FILE.py --protocol drm-priced     races a copy against the original
help(drm_emulator.parts) describes the parts, and help(drm_emulator.Controller) the rest.
"""

from collections.abc import Sequence

from drm_emulator import Action, Controller, Message, Observation
from drm_emulator.parts import Claiming, Exchange, Optimising, Scheduling, Transmission


class Platform(Controller):
    base = "drm-priced"

    def __init__(self) -> None:
        self.exchange = Exchange(self)
        self.beamformer = Scheduling(self) if self.context.schedules else Optimising(self, self.exchange)
        self.claiming = None
        if isinstance(self.beamformer, Scheduling) and self.context.priced:
            self.claiming = Claiming(self.beamformer)

    def step(self, seen: Observation, inbox: Sequence[Message]) -> Action:
        if self.claiming:
            return self.claim(seen, inbox, self.claiming)
        self.exchange.receive(inbox)
        if isinstance(seen.decided.beams, Transmission):  # by a controller that has this one as its base
            return self.announce(seen, seen.decided.beams)
        if isinstance(self.beamformer, Scheduling):
            return self.schedule(seen, self.beamformer)
        return self.optimise(seen, self.beamformer)

    def claim(self, seen: Observation, inbox: Sequence[Message], claiming: Claiming) -> Action:
        """New beams in each frame, which spare the devices that the neighbours have claimed it for."""
        read, scheduler = claiming.hear(seen, inbox), claiming.scheduling
        if isinstance(seen.decided.beams, Transmission):  # by a controller that has this one as its base
            return Action(letters=claiming.announce(seen), rested_on=read)
        letters = scheduler.vote(seen) if scheduler.review(seen) else []
        letters += claiming.announce(seen)
        return Action(beams=scheduler.transmission(seen), letters=letters, rested_on=read)

    def schedule(self, seen: Observation, scheduler: Scheduling) -> Action:
        """New beams in each frame. After each review, it votes on ν and announces its recent means."""
        letters = []
        if read := self.exchange.read(seen.time_s):
            scheduler.hear(self.exchange)
        if scheduler.review(seen):
            letters += scheduler.vote(seen)
            if self.exchange.due(seen, seen.time_s):
                letters += self.exchange.announce(scheduler.news(seen), seen.time_s)
        return Action(beams=scheduler.transmission(seen), letters=letters, rested_on=read)

    def optimise(self, seen: Observation, optimiser: Optimising) -> Action:
        """One cycle of the solver after the other. Each ends with an announcement, if one is due."""
        letters = []
        if (start_s := optimiser.start_s(seen)) is not None:
            letters += optimiser.cycle(seen, start_s, self.exchange.read(start_s))
            if self.exchange.due(seen, optimiser.free_s):
                letters += self.exchange.announce(optimiser.news(seen), optimiser.free_s)
        beams, rested_on = optimiser.transmission(seen)
        return Action(beams=beams, letters=letters, rested_on=rested_on)

    def announce(self, seen: Observation, beams: Transmission) -> Action:
        letters, read = [], self.exchange.read(seen.time_s)
        if self.exchange.due(seen, seen.time_s):
            letters += self.exchange.announce(self.exchange.news_of(seen, beams, seen.decided.prices), seen.time_s)
        return Action(letters=letters, rested_on=read)
