"""The user's tables of nodes and of devices. An empty cell takes the scenario's value."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from drm_emulator.arrays import FloatArray
from drm_emulator.config.scenario import Amount, Antennas, Capacity, Coordinate, Deadline, PowerLimit
from drm_emulator.config.section import OrInf, Section
from drm_emulator.config.validation import validated
from drm_emulator.errors import InputError
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.numbers import Row
from drm_emulator.inputs.table_file import read_table

AnyCase = BeforeValidator(str.lower)
WORDS = ("kind", "pair", "role", "platform", "cloud")


class Placed(Section):
    x_m: Coordinate | None = None
    y_m: Coordinate | None = None
    lat: Annotated[float, Field(ge=-90, le=90)] | None = None
    lon: Annotated[float, Field(ge=-180, le=360)] | None = None


class NodeRow(Placed):
    kind: Annotated[Literal["bs", "uav"], AnyCase] = Field(description="bs or uav; or delete a row that is no node")
    cloud: Annotated[str, AnyCase] | None = None
    antennas: Antennas | None = None
    power_dbm: PowerLimit | None = None
    fronthaul_bps: Annotated[float, Field(ge=1), OrInf] | None = None
    altitude_m: Coordinate | None = None
    cpu_max_hz: Capacity | None = None


class DeviceRow(Placed):
    z_m: Coordinate | None = None
    pair: Annotated[str, AnyCase] | None = None
    role: Annotated[Literal["strong", "weak"], AnyCase] | None = None
    platform: Annotated[str, AnyCase] | None = None
    relay_power_dbm: PowerLimit | None = None
    task_cycles: Amount | None = None
    data_bits: Amount | None = None
    deadline_s: Deadline | None = None
    weight: Annotated[float, Field(gt=0, le=1e18)] | None = None


@dataclass(frozen=True)
class Table:
    origin: str  # the file, or the keys that stand in for one
    rows: list[Any]
    lines: list[int]
    columns: Collection[str] = ()  # of its file, filled or not

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, index: int) -> str:
        return f"{self.origin}, line {self.lines[index]}"

    def subset(self, indices: Iterable[int]) -> "Table":
        picked = [(self.rows[index], self.lines[index]) for index in indices]
        return Table(self.origin, [row for row, _ in picked], [line for _, line in picked], self.columns)

    def has(self, name: str) -> bool:
        return any(getattr(row, name) is not None for row in self.rows)

    def column(self, name: str, default: Any) -> FloatArray:
        defaults = np.broadcast_to(default, len(self))
        cells = (getattr(row, name) for row in self.rows)
        return np.array([usual if cell is None else cell for cell, usual in zip(cells, defaults, strict=True)], float)

    def whole(self, name: str) -> list[Any]:
        """A column that has no default, so that every row must fill it."""
        cells = [getattr(row, name) for row in self.rows]
        if None in cells:
            raise InputError(f"{self.where(cells.index(None))}: {name} is empty. Fill it in every row, or in none.")
        return cells

    def two_columns(self, first: str, second: str) -> FloatArray | None:
        return np.column_stack([self.whole(first), self.whole(second)]) if self.has(first) or self.has(second) else None


def _defaulted(row: Row) -> tuple[str, ...]:
    """The budgets that count for this kind of row."""
    of_nodes = {"bs": ("power_dbm", "fronthaul_bps"), "uav": ("power_dbm", "cpu_max_hz", "altitude_m")}
    if "kind" in row:
        return of_nodes.get(row["kind"].lower(), ())
    relay = () if row.get("role", "").lower() == "weak" else ("relay_power_dbm",)
    return ("task_cycles", "data_bits", "deadline_s", *relay)


def read_rows(path: Path, model: type[Placed], most: int, found: Findings) -> Table:
    columns, rows = read_table(path, list(model.model_fields), model.model_fields.keys() - WORDS, found, _defaulted)
    if len(rows) > most:
        raise InputError(f"{path}: {len(rows):,} rows; the limit is {most:,}. Use fewer.")

    def checked(line: int) -> Placed:
        return validated(model, rows[line], lambda key: f"{path}, line {line}")

    table = Table(str(path), list(map(checked, rows)), list(rows), columns)
    if model is NodeRow:
        _check_nodes(table, found)
    elif table.has("z_m"):
        found.warnings.append(
            f"{path}: skipped z_m, as the channel models give all devices one height. Set devices.height_m"
        )
    return table


def _check_nodes(nodes: Table, found: Findings) -> None:
    for index, row in enumerate(nodes.rows):
        where = nodes.where(index)
        if row.kind == "uav" and row.fronthaul_bps not in (None, np.inf):
            raise InputError(f"{where}: a UAV has no fronthaul_bps. Leave the cell empty.")
        if row.kind == "uav" and row.altitude_m is not None and not 0.1 <= row.altitude_m <= 1e5:
            raise InputError(
                f"{where}: altitude_m is {row.altitude_m:g}. Give the height above ground, from 0.1 to 1e5."
            )
        if row.kind == "bs" and row.cpu_max_hz is not None:
            raise InputError(
                f"{where}: a BS has no cpu_max_hz. Leave the cell empty. The cloud's CPU is cloud.cpu_max_hz."
            )
    if any(row.kind == "bs" and row.altitude_m is not None for row in nodes.rows):
        found.warnings.append(f"{nodes.origin}: skipped the BSs' heights, as their path-loss model takes none")


def blank_rows(origin: str, rows: list[Placed]) -> Table:
    return Table(origin, rows, [0] * len(rows))
