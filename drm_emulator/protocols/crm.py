"""`crm`: the paper's Algorithm 1. One role is given every channel, and solves the whole network."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import cast

from drm_emulator.config.size_limits import ONE_SOLVE, Size
from drm_emulator.errors import InputError
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import CENTRAL, View
from drm_emulator.protocols.base import Controlled
from drm_emulator.protocols.controllers import drm
from drm_emulator.rounds.districts import Districts
from drm_emulator.solvers.driver import Driver
from drm_emulator.spec.run_spec import RunSpec


class Crm(Controlled):
    """The centralised protocol.

    It is the yardstick, and its rounds cross no link, so it runs to its tolerance in every frame.
    """

    centralised = given_channels = True
    controllers = drm  # as one platform that has the whole network, and so no neighbour

    def __init__(self, name: str, spec: RunSpec) -> None:
        super().__init__(name, spec)
        self.solvers = self.transmitters = (CENTRAL,)
        self.rounds_per_frame, self.steps_per_cycle = spec.algorithm.max_rounds, spec.settings.motion.crm_steps
        self.data_margin, self.horizon = 0, spec.settings.csi.crm_horizon
        if spec.plan.splits and spec.layout.neighbours:
            self.pieces = spec.layout.cloud_count
        if self.pieces > 1:  # districts move each other's interference, as platforms do under DRM
            self.data_margin, self.patience_rounds = spec.exchange.data_margin, spec.exchange.price_patience_rounds

    def check(self) -> None:
        """Each platform's part has been checked already, and the whole must fit one solver too."""
        super().check()
        layout = self.spec.layout
        size = Size(len(layout.device_platform), len(layout.antenna_platform))
        if not ONE_SOLVE.holds(Size(*(math.ceil(count / self.pieces) for count in size))):
            raise InputError(
                f"the network has {size}; the limit is {ONE_SOLVE} under {self.name}, or as many per cloud with "
                "solver fast. It fits with --protocol drm-priced or drm."
            )

    def driver_for(self, view: View, new_driver: Callable[[View], Driver]) -> Driver:
        if self.pieces == 1:
            return new_driver(view)
        districts = Districts(view, new_driver, self.spec.objective, self.spec.exchange.price_cap_nats or math.inf)
        return cast(Driver, districts)  # the same methods, on points of its own

    def knowledge_for(self, role: str, known: Knowledge) -> Knowledge:
        return replace(known, far=None, unheard=None)

    @property
    def knows_the_truth(self) -> bool:
        return not self.spec.estimated
