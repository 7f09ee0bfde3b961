"""A live run's TDD pattern: which frames carry data, and when pilots and ACKs can be sent."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

from drm_emulator.config.settings import Settings

AIRTIME = {"D": 1.0, "S": 10 / 14, "U": 0.0}  # the downlink's share of a slot's symbols


@dataclass(frozen=True)
class Slots:
    """Frame 1 has the pattern's first letter. A pattern without a U has its uplink on another carrier."""

    pattern: str = "D"
    feedback_frames: int | None = None  # None if rates are ideal: those are known at once, so their queues are too

    @classmethod
    def of(cls, settings: Settings) -> Self:
        if not settings.motion.live:
            return cls()
        pattern = settings.mac.tdd_pattern
        shortest = pattern[: (pattern * 2).index(pattern, 1)]
        return cls(shortest, settings.mac.feedback_frames if settings.motion.rates == "adaptive" else None)

    @property
    def downlink_share(self) -> float:
        """The share of all time in which data can be sent."""
        return sum(map(AIRTIME.__getitem__, self.pattern)) / len(self.pattern)

    @cached_property
    def airtimes(self) -> list[float]:
        return [AIRTIME[slot] for slot in self.pattern]

    def airtime(self, frame: int) -> float:
        """The share of this frame in which data can be sent."""
        return self.airtimes[(frame - 1) % len(self.pattern)]

    def carries_data(self, frame: int) -> bool:
        return self.pattern[(frame - 1) % len(self.pattern)] != "U"

    def feedback_due(self, frame: int) -> int:
        """The first frame in which this one's ACKs and reports can be used."""
        return frame + self.feedback_lags[(frame - 1) % len(self.pattern)]

    @cached_property
    def feedback_lags(self) -> list[int]:
        """The frames until feedback can be used, for each slot of the pattern."""
        slots, least = len(self.pattern), self.feedback_frames
        if least is None:
            return [1] * slots
        return [least + max((self.pattern * 2)[(slot + least - 1) % slots :].find("U"), 0) for slot in range(slots)]

    def pilot_frames(self, frames: int) -> range:
        """The frames after frame 0 in which devices send pilots: each period's last uplink slot."""
        return range(self.pattern.rfind("U") + 1 or 1, frames + 1, len(self.pattern))

    def last_pilot(self, frame: int) -> tuple[int, int]:
        """The newest pilots up to this frame: their number, counting frame 0's as 0, and their frame."""
        if self.pattern == "D":
            return frame, frame
        sent = self.pilot_frames(frame)
        return len(sent), sent[-1] if sent else 0
