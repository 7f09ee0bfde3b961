"""What an agent asks of its protocol. The defaults are those of platforms that solve side by side."""

from collections.abc import Callable
from typing import ClassVar

from drm_emulator.live.context import RoleContext
from drm_emulator.live.controller import Controller
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import CENTRAL, View
from drm_emulator.solvers.driver import Driver, Margin
from drm_emulator.solvers.prices import NoPrices
from drm_emulator.solvers.user_code import UserFile
from drm_emulator.spec.run_spec import RunSpec


class Rules:
    """A protocol as its agents see it. It keeps no state: the coordinator and each agent have one of their own."""

    centralised: ClassVar[bool] = False  # one role solves the whole network, and needs no terms
    given_channels: ClassVar[bool] = False  # for free, so that its messages do not count
    talks: ClassVar[bool] = True  # otherwise its platforms exchange nothing, and the rounds only keep the record

    def __init__(self, name: str, spec: RunSpec) -> None:
        """A user's protocol has the rules of its base, under a name of its own."""
        self.name, self.spec, self.own = name, spec, spec.algorithm.own.get(name)
        self.lockstep = False  # in a live run, the orders of a round all end with the same frame
        self.solvers = self.transmitters = spec.layout.platform_names  # who optimises, and who puts beams on the air
        self.steps_per_cycle = spec.settings.motion.drm_steps
        self.data_margin, self.horizon = spec.exchange.data_margin, spec.settings.csi.drm_horizon
        self.pieces = 1  # of a solver's view, which it solves one after the other

    @property
    def margin(self) -> Margin:
        spec, csi, traffic = self.spec, self.spec.settings.csi, self.spec.settings.traffic
        time = max(csi.deadline_margin if spec.estimated else 0.0, traffic.deadline_margin if spec.video else 0.0)
        return Margin(self.data_margin, time)

    @property
    def participants(self) -> tuple[str, ...]:
        users_central = [CENTRAL] if self.own and self.own.central else []
        return tuple(dict.fromkeys((*self.transmitters, *self.solvers, *users_central)))

    @property
    def exchanges_terms(self) -> bool:
        return self.talks and not self.centralised

    @property
    def measures_its_points(self) -> bool:
        """Whether a round's terms are the true interference of the points before, and so show what those deliver."""
        return self.talks and not self.spec.estimated and (self.centralised or self.spec.exchange.exact)

    def knowledge_for(self, role: str, known: Knowledge) -> Knowledge:
        """What a role starts from under this protocol, out of what its bundle holds."""
        return known

    def driver_for(self, view: View, new_driver: Callable[[View], Driver]) -> Driver:
        return new_driver(view)

    def first_prices(self, view: View) -> NoPrices:
        return NoPrices()

    def controller_for(self, context: RoleContext, code: UserFile | type | None) -> Controller:
        """A role's, for a live run. `code` is a user's protocol."""
        raise NotImplementedError
