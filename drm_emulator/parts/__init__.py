"""What the built-in controllers are made of. Yours can hold them too: `drm init --protocol FILE --from P` shows how."""

from drm_emulator.live.action import Transmission
from drm_emulator.parts.central import CentralOptimising, CentralScheduling, Collecting
from drm_emulator.parts.claims import Claiming
from drm_emulator.parts.exchange import Exchange
from drm_emulator.parts.following import Following
from drm_emulator.parts.platform import Optimising, Scheduling

__all__ = [
    "CentralOptimising",
    "CentralScheduling",
    "Claiming",
    "Collecting",
    "Exchange",
    "Following",
    "Optimising",
    "Scheduling",
    "Transmission",
]
