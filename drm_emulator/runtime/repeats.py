"""The same run several times, for times with an interval."""

import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import fmean

from drm_emulator.inputs.source import Setup
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.report.text import say
from drm_emulator.runtime.launcher import launch
from drm_emulator.solvers.user_code import Code


def repeat(
    setup: Setup, spec: RunSpec, folder: RunFolder, code: Code, processes: int | None, runs: int, *, quiet: bool
) -> None:
    """`folder` holds the first run, and gets the times of all. Each protocol takes each place in the list in turn."""
    results, protocols = folder.summary()["results"], spec.settings.algorithm.protocols
    times_s = {name: [figures["answer_s"]] for name, figures in results.items()}
    for number in range(1, runs):
        if not quiet:
            say(f"run {number + 1} of {runs}")
        first = number % len(protocols)
        algorithm = setup.scenario.algorithm.model_copy(update={"protocols": protocols[first:] + protocols[:first]})
        turned = replace(setup, scenario=setup.scenario.model_copy(update={"algorithm": algorithm}))
        with tempfile.TemporaryDirectory(prefix="drm-") as scratch:
            launch(
                turned, RunSpec.of(turned, spec.plan), again := RunFolder(Path(scratch)), code, processes, quiet=True
            )
            for name, figures in again.summary()["results"].items():
                times_s.get(name, []).append(figures["answer_s"])
    for name, each in times_s.items():
        results[name] |= {"answer_s": fmean(each), "answer_repeats_s": each}
    folder.update(results=results)
