"""drm compose, and the command that its steward container runs."""

import json
import os
import shlex
from argparse import Namespace
from pathlib import Path

from drm_emulator.cli.options import FLAGS, setup_of
from drm_emulator.errors import InputError
from drm_emulator.inputs.source import BUILT_IN, Recipe, locate
from drm_emulator.protocol.spec import RunSpec
from drm_emulator.records.files import new_file, write_text
from drm_emulator.report.text import say
from drm_emulator.runtime.compose_file import compose_file
from drm_emulator.runtime.compose_setup import set_up_and_collect
from drm_emulator.solvers.registry import SolverFile, known_plan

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
    solver_file = code.path if isinstance(code, SolverFile) else None
    binds = {} if in_image else {"/source": source.parent}
    if solver_file:
        binds[f"/solver/{solver_file.name}"] = solver_file
    if trace := Recipe(source, str(arguments.source), setup.scenario).trace:
        binds[inside := f"/trace/{trace.name}"] = trace
        steward_arguments.append(f"--set=traffic.trace={json.dumps(inside, ensure_ascii=False)}")
    given = vars(arguments) | ({"solver": f"/solver/{solver_file.name}"} if solver_file else {})
    for flag in FLAGS:
        if (value := given[flag]) is not None:
            steward_arguments.append(f"--{flag}={value}")
    steward_arguments += [f"--protocol={protocol}" for protocol in arguments.protocol or ()]
    spec = RunSpec.of(setup, known_plan(setup.scenario.algorithm, code))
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


def steward(arguments: Namespace) -> None:
    arguments.set += shlex.split(os.environ.get("DRM_SET", ""))  # how overlays change the scenario
    set_up_and_collect(lambda: setup_of(arguments), arguments.roles.split(","), arguments.hosts)
