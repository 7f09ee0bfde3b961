"""A decider's vote on the time split, which all platforms share."""

from drm_emulator.live.letters import Letter
from drm_emulator.live.time_split import VOTE_EVERY_S, Vote
from drm_emulator.network.blockage import cut_off_share
from drm_emulator.network.view import COORDINATOR, Part
from drm_emulator.parts.scheduling.topology import Topology
from drm_emulator.spec.run_spec import RunSpec


class Voter:
    def __init__(self, spec: RunSpec, part: Part) -> None:
        self.splits, self.next_s = [each.nu for each in spec.passes], 0.0
        # A new ν comes too late for the first video frames of a blockage, so a scheduler keeps a slot for it in hand.
        self.blocked_share = cut_off_share(spec.settings, part) * bool(spec.scheduler_aims and spec.video)

    def vote(self, topology: Topology, time_s: float) -> list[Letter]:
        """With what each ν is worth to its devices. None, unless one is due."""
        if not self._due(time_s):
            return []
        worth = topology.worth_of(self.splits, self.blocked_share)
        return self._cast(Vote(loss=worth.max() - worth), time_s)

    def vote_for(self, nu: float, time_s: float) -> list[Letter]:
        return self._cast(Vote.only_for(nu, self.splits), time_s) if self._due(time_s) else []

    def _due(self, time_s: float) -> bool:
        return len(self.splits) > 1 and time_s >= self.next_s

    def _cast(self, vote: Vote, time_s: float) -> list[Letter]:
        self.next_s = time_s + VOTE_EVERY_S * (1 - 1e-9)
        return [Letter.of(vote, (COORDINATOR,), time_s)]
