"""The run spec: what every role of a run knows in advance. It holds no channel."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from drm_emulator.config.settings import ProtocolName, Settings, digested
from drm_emulator.errors import InputError
from drm_emulator.inputs.source import Setup
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import CENTRAL, Layout, View, views_of
from drm_emulator.protocol.terms import Routing
from drm_emulator.protocol.wire.messages import MAX_NOTE_BYTES
from drm_emulator.solvers.common.passes import Pass, passes_of


def digest_of(net: Instance, settings: Settings) -> str:
    digest = hashlib.sha256(json.dumps(digested(settings), sort_keys=True).encode())
    for array in (*net.arrays().values(), *[net.cloud_count] * (net.cloud_count > 1)):
        digest.update(np.asarray(array).tobytes())
    return digest.hexdigest()[:12]


@dataclass(frozen=True, eq=False)
class RunSpec:
    digest: str  # of the network and the settings; roles with different digests refuse each other
    settings: Settings
    layout: Layout
    passes: tuple[Pass, ...]
    noise_w: float
    warnings: tuple[str, ...] = ()  # about the inputs, for the summary and the report
    default_limits: Mapping[str, float] = field(default_factory=dict)  # those that the user never set

    @classmethod
    def of(cls, net: Instance, settings: Settings) -> "RunSpec":
        try:
            passes = tuple(passes_of(settings.algorithm, net))
        except InputError as error:
            raise InputError(f"{settings.name}: {error}") from None
        layout = Layout.of(net, settings.exchange.neighbours)
        return cls(digest_of(net, settings), settings, layout, passes, net.noise_w)

    @classmethod
    def of_setup(cls, setup: Setup) -> "RunSpec":
        spec = cls.of(setup.instance, setup.settings)
        return replace(spec, warnings=setup.warnings, default_limits=setup.default_limits)

    @property
    def noise_dbm(self) -> float:
        return float(10 * np.log10(self.noise_w) + 30)

    @cached_property
    def routing(self) -> Routing:
        return Routing(self.layout, summed=self.settings.exchange.summed)

    def solvers(self, protocol: ProtocolName) -> tuple[str, ...]:
        """Who optimises. CRM is the same protocol with one of them, whose view is the whole network."""
        return (CENTRAL,) if protocol.startswith("crm") else self.layout.platform_names

    def participants(self, protocol: ProtocolName) -> tuple[str, ...]:
        return (*self.layout.platform_names, CENTRAL) if protocol == "crm-remote" else self.solvers(protocol)

    @cached_property
    def roles(self) -> tuple[str, ...]:
        """Everyone whom the coordinator waits for."""
        needed = {role for protocol in self.settings.algorithm.protocols for role in self.participants(protocol)}
        return tuple(role for role in self.layout.parts if role in needed)

    def views(self, networks: Sequence[Instance], roles: Sequence[str]) -> dict[str, list[View]]:
        """Each role's view in each frame. If `central` only runs crm-remote, it starts with no channel at all."""
        frames = [views_of(net, self.layout, roles) for net in networks]
        views = {role: [frame[role] for frame in frames] for role in roles}
        protocols = self.settings.algorithm.protocols
        if CENTRAL in views and "crm-remote" in protocols and "crm" not in protocols:
            blank = {"h": np.zeros_like(networks[0].h), "g": np.zeros_like(networks[0].g)}
            views[CENTRAL] = [view.with_channels(**blank) for view in views[CENTRAL]]
        return views

    @cached_property
    def max_datagram_bytes(self) -> int:
        """Above any honest message: all channels or all beams, all terms, all notes, and room for text."""
        devices, antennas = len(self.layout.device_platform), len(self.layout.antenna_platform)
        motion, algorithm = self.settings.motion, self.settings.algorithm
        copies = 1 + motion.frames * motion.live
        notes = MAX_NOTE_BYTES * self.layout.platform_count * (algorithm.solver not in ("fast", "scs"))
        per_platform = 200 * self.layout.platform_count
        return copies * devices * (17 * antennas + 100) + 11 * devices**2 + notes + per_platform + 2**15
