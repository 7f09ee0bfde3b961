"""Choosing ν again. All platforms share one frame structure, so deciders vote, and the clock keeps the result."""

from collections.abc import Sequence

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.wire.messages import Amounts, WireStruct

VOTE_EVERY_S = 0.02  # at most


class Vote(WireStruct, kw_only=True):
    loss: Amounts  # at each ν of the run's passes, against the one that suits the sender's devices best

    @classmethod
    def only_for(cls, nu: float, splits: Sequence[float]) -> "Vote":
        return cls(loss=1.0 * (np.array(splits) != nu))


class TimeSplit:
    def __init__(self, splits: Sequence[float], first_nu: float, frames: int) -> None:
        self.splits, self.losses = splits, dict[str, FloatArray]()
        self.nu = [first_nu] * (frames + 2)  # by frame

    def count(self, sender: str, vote: Vote, voters: Sequence[str], from_frame: int) -> None:
        """Count one decider's vote. Until all have voted, ν stays."""
        if vote.loss.shape == (len(self.splits),):
            self.losses[sender] = vote.loss
        if all(name in self.losses for name in voters) and from_frame < len(self.nu):
            best = self.splits[np.add.reduce([self.losses[name] for name in voters]).argmin()]
            if best != self.nu[-1]:
                self.nu[from_frame:] = [best] * (len(self.nu) - from_frame)
