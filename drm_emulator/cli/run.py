"""drm run."""

from argparse import Namespace
from pathlib import Path

from drm_emulator.cli.options import setup_of
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.records.run_folder import RunFolder
from drm_emulator.report.page import write_report
from drm_emulator.report.table import run_table
from drm_emulator.report.text import say
from drm_emulator.runtime.launcher import launch


def run(arguments: Namespace) -> None:
    setup = setup_of(arguments)
    spec = RunSpec.of(setup.instance, setup.settings)
    folder = (
        RunFolder.create(arguments.out) if arguments.out else RunFolder.create_under(Path("runs"), setup.scenario.name)
    )
    try:
        launch(setup, spec, folder, quiet=arguments.quiet)
        print(run_table(folder.summary()), flush=True)
        write_report(folder)
    finally:
        say(f"run folder: {folder.path}")
