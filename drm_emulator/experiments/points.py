"""One protocol on one network, and the key under which its result is stored."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from drm_emulator.config.scenario import Scenario
from drm_emulator.config.settings import Settings
from drm_emulator.errors import InputError, RunError
from drm_emulator.inputs.source import Recipe
from drm_emulator.inputs.toml_file import dotted
from drm_emulator.solvers.user_code import Code

Label = str | int | float | bool
# Where these are left out, a channel file decides them. So to set one to its default is not to leave it out.
FROM_CHANNELS = (("radio", "bands"), ("cloud", "bs_antennas"), ("uav", "antennas"))


@dataclass(frozen=True)
class Point:
    key: str  # of everything that decides its result, so equal points of different sweeps are run once
    labels: dict[str, Label]  # its place on each axis, and its seed
    recipe: Recipe
    digests: dict[Path, str]  # of the recipe's files, as the key has them
    code: Code
    processes: bool
    capacity: bool
    stop_below: float = 0.0  # its run may end once it cannot satisfy this share of the devices

    def changed_file(self) -> Path | None:
        """One that no longer holds the bytes that the key is of."""
        return next((path for path, digest in self.digests.items() if file_digest(path) != digest), None)


def new_point(
    labels: dict[str, Label],
    recipe: Recipe,
    code: Code,
    digest: Callable[[Path], str],
    *,
    processes: bool = False,
    capacity: bool = False,
    testbed: str = "",
) -> Point:
    """Defaults are left out of the key, so that a setting added by a later release changes no stored point's."""
    scenario, digests = recipe.scenario, list(map(digest, recipe.files))
    if "" in digests:
        raise InputError(f"{recipe.files[digests.index('')]}: cannot read it. Check the path.")
    values = dotted(scenario.model_dump(mode="json", exclude_defaults=True, exclude={"name", "links"}))
    values |= dotted(scenario.as_data()["links"], "links.") | _set_against_channels(scenario)
    if scenario.traffic.on and not capacity:
        values["capacity"] = False
    if testbed:
        values["testbed"] = testbed
    key = hashlib.sha256(json.dumps([values, processes, digests], sort_keys=True).encode()).hexdigest()[:20]
    return Point(key, labels, recipe, dict(zip(recipe.files, digests, strict=True)), code, processes, capacity)


def _set_against_channels(scenario: Settings) -> dict[str, int]:
    if not (isinstance(scenario, Scenario) and scenario.channels):
        return {}
    sections = [(name, getattr(scenario, name), key) for name, key in FROM_CHANNELS]
    return {f"{name}.{key}": getattr(part, key) for name, part, key in sections if key in part.model_fields_set}


def file_digest(path: Path) -> str:
    """Empty if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


def changed_meanwhile(path: Path) -> RunError:
    return RunError(
        f"{path} has changed while the points ran, so the rest were not run. Finished points are kept: "
        "put the file back and run the same command to go on, or leave it to run all points with it."
    )
