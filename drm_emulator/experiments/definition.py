"""A sweep file, and the points that it stands for. docs/sweeps.md describes the keys."""

import itertools
import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from drm_emulator.config.scenario import Scenario
from drm_emulator.config.section import Section
from drm_emulator.config.settings import Settings
from drm_emulator.config.validation import suggestion, validated
from drm_emulator.errors import InputError
from drm_emulator.experiments.metrics import (
    ACHIEVED,
    DEVICE_METRICS,
    LOOPS,
    METRICS,
    OF_THE_SEARCH,
    RECORDED,
    TRACE_COLUMNS,
)
from drm_emulator.experiments.points import Label, Point, file_digest, new_point
from drm_emulator.inputs.array_file import check_version
from drm_emulator.inputs.source import BUILT_IN, SHORT_KEYS, Recipe, built_in_names, read_recipe
from drm_emulator.inputs.toml_file import dotted, read_toml
from drm_emulator.physics.objectives import LogRate
from drm_emulator.protocols.loading import named_code
from drm_emulator.solvers.registry import known_plan
from drm_emulator.solvers.user_code import Code

FORMAT_VERSION = 1
BUILT_IN_SWEEPS = BUILT_IN / "sweeps"
MAX_POINTS = 100_000
METRIC = "metric"  # the axis along which a plot's several y lie

Dotted = BeforeValidator(lambda data: dotted(data) if isinstance(data, dict) else data)
Overrides = Annotated[dict[str, Any], Dotted]
Names = Annotated[tuple[str, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
SeedCount = Annotated[int, Field(ge=1, le=MAX_POINTS)]


class Plot(Section):
    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,60}$")
    title: str = ""
    x: str
    y: Names = Field(("log_rate",), min_length=1)
    lines: Names = ()
    panels: str | None = None
    x_label: str | None = None
    y_label: str | None = None
    x_mean: str | None = None  # draw each x at the mean of this metric
    rows: str | None = None  # with `lead`: draw a map over x and this axis
    lead: Annotated[tuple[str, ...], Field(min_length=2)] | None = None  # protocols; each against the last, in per cent
    log_x: bool = False
    log_y: bool = False

    @model_validator(mode="before")
    @classmethod
    def _rate_for_a_lead(cls, data: Any) -> Any:
        """A lead is a ratio, which log-rates do not have."""
        return {"y": "mean_rate_mbps"} | data if isinstance(data, dict) and data.get("lead") else data


class Quick(Section):
    seeds: SeedCount = 2
    set: Overrides = Field(default_factory=dict)
    grid: Overrides = Field(default_factory=dict)


class SweepFile(Section):
    format_version: Literal[1] = 1
    title: str = ""
    scenario: str = "paper"
    seeds: SeedCount = 30
    first_seed: int = Field(0, ge=0, lt=2**62)
    seed_axis: str | None = None  # an axis of the channel file, whose entries the seeds pick
    processes: bool = False
    capacity: bool = True  # with video, each point also searches its own capacity, which takes about five more runs
    set: Overrides = Field(default_factory=dict)
    grid: Overrides = Field(default_factory=dict)
    quick: Quick = Field(default_factory=Quick)
    plot: tuple[Plot, ...] = ()
    names: Annotated[dict[str, str], Dotted] = Field(default_factory=dict)  # of axes, labels and metrics, for a paper


@dataclass(frozen=True)
class Sweep:
    name: str
    title: str
    axes: dict[str, list[Label]]
    plots: tuple[Plot, ...]
    points: list[Point]
    warnings: tuple[str, ...] = ()
    names: dict[str, str] = field(default_factory=dict)

    @cached_property
    def of_frame_0(self) -> set[str]:
        """The metrics that say nothing of the frames that follow, though their names do not show it."""
        motions = [point.recipe.scenario.motion for point in self.points if point.recipe.scenario.motion.frames]
        waiting = (*ACHIEVED, *DEVICE_METRICS, "mean_rate_mbps", "objective_mbps")
        return {*(OF_THE_SEARCH if motions else ()), *(waiting if any(not each.live for each in motions) else ())}

    def column(self, figure: str) -> str:
        """An axis such as `objective` keeps its name in the tables, so the figure of that name gives way."""
        return f"{figure}_value" if figure in self.axes else figure


def built_in_sweeps() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUILT_IN_SWEEPS.glob("*.toml"))}


def load_sweep(
    path: Path,
    *,
    quick: bool = False,
    seeds: int | None = None,
    solver: str | Path | None = None,
    protocols: Sequence[str | Path] = (),
    testbed: str = "",
) -> Sweep:
    """Every combination is checked here, so that a mistake shows before anything runs. `testbed` is one's key."""
    data = read_toml(path)
    check_version(data.get("format_version", FORMAT_VERSION), FORMAT_VERSION, path)
    file = validated(SweepFile, data, lambda key: str(path))
    fixed, grid = (file.set | file.quick.set, file.grid | file.quick.grid) if quick else (file.set, file.grid)
    seeds = seeds or (file.quick.seeds if quick else file.seeds)
    code, named = named_code(solver, protocols)
    handed = named.pop("algorithm.protocols", [])
    try:
        cell = partial(_cell, path.parent, {"scenario": file.scenario} | _spelt_out(fixed), code, named)
        axes = {name: _axis(name, values) for name, values in grid.items()}
        if not any("protocol" in changes for axis in axes.values() for changes in axis.values()):
            chosen = cell([next(iter(axis.values())) for axis in axes.values()])[0].scenario.algorithm.protocols
            axes["protocol"] = _axis("protocol", list(chosen if "protocol" in fixed or not handed else handed))
        if "protocol" in axes:
            axes["protocol"] = _with_handed(axes["protocol"], handed, named.get("algorithm.own", {}))
        if (count := seeds * math.prod(map(len, axes.values()))) > MAX_POINTS:
            raise InputError(f"grid and seeds give {count:,} points; the limit is {MAX_POINTS:,}. Split the sweep.")
        points = list(_points(cell, axes, range(file.first_seed, file.first_seed + seeds), file, testbed))
        warnings = _warnings(points, seeds)
        plots = file.plot or _default_plots(list(axes), [point.recipe.scenario for point in points])
        if (
            not file.plot
            and (testbed or file.processes)
            and not any(each.recipe.scenario.motion.live for each in points)
        ):
            plots += (Plot(name="time", x=plots[0].x, y=("measured_answer_s", "answer_s")),)
        _check_plots(plots, axes)
        if not file.capacity and any("capacity_mbps" in (*plot.y, plot.x_mean) for plot in plots):
            raise InputError("a plot shows capacity_mbps, which capacity = false leaves out. Remove one of them.")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    labels = {name: list(axis) for name, axis in axes.items()}
    if not quick:  # whose grid may lack some labels
        warnings += tuple(_unused_names(file.names, labels))
    return Sweep(path.stem, file.title, labels, plots, points, warnings, file.names)


def _unused_names(names: dict[str, str], axes: dict[str, list[Label]]) -> Iterator[str]:
    words = [label for labels in axes.values() for label in labels if isinstance(label, str)]
    known = [*axes, *words, *METRICS, *DEVICE_METRICS, *TRACE_COLUMNS, *LOOPS.values()]
    for name in names:
        if name not in known and not name.startswith(RECORDED):
            yield f"names.{name} is no axis, label or metric of this sweep. {suggestion(name, known)}"


def _axis(name: str, values: Any) -> dict[Label, dict[str, Any]]:
    """Each label with the keys that it sets. A table sets several at once, and its `label` names it."""
    if name in ("seed", "status", "error", METRIC, *TRACE_COLUMNS, "log_rate"):
        raise InputError(f"grid.{name} is a column of the results. Rename the axis; for seeds, set seeds = N.")
    if not isinstance(values, list) or not values:
        raise InputError(f"grid.{name} is {values!r:.80}. Give a list of one or more values, or move it to [set].")
    axis: dict[Label, dict[str, Any]] = {}
    for value in values:
        changes = dotted(value) if isinstance(value, dict) else {name: value, "label": value}
        if (label := changes.pop("label", None)) is None:
            raise InputError(f'grid.{name} has a table without a label. Add one, as in {{ label = "a", ... }}.')
        label = label if isinstance(label, Label) else json.dumps(label, default=str)
        if label in axis:
            raise InputError(f"grid.{name} lists {label!r} twice. List it once.")
        axis[label] = changes
    if len({isinstance(label, str) for label in axis}) > 1:
        return {str(label): changes for label, changes in axis.items()}
    return axis


def _with_handed(axis: dict[Label, Any], handed: list[str], own: dict[str, Any]) -> dict[Label, Any]:
    """The protocols of the command line join the axis, unless it names them or their files."""
    named = {Path(str(changes.get("protocol"))).name for changes in axis.values()}
    return axis | {name: {"protocol": name} for name in handed if not named & {name, own.get(name, {}).get("file")}}


def _spelt_out(changes: dict[str, Any]) -> dict[str, Any]:
    if "seed" in changes:
        raise InputError("a sweep sets seed itself. Give seeds = N, and first_seed if it is not 0.")
    overrides = {SHORT_KEYS.get(key, key): value for key, value in changes.items()}
    if "protocol" in overrides:
        overrides["algorithm.protocols"] = [overrides.pop("protocol")]
    return overrides


def _cell(
    folder: Path, fixed: dict[str, Any], code: Code, named: dict[str, Any], changes: list[dict[str, Any]]
) -> tuple[Recipe, Code]:
    """A sweep file may name files of code, but only those that the caller handed over are ever run."""
    overrides = dict(fixed)
    for each in changes:
        overrides |= _spelt_out(each)
    name = str(overrides.pop("scenario"))
    source = name if name in built_in_names() else folder / name
    solver, own = dict(named), named.get("algorithm.own", {})
    recipe = read_recipe(source, overrides | ({"algorithm.own": solver.pop("algorithm.own")} if own else {}))
    algorithm = recipe.scenario.algorithm
    code = replace(code, protocols={name: each for name, each in code.protocols.items() if name in algorithm.protocols})
    if code.protocols:  # a point's key names only the code that it runs
        overrides["algorithm.own"] = {name: own[name] for name in code.protocols}
    if solver and (
        "solver" not in algorithm.model_fields_set or Path(algorithm.solver).name == solver["algorithm.solver"]
    ):
        overrides |= solver
    else:
        code = replace(code, solver=None)
    recipe = read_recipe(source, overrides) if named else recipe
    known_plan(recipe.scenario.algorithm, code)
    return recipe, code


def _points(
    cell: Callable[..., tuple[Recipe, Code]],
    axes: dict[str, dict[Label, Any]],
    seeds: range,
    file: SweepFile,
    testbed: str,
) -> Iterator[Point]:
    """Seed by seed, so that a sweep that is cut short is balanced."""
    cells = []
    for labels in itertools.product(*axes.values()):
        recipe, code = cell([axis[label] for axis, label in zip(axes.values(), labels, strict=True)])
        if len(recipe.scenario.algorithm.protocols) > 1:
            raise InputError(f"the grid's {labels} names no protocol, though others do. Name one in each.")
        cells.append((dict(zip(axes, labels, strict=True)), recipe, code))
    digest_of = cache(file_digest)
    for seed, (place, recipe, code) in itertools.product(seeds, cells):
        seeded, placed = _seeded(recipe, seed, file.seed_axis), place | {"seed": seed}
        yield new_point(
            placed, seeded, code, digest_of, processes=file.processes, capacity=file.capacity, testbed=testbed
        )


def _seeded(recipe: Recipe, seed: int, axis: str | None) -> Recipe:
    changes: dict[str, Any] = {"seed": seed}
    if axis is not None:
        channels = getattr(recipe.scenario, "channels", None)
        if not channels or axis.lower() not in channels.extra_axes:
            hint = suggestion(axis, channels.extra_axes) if channels and channels.extra_axes else "Leave it out."
            raise InputError(f"seed_axis is {axis}, which is no extra axis in channels.axes. {hint}")
        base = channels.index_base or 0 if channels.pick else 0
        changes["channels"] = channels.model_copy(
            update={"pick": channels.pick | {axis.lower(): base + seed}} | ({} if channels.pick else {"index_base": 0})
        )
    return replace(recipe, scenario=recipe.scenario.model_copy(update=changes))


def _warnings(points: list[Point], seeds: int) -> tuple[str, ...]:
    """The warnings of the grid's first cell. Building its last seed too shows at once if a seed axis is too short."""
    first = points[0].recipe.build()
    if seeds == 1:
        return first.warnings
    last = points[-len(points) // seeds].recipe.build()
    if first.scenario.motion.frames or not np.array_equal(first.instance.h, last.instance.h):
        return first.warnings
    channels = getattr(first.scenario, "channels", None)
    fix = "Set seeds = 1"
    if channels and channels.extra_axes:
        fix += f', or let them pick from the channel file with seed_axis = "{channels.extra_axes[-1]}"'
    return (
        *first.warnings,
        f"all {seeds} seeds get the same channels, so the intervals say nothing about fading. {fix}",
    )


def _default_plots(axes: list[str], scenarios: list[Settings]) -> tuple[Plot, ...]:
    x = next((name for name in axes if name not in ("protocol", "scheme")), axes[0])
    log_rate = Plot(name="log-rate", x=x)
    if all(each.motion.live and each.traffic.on for each in scenarios):
        # A scheduler sends what is queued and no more, so its rates rank nothing.
        rates = [] if any(each.mac.schedules for each in scenarios) else [log_rate]
        return Plot(name="video", x=x, y=("on_time_share", "worst_on_time_share")), *rates
    if all(each.motion.frames and not each.motion.live for each in scenarios):
        return (Plot(name="rate", x=x, y=("frames_rate_mbps",)),)
    # A device table may hold weights, which only reading it would show.
    if all(
        each.algorithm.objective == LogRate.name and not (isinstance(each, Scenario) and each.tables.devices)
        for each in scenarios
    ):
        return (log_rate,)
    if len({each.algorithm.objective for each in scenarios}) > 1:  # their values have different units
        return Plot(name="objective", x=x, y=("sum_rate_mbps", "least_rate_mbps", "jain")), log_rate
    return Plot(name="objective", x=x, y=("objective",)), log_rate


def _check_plots(plots: tuple[Plot, ...], axes: dict[str, dict[Label, Any]]) -> None:
    if len({plot.name.lower() for plot in plots} - {"results", "traces"}) < len(plots):
        raise InputError("two plots share a name, or one is named results or traces. Give each its own.")
    for plot in plots:
        by_iteration = plot.x == "iteration"
        groups = [*axes, METRIC, *(["loop"] if by_iteration else [])]
        for key, values, known in (
            ("x", [plot.x], [*axes, "iteration", *([] if plot.lead or plot.panels == METRIC else DEVICE_METRICS)]),
            ("y", plot.y, ["log_rate"] if by_iteration else list(METRICS)),
            ("x_mean", [plot.x_mean], [] if by_iteration else list(METRICS)),
            ("lines", plot.lines, [name for name in groups if name not in (plot.x, plot.panels)]),
            ("rows", [plot.rows], [name for name in axes if plot.lead and name not in (plot.x, "protocol")]),
            ("lead", plot.lead or (), [] if by_iteration else list(map(str, axes.get("protocol", ())))),
            ("panels", [plot.panels], [name for name in groups if name != plot.x]),
        ):
            for value in values:
                is_own = key in ("y", "x_mean") and not by_iteration and str(value).startswith(RECORDED)
                if value is not None and value not in known and not is_own:
                    raise InputError(f"plot {plot.name}: {key} cannot be {value}. {suggestion(value, known)}")
