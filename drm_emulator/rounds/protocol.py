"""What the coordinator asks of a protocol, beside what an agent does. Its methods are generators of rounds."""

from collections.abc import Callable, Collection, Mapping, Sequence

from drm_emulator.live.clock import Lineup
from drm_emulator.rounds.calls import Steps
from drm_emulator.rounds.reports import Reported
from drm_emulator.rounds.rules import Rules
from drm_emulator.rounds.stages import Update
from drm_emulator.solvers.common.passes import Pass
from drm_emulator.spec.run_spec import RunSpec


class Protocol(Rules):
    def __init__(self, name: str, spec: RunSpec) -> None:
        super().__init__(name, spec)
        self.rounds_per_frame = spec.settings.motion.rounds_per_frame
        self.patience_rounds: int | None = None  # without a new peak, after which a loop ends

    def check(self) -> None:
        """Raises InputError if it cannot make this run."""

    def can_go_on(self, present: Collection[str]) -> bool:
        return all(any(name in present for name in names) for names in (self.solvers, self.transmitters))

    def lineup(self, spec: RunSpec) -> Lineup:
        """Its roles in the live frames. `spec` has the links that those use."""
        return Lineup(self.participants, self.transmitters, self.solvers, self.lockstep)

    def transmitting(self, present: Collection[str]) -> list[str]:
        return [name for name in self.transmitters if name in present]

    @property
    def knows_the_truth(self) -> bool:
        """Whether its solvers' rates hold as they are. Otherwise the transmitters settle on the true channels."""
        return not (self.spec.layout.neighbours or self.spec.estimated)

    def gather(self, present: Collection[str], frame: int, nu: float) -> Steps[None]:
        """Make the rounds that come before the solvers start on a frame. `present` is kept up to date meanwhile."""
        yield from ()

    def passes_to_search(
        self, present: Collection[str], try_out: Callable[[Pass], Steps[Reported]]
    ) -> Steps[Sequence[Pass]]:
        """Those that its search chooses from. Any rounds here are planning, and no part of the time to an answer."""
        yield from ()
        return self.spec.passes

    def hand_out(self, present: Collection[str], reported: Reported) -> Steps[Reported]:
        """Make the rounds that come after the solvers have reported an allocation."""
        yield from ()
        return reported

    def hand_out_band(self, present: Collection[str], nu: float, basis: Mapping[str, Update], band: int) -> Steps[None]:
        """Make the rounds that come after the solvers have found a further band's first beams."""
        yield from ()
