"""A user's controller as a protocol. Frame 0 is priced DRM's, and so is whatever the controller leaves to us."""

from collections.abc import Sequence

from drm_emulator.errors import assumed
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import CENTRAL
from drm_emulator.physics.allocation import Plan
from drm_emulator.protocol.controllers.loading import controller_class
from drm_emulator.protocol.controllers.own import Own
from drm_emulator.protocol.controllers.planner import Standing
from drm_emulator.protocol.live.controller import Controller, Seat
from drm_emulator.protocol.protocols.drm_priced import DrmPriced


class Controlled(DrmPriced):
    lockstep = True  # as in an environment, whose agents all act in each step

    @property
    def participants(self) -> tuple[str, ...]:
        return (*super().participants, CENTRAL) if self.spec.algorithm.own[self.name].central else super().participants

    def knowledge_for(self, role: str, known: Knowledge) -> Knowledge:
        return known.blank(self.spec.settings.motion.frames) if role == CENTRAL else known

    def controller_for(
        self, seat: Seat, known: Knowledge, standings: Sequence[Standing], aired: Sequence[Plan]
    ) -> Controller:
        theirs = controller_class(assumed(seat.code, "a user's protocol comes with its code"), seat.role)
        ours = None if seat.role == CENTRAL else super().controller_for(seat, known, standings, aired)
        return Own(seat, self.name, theirs, ours, self.participants)
