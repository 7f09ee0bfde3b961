"""Running points on a testbed: one after the other, each with its roles on the hosts."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from drm_emulator.config.settings import Settings
from drm_emulator.errors import InputError, InterruptedRunError, RunError
from drm_emulator.experiments.measure import failure, measured, record_of_run
from drm_emulator.experiments.metrics import Record
from drm_emulator.experiments.points import Point, changed_meanwhile
from drm_emulator.inputs.source import Setup
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import Layout
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.runtime.testbed.client import Testbed
from drm_emulator.solvers.registry import find_solver
from drm_emulator.solvers.user_code import Code
from drm_emulator.spec.needs import check_needs
from drm_emulator.spec.run_spec import RunSpec

KEPT = "Finished points are kept: run the same command to go on."


def check_places(testbed: Testbed, points: Sequence[Point]) -> None:
    def roles() -> Iterator[list[str]]:
        for point in (each for each in points if each.labels["seed"] == points[0].labels["seed"]):
            with suppress(InputError):  # it fails as a point
                yield list(Layout.of(point.recipe.build().instance).parts)

    testbed.check_roles(roles())


def finished_on(testbed: Testbed, points: Sequence[Point]) -> Iterator[tuple[Point, Record]]:
    """A host that is away or unfit ends them all, and any other failure only its own point."""
    for point in points:
        try:
            setup = point.recipe.build()
            spec = RunSpec.of(setup, find_solver(setup.scenario.algorithm, point.code).plan)
            check_needs(setup.instance, spec, here=False)
        except InputError as error:
            yield point, failure(error)
            continue
        if changed := point.changed_file():
            raise changed_meanwhile(changed)
        try:
            testbed.prepare(spec, point.code)
        except RunError as error:
            raise RunError(f"{error}. {KEPT}") from None
        run = partial(_run, testbed, point.code, spec)
        try:
            record = measured(
                setup.instance, setup.settings, point.code, run, partial(_share, run) if point.capacity else None
            )
        except InterruptedRunError as error:
            raise RunError(f"{error}. {KEPT}") from None
        except (InputError, RunError) as error:
            record = failure(error)
        yield point, record | {"default_limits": dict(setup.default_limits), "read": _sent_along(testbed, point.code)}


def _run(testbed: Testbed, code: Code, first: RunSpec, net: Instance, settings: Settings) -> Record:
    setup = Setup(net, settings)
    with tempfile.TemporaryDirectory(prefix="drm-") as scratch:
        testbed.launch(setup, RunSpec.of(setup, first.plan), folder := RunFolder(Path(scratch)), code, None, quiet=True)
        return record_of_run(net, folder)


def _share(run: Callable[[Instance, Settings], Record], net: Instance, settings: Settings) -> float | None:
    return run(net, settings)["metrics"]["satisfied_share"]


def _sent_along(testbed: Testbed, code: Code) -> dict[str, str]:
    """The digests of the files that went with a user's code, by their paths from its folder."""
    return {
        os.path.relpath(folder / name, code.files[0].path.parent): hashlib.sha256(content).hexdigest()
        for folder, files in testbed.parcel(code).beside.items()
        for name, content in files.items()
    }
