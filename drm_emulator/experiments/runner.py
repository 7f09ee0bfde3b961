"""Running sweeps into a folder: what is stored already is not run again."""

import math
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from drm_emulator.errors import RunError
from drm_emulator.experiments.capacity import Search
from drm_emulator.experiments.definition import Sweep
from drm_emulator.experiments.metrics import Record
from drm_emulator.experiments.points import Point
from drm_emulator.experiments.store import Store
from drm_emulator.records.files import read_json, write_json
from drm_emulator.report.text import say
from drm_emulator.version import __version__

if TYPE_CHECKING:
    from drm_emulator.runtime.testbed.client import Testbed

MANIFEST, FORMAT_VERSION = "sweep.json", 1
INTERRUPTED = "interrupted by Ctrl-C. Finished points are kept: run the same command to go on."


class Where(NamedTuple):
    """What runs the points: a testbed, a running Dask scheduler, or else so many local workers."""

    testbed: "Testbed | None" = None
    scheduler: str | None = None
    workers: int | None = None

    @property
    def key(self) -> str:
        """What a point's result depends on. Only a testbed's links and machines count."""
        return self.testbed.key if self.testbed else ""

    @contextmanager
    def runner(
        self, first: Sequence[Point], most: int
    ) -> Iterator[Callable[[Sequence[Point]], Iterable[tuple[Point, Record]]]]:
        """For points like the `first`, of which at `most` so many are handed over at once."""
        if self.testbed:
            from drm_emulator.experiments.on_testbed import finished_on

            with self.testbed:
                yield partial(finished_on, self.testbed)
            return
        from drm_emulator.experiments.cluster import connected, finished  # Dask is slow to load, and often not needed

        # Points that time real processes get the machine to themselves, unless the user says otherwise.
        timed = first[0].processes
        with connected(self.scheduler, self.workers or (1 if timed else None), most) as client:
            yield partial(finished, client, singly=bool(self.scheduler) and timed)

    def check_places(self, points: Sequence[Point]) -> None:
        if self.testbed:
            from drm_emulator.experiments.on_testbed import check_places

            check_places(self.testbed, points)


def run_missing(sweeps: Mapping[Path, Sweep], store: Store, where: Where) -> None:
    """`sweeps` maps the folder for each sweep's results to that sweep."""
    for folder, sweep in sweeps.items():
        _note_changes(sweep, folder)
        for warning in sweep.warnings:
            say(f"warning: {sweep.name}: {warning}")
    points = {point.key: point for sweep in sweeps.values() for point in sweep.points}
    missing = [point for point in points.values() if not store.has(point)]
    if changed := sorted({name for point in missing for name in store.changed_files(point)}):
        say(f"{', '.join(changed)} changed, so the points whose code read that are run again")
    say(f"{len(points)} points: {len(points) - len(missing)} stored, {len(missing)} to run")
    earlier = Counter(store.records[key]["release"] for key, point in points.items() if store.has(point))
    del earlier[__version__]
    if earlier:
        kept = ", ".join(f"{count} of release {release}" for release, count in earlier.items())
        say(f"keeping stored points, {kept}. This is {__version__}; a new --out runs all points with it.")
    progress = Progress(len(missing))
    for processes in (False, True):
        if batch := [point for point in missing if point.processes == processes]:
            with where.runner(batch, len(batch)) as run:
                _keep(run(batch), store, progress)


def _keep(done: Iterable[tuple[Point, Record]], store: Store, shown: "Progress") -> None:
    for point, record in done:
        store.add(point.key, record)
        if record["status"] == "failed":
            say(f"failed: {describe(point)}: {record['error']}")
        shown.advance()


def run_searches(searches: Mapping[str, Search], store: Store, where: Where) -> None:
    """Each protocol's next load follows from its last, so all protocols take one step at a time, side by side."""
    with ExitStack() as stack:
        run = None
        while points := [point for search in searches.values() for point in search.next_points(store)]:
            loads = dict.fromkeys("{} at {:g}".format(*point.labels.values()) for point in points)
            say(f"running {', '.join(loads)}")
            seeds = sum(len(search.seeds) for search in searches.values())
            run = run or stack.enter_context(where.runner(points, seeds))
            _keep(run(points), store, Progress(len(points)))
            if failed := sum(not store.has(point) for point in points):
                raise RunError(f"{failed} runs failed, so the search cannot go on. The finished ones are kept.")


def describe(point: Point) -> str:
    return ", ".join(f"{axis} {label}" for axis, label in point.labels.items())


def _note_changes(sweep: Sweep, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    path, keys = folder / MANIFEST, [point.key for point in sweep.points]
    if path.exists() and (gone := set(read_json(path, FORMAT_VERSION).get("points", ())) - set(keys)):
        say(
            f"{sweep.name}: the definition has changed. {len(gone)} of its earlier points are no longer part of it; "
            "they stay stored, and are left out of the results."
        )
    axes = {name: ["inf" if label == math.inf else label for label in labels] for name, labels in sweep.axes.items()}
    write_json(path, FORMAT_VERSION, {"name": sweep.name, "title": sweep.title, "axes": axes, "points": keys})


class Progress:
    def __init__(self, total: int) -> None:
        self.total, self.done = total, 0
        self.started_s = time.monotonic()
        self.due_s = 0.0
        self.every_s = 2 if sys.stderr.isatty() else 15

    def advance(self) -> None:
        self.done += 1
        now_s = time.monotonic()
        if now_s >= self.due_s or self.done == self.total:
            self.due_s = now_s + self.every_s
            left = timedelta(seconds=round((now_s - self.started_s) * (self.total - self.done) / self.done))
            say(f"{self.done}/{self.total} points, about {left} left")
