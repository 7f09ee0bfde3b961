"""drm compose, and the command that its steward container runs."""

import json
import os
import shlex
from argparse import Namespace
from pathlib import Path

from drm_emulator.cli.options import FLAGS, setup_of
from drm_emulator.errors import InputError
from drm_emulator.inputs.source import BUILT_IN, Recipe, locate
from drm_emulator.records.files import new_file, write_text
from drm_emulator.report.text import say
from drm_emulator.runtime.compose_file import compose_file
from drm_emulator.runtime.compose_setup import set_up_and_collect
from drm_emulator.solvers.registry import known_plan
from drm_emulator.solvers.user_code import UserFile
from drm_emulator.spec.needs import check_needs
from drm_emulator.spec.run_spec import RunSpec

DOCKERFILE = Path("agents/Dockerfile")


def compose(arguments: Namespace) -> None:
    setup, code = setup_of(arguments)
    home = (arguments.out.parent if arguments.out else Path.cwd()).resolve()

    def from_home(path: Path) -> str:
        relative = Path(os.path.relpath(path.resolve(), home)).as_posix()
        return relative if relative in (".", "..") or relative.startswith("../") else f"./{relative}"

    context = arguments.context or BUILT_IN.parent
    if not (context / DOCKERFILE).is_file():
        if arguments.context:
            raise InputError(f"--context {context}: no {DOCKERFILE} there. Give a checkout of drm-emulator.")
        context = None
        say("no checkout to build from, so the file expects the image drm-emulator:local. Or pass --context DIR.")
    source = locate(arguments.source)
    for name in getattr(setup.scenario, "files", ()):
        if source.parent == BUILT_IN or Path(name).is_absolute() or ".." in Path(name).parts:
            raise InputError(
                f"{arguments.source}: the containers see only the scenario's folder, and {name} is not in it. "
                "Keep it beside a scenario file of your own, and name it by a relative path."
            )
    in_image = source.parent == BUILT_IN and context is None
    steward_arguments = [source.stem if in_image else f"/source/{source.name}"]
    steward_arguments += [f"--set={assignment}" for assignment in arguments.set]
    binds = {} if in_image else {"/source": source.parent}
    binds |= {_inside(file): file.path for file in code.files}
    for key, trace in Recipe(source, str(arguments.source), setup.scenario).traces.items():
        binds[inside := f"/{key}/{trace.name}"] = trace
        steward_arguments.append(f"--set={key}={json.dumps(inside, ensure_ascii=False)}")
    given = vars(arguments) | ({"solver": _inside(code.solver)} if isinstance(code.solver, UserFile) else {})
    for flag in FLAGS:
        if (value := given[flag]) is not None:
            steward_arguments.append(f"--{flag}={value}")
    for name in setup.scenario.algorithm.protocols if arguments.protocol else ():
        file = code.protocols.get(name)
        steward_arguments.append(f"--protocol={_inside(file) if isinstance(file, UserFile) else name}")
    spec = RunSpec.of(setup, known_plan(setup.scenario.algorithm, code))
    check_needs(setup.instance, spec, here=False)
    text = compose_file(
        spec,
        steward_arguments,
        from_home(context) if context else None,
        {target: from_home(path) for target, path in binds.items()},
        arguments.hosts,
    )
    if arguments.out:
        new_file(arguments.out)
        write_text(arguments.out, text)
    else:
        print(text, end="")


def _inside(file: UserFile) -> str:
    """A user's file's path in the steward's container."""
    return f"/{file.flag.removeprefix('--')}/{file.path.name}"


def steward(arguments: Namespace) -> None:
    # Each overlay has a variable of its own, as Compose would let only the last one's count. The shell's comes last.
    for variable in [*sorted(name for name in os.environ if name.startswith("DRM_OVERLAY_")), "DRM_SET"]:
        try:
            arguments.set += shlex.split(os.environ.get(variable, ""))
        except ValueError as error:
            raise InputError(f"{variable}: {str(error).lower()}. Write KEY=VALUE pairs, with spaces between.") from None
    set_up_and_collect(lambda: setup_of(arguments), arguments.roles.split(","), arguments.hosts)
