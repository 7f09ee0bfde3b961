"""The keys that `drm capacity` can vary. Each says what load a rung stands for, and sets a scenario to it."""

import math
from typing import Any, ClassVar

from drm_emulator.config.scenario import Scenario
from drm_emulator.errors import InputError
from drm_emulator.experiments.ladder import Ladder, factor
from drm_emulator.inputs.source import Setup
from drm_emulator.network.video import Video


class BitRate:
    key: ClassVar[str] = "traffic.bitrate_bps"
    label: ClassVar[str] = "bit rate per device (Mbit/s)"
    unit: ClassVar[str] = "Mbit/s"
    per_unit: ClassVar[float] = 1e6
    cells: int | None = None  # if the capacity also counts per cell

    def __init__(self, setup: Setup, video: Video) -> None:
        self.traffic, self.own_bps = setup.scenario.traffic, video.bitrate_bps(setup.scenario)
        self.ladder = Ladder()

    def load(self, rung: int) -> float:
        return float(f"{self.own_bps * factor(rung):.3g}")

    def overrides(self, rung: int) -> dict[str, Any]:
        """A trace overrules the bit rate, so it is scaled to that."""
        if self.traffic.trace:
            return {"traffic.trace_scale": self.traffic.trace_scale * self.load(rung) / self.own_bps}
        return {self.key: self.load(rung)}


class DeviceCount(BitRate):
    key, label, unit, per_unit = "devices.count", "devices", "devices", 1
    MOST_TIMES = 8  # the scenario's own count; a run's time grows much faster than that

    def __init__(self, setup: Setup, video: Video) -> None:
        scenario = setup.scenario
        if not isinstance(scenario, Scenario) or scenario.files:
            raise InputError(f"its devices come from a file, so {self.key} changes nothing. Vary {BitRate.key}.")
        if scenario.devices.per_cell:
            raise InputError(f"it drops its devices cell by cell. Vary {DevicesPerCell.key}.")
        self.own, self.cells = scenario.devices.count, scenario.cloud.bs_count + scenario.uav.count
        fewest, most = max(2 * scenario.uav.count, 1), self.MOST_TIMES * self.own
        while most > self.own and not _is_allowed(scenario, count=most):
            most = max(most * 9 // 10, self.own)
        self.ladder = Ladder(fewest - self.own, most - self.own, math.ceil(self.own / 2))

    def load(self, rung: int) -> float:
        return self.own + rung

    def overrides(self, rung: int) -> dict[str, Any]:
        return {self.key: self.own + rung}


class DevicesPerCell(DeviceCount):
    key, label = "devices.per_cell", "devices per cell"

    def __init__(self, setup: Setup, video: Video) -> None:
        scenario = setup.scenario
        if not (isinstance(scenario, Scenario) and scenario.devices.per_cell):
            raise InputError(f"it does not set {self.key}. Vary {DeviceCount.key} or {BitRate.key}.")
        self.own = scenario.devices.per_cell
        most = max(n for n in range(self.own, self.MOST_TIMES * self.own + 1) if _is_allowed(scenario, per_cell=n))
        self.ladder = Ladder(1 - self.own, most - self.own, math.ceil(self.own / 2))


def _is_allowed(scenario: Scenario, **devices: int) -> bool:
    try:
        Scenario(**dict(scenario) | {"devices": scenario.devices.model_copy(update=devices)})
    except ValueError:
        return False
    return True


Varied = BitRate
VARIED: dict[str, type[Varied]] = {each.key: each for each in (BitRate, DeviceCount, DevicesPerCell)}
