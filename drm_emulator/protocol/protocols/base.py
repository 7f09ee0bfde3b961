"""What the shared code asks of a protocol. The defaults are those of platforms that solve side by side."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import View
from drm_emulator.protocol.calls import Call, Outcome, Steps
from drm_emulator.protocol.prices import NoPrices
from drm_emulator.protocol.reports import Reported
from drm_emulator.solvers.driver import Driver, Margin

if TYPE_CHECKING:
    from drm_emulator.protocol.live import Actor, LiveRun
    from drm_emulator.protocol.schedule import Schedule
    from drm_emulator.protocol.spec import RunSpec


class Protocol:
    """It keeps no state: the coordinator and each agent have one of their own."""

    centralised: ClassVar[bool] = False  # one role solves the whole network, and needs no terms
    given_channels: ClassVar[bool] = False  # for free, so that its messages do not count

    def __init__(self, name: str, spec: "RunSpec") -> None:
        self.name, self.spec = name, spec
        self.solvers = self.transmitters = spec.layout.platform_names  # who optimises, and who puts beams on the air
        self.rounds_per_frame, self.steps_per_cycle = (
            spec.settings.motion.rounds_per_frame,
            spec.settings.motion.drm_steps,
        )
        self.data_margin, self.horizon = spec.exchange.data_margin, spec.settings.csi.drm_horizon
        self.patience_rounds: int | None = None  # without a new peak, after which a loop ends
        self.pieces = 1  # of a solver's view, which it solves one after the other

    @property
    def margin(self) -> Margin:
        spec, csi, traffic = self.spec, self.spec.settings.csi, self.spec.settings.traffic
        time = max(csi.deadline_margin * spec.estimated, traffic.deadline_margin * bool(spec.video))
        return Margin(self.data_margin, time)

    @property
    def participants(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.transmitters, *self.solvers)))

    def check_size(self) -> None:
        """Raises InputError if a solver's view is too large. Each platform's part has been checked already."""

    def can_go_on(self, present: Collection[str]) -> bool:
        return all(any(name in present for name in names) for names in (self.solvers, self.transmitters))

    # An agent's side.

    def knowledge_for(self, role: str, known: Knowledge) -> Knowledge:
        """What a role starts from under this protocol, out of what its bundle holds."""
        return known

    def view_for(self, known: Knowledge, frame: int, time_s: float | None, used_s: float | None) -> View:
        """What a solver is shown. Only a live run has a time, and a later one at which its beams will be in use."""
        view = known.at(frame, self.ahead_frames(frame, used_s))
        if time_s is None:
            return view
        return replace(view, time_s=time_s, csi_age_s=self.spec.settings.motion.age_s(frame, time_s))

    def ahead_frames(self, frame: int, used_s: float | None) -> float:
        """From a frame's channels, which are those of its middle, to that time."""
        return 0 if used_s is None else self.horizon * max(used_s / self.spec.settings.motion.frame_s + 0.5 - frame, 0)

    @property
    def knows_the_truth(self) -> bool:
        """Whether its solvers' rates hold as they are. Otherwise the transmitters settle on the true channels."""
        return not (self.spec.layout.neighbours or self.spec.estimated)

    def driver_for(self, view: View, new_driver: Callable[[View], Driver]) -> Driver:
        return new_driver(view)

    def first_prices(self, view: View) -> NoPrices:
        return NoPrices()

    # The coordinator's side. Each is a generator of rounds.

    def gather(self, run: "Schedule", frame: int, nu: float) -> Steps[None]:
        """Before the solvers start on a frame."""
        yield from ()

    def iterate(self, call: Call) -> Steps[Outcome]:
        """One round of the search. Each answer's `delivered` must be of the joint point `before`."""
        return (yield call)

    def hand_out(self, run: "Schedule", reported: Reported) -> Steps[Reported]:
        """After the solvers have reported an allocation."""
        yield from ()
        return reported

    def actors(self, live: "LiveRun") -> list["Actor"]:
        """Who does what while the channel moves."""
        return list(map(live.solving_in_place, live.run.transmitters))
