"""How a network is solved and how its platforms talk. Every role gets these; they reveal no channel."""

import math
import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from drm_emulator.config.plugins import PROTOCOLS, SOLVERS, USUAL_BASE, Base, spelt
from drm_emulator.config.section import InfAsText, NonNegative, OrInf, Positive, Probability, Section, Share
from drm_emulator.config.validation import suggestion

Scheme = Literal["co-noma", "noma", "sdma", "hybrid"]
Effort = Literal["low", "normal", "high"]
EXACT_DB = -1000.0  # stands for an error of -inf dB, which JSON cannot hold
MAX_PATTERN_SLOTS = 40
USUAL_PROTOCOLS = ("crm", "drm", "drm-priced")  # crm-remote moves channels, so it is asked for


def _as_named(name: Any) -> Any:
    return spelt(name, PROTOCOLS) if isinstance(name, str) else name


ProtocolName = Annotated[str, Field(pattern=r"^[\w -]{1,32}$")]
Digest = Annotated[str, Field(pattern=r"^[0-9a-f]{12}$")]
Column = Annotated[int, Field(ge=1)] | Annotated[str, Field(min_length=1, max_length=200)]  # from 1, or a heading
Outages = tuple[tuple[NonNegative, NonNegative], ...]


class OwnProtocol(Section):
    """What a run must know of a user's controller without running it. `--protocol FILE.py` fills it in."""

    file: str = Field(min_length=1, max_length=300)  # a name only: no setting makes us run a file
    digest: Digest | None = None  # None for a class that a program has handed over
    central: bool = False  # it has a role there
    flies: bool = False
    base: Base = USUAL_BASE  # the protocol that solves frame 0, and decides what it leaves


class Algorithm(Section):
    own: dict[ProtocolName, OwnProtocol] = Field(default_factory=dict)
    protocols: tuple[ProtocolName, ...] = Field(USUAL_PROTOCOLS, min_length=1)
    scheme: Scheme = "co-noma"
    objective: Literal["log-rate", "sum-rate", "max-min"] = "log-rate"
    solver: str = Field("fast", min_length=1, max_length=200)  # a name only: no setting makes us run a file
    solver_digest: Digest | None = None  # of the file that --solver named
    effort: Effort = "normal"
    nu: Share | None = None
    nu_grid: tuple[Share, ...] = Field((0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0), min_length=1, max_length=100)
    force_cancellation: bool = False
    tolerance_nats: Positive = 0.1
    tolerance_per_cloud: bool = False  # a city's objective is the sum of many clouds'
    max_rounds: int = Field(30, ge=1, le=10_000)
    keep: Literal["best", "last"] = "best"  # which round of a pass is its answer

    @field_validator("protocols", mode="before")
    @classmethod
    def _installed_or_handed_over(cls, names: Any, info: ValidationInfo) -> Any:
        """A file's name stands for the protocol that was made of it."""
        if not isinstance(names, list | tuple):
            return names
        own = info.data.get("own", {})
        of_files = {each.file: name for name, each in own.items()}
        names = [
            of_files.get(re.sub(r".*[/\\]", "", each), _as_named(each)) if isinstance(each, str) else each
            for each in names
        ]
        for name in (each for each in names if isinstance(each, str) and each not in own and each not in PROTOCOLS):
            if name.lower().endswith(".py"):
                raise ValueError(
                    f"it names the file {name!r:.80}, and code runs only if you ask for it. "
                    "If you trust that file, give it with --protocol FILE.py"
                )
            raise ValueError(f"there is no protocol {name!r:.80}. {suggestion(name, PROTOCOLS).rstrip('.')}")
        return names

    @property
    def controllers(self) -> dict[str, OwnProtocol]:
        """The users' protocols that are run."""
        return {name: self.own[name] for name in self.protocols if name in self.own}

    def base_of(self, protocol: str) -> str:
        """The built-in protocol whose rounds it has."""
        return self.own[protocol].base if protocol in self.own else protocol

    @field_validator("solver")
    @classmethod
    def _ours_in_any_case(cls, name: str) -> str:
        return spelt(name, SOLVERS.built_in)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.protocols)) < len(self.protocols):
            raise ValueError("protocols names one protocol twice; list each once")
        return self


class Exchange(Section):
    """What platforms tell each other, and how they use it. The settlement always uses exact terms."""

    summed: bool = False
    bits: Annotated[int, Field(ge=2, le=16)] | None = None
    silence_below_noise_db: Annotated[float, Field(ge=-100, le=200)] | None = None
    csi_bits: Annotated[int, Field(ge=2, le=16)] | None = None
    neighbours: Annotated[int, Field(ge=1)] | None = None
    data_margin: float = Field(0, ge=0, le=10)  # a platform plans for this share more data, as its terms drift
    price_cap_nats: Annotated[Positive, OrInf, InfAsText] | None = None  # on what a receiver's interference is worth
    price_patience_rounds: Annotated[int, Field(ge=1)] | None = None  # without a new peak, after which a loop ends
    every_s: NonNegative | None = None  # between a platform's messages in a live run
    claims: bool = True  # priced DRM's schedulers say whom they will serve,
    wait_for_claims: bool = True  # serve a device only once the neighbours have heard it,
    trust_claims: bool = True  # and then choose its rate for the interference that such frames have had

    @property
    def exact(self) -> bool:
        return self.bits is None and self.silence_below_noise_db is None


class Motion(Section):
    """Frames that follow the first solve, in which the fading moves, and devices may."""

    frames: int = Field(0, ge=0, le=200_000)
    speed_m_per_s: float = Field(1.4, ge=0, le=1000)
    walk: bool = False  # devices without a track walk from waypoint to waypoint, at that speed
    walk_range_m: float = Field(100, ge=1, le=1e5)  # from where they started
    walk_pause_s: float = Field(0, ge=0, le=1e6)
    frame_s: float = Field(0.01, gt=0, le=3600)
    rounds_per_frame: int = Field(3, ge=1, le=10_000)
    live: bool = False
    crm_steps: int = Field(1, ge=1, le=100)
    drm_steps: int = Field(1, ge=1, le=100)
    compute: Literal["model", "measured"] = "model"
    compute_factor: float = Field(1, ge=0, le=1e6)
    step_s: float = Field(4e-4, ge=0, le=3600)
    step_s_per_entry: float = Field(6e-7, ge=0, le=1)
    schedule_s: float = Field(1.2e-5, ge=0, le=3600)
    schedule_s_per_entry: float = Field(2.7e-8, ge=0, le=1)
    predict_s: float = Field(2.5e-5, ge=0, le=3600)
    predict_s_per_entry: float = Field(5.4e-8, ge=0, le=1)
    message_s: float = Field(1e-4, ge=0, le=1)
    rates: Literal["ideal", "adaptive"] = "ideal"
    target_error_rate: float = Field(0.1, gt=0, lt=1)
    backoff_step_db: float = Field(1, gt=0, le=20)
    choose_every_s: Positive | None = None  # how often links and clusters are chosen again
    choose_steps: float = Field(5, ge=0, le=1000)  # that takes as long as so many steps
    keep_every: int = Field(100, ge=1, le=10_000)  # a long run keeps the beams and channels of these frames only
    whole_log: bool = False  # and only the beginning of its log

    @property
    def duration_s(self) -> float:
        return self.frames * self.frame_s

    def start_s(self, frame: int) -> float:
        """A live run's clock starts with frame 1."""
        return (frame - 1) * self.frame_s

    def age_s(self, frame: Any, time_s: float) -> Any:
        """The age at `time_s` of channels that were measured as `frame` began."""
        return time_s - (frame - 1) * self.frame_s


def _lowered(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _british(value: Any) -> Any:
    return _lowered(value).replace("optimize", "optimise") if isinstance(value, str) else value


def _plain(value: Any) -> Any:
    items = list(value) if isinstance(value, list | tuple) else [value]
    if not all(isinstance(each, int | str) or (isinstance(each, float) and math.isfinite(each)) for each in items):
        raise ValueError("give a finite number, text, true or false, or a list of those")
    return items if isinstance(value, list | tuple) else value


def _or_exact(value: Any, finite: ValidatorFunctionWrapHandler) -> Any:
    return EXACT_DB if str(value).strip().lower() in ("-inf", "-infinity", "-∞") else finite(value)


class Csi(Section):
    """What deciders know of their channels. Results are scored on the true ones."""

    # It overrules the pilots.
    error_db: Annotated[float, Field(ge=-1000, le=30), WrapValidator(_or_exact)] | None = None
    pilot_power_dbm: Annotated[float, Field(ge=-60, le=90)] | None = None
    pilot_symbols: int = Field(32, ge=1, le=10**6)
    predict: bool = False
    history_frames: int = Field(48, ge=2, le=128)
    crm_horizon: float = Field(1, ge=0, le=10)  # as a share of the time until the middle of the beams' use
    drm_horizon: float = Field(1, ge=0, le=10)
    robust: bool = True
    deadline_margin: Probability = 0.2  # the share of each deadline that plans made on estimates keep in hand

    @property
    def from_pilots(self) -> bool:
        return self.error_db is None and self.pilot_power_dbm is not None

    @property
    def noisy(self) -> bool:
        return self.from_pilots or (self.error_db is not None and self.error_db > EXACT_DB)


class Traffic(Section):
    """A stream of video frames for each device. A trace overrules the bit rate, and that the paper's task."""

    trace: Annotated[str, Field(min_length=1, max_length=1000)] | None = None
    trace_scale: float = Field(1, gt=0, le=1e6)
    trace_size_column: Column | None = None
    trace_time_column: Column | None = None
    trace_gap_column: Column | None = None
    trace_size_unit: Literal["bit", "kbit", "Mbit", "byte", "kbyte", "Mbyte", "KiB", "MiB"] | None = None
    trace_time_unit: Literal["s", "ms", "us", "ns", "90kHz"] | None = None
    trace_rows: Literal["auto", "frames", "packets"] = "auto"
    bitrate_bps: float = Field(0, ge=0, le=1e12)
    task: bool = False
    frames_per_s: float = Field(60, gt=0, le=10_000)
    jitter_s: float = Field(0.002, ge=0, le=1)
    start_s: float = Field(0, ge=0, le=1e6)  # a warm-up without video
    follow_queues: bool = True
    deadline_margin: Probability = 0.5  # plans are for one task at a steady rate, and keep this share for the rest

    @field_validator("trace_size_unit", "trace_time_unit", mode="before")
    @classmethod
    def _unit_as_typed(cls, unit: Any) -> Any:
        short = {"B": "byte", "kB": "kbyte", "KB": "kbyte", "MB": "Mbyte", "µs": "us", "μs": "us"}
        return short.get(unit, re.sub(r"(?i)(?<=bit)s$|(?<=byte)s$", "", unit)) if isinstance(unit, str) else unit

    @model_validator(mode="after")
    def _one_clock(self) -> Self:
        if self.trace_time_column and self.trace_gap_column:
            raise ValueError("it sets both trace_time_column and trace_gap_column; keep one")
        return self

    @property
    def on(self) -> bool:
        return bool(self.trace or self.bitrate_bps or self.task)


class Mac(Section):
    """Who is served in each frame of a live run, and when a platform learns how that went."""

    scheduler: Literal["none", "deadline", "proportional-fair", "round-robin"] = "none"
    feedback_frames: int = Field(1, ge=1, le=64)  # until a frame's ACKs and reports can be used
    review_s: Positive = 0.01  # between a scheduler's choices of clusters, links and ν
    average_s: Positive = 0.02  # the memory of a scheduler's mean rates, gains and prices
    crm_schedules: Literal["auto", "central", "platforms"] = "auto"
    harq_attempts: int = Field(1, ge=1, le=16)  # transmissions of one block that are combined
    tdd_pattern: str = "D"

    @field_validator("tdd_pattern")
    @classmethod
    def _slots_in_any_case(cls, typed: str) -> str:
        pattern = re.sub(r"[\s,-]", "", typed).upper()
        if not re.fullmatch(f"[DSU]{{1,{MAX_PATTERN_SLOTS}}}", pattern):
            raise ValueError(f'write up to {MAX_PATTERN_SLOTS} slots with the letters D, S and U, such as "DDDSU"')
        if set(pattern) == {"U"}:
            raise ValueError('no slot carries data; add a D, as in "DDDSU"')
        if "S" in pattern and "U" not in pattern:
            raise ValueError('no slot carries pilots and ACKs; add a U, as in "DDDSU"')
        return pattern

    @property
    def schedules(self) -> bool:
        return self.scheduler != "none"


class Phy(Section):
    """What a live run's link makes of a SINR."""

    model: Annotated[Literal["shannon", "nr"], BeforeValidator(_lowered)] = "shannon"
    overhead: Annotated[float, Field(ge=0, le=0.99)] | None = None  # of NR's band and time; by default, the standard's


class Flight(Section):
    """How UAVs without a track move in the frames, and the limits on all of them."""

    policy: Annotated[Literal["hover", "follow", "optimise"], BeforeValidator(_british)] = "hover"
    max_speed_m_per_s: float = Field(25, gt=0, le=1000)
    min_altitude_m: float = Field(50, ge=0.1, le=1e5)
    max_altitude_m: float = Field(300, ge=0.1, le=1e5)

    @model_validator(mode="after")
    def _altitudes_in_order(self) -> Self:
        if self.min_altitude_m > self.max_altitude_m:
            raise ValueError("min_altitude_m exceeds max_altitude_m; set both")
        return self


class Handover(Section):
    """When a device that moves changes its platform, as in 3GPP's event A3."""

    margin_db: Annotated[NonNegative, OrInf, InfAsText] = 3.0  # by which another platform must be better,
    time_to_trigger_s: float = Field(0.16, ge=0, le=1e6)  # and for how long


class Blockage(Section):
    """Each weak device is cut off from all BSs and UAVs now and then, for times that are exponentially distributed."""

    loss_db: float = Field(0, ge=0, le=200)
    mean_clear_s: float = Field(1, ge=1e-3, le=1e6)
    mean_blocked_s: float = Field(0.2, ge=1e-3, le=1e6)
    ramp_s: float = Field(0.02, ge=0, le=3600)
    per_link: bool = False  # each of its links by itself, in place of all at once

    @property
    def time_share(self) -> float:
        """The share of the time for which a weak device is blocked."""
        return self.mean_blocked_s / (self.mean_clear_s + self.mean_blocked_s) if self.loss_db else 0.0


class Control(Section):
    """Rounds, deadlines and what to do about a platform that is gone."""

    round_deadline_s: Positive | None = None
    max_staleness_rounds: int = Field(3, ge=1)
    heartbeat_s: Annotated[float, Field(ge=0.01, le=60)] = 0.25
    resend_s: Annotated[float, Field(ge=0.001, le=60)] = 0.05
    join_timeout_s: Positive = 120
    silence_timeout_s: Positive = 30
    solve_timeout_s: Positive = 3600
    on_loss: Literal["fail", "continue"] = "fail"

    @model_validator(mode="after")
    def _room_for_heartbeats(self) -> Self:
        if self.silence_timeout_s < 8 * self.heartbeat_s:
            raise ValueError("silence_timeout_s must be at least 8 times heartbeat_s; raise it or lower heartbeat_s")
        return self


class Link(Section):
    """One platform's emulated control link, both ways, and its processor."""

    delay_s: NonNegative = 0
    jitter_s: NonNegative = 0
    loss: Probability = 0
    duplication: Probability = 0
    rate_bps: Annotated[Positive, OrInf, InfAsText] | None = None
    trace: Annotated[str, Field(min_length=1, max_length=1000, pattern=r"^[^\x00]*$")] | None = None  # a file
    outages_s: Outages = ()
    live_outages_s: Outages = ()
    slowdown: Annotated[float, Field(ge=1e-3)] = 1  # below 1, it shortens the modelled times only
    crash_at_round: Annotated[int, Field(ge=2)] | None = None
    restart_after_s: NonNegative | None = None

    @field_validator("outages_s", "live_outages_s")
    @classmethod
    def _start_before_end(cls, outages: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        if any(start >= end for start, end in outages):
            raise ValueError("each outage is [start, end] with start before end")
        return outages


class Settings(Section):
    name: str = Field("scenario", min_length=1, max_length=200)
    seed: int = Field(0, ge=0, lt=2**63)
    algorithm: Algorithm = Field(default_factory=Algorithm)
    exchange: Exchange = Field(default_factory=Exchange)
    motion: Motion = Field(default_factory=Motion)
    csi: Csi = Field(default_factory=Csi)
    traffic: Traffic = Field(default_factory=Traffic)
    mac: Mac = Field(default_factory=Mac)
    phy: Phy = Field(default_factory=Phy)
    flight: Flight = Field(default_factory=Flight)
    handover: Handover = Field(default_factory=Handover)
    blockage: Blockage = Field(default_factory=Blockage)
    control: Control = Field(default_factory=Control)
    links: dict[str, Link] = Field(default_factory=dict)
    controller: dict[str, Annotated[Any, AfterValidator(_plain)]] = Field(default_factory=dict)  # a user's own settings

    @property
    def steers(self) -> bool:
        """Whether anything flies the UAVs."""
        return self.flight.policy != "hover" or any(each.flies for each in self.algorithm.controllers.values())

    def as_data(self) -> dict[str, Any]:
        """Every setting as plain data. Links keep only what was set, as the rest falls through to the default."""
        links = {name: link.model_dump(mode="json", exclude_unset=True) for name, link in self.links.items()}
        return self.model_dump(mode="json") | {"links": links}

    def without(self, keys: Iterable[str]) -> Self:
        """A copy with these keys, such as exchange.bits, back at their defaults."""
        settings = self
        for name, _, key in (key.partition(".") for key in keys):
            if isinstance(section := getattr(settings, name, None), Section) and key in type(section).model_fields:
                usual = {key: type(section).model_fields[key].default}
                settings = settings.model_copy(update={name: section.model_copy(update=usual)})
        return settings

    def link_layers(self, role: str) -> list[Link]:
        """The sections that make up a role's link, the most general first.

        CRM's process does not take `links.default`, as it is no platform. `links.cc` counts for all of several clouds.
        """
        general = () if role == "central" else ("default", "cc") if role.startswith("cc") else ("default",)
        return [self.links[name] for name in dict.fromkeys((*general, role)) if name in self.links]

    def link(self, role: str) -> Link:
        merged: dict[str, Any] = {}
        for layer in self.link_layers(role):
            merged |= layer.model_dump(exclude_unset=True)
        return Link(**{key: value for key, value in merged.items() if value != math.inf})
