"""What a summary.json and a rounds.json must hold for the commands that read them. Further keys are welcome."""

import math
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from drm_emulator.config.settings import Settings
from drm_emulator.protocol.result import PassRecord, RoundRecord, Slowest

SUMS_OF_LOGARITHMS = ("log_rate", "promised_log_rate", "unadapted_log_rate", "live_log_rate", "live_objective")


def with_infinities(figures: dict[str, Any]) -> None:
    """Restore what a protocol's entry stores as null: the log-rates of starved devices, and an endless delay."""
    for each in (figures, *figures["frames"], *figures["passes"]):
        each |= {key: -math.inf for key in SUMS_OF_LOGARITHMS if each.get(key, 0) is None}
        if each["log_rate"] == -math.inf and each.get("objective", 0) is None:
            each["objective"] = -math.inf
    if figures.get("median_delay_s", 0) is None:
        figures["median_delay_s"] = math.inf


class Stored(BaseModel):
    model_config = ConfigDict(defer_build=True)


class StoredFrame(Stored):
    frame: int = 0
    failed_devices: list[int] = []
    log_rate: float
    unadapted_log_rate: float = 0.0
    late_devices: list[int]
    rounds: int
    critical_path_s: float
    unserved_devices: list[int] = []
    kept_earlier_round: bool = False
    objective: float = 0.0


class StoredResult(Stored):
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
    needed_bytes: int | None = None
    answer_s: float | None = None
    mean_platform_s: float | None = None
    live_log_rate: float | None = None
    objective_name: Literal["log-rate", "sum-rate", "max-min"] = "log-rate"
    weighted: bool = False
    objective: float = 0.0
    objective_mbps: float = 0.0
    live_objective_mbps: float = 0.0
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
    given_channels: bool | None = None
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
    frames: list[StoredFrame]


class StoredVideo(Stored):
    frames_per_s: float
    bitrate_bps: float


class StoredRole(Stored):
    host: str
    machine: str
    round_trip_s: float
    least_round_trip_s: float
    rate_bps: float | None
    far: bool


class StoredSummary(Stored):
    name: str
    status: Literal["running", "finished", "failed"]
    settings: Settings
    results: dict[Annotated[str, Field(pattern=r"^[\w -]{1,32}$")], StoredResult]
    warnings: tuple[str, ...] = ()
    default_limits: dict[str, float] = {}
    video: StoredVideo | None = None
    versions: dict[str, str | int] = {}
    log_bytes: int = 0
    roles: dict[str, StoredRole] = {}


class StoredRounds(Stored):
    rounds: list[RoundRecord]
