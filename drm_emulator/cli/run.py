"""drm run."""

from argparse import Namespace
from contextlib import nullcontext
from functools import partial
from pathlib import Path

from drm_emulator.runtime.forking import process_context


def run(arguments: Namespace) -> None:
    process_context(arguments.solver)  # first, so that the roles' libraries load on another core while ours do
    from drm_emulator.cli.options import setup_of
    from drm_emulator.cli.testbed import testbed_of
    from drm_emulator.protocols.loading import check_controllers
    from drm_emulator.records.run_folder import RunFolder
    from drm_emulator.report.page import write_report
    from drm_emulator.report.terminal import show_results
    from drm_emulator.report.text import say
    from drm_emulator.runtime.launcher import launch
    from drm_emulator.runtime.repeats import repeat
    from drm_emulator.solvers.registry import find_solver
    from drm_emulator.spec.needs import check_needs
    from drm_emulator.spec.run_spec import RunSpec

    testbed = testbed_of(arguments)
    setup, code = setup_of(arguments)
    # A solver that does not load is bad input, and makes no folder.
    spec = RunSpec.of(setup, find_solver(setup.scenario.algorithm, code).plan)
    check_needs(setup.instance, spec, here=not testbed)
    check_controllers(code, setup.settings)
    for warning in spec.warnings[len(setup.warnings) :]:
        say(f"warning: {warning}")
    if testbed:
        testbed.check_roles([spec.layout.parts])
    with testbed or nullcontext():
        if testbed:
            testbed.prepare(spec, code)
        start = partial(testbed.launch if testbed else launch, code=code, processes=arguments.processes)
        out, name = arguments.out, setup.scenario.name
        folder = RunFolder.create(out) if out else RunFolder.create_under(Path("runs"), name)
        try:
            start(setup, spec, folder, quiet=arguments.quiet)
            if arguments.repeat > 1:
                repeat(setup, spec, folder, partial(start, quiet=True), arguments.repeat, quiet=arguments.quiet)
            show_results(folder.summary(), len(setup.instance.h), all_notes=arguments.notes)
            write_report(folder)
        finally:
            say(f"run folder: {folder.path}")
