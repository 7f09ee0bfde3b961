"""The run folder, written as the run goes. docs/formats.md describes its files."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, fields, replace
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import structs

from drm_emulator.config.settings import Phy, Settings
from drm_emulator.config.validation import validated
from drm_emulator.errors import InputError, RunError
from drm_emulator.inputs.array_file import (
    check_version,
    checked_shapes,
    read_npz,
    read_shaped,
    stacked,
    unstacked,
    write_npz,
)
from drm_emulator.inputs.instance_file import load_instance, save_instance
from drm_emulator.network.instance import Instance
from drm_emulator.network.motion import kept_frames, later_networks
from drm_emulator.network.movement import Positions
from drm_emulator.network.real_links import RealLink
from drm_emulator.network.view import Layout, Sent
from drm_emulator.physics.allocation import Allocation
from drm_emulator.physics.bands import as_stored, joined
from drm_emulator.physics.evaluation import TOLERANCE, check_shapes, evaluate, log_rate
from drm_emulator.protocol.flight_log import FlightLog
from drm_emulator.protocol.result import Result
from drm_emulator.protocol.spec import RunSpec, digest_of, network_bytes
from drm_emulator.protocol.timeline import Deliveries, FramesSoFar, Grounds, Misses, Timeline
from drm_emulator.protocol.wire.messages import VERSION
from drm_emulator.records.columns import read_columns, write_columns
from drm_emulator.records.files import new_folder, overwrite_json, read_json, without_infinities, write_json
from drm_emulator.records.message_log import LogReader
from drm_emulator.records.migrations import (
    LATER_MISS_COLUMNS,
    current_misses,
    current_rounds,
    current_summary,
    current_timeline,
    old_digest,
)
from drm_emulator.records.stored_summary import StoredRounds, StoredSummary, with_infinities
from drm_emulator.records.under_way import read_under_way
from drm_emulator.records.versions import installed
from drm_emulator.solvers.common.coverage import unadapted_log_rate
from drm_emulator.solvers.fast.kernel.binding import engine_name
from drm_emulator.version import __version__

FORMAT_VERSION = 1


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.summary_path, self.log_path = path / "summary.json", path / "messages.msgpack"
        self.instance_path, self.frames_path = path / "instance.npz", path / "frames.npz"
        self.under_way_path = path / "under-way.npz"

    @classmethod
    def create(cls, path: Path) -> "RunFolder":
        new_folder(path)
        return cls(path)

    @classmethod
    def create_under(cls, parent: Path, name: str) -> "RunFolder":
        """A new folder named after the scenario and the time."""
        stem = re.sub(r"[^\w.]+", "-", name)[:50].strip("-.") or "run"
        stem += datetime.now().strftime("-%Y%m%d-%H%M%S")
        path, numbers = parent / stem, count(2)
        while True:
            try:
                path.mkdir(parents=True)
            except OSError as error:
                if not path.exists():
                    raise InputError(f"{path}: cannot make this folder ({error.strerror}). Give --out DIR.") from None
                path = parent / f"{stem}-{next(numbers)}"
            else:
                return cls(path)

    @classmethod
    def open(cls, path: Path) -> "RunFolder":
        folder = cls(path)
        if not folder.summary_path.is_file():
            raise InputError(f"{path}: not a run folder, as it has no summary.json. Give the folder of one run.")
        validated(StoredSummary, folder.summary(), lambda key: str(folder.summary_path))
        return folder

    def summary(self) -> dict[str, Any]:
        summary = read_json(self.summary_path, FORMAT_VERSION)
        if not isinstance(summary.get("results"), dict):
            raise InputError(f"{self.summary_path}: results is missing. Copy the file again.")
        with suppress(TypeError, KeyError, AttributeError):  # damage is left for the validation to name
            for figures in summary["results"].values():
                with_infinities(figures)
        return current_summary(summary)

    @property
    def release(self) -> str:
        """The one that made this run."""
        return str(self.summary().get("versions", {}).get("drm-emulator", __version__))

    def start(self, spec: RunSpec) -> None:
        summary = {
            "name": spec.settings.name,
            "status": "running",
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "digest": spec.digest,
            "versions": {"drm-emulator": __version__, "protocol": VERSION, "engine": engine_name(), **installed()},
            "settings": spec.settings.as_data(),
            "warnings": spec.warnings,
            "default_limits": dict(spec.default_limits),
            "search": spec.plan.model_dump(),
            **({"video": spec.video.streamed(spec.settings)} if spec.video else {}),
            "results": {},
        }
        write_json(self.summary_path, FORMAT_VERSION, summary)

    def update(self, **entries: Any) -> None:
        write_json(self.summary_path, FORMAT_VERSION, without_infinities(self.summary() | entries))

    @contextmanager
    def failing_on_error(self) -> Iterator[None]:
        """Whatever ends the work inside, a full disk included, the run then reads as failed."""
        try:
            yield
        except (RunError, OSError) as error:
            if self.summary_path.exists():
                failed = without_infinities(self.summary()) | {"status": "failed", "error": str(error)}
                try:
                    write_json(self.summary_path, FORMAT_VERSION, failed)
                except OSError:
                    overwrite_json(self.summary_path, FORMAT_VERSION, failed)
            raise

    def add_network(self, networks: Sequence[Instance], scenario: Settings) -> None:
        """What the coordinator cannot write, as it knows no channel. `networks` has one per frame."""
        net, *later = networks
        save_instance(net, self.instance_path)
        write_json(self.path / "scenario.json", FORMAT_VERSION, scenario.as_data())
        if later:
            _write_channels(self.frames_path, later)

    def add_roles(self, real: Mapping[str, RealLink]) -> None:
        self.update(roles={role: structs.asdict(link) for role, link in real.items()})

    def scenario(self) -> dict[str, Any]:
        """Empty in a coordinator's folder."""
        path = self.path / "scenario.json"
        return read_json(path, FORMAT_VERSION) if path.exists() else {}

    def instance(self, spec: RunSpec | None = None) -> Instance:
        """Read the run's network. It may have been added by hand, so with `spec` it is checked to be the run's."""
        if not self.instance_path.exists():
            raise InputError(
                f"{self.path}: no instance.npz, as a coordinator knows no channel. "
                f"Add it with: drm draw SOURCE --seed N --out {self.instance_path}"
            )
        net = load_instance(self.instance_path)
        if spec and not _is_of(net, spec):
            raise InputError(f"{self.instance_path}: not this run's network. Draw it with the run's seed and --set.")
        return net

    def networks(self, spec: RunSpec) -> list[Instance]:
        """One per frame."""
        net, settings = self.instance(spec), spec.settings
        if not self.frames_path.exists():
            return [net, *later_networks(net, settings)]
        first = Sent(*net.band_channels) if spec.bands > 1 else Sent(net.h, net.g)
        later = unstacked(self.frames_path, first._asdict(), len(kept_frames(settings.motion, spec.layout)))
        return [net, *(net.in_bands(**channels) for channels in later)]

    def add_result(self, result: Result) -> None:
        folder = self.path / result.protocol
        folder.mkdir(exist_ok=True)
        write_npz(folder / "allocation.npz", {"format_version": FORMAT_VERSION, **result.allocation.arrays()})
        kept = {0, *(frame.frame for frame in result.frames)}
        rounds = [asdict(record) for record in result.history if record.frame in kept]
        write_json(folder / "rounds.json", FORMAT_VERSION, {"rounds": without_infinities(rounds)})
        if result.timeline:
            write_npz(folder / "timeline.npz", {"format_version": FORMAT_VERSION, **vars(result.timeline)}, sparse=True)
        if result.grounds:
            write_npz(
                folder / "grounds.npz", {"format_version": FORMAT_VERSION, **result.grounds._asdict()}, sparse=True
            )
        if result.positions:
            write_npz(folder / "positions.npz", {"format_version": FORMAT_VERSION, **result.positions._asdict()})
        if result.packets:
            write_columns(folder / "packets.csv", result.packets._asdict())
        if result.misses:
            write_columns(folder / "misses.csv", result.misses._asdict())
        if result.frames:
            allocations = stacked([frame.allocation.arrays() for frame in result.frames])
            write_npz(folder / "frames.npz", allocations, sparse=result.live)
        results, versions = (summary := self.summary())["results"], summary.get("versions", {})
        results[result.protocol] = result.summary()
        if engines := {engine for each in results.values() for engine in each["engines"].values()}:
            versions["engine"] = " and ".join(sorted(engines))
        self.update(results=results, versions=versions)
        self.under_way_path.unlink(missing_ok=True)

    def allocation(self, protocol: str, layout: Layout) -> Allocation:
        allocation = load_allocation(path := self.path / protocol / "allocation.npz")
        check_shapes(allocation, layout, f"{path}:")
        return allocation

    def rounds(self, protocol: str) -> list[dict[str, Any]]:
        path = self.path / protocol / "rounds.json"
        rounds = validated(StoredRounds, read_json(path, FORMAT_VERSION), lambda key: str(path)).rounds
        return current_rounds(list(map(asdict, rounds)), self.summary()["results"][protocol])

    def frame_allocations(self, protocol: str, layout: Layout) -> list[Allocation]:
        """Frame 0's, and then each later frame's."""
        first, frames = self.allocation(protocol, layout), len(self.summary()["results"][protocol]["frames"])
        like = first.arrays()
        if layout.bands > 1 and "live_frames" in self.summary()["results"][protocol]:
            like = as_stored(replace(first, **vars(joined([first] * layout.bands)))).arrays()
        later = unstacked(self.path / protocol / "frames.npz", like, frames) if frames else []
        return [first, *(Allocation(**arrays) for arrays in later)]

    def timeline(self, protocol: str, spec: RunSpec) -> Timeline | None:
        """Read a live run's timeline. None for any other run, and for one that release 0.2.0 made."""
        if not (path := self.path / protocol / "timeline.npz").exists():
            return None
        blank = Timeline.blank(spec.settings.motion.frames, spec.layout)
        arrays = current_timeline(read_npz(path), float(self.allocation(protocol, spec.layout).nu))
        return Timeline(**checked_shapes(arrays, path, {key: each.shape for key, each in vars(blank).items()}))

    def packets(self, protocol: str, layout: Layout) -> Deliveries | None:
        path, rows = self.path / protocol / "packets.csv", self.summary()["results"][protocol].get("packets", 0)
        if not (rows or path.exists()):
            return None
        device, *rest = read_columns(path, dict.fromkeys(Deliveries._fields, float), rows).values()
        if not np.isin(device, np.arange(len(layout.device_platform))).all():
            raise InputError(f"{path}: it names a device that this run has not. Copy the file again.")
        return Deliveries(device.astype(int), *rest)

    def misses(self, protocol: str) -> Misses | None:
        """Release 0.4.0 and earlier did not record them."""
        path, missed = self.path / protocol / "misses.csv", self.summary()["results"][protocol].get("missed_in", {})
        if not (missed or path.exists()):
            return None
        kinds: dict[str, type] = {name: float if name.endswith("_s") else str for name in Misses._fields}
        columns = current_misses(read_columns(path, kinds | {"device": int}, sum(missed.values()), LATER_MISS_COLUMNS))
        if len(columns) < len(kinds):
            raise InputError(f"{path}: its columns are incomplete. Copy the file again.")
        return Misses(**columns)

    def stamp(self) -> list[int]:
        """It changes whenever the run stores more."""
        stamps = []
        for path in (self.summary_path, self.under_way_path, self.log_path):
            with suppress(OSError):
                stamps.append(path.stat().st_mtime_ns)
        return stamps

    def live_records(self, spec: RunSpec) -> dict[str, FramesSoFar]:
        """By protocol: the frames of those that have finished, and the first frames of one that has not."""
        under_way, records = (
            read_under_way(self.under_way_path, spec.layout),
            {},
        )  # first, as it goes when its result comes
        for name in self.summary()["results"]:
            if timeline := self.timeline(name, spec):
                records[name] = FramesSoFar(
                    timeline, self.packets(name, spec.layout), self.misses(name), self.grounds(name)
                )
        return records | {name: each for name, each in under_way.items() if name not in records}

    def grounds(self, protocol: str) -> Grounds | None:
        if not (path := self.path / protocol / "grounds.npz").exists():
            return None
        arrays = read_npz(path)
        if (
            len({arrays.get(key, np.zeros(())).shape for key in Grounds._fields} - {()}) != 1
            or Grounds._fields - arrays.keys()
        ):
            raise InputError(f"{path}: its columns are incomplete. Copy the file again.")
        return Grounds(*(arrays[key] for key in Grounds._fields))

    def positions(self, protocol: str, spec: RunSpec) -> Positions | None:
        if not ((path := self.path / protocol / "positions.npz").exists() and (blank := FlightLog(spec).positions())):
            return None
        return Positions(**read_shaped(path, {key: each.shape for key, each in blank._asdict().items()}))

    def as_flown(self, protocol: str, spec: RunSpec, networks: Sequence[Instance]) -> Sequence[Instance]:
        """Where UAVs are steered, each protocol has met its own channels."""
        if not (spec.steers and (positions := self.positions(protocol, spec))):
            return networks
        return [networks[0], *later_networks(networks[0], spec.settings, positions.flight_m)]

    def check_records(self, spec: RunSpec) -> None:
        """Raises unless each protocol's files can be read whole."""
        for protocol in self.summary()["results"]:
            self.rounds(protocol), self.frame_allocations(protocol, spec.layout), self.positions(protocol, spec)
            self.timeline(protocol, spec), self.grounds(protocol)
            self.packets(protocol, spec.layout), self.misses(protocol)

    def log_ends(self, log: LogReader) -> list[str]:
        """Where a log that has been read through ends before its run does. Raises if the file has lost its end."""
        summary = self.summary()
        if summary["status"] == "finished":
            # Summaries before release 0.7.0 lack the size.
            has_ended = "log_bytes" in summary or log.stopped or log.cut_in_round
            if not has_ended or log.size_bytes < max(summary.get("log_bytes", 0), self.log_path.stat().st_size):
                raise InputError(f"{self.log_path}: incomplete. The run finished, but it {log.end}. Copy it again.")
        said = [
            f"the log of {name} ends in round {number}, as a long run's keeps only each protocol's beginning; "
            "motion.whole_log = true keeps all of it"
            for name, number in log.cut_in_round.items()
        ]
        status = {"running": "is unfinished", "failed": "failed"}.get(summary["status"])
        return said + ([f"the run {status}, and its log {log.end}"] if status else [])

    def audit(self, spec: RunSpec, networks: Sequence[Instance]) -> None:
        """Check each allocation and its log-rate on the whole network, which no platform and no coordinator can."""
        for protocol, figures in self.summary()["results"].items():
            self._audit(protocol, figures, spec, self.as_flown(protocol, spec, networks))

    def _audit(self, protocol: str, figures: dict[str, Any], spec: RunSpec, networks: Sequence[Instance]) -> None:
        allocations = self.frame_allocations(protocol, spec.layout)
        for net, allocation, stated in zip(networks, allocations, [figures, *figures["frames"]], strict=True):
            if broken := evaluate(net, allocation).violations:
                raise RunError(f"{protocol}'s allocation breaks these limits: {broken}")
            nats = log_rate(allocation.rate_bps, reachable=stated["log_rate"] == -math.inf)
            if not math.isclose(nats, stated["log_rate"], abs_tol=TOLERANCE * len(net.h)):
                raise RunError(f"{protocol}'s allocation gives {nats}, not {stated['log_rate']}")

    def verify(self, spec: RunSpec, networks: Sequence[Instance]) -> None:
        """Audit a run that has just ended. On the paper's link, each frame also gets the log-rate of not adapting."""
        results, settings = self.summary()["results"], spec.settings
        papers_link = not settings.motion.live or (settings.phy, spec.slots.pattern, spec.bands) == (Phy(), "D", 1)
        for protocol, figures in results.items():
            self._audit(protocol, figures, spec, met := self.as_flown(protocol, spec, networks))
            if spec.steers:
                _write_channels(self.path / protocol / "channels.npz", met[1:])
            if papers_link and not settings.mac.schedules:
                first = self.allocation(protocol, spec.layout)
                for net, frame in zip(met[1:], figures["frames"], strict=True):
                    frame["unadapted_log_rate"] = unadapted_log_rate(net, first, spec.objective)
        self.update(results=results)


def _is_of(net: Instance, spec: RunSpec) -> bool:
    if spec.network_digest:
        return digest_of(network_bytes(net)) == spec.network_digest
    return old_digest(net, spec.settings) == spec.digest


def _write_channels(path: Path, networks: Sequence[Instance]) -> None:
    write_npz(path, stacked([Sent(*each.band_channels)._asdict() for each in networks]))


def load_allocation(path: Path) -> Allocation:
    arrays: dict[str, Any] = dict(read_npz(path))
    check_version(arrays.get("format_version", FORMAT_VERSION), FORMAT_VERSION, path)
    names = [item.name for item in fields(Allocation)]
    if missing := [name for name in names if name not in arrays]:
        raise InputError(f"{path}: {missing[0]} is missing. Give a protocol's allocation.npz.")
    if arrays["nu"].size != 1:
        raise InputError(f"{path}: nu has shape {arrays['nu'].shape}. Make it a single number.")
    return Allocation(**{name: arrays[name] for name in names} | {"nu": arrays["nu"].item()})
