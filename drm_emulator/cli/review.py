"""Commands that read a run folder: report, export and compare."""

import sys
from argparse import Namespace
from pathlib import Path

from drm_emulator.cli.rows import check_device
from drm_emulator.errors import InputError
from drm_emulator.inputs.array_file import write_npz
from drm_emulator.records.files import new_folder
from drm_emulator.report.comparison import COMPARISON_COLUMNS, Compared, comparison_rows, comparison_text
from drm_emulator.report.figure_size import FigureSize
from drm_emulator.report.page import PAGE, write_page
from drm_emulator.report.rows_out import write_csv
from drm_emulator.report.run_figures import run_figures
from drm_emulator.report.run_view import RunView


def _target(arguments: Namespace) -> Path:
    """The folder to write to. In the run folder, earlier output is replaced; elsewhere nothing is overwritten."""
    if arguments.out:
        new_folder(arguments.out)
    return Path(arguments.out or arguments.run)


def report(arguments: Namespace) -> None:
    size = FigureSize.parse(arguments.width, arguments.font_size)
    run = RunView(arguments.run, arguments.device)
    check_device(arguments.device, run.spec)
    target = _target(arguments)
    write_page(run, target / PAGE)
    print(target / PAGE)
    if arguments.figures:
        from drm_emulator.report.plots import save_figure  # matplotlib is slow to load

        (target / "figures").mkdir(exist_ok=True)
        for figure in run_figures(run):
            print(*save_figure(figure, target / "figures", dict.fromkeys(arguments.figures), size), sep="\n")


def export(arguments: Namespace) -> None:
    from drm_emulator.report.export import export_allocation, export_links, export_network  # and so is scipy

    run = RunView(arguments.run)
    if arguments.pairs and any(run.figures(protocol).handovers for protocol in run.results):
        raise InputError(
            f"{run.path}: devices were handed over, and pairs need the same ones on a platform in all frames. "
            "Leave out --pairs, or run it again with --set handover.margin_db=inf."
        )
    target = _target(arguments)
    if run.net:
        print(export_network(run.net, target / "instance.mat"))
    for protocol, allocation in run.allocations.items():
        print(*export_allocation(allocation, run.spec.layout, run.net, target / protocol), sep="\n")
        if arguments.pairs:
            print(_export_pairs(run, protocol, arguments, target / protocol / "pairs.npz"))
    with run.log() as log:
        for path in export_links(log, target):
            print(path)


def _export_pairs(run: RunView, protocol: str, arguments: Namespace, path: Path) -> Path:
    """The protocol is run again in memory, as no log holds what a platform saw."""
    from drm_emulator.cli.options import code_for
    from drm_emulator.learning.teacher import recorded_pairs

    algorithm, net = run.spec.settings.algorithm, run.network
    code = code_for(algorithm, arguments, run.path)
    alone = run.spec.settings.model_copy(update={"algorithm": algorithm.model_copy(update={"protocols": (protocol,)})})
    pairs = recorded_pairs(net, alone, code)
    write_npz(
        path, {"format_version": 1} | {f"{role}_{key}": each[key] for role, each in pairs.items() for key in each}
    )
    return path


def compare(arguments: Namespace) -> None:
    runs = list(map(Compared, arguments.runs))
    if arguments.csv:
        write_csv(comparison_rows(runs), COMPARISON_COLUMNS, sys.stdout)
    else:
        print(comparison_text(runs, all_notes=arguments.notes))
