"""The search for the highest load that is carried, on a ladder of loads. Each rung that it tries is a run."""

from collections.abc import Mapping
from dataclasses import dataclass

from drm_emulator.live.timeline import CAPACITY_SHARE

RUNGS_PER_OCTAVE = 12  # so neighbours are 6% apart
OCTAVES = 10  # either way from the scenario's own load


@dataclass(frozen=True)
class Ladder:
    lowest: int = -OCTAVES * RUNGS_PER_OCTAVE
    highest: int = OCTAVES * RUNGS_PER_OCTAVE
    stride: int = RUNGS_PER_OCTAVE

    def next_rung(self, carried: Mapping[int, bool]) -> int | None:
        """The next rung to run, or None when the search is over.

        It strides from rung 0 until the verdict changes, and then halves the gap.
        """
        if not carried:
            return 0
        if (best := top(carried)) is None:
            return self.below(min(carried))
        if best == max(carried):
            return self.above(best)
        above = min(rung for rung in carried if rung > best)
        return (best + above) // 2 if above > best + 1 else None

    def below(self, rung: int) -> int | None:
        return max(rung - self.stride, self.lowest) if rung > self.lowest else None

    def above(self, rung: int) -> int | None:
        return min(rung + self.stride, self.highest) if rung < self.highest else None


def top(carried: Mapping[int, bool]) -> int | None:
    return max((rung for rung, verdict in carried.items() if verdict), default=None)


def factor(rung: int) -> float:
    """A rung's bit rate over the scenario's."""
    return 2 ** (rung / RUNGS_PER_OCTAVE)


def is_carried(satisfied_share: float) -> bool:
    return satisfied_share >= CAPACITY_SHARE - 1e-9
