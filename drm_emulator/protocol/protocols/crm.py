"""`crm`: the paper's Algorithm 1. One role is given every channel, and solves the whole network."""

from dataclasses import replace

from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import CENTRAL
from drm_emulator.protocol.protocols.base import Protocol
from drm_emulator.protocol.spec import RunSpec


class Crm(Protocol):
    """It is the yardstick, and its rounds cross no link, so it runs to tighter tolerances, in every frame."""

    centralised = given_channels = True
    tolerance_shares = (0.4, 0.075)

    def __init__(self, name: str, spec: RunSpec) -> None:
        super().__init__(name, spec)
        self.solvers = self.transmitters = (CENTRAL,)
        self.rounds_per_frame, self.steps_per_cycle = spec.algorithm.max_rounds, spec.settings.motion.crm_steps
        self.data_margin, self.horizon = 0, spec.settings.csi.crm_horizon

    def knowledge_for(self, role: str, known: Knowledge) -> Knowledge:
        return replace(known, far=None, unheard=None)

    @property
    def knows_the_truth(self) -> bool:
        return not self.spec.estimated
