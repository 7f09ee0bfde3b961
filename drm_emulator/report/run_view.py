"""A run folder, read and checked, as the page and its figures need it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from drm_emulator.network.instance import Instance
from drm_emulator.physics.allocation import Allocation
from drm_emulator.physics.evaluation import Evaluation, evaluate
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.records.message_log import LogReader
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.report.histories import Histories
from drm_emulator.report.traffic import Traffic, read_traffic


@dataclass(frozen=True, eq=False)
class RunView:
    summary: dict[str, Any]
    spec: RunSpec
    folder: RunFolder
    rounds: dict[str, list[dict[str, Any]]]
    allocations: dict[str, Allocation]
    net: Instance | None  # a coordinator's folder has none
    achieved: dict[str, Evaluation]  # empty without the network
    device: int | None = None  # to show over time

    @cached_property
    def histories(self) -> Histories | None:
        records = self.folder.live_records(self.spec)
        with_video = {name: each for name, each in records.items() if each.packets and len(each.packets.device)}
        return Histories.of(self.spec, with_video, self.device) if with_video else None

    @cached_property
    def traffic(self) -> Traffic:
        with LogReader(self.folder.log_path) as log:
            return replace(read_traffic(log), ends=self.folder.log_ends(log))

    @classmethod
    def of(cls, folder: RunFolder) -> "RunView":
        summary = folder.summary()
        with LogReader(folder.log_path) as log:
            spec = log.spec
        net = folder.instance(spec) if folder.instance_path.exists() else None
        allocations = {protocol: folder.allocation(protocol, spec.layout) for protocol in summary["results"]}
        achieved = {protocol: evaluate(net, each) for protocol, each in allocations.items()} if net else {}
        rounds = {protocol: folder.rounds(protocol) for protocol in allocations}
        return cls(summary, spec, folder, rounds, allocations, net, achieved)
