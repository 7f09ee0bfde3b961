"""A scenario: the parameters from which a network is drawn. The defaults are the paper's."""

import math
import re
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, StringConstraints, model_validator

from drm_emulator.config.section import InfAsText, NonNegative, OrInf, Section
from drm_emulator.config.settings import Settings
from drm_emulator.config.size_limits import MAX_BANDS, MAX_NODE_ANTENNAS, NETWORK, Size, platform_too_large, too_large

MAX_DBM = 90
Dbm = Annotated[float, Field(ge=-60, le=MAX_DBM)]
Decibels = Annotated[float, Field(ge=0, le=200)]
Spread = Annotated[float, Field(ge=0, le=30)]
Metres = Annotated[float, Field(ge=0.1, le=1e5)]
Coordinate = Annotated[float, Field(ge=-1e8, le=1e8)]
Amount = Annotated[float, Field(ge=1, le=1e18)]
PowerLimit = Annotated[Dbm, OrInf, InfAsText]
Capacity = Annotated[Amount, OrInf, InfAsText]
Deadline = Annotated[float, Field(ge=1e-12, le=1e6), OrInf, InfAsText]
Antennas = Annotated[int, Field(ge=1, le=MAX_NODE_ANTENNAS)]
FileName = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]
Axes = tuple[Annotated[str, StringConstraints(strip_whitespace=True, to_lower=True)], ...]
LimitKey = Literal[
    "cloud.fronthaul_bps",
    "cloud.bs_power_dbm",
    "cloud.cpu_max_hz",
    "uav.residual_power_dbm",
    "uav.cpu_max_hz",
    "devices.relay_power_dbm",
    "devices.deadline_s",
]
LIMIT_KEYS: tuple[LimitKey, ...] = get_args(LimitKey)

KNOWN_AXES = ("device", "node", "antenna", "from", "to")
TIME_AXIS = "time"  # unless it is picked, it gives frame 0 and those after it
BAND_AXIS = "band"  # unless it is picked, it gives the bands of a live run
PARTS_AXIS = "reim"  # the real part, and then the imaginary one
SUMMED_AXES = ("path", "paths", "ray", "rays", "tap", "taps")
MAX_LISTED_DEVICES = 200_000  # in a file that some are chosen from


def _numbers(value: Any) -> Any:
    """3, [0, 4, 7], or ranges with both ends included, as in "0-9, 20"."""
    numbers: list[Any] = []
    for item in value if isinstance(value, list | tuple | range) else [value]:
        for part in item.split(",") if isinstance(item, str) else ():
            if not (found := re.fullmatch(r"\s*(\d{1,9})\s*(?:(?:-|–|\.\.)\s*(\d{1,9})\s*)?", part)):
                raise ValueError('write a list such as [0, 4, 7], or ranges with both ends included, as "0-9, 20"')
            first, last = int(found[1]), int(found[2] or found[1])
            if last < first or len(numbers) + last - first > MAX_LISTED_DEVICES:
                raise ValueError(f"{part.strip()} must run upwards, over at most {MAX_LISTED_DEVICES:,} devices")
            numbers += range(first, last + 1)
        numbers += [] if isinstance(item, str) else [item]
    return numbers


def rings_of(cells: int) -> int | None:
    """How many rings of hexagons around one make up so many, if whole ones do."""
    rings = math.isqrt(cells // 3)
    return rings if cells == 1 + 3 * rings * (rings + 1) else None


DeviceNumbers = Annotated[tuple[Annotated[int, Field(ge=0)], ...], BeforeValidator(_numbers)]


class Radio(Section):
    bandwidth_hz: Amount = 10e6
    noise_dbm_per_hz: float = Field(-159, ge=-220, le=-60)
    carrier_hz: float = Field(5e9, ge=1e6, le=1e12)
    extra_fading_db: Decibels = 0
    extra_fading_on: Literal["power", "amplitude"] = "power"
    weak_loss_db: Decibels = 0
    shadowing_distance_m: Metres = 50  # over which a moving link's shadowing loses all but 1/e of its correlation
    bands: int = Field(1, ge=1, le=MAX_BANDS)  # of a live run; they share the bandwidth equally
    delay_spread_s: float = Field(1e-7, ge=0, le=1e-3)  # root mean square

    @property
    def weak_amplitude(self) -> float:
        """The factor on each channel from a node to a weak device."""
        fading_db = self.extra_fading_db * (2 if self.extra_fading_on == "amplitude" else 1)
        return float(10 ** (-(fading_db + self.weak_loss_db) / 20))


class Cloud(Section):
    count: int = Field(1, ge=1, le=NETWORK.antennas)
    bs_count: int = Field(4, ge=0)
    bs_antennas: Antennas = 6
    bs_spacing_m: Metres = 500
    bs_clearance_m: Metres = 10
    wrap_around: bool = False  # the cells repeat without end, so that none lies at a rim
    bs_power_dbm: PowerLimit = 32
    fronthaul_bps: Capacity = 100e6
    cpu_max_hz: Capacity = 5e10
    loss_at_1km_db: Decibels = 128.1
    loss_per_decade_db: Decibels = 37.6
    shadowing_db: Spread = 8


class Uav(Section):
    count: int = Field(6, ge=0)
    antennas: Antennas = 2
    altitude_m: Metres = 125
    placement: Literal["belt", "cells"] = "belt"
    xy_m: tuple[tuple[Coordinate, Coordinate], ...] | None = None  # in place of above each one's strong device
    belt_m: Metres = 250
    residual_power_dbm: PowerLimit = 22
    flight_power_w: NonNegative = 100
    cpu_max_hz: Capacity = 1e9
    cpu_coeff: NonNegative = 1e-28
    cpu_exponent: float = Field(3, ge=1, le=6)
    los_excess_db: Decibels = 6
    nlos_excess_db: Decibels = 20
    los_offset_deg: float = Field(9.61, gt=0, le=90)
    los_slope_per_deg: float = Field(0.16, gt=0, le=5)
    shadowing_db: Spread = 4


class Devices(Section):
    count: int = Field(30, ge=1)
    per_cell: Annotated[int, Field(ge=1)] | None = None  # so many single devices for each BS, in place of those pairs
    only: DeviceNumbers = ()  # of the user's files, from 0
    leave_out: DeviceNumbers = ()
    sample: Annotated[int, Field(ge=1)] | None = None
    weak: Literal["worse-channel", "either", "farther-out"] = "worse-channel"
    pair_distance_min_m: Metres = 5
    pair_distance_max_m: Metres = 100
    height_m: Metres = 1.5
    d2d_curve: Literal["lower", "mean", "upper"] = "mean"
    antenna_gain_db: float = Field(2.5, ge=-50, le=50)
    shadowing_db: Spread = 10
    relay_power_dbm: PowerLimit = 20
    task_cycles: Amount = 1e7
    data_bits: Amount = 1e4
    deadline_s: Deadline = 0.05

    @model_validator(mode="after")
    def _distances_in_order(self) -> Self:
        if self.pair_distance_min_m > self.pair_distance_max_m:
            raise ValueError("pair_distance_min_m exceeds pair_distance_max_m; lower it")
        return self


class Tables(Section):
    """CSV or .xlsx files, with a row for each node or device."""

    nodes: FileName | None = None
    devices: FileName | None = None
    tracks: FileName | None = None  # or GPX, SUMO's FCD export, or a movement file of ns-2
    # What a file of tracks may leave open:
    track_time_unit: Literal["s", "ms", "us", "100ns", "ns", "days"] | None = None
    track_coordinates: Literal["m", "degrees"] | None = None
    track_up: Literal["y", "z"] | None = None
    track_ground_m: Coordinate | None = None  # the altitude that the file gives the ground


class Channels(Section):
    """Channel arrays from a file. Nothing about their layout is guessed."""

    file: FileName
    variable: str | None = None
    imag_variable: str | None = None
    imag_file: FileName | None = None
    estimate_variable: str | None = None
    estimate_file: FileName | None = None
    phase_variable: str | None = None
    phase_file: FileName | None = None
    axes: Axes = Field(description='name the array\'s axes in order, as in ["device", "antenna"]')
    conjugated: bool = Field(description="true if a device receives conj(h) · q, and false if it receives h · q")
    pick: dict[str, Annotated[int, Field(ge=0)]] = Field(default_factory=dict)
    index_base: Literal[0, 1] | None = None
    gain_db: float = Field(0, ge=-300, le=300)
    noise_normalised: bool | Literal["W", "mW"] = False  # the unit of the powers; true is W
    d2d_file: FileName | None = None
    d2d_variable: str | None = None
    d2d_imag_variable: str | None = None
    d2d_axes: Axes = ()
    pairs_variable: str | None = None

    @property
    def extra_axes(self) -> list[str]:
        """The axes from which `pick` takes one entry."""
        return [axis for axis in dict.fromkeys(self.axes + self.d2d_axes) if axis not in KNOWN_AXES]

    @model_validator(mode="after")
    def _axes_are_whole(self) -> Self:
        with_d2d = self.d2d_file or self.d2d_variable or self.d2d_axes
        for key, needed in (("axes", ("device",)), ("d2d_axes", ("from", "to") if with_d2d else ())):
            axes = [axis for axis in getattr(self, key) if axis != "antenna"]  # a planar array has several
            if len(set(axes)) < len(axes) or not set(needed) <= set(axes):
                raise ValueError(f"{key} must name each of the array's axes once, {' and '.join(needed)} among them")
        if (self.imag_variable or self.imag_file) and (self.phase_variable or self.phase_file):
            raise ValueError("it names both imaginary parts and phases; keep one")
        if with_d2d and not (self.d2d_file or self.d2d_variable):
            raise ValueError("d2d_axes describes no array; name it with d2d_variable or d2d_file")
        if unknown := self.pick.keys() - set(self.extra_axes):
            raise ValueError(f"pick.{min(unknown)} is none of the extra axes; name it as axes does")
        return self


class Scenario(Settings):
    """Everything that defines a run. `Settings` is the part that says nothing about the network."""

    format_version: Literal[1] = 1
    radio: Radio = Field(default_factory=Radio)
    cloud: Cloud = Field(default_factory=Cloud)
    uav: Uav = Field(default_factory=Uav)
    devices: Devices = Field(default_factory=Devices)
    tables: Tables = Field(default_factory=Tables)
    channels: Channels | None = None

    @property
    def files(self) -> list[str]:
        """The user's files that the network comes from."""
        arrays = [
            getattr(self.channels, key, None)
            for key in ("file", "d2d_file", "imag_file", "phase_file", "estimate_file")
        ]
        return [name for name in (self.tables.nodes, self.tables.devices, self.tables.tracks, *arrays) if name]

    @property
    def default_limits(self) -> dict[str, float]:
        """The limits that it leaves at their defaults, with those values."""
        places = {key: (getattr(self, key.partition(".")[0]), key.partition(".")[2]) for key in LIMIT_KEYS}
        return {key: getattr(part, name) for key, (part, name) in places.items() if name not in part.model_fields_set}

    @property
    def device_count(self) -> int:
        """Of a drawn network."""
        return self.devices.per_cell * self.cloud.bs_count if self.devices.per_cell else self.devices.count

    @model_validator(mode="after")
    def _cells_fit(self) -> Self:
        cloud, devices = self.cloud, self.devices
        if self.files and (devices.per_cell or cloud.wrap_around):
            raise ValueError("devices.per_cell and cloud.wrap_around are for a drawn network. Leave them out")
        if devices.per_cell and (self.uav.count or not cloud.bs_count):
            raise ValueError("devices.per_cell drops single devices around BSs. Have a BS, and set uav.count = 0")
        if devices.per_cell and devices.count not in (Devices().count, self.device_count):
            raise ValueError("devices.per_cell decides how many devices there are. Set that, and not devices.count")
        if cloud.wrap_around and rings_of(cloud.bs_count) is None:
            raise ValueError("cloud.wrap_around needs whole rings of cells. Make cloud.bs_count 7, 19, 37 or so on")
        if cloud.wrap_around and self.uav.count and self.uav.placement == "belt":
            raise ValueError('with cloud.wrap_around nothing lies outside the cells. Set uav.placement = "cells"')
        return self

    @model_validator(mode="after")
    def _fits(self) -> Self:
        devices, uavs = self.device_count, self.uav.count
        if self.uav.xy_m is not None and self.channels:
            raise ValueError("uav.xy_m cannot change the channels of channels.file. Leave one of them out")
        if self.tables.tracks and self.channels:
            raise ValueError("tables.tracks cannot change the channels of channels.file. Leave one of them out")
        if self.files:  # they may replace these counts, and are measured when they are read
            if max(self.cloud.bs_count, uavs) > NETWORK.antennas or devices > NETWORK.devices:
                raise ValueError(f"cloud.bs_count, uav.count or devices.count is too high; the limit is {NETWORK}")
            return self
        if self.devices.only or self.devices.leave_out or self.devices.sample:
            raise ValueError(
                "devices.only, leave_out and sample choose from a file. For a drawn network, set devices.count"
            )
        size = Size(devices, self.cloud.bs_count * self.cloud.bs_antennas + uavs * self.uav.antennas)
        clouds = self.cloud.count
        of_cloud = Size((devices - 2 * uavs) // clouds, self.cloud.bs_count * self.cloud.bs_antennas // clouds)
        crowded = NETWORK.holds(size) and platform_too_large("a cloud", of_cloud, clouds)
        if why := crowded or too_large(size, self.algorithm.protocols, self.exchange.neighbours):
            raise ValueError(f"with this devices.count, cloud.bs_count and uav.count, {why}")
        if self.cloud.count > max(self.cloud.bs_count, 1):
            raise ValueError(f"cloud.count is {self.cloud.count}, and each cloud needs a BS; raise cloud.bs_count")
        if self.uav.placement == "cells" and not self.cloud.bs_count:
            raise ValueError('uav.placement is "cells", but there is no BS; raise cloud.bs_count')
        if self.uav.xy_m is not None and len(self.uav.xy_m) != uavs:
            raise ValueError(f"uav.xy_m has {len(self.uav.xy_m)} positions for {uavs} UAVs; give each an [x, y]")
        if devices < 2 * uavs:
            raise ValueError(f"uav.count is {uavs} and each serves a pair; raise devices.count to {2 * uavs} or more")
        if devices > 2 * uavs and not self.cloud.bs_count:
            raise ValueError(f"cloud.bs_count is 0, so only the UAVs serve; add a BS or set devices.count = {2 * uavs}")
        return self
