"""`local`: platforms that exchange nothing. Beside DRM, it shows what the exchange is worth."""

from dataclasses import replace

from drm_emulator.network.knowledge import Knowledge
from drm_emulator.protocol.protocols.base import Protocol
from drm_emulator.protocol.spec import RunSpec


class Local(Protocol):
    """No exchange: each platform solves as if it were alone, and in a live run under the interference that its own
    devices report.
    """

    talks = False

    def __init__(self, name: str, spec: RunSpec) -> None:
        super().__init__(name, spec)
        self.passes = spec.passes[:1]  # they cannot agree on a time split, so it is the highest

    def knowledge_for(self, role: str, known: Knowledge) -> Knowledge:
        return replace(known, far=None)

    @property
    def knows_the_truth(self) -> bool:
        return False
