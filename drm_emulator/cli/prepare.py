"""Commands that write or check a run's inputs."""

import inspect
from argparse import Namespace
from importlib import resources
from pathlib import Path
from types import ModuleType

from drm_emulator import solvers
from drm_emulator.cli.options import setup_of
from drm_emulator.config.plugins import USUAL_BASE, protocol_class
from drm_emulator.errors import InputError
from drm_emulator.inputs.instance_file import save_instance
from drm_emulator.network.motion import later_networks
from drm_emulator.protocols import controllers
from drm_emulator.records.bundle import bundle_paths, write_bundles
from drm_emulator.records.files import new_file, new_folder, write_text
from drm_emulator.report.description import describe_network
from drm_emulator.solvers.registry import known_plan
from drm_emulator.spec.needs import check_needs
from drm_emulator.spec.run_spec import RunSpec

FIRST_SCENARIO = """\
# A drm-emulator scenario. See what it describes with `drm check FILE`, and run it with `drm run FILE`.
# These keys are at the paper's values. Every other key is described in the built-in scenarios/paper.toml.
format_version = 1
seed = 0                        # fixes the positions and the channels

[cloud]
bs_count = 4
bs_antennas = 6
fronthaul_bps = 100e6           # per BS

[uav]
count = 6                       # each serves one pair of devices
antennas = 2

[devices]
count = 30
deadline_s = 0.05

[algorithm]
protocols = ["crm", "drm", "drm-priced"]    # or "crm-remote", which has to fetch the channels, and "local"
scheme = "co-noma"              # or "noma", "sdma", "hybrid"

[links.default]                 # each platform's link to the coordinator
delay_s = 0                     # each way
"""


def init(arguments: Namespace) -> None:
    files = {}
    if arguments.base and not arguments.protocol:
        raise InputError(f"--from {arguments.base}: it needs a file to write. Add --protocol FILE.py.")
    if arguments.solver:
        files[_ending(arguments.solver, ".py", "a solver")] = _template(solvers)
    if arguments.protocol:
        text = _built_in(arguments.base) if arguments.base else _template(controllers)
        files[_ending(arguments.protocol, ".py", "a protocol")] = text
    if arguments.file or not files:
        files[_ending(arguments.file or Path("scenario.toml"), ".toml", "a scenario")] = FIRST_SCENARIO
    for path in files:
        new_file(path)
    for path, text in files.items():
        write_text(path, text)
        print(path)


def _template(package: ModuleType) -> str:
    return (resources.files(package) / "template.py").read_text("utf-8")


def _built_in(protocol: str) -> str:
    """The very source that runs. Both kinds of DRM share theirs, and differ in their base."""
    source = inspect.getsource(protocol_class(protocol).controllers)
    return source.replace(f'base = "{USUAL_BASE}"', f'base = "{protocol}"').replace(
        f"--protocol {USUAL_BASE}", f"--protocol {protocol}"
    )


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
