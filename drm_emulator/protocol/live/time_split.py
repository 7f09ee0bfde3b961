"""Choosing ν again. All platforms share one frame structure, so deciders vote, and the clock keeps the result."""

from collections.abc import Sequence

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.network.view import COORDINATOR
from drm_emulator.protocol.live.mail import Letter
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.protocol.wire.messages import Amounts, Message
from drm_emulator.solvers.scheduling.topology import Topology

VOTE_EVERY_S = 0.02  # at most


class Vote(Message, kw_only=True):
    loss: Amounts  # at each ν of the run's passes, against the one that suits the sender's devices best


class Voter:
    def __init__(self, spec: RunSpec) -> None:
        self.splits, self.next_s = [each.nu for each in spec.passes], 0.0

    def vote(self, topology: Topology, time_s: float) -> list[Letter]:
        if len(self.splits) == 1 or time_s < self.next_s:
            return []
        self.next_s, worth = time_s + VOTE_EVERY_S * (1 - 1e-9), topology.worth_of(self.splits)
        return [Letter.of(Vote(loss=worth.max() - worth), (COORDINATOR,), time_s)]


class TimeSplit:
    def __init__(self, splits: Sequence[float], first_nu: float, frames: int) -> None:
        self.splits, self.losses = splits, dict[str, FloatArray]()
        self.nu = np.full(frames + 2, first_nu)  # by frame

    def count(self, sender: str, vote: Vote, voters: Sequence[str], from_frame: int) -> None:
        """Count one decider's vote. Until all have voted, ν stays."""
        if vote.loss.shape == (len(self.splits),):
            self.losses[sender] = vote.loss
        if all(name in self.losses for name in voters) and from_frame < len(self.nu):
            best = self.splits[int(np.argmin(sum(self.losses[name] for name in voters)))]
            if best != self.nu[-1]:
                self.nu[from_frame:] = best
