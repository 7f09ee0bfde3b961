"""The user's tables of nodes and of devices. An empty cell takes the scenario's value."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from drm_emulator.arrays import FloatArray
from drm_emulator.config.scenario import Amount, Antennas, Dbm, Metres
from drm_emulator.config.settings import Section
from drm_emulator.config.validation import validated
from drm_emulator.errors import InputError
from drm_emulator.inputs.csv_file import read_table

Coordinate = Annotated[float, Field(ge=-1e8, le=1e8)]
AnyCase = BeforeValidator(str.lower)
WORDS = ("kind", "pair", "role", "platform")


class Placed(Section):
    x_m: Coordinate | None = None
    y_m: Coordinate | None = None


class NodeRow(Placed):
    kind: Annotated[Literal["bs", "uav"], AnyCase]
    antennas: Antennas | None = None
    power_dbm: Dbm | None = None
    fronthaul_bps: Amount | None = None
    altitude_m: Metres | None = None
    cpu_max_hz: Amount | None = None


class DeviceRow(Placed):
    pair: Annotated[str, AnyCase] | None = None
    role: Annotated[Literal["strong", "weak"], AnyCase] | None = None
    platform: Annotated[str, AnyCase] | None = None
    relay_power_dbm: Dbm | None = None
    task_cycles: Amount | None = None
    data_bits: Amount | None = None
    deadline_s: Annotated[float, Field(ge=1e-12, le=1e6)] | None = None


@dataclass(frozen=True)
class Table:
    origin: str  # the file, or the keys that stand in for one
    rows: list[Any]
    lines: list[int]

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, index: int) -> str:
        return f"{self.origin}, line {self.lines[index]}"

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

    @property
    def xy_m(self) -> FloatArray | None:
        return np.column_stack([self.whole("x_m"), self.whole("y_m")]) if self.has("x_m") or self.has("y_m") else None


def read_rows(path: Path, model: type[Placed], most: int) -> Table:
    rows = read_table(path, list(model.model_fields), model.model_fields.keys() - WORDS)
    if len(rows) > most:
        raise InputError(f"{path}: {len(rows)} rows; the limit is {most}. Use fewer.")

    def checked(line: int) -> Placed:
        return validated(model, rows[line], lambda key: f"{path}, line {line}")

    table = Table(str(path), list(map(checked, rows)), list(rows))
    for index, row in enumerate(table.rows):
        for name, kind in (("fronthaul_bps", "uav"), ("altitude_m", "bs"), ("cpu_max_hz", "bs")):
            if getattr(row, "kind", None) == kind and getattr(row, name) is not None:
                hint = " The cloud's CPU is cloud.cpu_max_hz." * (name == "cpu_max_hz")
                raise InputError(f"{table.where(index)}: a {kind.upper()} has no {name}. Leave the cell empty.{hint}")
    return table


def blank_rows(origin: str, rows: list[Placed]) -> Table:
    return Table(origin, rows, [0] * len(rows))
