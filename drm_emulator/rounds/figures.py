"""A protocol's figures: the one form that a result has in summary.json, in tables and in sweeps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from statistics import fmean
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict

from drm_emulator.live.timeline import TELLING_PACKETS
from drm_emulator.physics.objectives import OBJECTIVES, LogRate, Objective


class Stored(BaseModel):
    """Further keys are welcome, and stay. Those that were never set are not written."""

    model_config = ConfigDict(defer_build=True, extra="allow")

    def as_data(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True)


@dataclass(frozen=True)
class PassRecord:
    """A ν that the search never reached has no rounds. Its log-rate is what the winner's beams deliver there."""

    nu: float
    links: tuple[int, ...]
    log_rate: float
    promised_log_rate: float
    choose_rounds: int
    refine_rounds: int
    converged: bool  # both loops stopped on the tolerance, not at the round limit
    objective: float | None = None  # of a pass that was run


@dataclass(frozen=True)
class Slowest:
    """The role that the rounds to an answer waited for the longest."""

    role: str
    last_in_rounds: int
    rounds: int
    share: float  # of the time that all rounds waited
    cause: Literal["link", "compute", "host"]


class FrameFigures(Stored):
    frame: int = 0
    log_rate: float
    objective: float = 0.0
    objective_mbps: float | None = None
    unadapted_log_rate: float | None = None  # a coordinator alone cannot know it
    late_devices: list[int]
    unserved_devices: list[int] = []
    failed_devices: list[int] = []
    rounds: int
    critical_path_s: float
    kept_earlier_round: bool = False

    def mean_rate_mbps(self, devices: int) -> float:
        return geometric_mean_mbps(self.log_rate, devices - len(self.unserved_devices))


class Figures(Stored):
    """A protocol's entry in summary.json. docs/comparing.md says what each means."""

    log_rate: float
    promised_log_rate: float
    sum_rate_bps: float
    jain: float
    nu: float
    relayed_devices: int
    worst_delay_s: float
    late_devices: list[int]
    unserved_devices: list[int]
    rounds: int
    converged: bool
    wall_s: float
    critical_path_s: float
    message_bytes: int
    needed_bytes: int = 0
    answer_s: float = 0.0
    mean_platform_s: float | None = None
    live_log_rate: float | None = None
    objective_name: Literal["log-rate", "sum-rate", "max-min"] = "log-rate"
    weighted: bool = False
    objective: float = 0.0
    objective_mbps: float | None = None
    live_objective_mbps: float | None = None
    starved_devices: list[int] = []
    binding: list[str] = []
    kept_round: int = 0
    last_round: int = 0
    live_sum_rate_bps: float | None = None
    live_jain: float | None = None
    live_unserved_devices: list[int] = []
    live_starved_devices: list[int] = []
    estimated: bool = False
    live_frames: int = 0
    failed_share: float = 0.0
    on_time_share: float | None = None
    satisfied_share: float | None = None
    streams: int = 0
    packets: int = 0
    answer_cpu_s: float | None = None
    answer_repeats_s: list[float] = []
    given_channels: bool = False
    scheduled: bool = False
    live_nu: float | None = None
    decision_s: dict[str, float] = {}
    compute_decides: bool = False
    live_late_share: float | None = None
    worst_on_time_share: float | None = None
    median_delay_s: float | None = None
    missed_in: dict[str, int] = {}
    measured_answer_s: float | None = None
    measured_answer_repeats_s: list[float] = []
    own_machines: bool = False
    slowest: Slowest | None = None
    missed_for: dict[str, int] = {}
    engines: dict[str, str] = {}
    notices: list[str]
    passes: list[PassRecord]
    frames: list[FrameFigures]
    cancelling_pairs: int = 0
    unreachable_devices: list[int] = []
    fallbacks: int = 0
    live_objective: float | None = None
    live_late_devices: list[int] = []
    own_messages_only: bool = False
    on_their_own: list[str] = []
    recorded: dict[str, float] = {}
    handovers: int | None = None  # None unless the run could have any
    ping_pongs: int | None = None
    refused_handovers: int | None = None
    interruption_s: float | None = None
    worst_interruption_s: float | None = None

    @property
    def is_live(self) -> bool:
        return self.live_log_rate is not None

    @property
    def has_video(self) -> bool:
        return self.on_time_share is not None

    @property
    def follows_the_video(self) -> bool:
        """A scheduler sends what is queued and no more, so its rates rank nothing."""
        return self.has_video and self.scheduled

    @property
    def tells_satisfaction(self) -> bool:
        return self.has_video and self.packets >= TELLING_PACKETS * self.streams

    @property
    def goal(self) -> type[Objective]:
        return OBJECTIVES[self.objective_name]

    @property
    def is_plain(self) -> bool:
        """Whether the objective is the paper's."""
        return self.goal is LogRate and not self.weighted

    @property
    def judged(self) -> "Judged":
        """A live run's own figures. Frame 0's never stand in for one that its release did not store."""
        return Judged._make(getattr(self, f"live_{key}" if self.is_live else key) for key in Judged._fields)

    @property
    def chosen_pass(self) -> int:
        def distance(index: int) -> tuple[bool, bool, float]:
            each = self.passes[index]
            never_run = not each.choose_rounds + each.refine_rounds
            return each.nu != self.nu, never_run, abs(each.log_rate - self.log_rate)

        return min(range(len(self.passes)), key=distance)

    def mean_rate_mbps(self, devices: int) -> float:
        """The geometric mean over the devices that can be reached. A starved one makes it 0."""
        return geometric_mean_mbps(self.judged.log_rate, devices - len(self.judged.unserved_devices))

    def frames_rate_mbps(self, devices: int) -> float | None:
        """The mean over frames that wait of each one's geometric-mean rate."""
        if not self.frames or self.is_live:
            return None
        return fmean(frame.mean_rate_mbps(devices) for frame in self.frames)

    def late_share(self, devices: int) -> float | None:
        """The share of late devices over all frames after the first, if it is known. A starved one is late."""
        if self.is_live or not self.frames:
            return self.live_late_share
        unreachable = set(self.unserved_devices) - set(self.starved_devices)
        return fmean(len({*each.late_devices, *each.unserved_devices} - unreachable) for each in self.frames) / devices


class Judged(NamedTuple):
    """The figures that both frame 0 and a live run's frames have."""

    log_rate: float
    objective: float | None
    objective_mbps: float | None
    sum_rate_bps: float | None
    jain: float | None
    nu: float | None
    late_devices: list[int]
    unserved_devices: list[int]
    starved_devices: list[int]


def geometric_mean_mbps(log_rate: float, devices: int) -> float:
    return math.exp(log_rate / devices) if devices else 0.0


def _brief_column(figures: Figures) -> dict[str, float | None]:
    judged, live = figures.judged, figures.is_live
    column = {
        figures.objective_name: judged.objective,
        "sum rate, Mbit/s": judged.sum_rate_bps and judged.sum_rate_bps / 1e6,
        "Jain's index": judged.jain,
        "nu": judged.nu,
        "late devices": None if live and figures.has_video else len(judged.late_devices),
        "unserved devices": len(judged.unserved_devices),
    }
    if live:
        column = {f"live {label}": value for label, value in column.items()}
    else:
        column |= {"rounds": figures.rounds, "time to an answer, ms": figures.answer_s * 1e3}
        column["as measured, ms"] = figures.measured_answer_s and figures.measured_answer_s * 1e3
    on_time = figures.on_time_share and figures.on_time_share * 100
    return column | {"video on time, %": on_time, "needed kB": figures.needed_bytes / 1e3}


def _brief_rows(results: Mapping[str, Figures]) -> list[list[str]]:
    columns, waiting = (
        list(map(_brief_column, results.values())),
        any(each.frames and not each.is_live for each in results.values()),
    )
    labels = [label for label in next(iter(columns), ()) if all(each.get(label) is not None for each in columns)]
    return [
        ["in frame 0" * waiting, *results],
        *([label, *(f"{each[label]:.5g}" for each in columns)] for label in labels),
    ]


def brief_text(results: Mapping[str, Figures]) -> str:
    """A short table, for a prompt."""
    return "\n".join(f"{label:22}" + "".join(f"{cell:>12}" for cell in cells) for label, *cells in _brief_rows(results))


def brief_html(results: Mapping[str, Figures]) -> str:
    """The same, for a notebook."""
    rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in _brief_rows(results))
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"
