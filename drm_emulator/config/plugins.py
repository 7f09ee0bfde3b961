"""Solvers and protocols by name. Installed packages add solvers through entry points."""

from collections.abc import Collection
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pkgutil import resolve_name
from typing import Any, Literal, NamedTuple, get_args


class Plugins(NamedTuple):
    group: str
    built_in: dict[str, str]  # knowing ours spares each process a scan of all packages, and none can be shadowed

    def find(self, name: str) -> EntryPoint | None:
        if name in self.built_in:
            return EntryPoint(name, self.built_in[name], self.group)
        return _installed(self.group).get(name)

    def names(self) -> list[str]:
        return list(self.built_in | _installed(self.group))


def spelt(name: str, known: Collection[str]) -> str:
    """Ours may be typed in any case."""
    plain = name.strip().lower().replace("_", "-")
    return plain if plain in known else name


def _installed(group: str) -> dict[str, EntryPoint]:
    return {each.name: each for each in entry_points(group=group)}


SOLVERS = Plugins(
    "drm_emulator.solvers",
    {  # as in pyproject.toml
        "fast": "drm_emulator.solvers.fast.search:FastOptimiser",
        "scs": "drm_emulator.solvers.scs.algorithm:ScsOptimiser",
        "mrt": "drm_emulator.solvers.baselines.mrt:solve",
        "rzf": "drm_emulator.solvers.baselines.rzf:solve",
        "joint-rzf": "drm_emulator.solvers.baselines.joint_rzf:solve",
        "wmmse": "drm_emulator.solvers.baselines.wmmse:Wmmse",
    },
)
PROTOCOLS = {
    "crm": "drm_emulator.protocols.crm:Crm",
    "drm": "drm_emulator.protocols.drm:Drm",
    "drm-priced": "drm_emulator.protocols.drm:DrmPriced",
    "crm-remote": "drm_emulator.protocols.crm_remote:CrmRemote",
    "local": "drm_emulator.protocols.local:Local",
}
Base = Literal["local", "drm", "drm-priced", "crm-remote"]  # those whose platforms have controllers
BASES: tuple[Base, ...] = get_args(Base)
USUAL_BASE: Base = "drm-priced"


@cache
def protocol_class(name: str) -> Any:
    return resolve_name(PROTOCOLS[name])
