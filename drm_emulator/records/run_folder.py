"""The run folder, written as the run goes. docs/reference/formats.md has its files, and run_reader.py reads them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

from msgspec import structs

from drm_emulator.config.settings import Settings
from drm_emulator.errors import InputError, RunError
from drm_emulator.inputs.array_file import (
    stacked,
    write_npz,
)
from drm_emulator.inputs.instance_file import save_instance
from drm_emulator.network.instance import Instance
from drm_emulator.network.real_links import RealLink
from drm_emulator.network.view import Sent
from drm_emulator.records.columns import write_columns
from drm_emulator.records.files import new_folder, overwrite_json, without_infinities, write_json
from drm_emulator.records.summary import Summary, read_summary, summary_data
from drm_emulator.records.versions import installed
from drm_emulator.rounds.figures import Figures
from drm_emulator.rounds.result import Result
from drm_emulator.solvers.fast.binding import engine_name
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.version import __version__
from drm_emulator.wire.messages import VERSION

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

    def summary(self) -> Summary:
        """As it is just now."""
        return read_summary(self.summary_path)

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
        write_json(self.summary_path, FORMAT_VERSION, without_infinities(summary_data(self.summary_path) | entries))

    @contextmanager
    def failing_on_error(self) -> Iterator[None]:
        """Whatever ends the work inside, a full disk included, the run then reads as failed."""
        try:
            yield
        except (RunError, OSError) as error:
            if self.summary_path.exists():
                failed = without_infinities(summary_data(self.summary_path)) | {"status": "failed", "error": str(error)}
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
            write_channels(self.frames_path, later)

    def add_roles(self, real: Mapping[str, RealLink]) -> None:
        self.update(roles={role: structs.asdict(link) for role, link in real.items()})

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
        if result.handovers:
            write_columns(folder / "handovers.csv", result.handovers._asdict())
        if result.recorded:
            write_columns(folder / "recorded.csv", result.recorded._asdict())
        if result.frames:
            allocations = stacked([frame.allocation.arrays() | {"platform": frame.platform} for frame in result.frames])
            write_npz(folder / "frames.npz", allocations, sparse=result.live)
        results, versions = (summary := summary_data(self.summary_path))["results"], summary.get("versions", {})
        results[result.protocol] = result.summary()
        if engines := {engine for each in results.values() for engine in each["engines"].values()}:
            versions["engine"] = " and ".join(sorted(engines))
        self.update(results=results, versions=versions)
        self.under_way_path.unlink(missing_ok=True)

    def set_results(self, results: Mapping[str, Figures]) -> None:
        self.update(results={name: each.as_data() for name, each in results.items()})


def write_channels(path: Path, networks: Sequence[Instance]) -> None:
    write_npz(path, stacked([Sent(*each.band_channels)._asdict() for each in networks]))
