"""What all protocols share beyond their rounds: how a role gets its controller."""

from types import ModuleType

from drm_emulator.errors import assumed
from drm_emulator.live.context import RoleContext
from drm_emulator.live.controller import Controller, new_controller
from drm_emulator.protocols.completing import Completed
from drm_emulator.protocols.loading import classes_in, classes_of
from drm_emulator.rounds.protocol import Protocol
from drm_emulator.solvers.user_code import UserFile


class Controlled(Protocol):
    controllers: ModuleType

    def controller_for(self, context: RoleContext, code: UserFile | type | None) -> Controller:
        built_in = classes_in(self.controllers, self.name).for_role(context)
        if code is None:
            return new_controller(assumed(built_in, "each of a built-in's roles has a controller"), context)
        return new_controller(Completed, context, self.name, classes_of(code).for_role(context), built_in)
