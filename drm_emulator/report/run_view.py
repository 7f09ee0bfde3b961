"""A run with what the page and its figures work out from it, each only once."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

from drm_emulator.physics.evaluation import evaluate
from drm_emulator.records.run_reader import RunReader
from drm_emulator.report.histories import Histories
from drm_emulator.report.traffic import Traffic, read_traffic


class RunView(RunReader):
    def __init__(self, path: Path, device: int | None = None) -> None:
        """`device` is the one to show over time."""
        super().__init__(path)
        self.device = device
        self.net = self.network if self.has_network else None
        self.allocations = {protocol: self.allocation(protocol) for protocol in self.results}
        self.all_rounds = {protocol: self.rounds(protocol) for protocol in self.results}
        self.achieved = {name: evaluate(self.net, each) for name, each in self.allocations.items()} if self.net else {}

    @cached_property
    def histories(self) -> Histories | None:
        with_video = {
            name: each for name, each in self.live_records().items() if each.packets and len(each.packets.device)
        }
        return Histories.of(self.spec, with_video, self.device) if with_video else None

    @cached_property
    def traffic(self) -> Traffic:
        with self.log() as log:
            return replace(read_traffic(log), ends=self.log_ends(log))
