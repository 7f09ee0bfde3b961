"""The stored points of the built-in sweeps, picked by their place on the grid."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from drm_emulator.experiments.definition import Sweep, built_in_sweeps, load_sweep
from drm_emulator.experiments.results import half_interval, results_table
from drm_emulator.experiments.store import POINTS, read_points

SHORT_AXES = {
    "radio.extra_fading_db": "db",
    "devices.count": "k",
    "uav.residual_power_dbm": "dbm",
    "motion.speed_m_per_s": "speed",
}


class Data:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.records = read_points(folder / POINTS)[0]
        self.sweeps: dict[str, Sweep] = {name: load_sweep(path) for name, path in built_in_sweeps().items()}
        self.releases: set[str] = set()  # of the points that have been read
        self._tables = cache(self._table)

    def table(self, name: str) -> pd.DataFrame:
        self.releases.update(self._tables(name)["release"])
        return self._tables(name)

    def _table(self, name: str) -> pd.DataFrame:
        table = results_table(self.sweeps[name], self.records)
        if lacking := (table["status"] != "ok").sum():
            raise SystemExit(f"{name} lacks {lacking} points. Run drm reproduce into this folder first.")
        return table.rename(columns=SHORT_AXES)

    def values(self, name: str, metric: str, /, **place: object) -> pd.Series:
        """By seed, so that differences between them are paired. Empty if the sweep has no such place."""
        table = self.table(name)
        for axis, label in place.items():
            table = table[table[axis] == label]
        values = table.set_index("seed")[metric]
        if not values.index.is_unique:
            raise ValueError(f"{place} picks several points for one seed of the sweep {name}")
        return values

    def axis(self, name: str, axis: str) -> list[object]:
        return list(self.table(name)[axis].unique())


def with_interval(values: pd.Series, form: str = ".1f") -> str:
    if starved := int(np.isneginf(values).sum()):
        return f"starved on {starved} of {len(values)}"
    return f"{values.mean():{form}} ± {half_interval(values.sem(), len(values)):{form.lstrip('+z')}}"


def seconds(time_s: float) -> str:
    """With at least two significant digits."""
    return f"{time_s:#.2g}" if time_s < 1 else f"{time_s:.1f}"


def lead_with_interval(values: pd.Series, digits: int = 1) -> str:
    return with_interval(values, f"+z.{digits}f").replace("-", "−")
