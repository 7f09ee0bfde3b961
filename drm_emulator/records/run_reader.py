"""The one reader of a run folder. It checks each file, and brings what an earlier release stored up to date."""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from drm_emulator.arrays import IntArray
from drm_emulator.config.validation import suggestion, validated
from drm_emulator.errors import InputError
from drm_emulator.handover.book import HANDOVER_COLUMNS, Handovers
from drm_emulator.inputs.array_file import check_version, checked_shapes, read_npz, read_shaped, unstacked
from drm_emulator.inputs.instance_file import load_instance
from drm_emulator.live.flight_log import FlightLog
from drm_emulator.live.timeline import Deliveries, FramesSoFar, Grounds, Misses, Timeline
from drm_emulator.network.instance import Instance
from drm_emulator.network.motion import kept_frames, later_networks
from drm_emulator.network.movement import Positions
from drm_emulator.network.view import Sent
from drm_emulator.physics.allocation import Allocation
from drm_emulator.physics.bands import as_stored, joined
from drm_emulator.physics.evaluation import check_shapes
from drm_emulator.records.columns import read_columns
from drm_emulator.records.files import read_json
from drm_emulator.records.message_log import LogReader
from drm_emulator.records.migrations import (
    LATER_MISS_COLUMNS,
    current_misses,
    current_rounds,
    current_timeline,
    is_network_of,
)
from drm_emulator.records.run_folder import FORMAT_VERSION, RunFolder
from drm_emulator.records.under_way import read_under_way
from drm_emulator.rounds.figures import Figures, Stored
from drm_emulator.rounds.result import Recorded, RoundRecord
from drm_emulator.spec.run_spec import RunSpec


class StoredRounds(Stored):
    rounds: list[RoundRecord]


class RunReader:
    """It has the summary as it was when it was opened."""

    def __init__(self, path: Path) -> None:
        self.path, self.folder = path, RunFolder(path)
        if not self.folder.summary_path.is_file():
            raise InputError(f"{path}: not a run folder, as it has no summary.json. Give the folder of one run.")
        self.summary = self.folder.summary()
        self.results = self.summary.results

    def log(self) -> LogReader:
        return LogReader(self.folder.log_path)

    @cached_property
    def spec(self) -> RunSpec:
        with self.log() as log:
            return log.spec

    @property
    def devices(self) -> int:
        return len(self.spec.layout.device_platform)

    def figures(self, protocol: str) -> Figures:
        if protocol not in self.results:
            raise InputError(f"{self.path}: holds no result of {protocol}. {suggestion(protocol, self.results)}")
        return self.results[protocol]

    def scenario(self) -> dict[str, Any]:
        """Empty in a coordinator's folder."""
        path = self.path / "scenario.json"
        return read_json(path, FORMAT_VERSION) if path.exists() else {}

    @property
    def has_network(self) -> bool:
        return self.folder.instance_path.exists()

    @cached_property
    def network(self) -> Instance:
        """It may have been added by hand, so it is checked to be the run's."""
        path = self.folder.instance_path
        if not self.has_network:
            raise InputError(
                f"{self.path}: no instance.npz, as a coordinator knows no channel. "
                f"Add it with: drm draw SOURCE --seed N --out {path}"
            )
        if not is_network_of(net := load_instance(path), self.spec):
            raise InputError(f"{path}: not this run's network. Draw it with the run's seed and --set.")
        return net

    def networks(self) -> list[Instance]:
        """One per frame."""
        net, spec, path = self.network, self.spec, self.folder.frames_path
        if not path.exists():
            return [net, *later_networks(net, spec.settings)]
        first = Sent(*net.band_channels) if spec.bands > 1 else Sent(net.h, net.g)
        later = unstacked(path, first._asdict(), len(kept_frames(spec.settings.motion, spec.layout)))
        return [net, *(net.in_bands(**channels) for channels in later)]

    def as_met(self, protocol: str, networks: Sequence[Instance]) -> Sequence[Instance]:
        """Each protocol has made its own handovers; and where UAVs are steered, it has met its own channels."""
        first, *later = networks
        if self.spec.steers and (positions := self.positions(protocol)):
            later = later_networks(first, self.spec.settings, positions.flight_m)
        if protocol in self.results and self.figures(protocol).handovers:
            platforms = zip(later, self.frame_platforms(protocol)[1:], strict=True)
            later = [replace(net, device_platform=platform) for net, platform in platforms]
        return [first, *later]

    def frame_platforms(self, protocol: str) -> IntArray:
        """Each device's platform in frame 0, and then in each later frame that is kept whole."""
        figures, first, path = (
            self.figures(protocol),
            self.spec.layout.device_platform,
            self.path / protocol / "frames.npz",
        )
        if not figures.handovers:
            return np.tile(first, (1 + len(figures.frames), 1))
        later = read_shaped(path, {"platform": (len(figures.frames), len(first))})["platform"]
        if not np.isin(later, np.arange(self.spec.layout.platform_count)).all():
            raise InputError(f"{path}: it names a platform that this run has not. Copy the file again.")
        return np.vstack([first, later.astype(int)])

    def handovers(self, protocol: str) -> Handovers | None:
        if (count := self.figures(protocol).handovers) is None:
            return None
        return Handovers(**read_columns(self.path / protocol / "handovers.csv", HANDOVER_COLUMNS, count))

    def allocation(self, protocol: str) -> Allocation:
        allocation = load_allocation(path := self.path / protocol / "allocation.npz")
        check_shapes(allocation, self.spec.layout, f"{path}:")
        return allocation

    def frame_allocations(self, protocol: str) -> list[Allocation]:
        """Frame 0's, and then each later frame's."""
        figures, first, bands = self.figures(protocol), self.allocation(protocol), self.spec.layout.bands
        like = first.arrays()
        if bands > 1 and figures.live_frames:
            like = as_stored(replace(first, **vars(joined([first] * bands)))).arrays()
        later = unstacked(self.path / protocol / "frames.npz", like, len(figures.frames)) if figures.frames else []
        return [first, *(Allocation(**arrays) for arrays in later)]

    def rounds(self, protocol: str) -> list[RoundRecord]:
        figures, path = self.figures(protocol), self.path / protocol / "rounds.json"
        data = current_rounds(read_json(path, FORMAT_VERSION), figures)
        return validated(StoredRounds, data, lambda key: str(path)).rounds

    def timeline(self, protocol: str) -> Timeline | None:
        """None unless the run is live."""
        if not (path := self.path / protocol / "timeline.npz").exists():
            return None
        blank = Timeline.blank(self.spec.settings.motion.frames, self.spec.layout)
        arrays = current_timeline(read_npz(path), self.figures(protocol).nu, blank.platform)
        return Timeline(**checked_shapes(arrays, path, {key: each.shape for key, each in vars(blank).items()}))

    def packets(self, protocol: str) -> Deliveries | None:
        path, rows = self.path / protocol / "packets.csv", self.figures(protocol).packets
        if not (rows or path.exists()):
            return None
        device, *rest = read_columns(path, dict.fromkeys(Deliveries._fields, float), rows).values()
        if not np.isin(device, np.arange(self.devices)).all():
            raise InputError(f"{path}: it names a device that this run has not. Copy the file again.")
        return Deliveries(device.astype(int), *rest)

    def misses(self, protocol: str) -> Misses | None:
        path, missed = self.path / protocol / "misses.csv", self.figures(protocol).missed_in
        if not (missed or path.exists()):
            return None
        kinds: dict[str, type] = {name: float if name.endswith("_s") else str for name in Misses._fields}
        columns = current_misses(read_columns(path, kinds | {"device": int}, sum(missed.values()), LATER_MISS_COLUMNS))
        if len(columns) < len(kinds):
            raise InputError(f"{path}: its columns are incomplete. Copy the file again.")
        return Misses(**columns)

    def recorded(self, protocol: str) -> Recorded | None:
        if not (means := self.figures(protocol).recorded):
            return None
        kinds: dict[str, type] = {"role": str, "round": int, "name": str, "frame": int, "value": float}
        return Recorded(**read_columns(self.path / protocol / "recorded.csv", kinds, len(means)))

    def live_records(self) -> dict[str, FramesSoFar]:
        """By protocol: the frames of those that have finished, and the first frames of one that has not."""
        records = {
            name: FramesSoFar(timeline, self.packets(name), self.misses(name), self.grounds(name))
            for name in self.results
            if (timeline := self.timeline(name))
        }
        under_way = read_under_way(self.folder.under_way_path, self.spec.layout)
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

    def positions(self, protocol: str) -> Positions | None:
        path = self.path / protocol / "positions.npz"
        if not (path.exists() and (blank := FlightLog(self.spec).positions())):
            return None
        return Positions(**read_shaped(path, {key: each.shape for key, each in blank._asdict().items()}))

    def check_records(self) -> None:
        """Raises unless each protocol's files can be read whole."""
        for read in (self.rounds, self.frame_allocations, self.positions, self.recorded, self.handovers):
            for protocol in self.results:
                read(protocol)
        self.live_records()

    def log_ends(self, log: LogReader) -> list[str]:
        """Where a log that has been read through ends before its run does. Raises if the file has lost its end."""
        summary = self.folder.summary()  # a run that was followed has ended since
        if summary.status == "finished":
            has_ended = summary.log_bytes is not None or log.stopped or log.cut_in_round
            if not has_ended or log.size_bytes < max(summary.log_bytes or 0, log.path.stat().st_size):
                raise InputError(f"{log.path}: incomplete. The run finished, but it {log.end}. Copy it again.")
        said = [
            f"the log of {name} ends in round {number}, as a long run's keeps only each protocol's beginning; "
            "motion.whole_log = true keeps all of it"
            for name, number in log.cut_in_round.items()
        ]
        status = {"running": "is unfinished", "failed": "failed"}.get(summary.status)
        return said + ([f"the run {status}, and its log {log.end}"] if status else [])


def load_allocation(path: Path) -> Allocation:
    arrays: dict[str, Any] = dict(read_npz(path))
    check_version(arrays.get("format_version", FORMAT_VERSION), FORMAT_VERSION, path)
    names = [item.name for item in fields(Allocation)]
    if missing := [name for name in names if name not in arrays]:
        raise InputError(f"{path}: {missing[0]} is missing. Give a protocol's allocation.npz.")
    if arrays["nu"].size != 1:
        raise InputError(f"{path}: nu has shape {arrays['nu'].shape}. Make it a single number.")
    return Allocation(**{name: arrays[name] for name in names} | {"nu": arrays["nu"].item()})
