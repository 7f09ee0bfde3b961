"""drm sweep and drm reproduce."""

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

from drm_emulator.cli.testbed import testbed_of
from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError, RunError
from drm_emulator.experiments.definition import Sweep, built_in_sweeps, load_sweep
from drm_emulator.experiments.runner import INTERRUPTED, Where, run_missing
from drm_emulator.experiments.store import Store
from drm_emulator.report.figure_size import FigureSize
from drm_emulator.report.text import aligned
from drm_emulator.runtime.command import POINTS_FAILED
from drm_emulator.wire.address import Address


def sweep(arguments: Namespace) -> None:
    where = where_of(arguments)
    _run({arguments.out: _loaded(arguments.file, arguments, where)}, arguments, where)


def reproduce(arguments: Namespace) -> None:
    files = built_in_sweeps()
    named = {name: [each for each in files if f"{each}-".startswith(f"{name}-")] for name in arguments.name}
    for name, matches in named.items():
        if not matches:
            raise InputError(f"{name}: no such figure. {suggestion(name, files)}")
    if not (arguments.list or arguments.out):
        raise InputError("reproduce needs --out DIR, a folder for the points and figures. --list names the figures.")
    names = {each for matches in named.values() for each in matches}
    where = where_of(arguments)
    sweeps = [_loaded(files[name], arguments, where) for name in sorted(names or files)]
    if arguments.list:
        print(
            aligned(
                [["name", "shows", "points"], *([each.name, each.title, str(len(each.points))] for each in sweeps)], 2
            )
        )
    else:
        _run({arguments.out / each.name: each for each in sweeps}, arguments, where)


def where_of(arguments: Namespace) -> Where:
    if arguments.scheduler is not None:
        Address.parse(arguments.scheduler.removeprefix("tls://"), "--scheduler")
    return Where(testbed_of(arguments), arguments.scheduler, arguments.workers)


def _loaded(path: Path, arguments: Namespace, where: Where) -> Sweep:
    solver, protocols = getattr(arguments, "solver", None), getattr(arguments, "protocol", None) or ()
    return load_sweep(
        path, quick=arguments.quick, seeds=arguments.seeds, solver=solver, protocols=protocols, testbed=where.key
    )


def _run(sweeps: Mapping[Path, Sweep], arguments: Namespace, where: Where) -> None:
    size = FigureSize.parse(arguments.width, arguments.font_size)
    where.check_places([point for each in sweeps.values() for point in each.points])
    with Store(arguments.out) as store:
        try:
            run_missing(sweeps, store, where)
        except KeyboardInterrupt:
            raise RunError(INTERRUPTED) from None
        from drm_emulator.experiments.output import write_results  # pandas and matplotlib are slow to load

        for folder, each in sweeps.items():
            print(write_results(each, store.records, folder, size), end="\n\n", flush=True)
        if failed := {point.key for each in sweeps.values() for point in each.points if not store.has(point)}:
            raise RunError(f"{len(failed)} {POINTS_FAILED}")
