"""Every command's arguments. Nothing heavy is imported here, so `--help` is instant."""

from argparse import SUPPRESS, ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Mapping
from pathlib import Path
from textwrap import fill
from typing import Any

from drm_emulator.config.plugins import BASES, PROTOCOLS, spelt
from drm_emulator.report.figure_size import DEFAULT_SIZE, WIDTHS_IN
from drm_emulator.version import __version__

SOURCE_HELP = (
    "a built-in scenario (paper, tiny, xr, xr-nr, cells, race, walk, city, blockage, dense, paper-calibrated), a "
    "scenario .toml or an instance .npz (default: paper)"
)
TASKS = {
    "run a scenario": ("run", "init", "check", "draw"),
    "run it in containers or on other machines": (
        "compose",
        "testbed",
        "split",
        "coordinator",
        "agent",
        "central",
        "host",
    ),
    "look into a run": ("log", "report", "compare", "replay", "export"),
    "run many": ("sweep", "reproduce", "capacity"),
    "check code": ("conform", "kernel"),
}
NOTES_HELP = "also show the limits that bind, the rounds that were kept, and any notes on frame 0"


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="drm",
        usage="%(prog)s [-h] [--version] COMMAND ...",
        description="Run distributed (DRM) and centralized (CRM) resource management\nof a cloud/UAV network.",
        formatter_class=RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"drm-emulator {__version__}")
    commands = parser.add_subparsers(prog="drm", metavar="COMMAND", required=True, help=SUPPRESS)
    purposes: dict[str, str | None] = {}

    def command(name: str, handler: str, purpose: str | None) -> ArgumentParser:
        sub, purposes[name] = commands.add_parser(name, description=purpose), purpose
        sub.set_defaults(handler=handler)
        return sub

    run = command(
        "run", "run:run", "Run a scenario here or on a testbed, one process per role, and compare the protocols."
    )
    _add_source(run)
    _add_algorithm(run)
    run.add_argument("--out", type=Path, metavar="DIR", help="a new run folder (default: runs/NAME-TIME)")
    run.add_argument(
        "--repeat", type=int, default=1, metavar="N", help="run N times, and give the mean times with 95%% intervals"
    )
    _add_processes(run)
    _add_testbed(run, run)
    _add_output(run)

    init = command("init", "prepare:init", "Write a scenario, a solver or a protocol, to edit.")
    init.add_argument("file", nargs="?", type=Path, metavar="FILE.toml", help="(default: scenario.toml)")
    init.add_argument("--solver", type=Path, metavar="FILE.py", help="write a short working solver")
    init.add_argument("--protocol", type=Path, metavar="FILE.py", help="write a short working controller")
    init.add_argument(
        "--from",
        dest="base",
        type=lambda name: spelt(name, BASES),
        choices=BASES,
        help="with --protocol: write this built-in's controller",
    )

    conform = command("conform", "conform:conform", "Put your code through the tests that ours passes.")
    conform.add_argument("--solver", metavar="NAME|FILE.py", help="your file, or an installed solver")
    conform.add_argument("--protocol", metavar="FILE.py", help="your controller")

    command("kernel", "kernel:kernel", "Check the compiled kernel, and compile it if it is missing.")

    check = command("check", "prepare:check", "Validate a scenario and its files, and say what it describes.")
    _add_source(check)
    _add_algorithm(check)

    draw = command("draw", "prepare:draw", "Draw a scenario's network and save it as an instance.")
    _add_source(draw)
    draw.add_argument("--out", type=Path, metavar="FILE.npz", required=True, help="the file to create")

    _add_testbed_commands(
        command("testbed", "", "Set up machines that stay up, and take the roles of any run or sweep.")
    )

    split = command(
        "split", "prepare:split", "Write one bundle per role, to start the roles by hand or on other machines."
    )
    _add_source(split)
    _add_algorithm(split)
    split.add_argument("--out", type=Path, metavar="DIR", required=True, help="gets coordinator, central, cc, ec1, ...")
    split.add_argument("--no-keys", action="store_true", help="make no CURVE keys: no encryption, no authentication")
    split.add_argument(
        "--hosts", type=int, metavar="N", help="put the platforms in DIR/host1 to DIR/hostN, for drm host"
    )

    coordinator = command("coordinator", "roles:coordinator", "Route the agents' messages and record the run.")
    coordinator.add_argument("bundle", type=Path, metavar="BUNDLE", help="DIR/coordinator from drm split")
    coordinator.add_argument("--bind", metavar="HOST:PORT", required=True, help="where to listen; port 0 picks one")
    coordinator.add_argument(
        "--out", type=Path, metavar="DIR", required=True, help="a new run folder, or an unfinished one to resume"
    )
    coordinator.add_argument("--insecure", action="store_true", help="allow listening beyond loopback without keys")
    _add_own_solver(coordinator)
    _add_output(coordinator)

    for name, purpose, example in (
        ("agent", "Run one platform: the cloud or a UAV.", "DIR/cc or DIR/ec1"),
        ("central", "Run CRM, which sees the whole network, for comparison.", "DIR/central"),
    ):
        role = command(name, f"roles:{name}", purpose)
        role.add_argument("bundle", type=Path, metavar="BUNDLE", help=f"{example} from drm split")
        _add_dialling(role)

    host = command("host", "roles:host", "Run all the agents whose bundles are on this machine.")
    host.add_argument("bundles", nargs="+", type=Path, metavar="DIR", help="bundles, or folders of them like DIR/host1")
    _add_dialling(host)
    _add_processes(host)

    compose = command(
        "compose", "containers:compose", "Write a Compose file that runs a scenario, one container per role."
    )
    _add_source(compose)
    _add_algorithm(compose)
    compose.add_argument("--out", type=Path, metavar="FILE", help="the file to create (default: standard output)")
    compose.add_argument(
        "--context", type=Path, metavar="DIR", help="the checkout to build the image from (default: this one)"
    )

    compose.add_argument("--hosts", type=int, metavar="N", help="N containers for all the platforms, not one for each")

    steward = command("steward", "containers:steward", None)  # runs inside a container only
    _add_source(steward)
    _add_algorithm(steward)
    steward.add_argument("--roles", required=True, help=SUPPRESS)
    steward.add_argument("--hosts", type=int, help=SUPPRESS)

    _add_log(
        command("log", "log:log", "Inspect a run's messages: a table per round, or the messages that a filter picks.")
    )

    _add_replay(
        command("replay", "replay:replay", "Give each agent its logged orders, and check that it says the same.")
    )

    report = command("report", "review:report", "Write a run's report.html, and its figures for a paper.")
    report.add_argument(
        "--figures",
        nargs="+",
        action="extend",
        choices=("pdf", "svg", "png"),
        help="also write figures/, in these formats",
    )
    report.add_argument("--device", type=int, metavar="K", help="of a run with video: the one to show over time")
    _add_figure_size(report)
    export = command(
        "export", "review:export", "Write a run's allocations as .mat and CSV, and its real links as traces."
    )
    export.add_argument("--pairs", action="store_true", help="also each live frame's observations and actions")
    _add_own_solver(export)
    for reader in (report, export):
        _add_run(reader)
        reader.add_argument("--out", type=Path, metavar="DIR", help="a new folder (default: the run folder)")

    compare = command("compare", "review:compare", "Set runs side by side, with means over those that differ in seed.")
    compare.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="run folders")
    compare.add_argument("--csv", action="store_true", help="one row per run and protocol")
    compare.add_argument("--notes", action="store_true", help=NOTES_HELP)

    sweep = command("sweep", "experiments:sweep", "Run a grid of scenarios over many seeds. Run it again to resume.")
    sweep.add_argument("file", type=Path, metavar="FILE.toml", help="a sweep file, like those in scenarios/sweeps")
    sweep.add_argument("--solver", metavar="NAME|FILE.py", help="for the points that name this file, or no solver")
    sweep.add_argument(
        "--protocol", action="append", metavar="FILE.py", help="your controller; it joins the sweep's protocols"
    )
    _add_sweeping(sweep)

    reproduce = command("reproduce", "experiments:reproduce", "Regenerate the paper's figures and tables, and ours.")
    reproduce.add_argument(
        "name", nargs="*", metavar="NAME", help="these, and those called NAME-* (default: all; see --list)"
    )
    reproduce.add_argument("--list", action="store_true", help="name the sweeps and count their points; run nothing")
    _add_sweeping(reproduce, out_required=False)

    capacity = command("capacity", "capacity:capacity", "Find the XR capacity, by running it. Run it again to resume.")
    _add_source(capacity)
    _add_algorithm(capacity)
    capacity.add_argument(
        "--vary",
        metavar="KEY",
        default="traffic.bitrate_bps",
        help="traffic.bitrate_bps (the default), devices.count or devices.per_cell",
    )
    capacity.add_argument(
        "--out", type=Path, metavar="DIR", required=True, help="a new folder, or an earlier search's to go on"
    )
    capacity.add_argument("--seeds", type=int, default=8, metavar="N", help="use N seeds from --seed on (default: 8)")
    _add_workers(capacity)
    _add_figure_size(capacity)
    parser.epilog = _by_task(purposes)
    return parser


def _by_task(purposes: Mapping[str, str | None]) -> str:
    lines = []
    for task, names in TASKS.items():
        listed = (fill(f"  {name:<13}{purposes[name]}", 79, subsequent_indent=15 * " ") for name in names)
        lines += [f"{task}:", *listed, ""]
    return "\n".join([*lines, "Start with: drm run tiny", "Exit status: 0 finished, 1 the run failed, 2 bad input."])


def _add_sweeping(parser: ArgumentParser, *, out_required: bool = True) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", required=out_required, help="a new folder, or an earlier sweep's to go on"
    )
    parser.add_argument("--quick", action="store_true", help="use the file's [quick] setting: a check, not a result")
    parser.add_argument("--seeds", type=int, metavar="N", help="use N seeds from the file's first, whatever it says")
    _add_workers(parser)
    _add_figure_size(parser)


def _add_figure_size(parser: ArgumentParser) -> None:
    parser.add_argument("--width", metavar="WIDTH", help=f"of the figures: such as 88mm, or {', '.join(WIDTHS_IN)}")
    parser.add_argument(
        "--font-size",
        type=float,
        default=DEFAULT_SIZE.font_pt,
        metavar="PT",
        help="of their text (default: %(default)s)",
    )


def _add_workers(parser: ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="local worker processes (default: one per core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a running Dask scheduler, such as tcp://HOST:8786")
    _add_testbed(parser, where)


def _add_testbed(parser: ArgumentParser, group: Any) -> None:
    group.add_argument("--testbed", type=Path, metavar="DIR/head", help="run the agents on this testbed's hosts")
    parser.add_argument(
        "--place", action="append", default=[], metavar="ROLE=HOST", help="such as ec2=b; repeatable (default: spread)"
    )


def _add_testbed_commands(parser: ArgumentParser) -> None:
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, folder: str, purpose: str) -> ArgumentParser:
        sub = commands.add_parser(name, description=purpose, help=purpose)
        sub.set_defaults(handler=f"testbed:{name}")
        sub.add_argument("folder", type=Path, metavar=folder)
        return sub

    init = command("init", "DIR", "Write the credentials: DIR/head, and a folder for each host.")
    init.add_argument("--address", metavar="HOST:PORT", required=True, help="where the hosts reach the head")
    init.add_argument(
        "--hosts", dest="names", nargs="+", action="extend", metavar="NAME", required=True, help="such as a b"
    )
    command("up", "DIR/NAME", "Run the head or a host, until it is interrupted.")
    status = command("status", "DIR/head", "List the hosts, and succeed once all are up.")
    status.add_argument("--wait", type=int, default=15, metavar="S", help="seconds to wait for them (default: 15)")


def _add_source(parser: ArgumentParser) -> None:
    parser.add_argument("source", nargs="?", default="paper", metavar="SOURCE", help=SOURCE_HELP)
    parser.add_argument("--seed", type=int, metavar="N", help="fixes the draw and every other random choice")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a scenario key, such as radio.extra_fading_db=9; repeatable",
    )


def _add_algorithm(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--protocol",
        action="append",
        type=lambda name: spelt(name, PROTOCOLS),
        metavar="NAME|FILE.py",
        help=f"{', '.join(PROTOCOLS)}, or your controller; repeatable (default: the scenario's)",
    )
    parser.add_argument(
        "--scheme", type=str.lower, choices=("co-noma", "noma", "sdma", "hybrid"), help="(default: co-noma)"
    )
    parser.add_argument("--objective", metavar="NAME", help="log-rate (the default), sum-rate or max-min")
    parser.add_argument(
        "--solver",
        metavar="NAME|FILE.py",
        help="fast (the default), scs (the paper's), wmmse, joint-rzf, rzf, mrt, an installed one, or your file",
    )
    parser.add_argument(
        "--effort", type=str.lower, choices=("low", "normal", "high"), help="of the fast solver (default: normal)"
    )
    parser.add_argument("--nu", type=float, metavar="X", help="Co-NOMA's time split (default: search 0.4 to 1)")
    parser.add_argument("--frames", type=int, metavar="N", help="then follow moving channels for N frames")


def _add_own_solver(parser: ArgumentParser) -> None:
    parser.add_argument("--solver", metavar="FILE.py", help="the run's solver, if that is a file")
    parser.add_argument("--protocol", action="append", metavar="FILE.py", help="each of its protocols that is one")


def _add_dialling(parser: ArgumentParser) -> None:
    parser.add_argument("--coordinator", metavar="HOST:PORT", required=True, help="where the coordinator listens")
    _add_own_solver(parser)


def _add_processes(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--processes", type=int, metavar="N", help="let the platforms share N processes (default: one each)"
    )


def _add_output(parser: ArgumentParser) -> None:
    parser.add_argument("--quiet", "-q", action="store_true", help="show no progress per round")
    parser.add_argument("--notes", action="store_true", help=NOTES_HELP)


def _add_run(parser: ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="a run folder")


def _add_replay(parser: ArgumentParser) -> None:
    _add_run(parser)
    _add_own_solver(parser)
    alone = parser.add_mutually_exclusive_group()
    alone.add_argument("--agent", metavar="NAME", help="replay this one alone: central, cc, ec1, ...")
    alone.add_argument("--bundle", type=Path, help="replay this bundle's agent, which needs no instance.npz")
    parser.add_argument("--break-at", type=int, metavar="ROUND", help="enter the debugger before this round's order")
    parser.add_argument(
        "--tolerance", type=float, default=0.0, metavar="X", help="relative difference to allow (default: none)"
    )


def _add_log(parser: ArgumentParser) -> None:
    _add_run(parser)
    pick = parser.add_argument_group("filters")
    pick.add_argument(
        "--protocol", type=str.lower, metavar="NAME", help="one of the run's, or control for joining and leaving"
    )
    pick.add_argument("--round", type=int, metavar="N", help="each protocol counts its rounds from 1")
    pick.add_argument("--sender", metavar="NAME", help="coordinator, central, cc, ec1, ...")
    pick.add_argument("--receiver", metavar="NAME", help="as --sender")
    pick.add_argument("--device", type=int, metavar="K", help="messages with a term from or at this device")
    pick.add_argument(
        "--kind", help="order, update, report, hello, heartbeat, stop, bye, link, ping, begin, deadline or lost"
    )
    pick.add_argument("--frame", metavar="N|A-B", help="of a live run: its queues, and who was served")
    pick.add_argument("--message", type=int, metavar="ID", help="one message in full, with its terms in dBm")
    shape = parser.add_argument_group("output")
    formats = shape.add_mutually_exclusive_group()
    formats.add_argument("--json", action="store_true", help="JSON Lines")
    formats.add_argument("--csv", action="store_true", help="CSV with a header")
    shape.add_argument("--terms", action="store_true", help="one row per interference term, not per message")
    shape.add_argument("--letters", action="store_true", help="one row per message between a live run's controllers")
    shape.add_argument("--follow", "-f", action="store_true", help="keep reading until the run ends")
    shape.add_argument("--why", action="store_true", help="explain a device's rate in a round, or late video frames")
    shape.add_argument("--solver", metavar="FILE.py", help="for --why: the run's solver, if that is a file")
