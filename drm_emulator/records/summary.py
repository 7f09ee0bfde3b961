"""summary.json: how a run went, and each protocol's figures."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from drm_emulator.config.settings import Settings
from drm_emulator.config.validation import validated
from drm_emulator.errors import InputError
from drm_emulator.network.real_links import RealLink
from drm_emulator.records.files import read_json
from drm_emulator.records.migrations import current_summary
from drm_emulator.rounds.figures import Figures, Stored
from drm_emulator.version import __version__

FORMAT_VERSION = 1
SUMS_OF_LOGARITHMS = ("log_rate", "promised_log_rate", "unadapted_log_rate", "live_log_rate", "live_objective")


class Streams(Stored):
    frames_per_s: float
    bitrate_bps: float


class StoredRole(Stored):
    host: str
    machine: str
    round_trip_s: float
    least_round_trip_s: float
    rate_bps: float | None
    far: bool


class Search(Stored):
    brackets: bool = False


class Summary(Stored):
    name: str
    status: Literal["running", "finished", "failed"]
    error: str | None = None
    started: str = ""
    digest: str = ""
    settings: Settings
    search: Search
    results: dict[Annotated[str, Field(pattern=r"^[\w -]{1,32}$")], Figures]
    warnings: tuple[str, ...] = ()
    default_limits: dict[str, float] = {}
    video: Streams | None = None
    versions: dict[str, str | int] = {}
    log_bytes: int | None = None
    roles: dict[str, StoredRole] = {}
    lost_platforms: dict[str, str] = {}
    peak_memory_bytes: dict[str, int] = {}

    @property
    def release(self) -> str:
        """The one that made this run."""
        return str(self.versions.get("drm-emulator", __version__))

    @property
    def real_links(self) -> dict[str, RealLink]:
        return {
            role: RealLink(**each.model_dump(include=set(StoredRole.model_fields))) for role, each in self.roles.items()
        }


def summary_data(path: Path) -> dict[str, Any]:
    """As this release would have written it, with infinities for its nulls."""
    data = read_json(path, FORMAT_VERSION)
    if not isinstance(data.get("results"), dict):
        raise InputError(f"{path}: results is missing. Copy the file again.")
    with suppress(TypeError, KeyError, AttributeError):  # damage is left for the validation to name
        for figures in data["results"].values():
            _restore_infinities(figures)
    return current_summary(data)


def read_summary(path: Path) -> Summary:
    return validated(Summary, summary_data(path), lambda key: str(path))


def _restore_infinities(figures: dict[str, Any]) -> None:
    """The log-rates of starved devices, and an endless delay."""
    for each in (figures, *figures["frames"], *figures["passes"]):
        each |= {key: -math.inf for key in SUMS_OF_LOGARITHMS if each.get(key, 0) is None}
        if each["log_rate"] == -math.inf and each.get("objective", 0) is None:
            each["objective"] = -math.inf
    if figures.get("median_delay_s", 0) is None:
        figures["median_delay_s"] = math.inf
