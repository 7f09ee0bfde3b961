"""Commands that write or check a run's inputs."""

from argparse import Namespace

from drm_emulator.cli.options import setup_of
from drm_emulator.errors import InputError
from drm_emulator.inputs.instance_file import save_instance
from drm_emulator.inputs.source import BUILT_IN
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.records.bundle import write_bundles
from drm_emulator.records.files import new_file, new_folder, write_text
from drm_emulator.report.description import describe_network

TEMPLATE_HEAD = """\
# A drm-emulator scenario. Every key is at its default, the paper's value, and can be left out.
# See what it describes with `drm check FILE`, and run it with `drm run FILE`.
"""


def init(arguments: Namespace) -> None:
    if arguments.file.suffix.lower() != ".toml":
        raise InputError(f"{arguments.file}: a scenario is a .toml file. End its name with .toml.")
    new_file(arguments.file)
    template = (BUILT_IN / "paper.toml").read_text("utf-8")
    write_text(arguments.file, TEMPLATE_HEAD + template[template.index("format_version") :])
    print(arguments.file)


def check(arguments: Namespace) -> None:
    setup = setup_of(arguments)
    print(describe_network(setup.instance, RunSpec.of(setup.instance, setup.settings)))


def draw(arguments: Namespace) -> None:
    if arguments.out.suffix.lower() != ".npz":
        raise InputError(f"--out {arguments.out}: an instance is an .npz file. End its name with .npz.")
    setup = setup_of(arguments)
    new_file(arguments.out)
    save_instance(setup.instance, arguments.out)
    print(arguments.out)


def split(arguments: Namespace) -> None:
    setup = setup_of(arguments)
    spec = RunSpec.of(setup.instance, setup.settings)
    new_folder(arguments.out)
    print(*write_bundles(setup.instance, spec, arguments.out, with_keys=not arguments.no_keys), sep="\n")
