"""`drm`: the paper's Algorithm 2. Each platform solves its own part, under the others' last interference terms."""

from drm_emulator.protocol.protocols.base import Protocol


class Drm(Protocol):
    """The base class's defaults are just that."""
