"""Solvers and protocols by name: ours, and those that installed packages add through entry points."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, NamedTuple


class Plugins(NamedTuple):
    group: str
    built_in: dict[str, str]  # knowing ours spares each process a scan of all packages, and none can be shadowed

    def find(self, name: str) -> EntryPoint | None:
        if name in self.built_in:
            return EntryPoint(name, self.built_in[name], self.group)
        return _installed(self.group).get(name)

    def names(self) -> list[str]:
        return list(self.built_in | _installed(self.group))

    def spelt(self, name: str) -> str:
        """Ours may be typed in any case."""
        plain = name.strip().lower().replace("_", "-")
        return plain if plain in self.built_in else name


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
PROTOCOLS = Plugins(
    "drm_emulator.protocols",
    {
        "crm": "drm_emulator.protocol.protocols.crm:Crm",
        "drm": "drm_emulator.protocol.protocols.drm:Drm",
        "drm-priced": "drm_emulator.protocol.protocols.drm_priced:DrmPriced",
        "crm-remote": "drm_emulator.protocol.protocols.crm_remote:CrmRemote",
        "local": "drm_emulator.protocol.protocols.local:Local",
    },
)
CONTROLLED = EntryPoint("", "drm_emulator.protocol.protocols.controlled:Controlled", PROTOCOLS.group)


@cache
def protocol_class(name: str) -> Any:
    """A name that is not installed is that of a user's controller."""
    return (PROTOCOLS.find(name) or CONTROLLED).load()
