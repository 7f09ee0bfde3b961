"""The same run several times, for times with an interval."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from pathlib import Path
from statistics import fmean

from drm_emulator.inputs.source import Setup
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.report.text import say
from drm_emulator.report.timing import TIMINGS
from drm_emulator.spec.run_spec import RunSpec


def repeat(
    setup: Setup,
    spec: RunSpec,
    folder: RunFolder,
    launch: Callable[[Setup, RunSpec, RunFolder], None],
    runs: int,
    *,
    quiet: bool,
) -> None:
    """`folder` holds the first run, and gets the times of all. Each protocol takes each place in the list in turn."""
    results, protocols = folder.summary().results, spec.settings.algorithm.protocols
    repeats = [dict(results)]
    for number in range(1, runs):
        if not quiet:
            say(f"run {number + 1} of {runs}")
        first = number % len(protocols)
        algorithm = setup.scenario.algorithm.model_copy(update={"protocols": protocols[first:] + protocols[:first]})
        turned = replace(setup, scenario=setup.scenario.model_copy(update={"algorithm": algorithm}))
        with tempfile.TemporaryDirectory(prefix="drm-") as scratch:
            launch(turned, RunSpec.of(turned, spec.plan), again := RunFolder(Path(scratch)))
            repeats.append(again.summary().results)
    for name, timing in product(results, TIMINGS):
        times_s = [timing.time_s(each[name]) for each in repeats if name in each]
        results[name] = results[name].model_copy(update={timing.key: fmean(times_s), timing.repeats_key: times_s})
    folder.set_results(results)
