"""What a process computes with. Any of it can change a result's last digits."""

import platform
import sys
from contextlib import suppress
from functools import cache
from importlib import metadata

from drm_emulator.solvers.registry import Found

LIBRARIES = ("numpy", "scipy", "cvxpy", "scs", "pyzmq", "msgpack", "msgspec", "pydantic")
NUMERICAL = ("python", *LIBRARIES[:4])


@cache
def installed() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for library in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):  # a run with the fast solver needs only some
            found[library] = metadata.version(library)
    return found


def of_role(solver: Found) -> dict[str, str]:
    """The versions of a role's engine, system and libraries, as an agent tells its coordinator."""
    libraries = {name: installed().get(name) for name in NUMERICAL}
    found = {"engine": solver.engine_name(), "system": sys.platform, **libraries}
    return {name: version for name, version in found.items() if version}
