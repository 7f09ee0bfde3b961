"""What every role of a run knows in advance. It holds no channel."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drm_emulator.config.settings import ProtocolName, Settings
from drm_emulator.errors import InputError
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import CENTRAL, Layout
from drm_emulator.solvers.common.passes import Pass, passes_of


@dataclass(frozen=True, eq=False)
class RunSpec:
    digest: str  # of the network and the settings; roles with different digests refuse each other
    settings: Settings
    layout: Layout
    passes: tuple[Pass, ...]
    noise_w: float

    @classmethod
    def of(cls, net: Instance, settings: Settings) -> "RunSpec":
        digest = hashlib.sha256(json.dumps(settings.as_data(), sort_keys=True).encode())
        for array in net.arrays().values():
            digest.update(np.asarray(array).tobytes())
        try:
            passes = tuple(passes_of(settings.algorithm, net))
        except InputError as error:
            raise InputError(f"{settings.name}: {error}") from None
        return cls(digest.hexdigest()[:12], settings, Layout.of(net), passes, net.noise_w)

    @property
    def noise_dbm(self) -> float:
        return float(10 * np.log10(self.noise_w) + 30)

    def participants(self, protocol: ProtocolName) -> tuple[str, ...]:
        """CRM is the same protocol with one participant, whose view is the whole network."""
        return (CENTRAL,) if protocol == "crm" else self.layout.platform_names

    @cached_property
    def roles(self) -> tuple[str, ...]:
        """Everyone whom the coordinator waits for."""
        needed = {role for protocol in self.settings.algorithm.protocols for role in self.participants(protocol)}
        return tuple(role for role in self.layout.parts if role in needed)

    @cached_property
    def max_frame_bytes(self) -> int:
        """Above any honest message: all beams, all terms, and room for text."""
        devices, antennas = len(self.layout.device_platform), len(self.layout.antenna_platform)
        return 17 * devices * antennas + 11 * devices**2 + 100 * devices + 2**15
