"""What an agent asks of its protocol. The defaults are those of platforms that solve side by side."""

from collections.abc import Callable, Sequence
from typing import ClassVar

from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import View
from drm_emulator.physics.allocation import Plan
from drm_emulator.protocol.controllers.planner import Standing
from drm_emulator.protocol.controllers.platform import Optimising, Scheduling
from drm_emulator.protocol.live.controller import Controller, Seat
from drm_emulator.protocol.prices import NoPrices
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.solvers.driver import Driver, Margin


class Conduct:
    """A protocol as its agents see it. It keeps no state: the coordinator and each agent have one of their own."""

    centralised: ClassVar[bool] = False  # one role solves the whole network, and needs no terms
    given_channels: ClassVar[bool] = False  # for free, so that its messages do not count
    talks: ClassVar[bool] = True  # otherwise its platforms exchange nothing, and the rounds only keep the record
    lockstep: ClassVar[bool] = False  # in a live run, no role is ever more than a frame ahead of another

    def __init__(self, name: str, spec: RunSpec) -> None:
        self.name, self.spec = name, spec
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
        return tuple(dict.fromkeys((*self.transmitters, *self.solvers)))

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

    def controller_for(
        self, seat: Seat, known: Knowledge, standings: Sequence[Standing], aired: Sequence[Plan]
    ) -> Controller:
        """A role's, for a live run. Frame 0 has left a solver its `standings`, and a transmitter its beams, by band."""
        peers = self.spec.layout.heard_by(seat.role) if self.exchanges_terms else []
        if self.spec.hands_over:
            return Scheduling(seat, peers, talks=self.talks, priced=standings[0].prices.per_w is not None)
        return Optimising(seat, standings, peers, talks=self.talks)
