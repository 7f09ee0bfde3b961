"""What the built-in controllers are made of. Yours can hold them too: `drm init --protocol FILE --from P` shows how."""

from drm_emulator.live.action import Transmission
from drm_emulator.parts.exchange import Exchange
from drm_emulator.parts.platform import Optimising, Scheduling
from drm_emulator.parts.remote import CentralOptimising, CentralScheduling, Collecting, Following

__all__ = [
    "CentralOptimising",
    "CentralScheduling",
    "Collecting",
    "Exchange",
    "Following",
    "Optimising",
    "Scheduling",
    "Transmission",
]
