"""What one protocol ended with, and how it got there."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import BoolArray, FloatArray, IntArray
from drm_emulator.handover.book import Handovers
from drm_emulator.live.timeline import Deliveries, FrameRecord, Grounds, Misses, Timeline
from drm_emulator.network.movement import Positions
from drm_emulator.physics.allocation import CANCELLED, RELAYED, Allocation
from drm_emulator.physics.evaluation import jain_index, log_rate
from drm_emulator.physics.objectives import LogRate, Objective
from drm_emulator.rounds.figures import Figures, FrameFigures, PassRecord, Slowest, brief_html, brief_text


@dataclass(slots=True)
class RoundRecord:
    round: int
    stage: str
    nu: float
    promised: float | None = None
    delivered: float | None = None  # known one round later, and only if the round's point is an allocation
    cpu_s: float = 0.0  # of the slowest participant
    pass_index: int | None = None  # None outside frame 0's search
    frame: int = 0
    promised_objective: float | None = None
    delivered_objective: float | None = None


class Recorded(NamedTuple):
    """The columns of recorded.csv: a row for each number that a user's code has recorded."""

    role: NDArray[np.str_]
    round: IntArray
    name: NDArray[np.str_]
    frame: IntArray
    value: FloatArray

    @classmethod
    def of(cls, rows: Sequence[tuple[str, int, str, int, float]]) -> "Recorded | None":
        in_order = sorted(rows, key=lambda row: (row[3], row[1], row[0]))  # whoever answered first
        return cls._make(map(np.array, zip(*in_order, strict=True))) if rows else None

    def means(self) -> dict[str, float]:
        return {name: float(self.value[self.name == name].mean()) for name in np.unique(self.name).tolist()}


def _reachable(rate_bps: FloatArray, unreachable: Collection[int]) -> BoolArray:
    """One that has a rate has come into reach."""
    return ~np.isin(np.arange(len(rate_bps)), list(unreachable)) | (rate_bps > 0)


def _log_rate(rate_bps: FloatArray, unreachable: Collection[int]) -> float:
    return log_rate(rate_bps, _reachable(rate_bps, unreachable))


def _unserved(rate_bps: FloatArray) -> list[int]:
    return np.flatnonzero(rate_bps == 0).tolist()


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """One protocol's allocation and figures. Every rate holds under the true interference.

    `log_rate` is Σ ln(Mbit/s) of `allocation`, which is frame 0's; it is −inf if a device is starved. `delay_s` has an
    entry per device. `history` has a record per round, `passes` one per ν, and `frames` one per frame of moving
    channels. `summary()` gives every figure by its name in summary.json.

    >>> import drm_emulator as drm
    >>> result = drm.run("tiny", "drm-priced")
    >>> result.late_devices, result.needed_bytes > 0
    ([], True)
    """

    protocol: str
    allocation: Allocation
    delay_s: FloatArray  # infinite for an unserved device
    late_devices: list[int]
    promised_log_rate: float
    converged: bool
    passes: list[PassRecord]
    history: list[RoundRecord]
    wall_s: float = 0.0
    message_bytes: int = 0
    fallbacks: int = 0
    notices: list[str] = field(default_factory=list)
    frames: list[FrameRecord] = field(default_factory=list)  # those after the first, to which `allocation` belongs
    live: bool = False  # the channel did not wait in those frames
    needed_bytes: int = 0  # each order and each answer once
    answer_s: float = 0.0  # until frame 0's allocation, modelled with one machine per role, on emulated and real links
    mean_platform_s: float = 0.0  # CPU time, of the mean participant that solves
    unreachable_devices: list[int] = field(default_factory=list)  # by any link that the scheme allows
    binding: list[str] = field(default_factory=list)  # the scenario keys of the limits that hold the answer back
    kept_round: int = 0  # the round whose decision is the answer
    last_round: int = 0  # the solver's last at that ν
    goal: Objective = field(default_factory=lambda: LogRate(None, 1))
    timeline: Timeline | None = None  # of a live run
    packets: Deliveries | None = None  # of one with video
    estimated: bool = False  # its solvers saw estimates, so their promises and the passes that lost are as believed
    engines: dict[str, str] = field(default_factory=dict)  # each solving role's, if the solver has several
    answer_cpu_s: float = 0.0  # the part of `answer_s` that is CPU time, and so varies from run to run
    given_channels: bool = False
    scheduled: bool = False  # a scheduler chose whom to serve in the frames
    misses: Misses | None = None
    grounds: Grounds | None = None  # the messages on which a live run's decisions rested
    decision_s: dict[str, float] = field(default_factory=dict)  # what each role's decisions took on that run's clock
    compute_decides: bool = False  # some role's took so long that the assumed processors decide the result
    positions: Positions | None = None  # if devices or UAVs moved
    data_frames: int = 0  # those of a live run's frames that its TDD pattern lets carry data
    measured_answer_s: float | None = None  # the same time on the coordinator's clock, if the roles were processes
    own_machines: bool = False  # each platform had one, so that the measured time counts
    slowest: Slowest | None = None
    recorded: Recorded | None = None
    on_their_own: tuple[str, ...] = ()  # platforms that were too far from central, and scheduled for themselves
    own_messages_only: bool = False  # a user's controller sent none of its base's, so frame 0's bytes do not count
    handovers: Handovers | None = None  # if the run could have any
    refused_handovers: int = 0

    def __repr__(self) -> str:
        return brief_text({self.protocol: self.figures})

    def _repr_html_(self) -> str:
        return brief_html({self.protocol: self.figures})

    @property
    def log_rate(self) -> float:
        return _log_rate(self.allocation.rate_bps, self.unreachable_devices)

    @property
    def objective(self) -> float:
        """The value of the run's objective, over the devices that can be reached. Rates count in Mbit/s."""
        return self._objective_figures(self.allocation.rate_bps, self.unreachable_devices)["objective"]

    def _objective_figures(self, rate_bps: FloatArray, unreachable: Collection[int]) -> dict[str, Any]:
        counted = _reachable(rate_bps, unreachable)
        value = self.goal.reported(rate_bps[counted] / 1e6, weight := self.goal.weight[counted])
        return {"objective": value, "objective_mbps": self.goal.typical_mbps(value, weight)}

    @property
    def starved_devices(self) -> list[int]:
        """The devices that could be reached and got no rate."""
        return self._starved(self.allocation.rate_bps)

    def _starved(self, rate_bps: FloatArray) -> list[int]:
        return sorted(set(_unserved(rate_bps)) - set(self.unreachable_devices))

    @property
    def live_log_rate(self) -> float | None:
        """Σ ln(each device's mean Mbit/s over the frames), in a live run."""
        return self.figures.live_log_rate

    @property
    def on_time_share(self) -> float | None:
        """The share on time, of the video frames whose deadline falls within the run."""
        return self.figures.on_time_share

    @property
    def satisfied_share(self) -> float | None:
        """The share of the devices that get at least 99% of their video frames on time."""
        return self.figures.satisfied_share

    def _live_figures(self) -> dict[str, Any]:
        if not self.timeline:
            return {}
        rate_bps, excused = self.timeline.rate_bps.mean(axis=0), set(self.unreachable_devices)
        if self.scheduled and self.packets is not None:  # a device without video needs no rate
            excused |= set(range(len(rate_bps))) - set(self.packets.device.tolist())
        excused &= set(_unserved(rate_bps))
        figures = {
            "live_log_rate": _log_rate(rate_bps, excused),
            **{f"live_{key}": value for key, value in self._objective_figures(rate_bps, excused).items()},
            "live_sum_rate_bps": float(rate_bps.sum()),
            "live_jain": jain_index(rate_bps),
            "live_unserved_devices": _unserved(rate_bps),
            "live_starved_devices": sorted(set(_unserved(rate_bps)) - excused),
            "live_frames": len(self.timeline.rate_bps),
            "live_nu": float(self.timeline.nu.mean()),
            "failed_share": self.timeline.failed_share,
            "scheduled": self.scheduled,
            "on_their_own": list(self.on_their_own),
            "decision_s": self.decision_s,
            "compute_decides": self.compute_decides,
        }
        if self.packets is None:
            figures["live_late_share"] = float(self.timeline.late.sum() / (max(self.data_frames, 1) * len(rate_bps)))
            figures["live_late_devices"] = np.flatnonzero(self.timeline.late.any(axis=0)).tolist()
        if self.packets and self.misses and (video := self.packets.figures()):
            figures |= video | self.misses.counts()
        return figures

    @property
    def rounds(self) -> int:
        return len(self.history)

    @property
    def critical_path_s(self) -> float:
        """The rounds of a live run's frames overlap, so they have none."""
        return sum(record.cpu_s for record in self.history if not (self.live and record.frame))

    @cached_property
    def figures(self) -> Figures:
        rate_bps, link = self.allocation.rate_bps, self.allocation.link
        return Figures(
            log_rate=self.log_rate,
            objective_name=self.goal.name,
            weighted=bool((self.goal.weight != 1).any()),
            **self._objective_figures(rate_bps, self.unreachable_devices),
            promised_log_rate=self.promised_log_rate,
            estimated=self.estimated,
            sum_rate_bps=float(rate_bps.sum()),
            jain=jain_index(rate_bps),
            nu=self.allocation.nu,
            relayed_devices=int((link == RELAYED).sum()),
            cancelling_pairs=int((link == CANCELLED).sum()),
            worst_delay_s=float(self.delay_s[rate_bps > 0].max(initial=0)),
            late_devices=self.late_devices,
            unserved_devices=_unserved(rate_bps),
            starved_devices=self.starved_devices,
            unreachable_devices=self.unreachable_devices,
            binding=self.binding,
            rounds=self.rounds,
            kept_round=self.kept_round,
            last_round=self.last_round,
            converged=self.converged,
            wall_s=self.wall_s,
            critical_path_s=self.critical_path_s,
            mean_platform_s=self.mean_platform_s,
            answer_s=self.answer_s,
            answer_cpu_s=self.answer_cpu_s,
            measured_answer_s=self.measured_answer_s,
            own_machines=self.own_machines,
            slowest=self.slowest,
            recorded=self.recorded.means() if self.recorded else {},
            own_messages_only=self.own_messages_only,
            message_bytes=self.message_bytes,
            needed_bytes=self.needed_bytes,
            given_channels=self.given_channels,
            **self._live_figures(),
            **(self.handovers.figures() | {"refused_handovers": self.refused_handovers} if self.handovers else {}),
            engines=self.engines,
            fallbacks=self.fallbacks,
            notices=self.notices,
            passes=self.passes,
            frames=list(map(self._frame_figures, self.frames)),
        )

    def _frame_figures(self, frame: FrameRecord) -> FrameFigures:
        rate_bps, unreachable = frame.allocation.rate_bps, frame.unreachable_devices
        return FrameFigures(
            **{
                key: value
                for key, value in vars(frame).items()
                if key not in ("allocation", "platform", "unreachable_devices")
            },
            **self._objective_figures(rate_bps, unreachable),
            log_rate=_log_rate(rate_bps, unreachable),
            unserved_devices=_unserved(rate_bps),
        )

    def summary(self) -> dict[str, Any]:
        """The protocol's entry in summary.json."""
        return self.figures.as_data()
