"""Commands that write or check a run's inputs."""

from argparse import Namespace
from importlib import resources
from pathlib import Path

from drm_emulator import solvers
from drm_emulator.cli.options import setup_of
from drm_emulator.errors import InputError
from drm_emulator.inputs.instance_file import save_instance
from drm_emulator.inputs.source import BUILT_IN
from drm_emulator.network.motion import later_networks
from drm_emulator.protocol import controllers
from drm_emulator.protocol.needs import check_needs
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.records.bundle import bundle_paths, write_bundles
from drm_emulator.records.files import new_file, new_folder, write_text
from drm_emulator.report.description import describe_network
from drm_emulator.solvers.registry import known_plan

TEMPLATE_HEAD = """\
# A drm-emulator scenario. Every key is at its default, the paper's value, and can be left out.
# See what it describes with `drm check FILE`, and run it with `drm run FILE`.
"""


def init(arguments: Namespace) -> None:
    files = {}
    for path, what, package in (
        (arguments.solver, "a solver", solvers),
        (arguments.protocol, "a protocol", controllers),
    ):
        if path:
            files[_ending(path, ".py", what)] = (resources.files(package) / "template.py").read_text("utf-8")
    if arguments.file or not files:
        template = (BUILT_IN / "paper.toml").read_text("utf-8")
        path = _ending(arguments.file or Path("scenario.toml"), ".toml", "a scenario")
        files[path] = TEMPLATE_HEAD + template[template.index("format_version") :]
    for path in files:
        new_file(path)
    for path, text in files.items():
        write_text(path, text)
        print(path)


def _ending(path: Path, suffix: str, what: str) -> Path:
    if path.suffix.lower() != suffix:
        raise InputError(f"{path}: {what} is a {suffix} file. End its name with {suffix}.")
    return path


def check(arguments: Namespace) -> None:
    setup, code = setup_of(arguments, warn=False)
    spec = RunSpec.of(setup, known_plan(setup.scenario.algorithm, code))
    check_needs(setup.instance, spec)
    print(describe_network(setup.instance, spec, setup.notes))


def draw(arguments: Namespace) -> None:
    if arguments.out.suffix.lower() != ".npz":
        raise InputError(f"--out {arguments.out}: an instance is an .npz file. End its name with .npz.")
    setup, _ = setup_of(arguments)
    new_file(arguments.out)
    save_instance(setup.instance, arguments.out)
    print(arguments.out)


def split(arguments: Namespace) -> None:
    setup, code = setup_of(arguments)
    spec = RunSpec.of(setup, known_plan(setup.scenario.algorithm, code))
    check_needs(setup.instance, spec, here=False)
    networks, paths = (
        [setup.instance, *later_networks(setup.instance, spec.settings)],
        bundle_paths(spec, arguments.out, arguments.hosts),
    )
    new_folder(arguments.out)
    write_bundles(networks, spec, paths, with_keys=not arguments.no_keys)
    print(*dict.fromkeys(path if path.parent == arguments.out else path.parent for path in paths.values()), sep="\n")
