"""What one decision maker knows: the layout that all share, and its own view of the channels."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray, IntArray
from drm_emulator.network.instance import Instance

CENTRAL = "central"
COORDINATOR = "coordinator"


@dataclass(frozen=True, eq=False)
class Part:
    """The devices, pairs and antennas that one role controls, by their indices in the whole network."""

    platforms: IntArray
    devices: IntArray
    pairs: IntArray
    antennas: IntArray
    other_devices: IntArray
    other_pairs: IntArray


@dataclass(frozen=True, eq=False)
class Layout:
    """Who belongs to whom. It holds no channel, so every role may have it."""

    platform_count: int
    pairs: IntArray
    device_platform: IntArray
    antenna_platform: IntArray

    @classmethod
    def of(cls, net: Instance) -> "Layout":
        return cls(len(net.cpu_max_hz), net.pairs, net.device_platform, net.node_platform[net.antenna_node])

    @cached_property
    def platform_names(self) -> tuple[str, ...]:
        return ("cc", *(f"ec{index}" for index in range(1, self.platform_count)))

    @cached_property
    def parts(self) -> dict[str, Part]:
        owned = {name: np.array([index]) for index, name in enumerate(self.platform_names)}
        owned[CENTRAL] = np.arange(self.platform_count)
        return {name: self._part(platforms) for name, platforms in owned.items()}

    def _part(self, platforms: IntArray) -> Part:
        device = np.isin(self.device_platform, platforms)
        pair = device[self.pairs[:, 0]]
        antenna = np.isin(self.antenna_platform, platforms)
        return Part(platforms, *(np.flatnonzero(mask) for mask in (device, pair, antenna, ~device, ~pair)))


@dataclass(frozen=True, eq=False)
class View:
    """The channels from one role's own transmitters. CRM's view is the whole network, with nobody outside."""

    part: Part
    local: Instance  # its own nodes and devices as a network of their own, indexed from 0
    h_out: ComplexArray  # (other devices, own antennas)
    g_out: ComplexArray  # (own pairs, other pairs)

    def channels(self) -> dict[str, ComplexArray]:
        return {"h": self.local.h, "g": self.local.g, "h_out": self.h_out, "g_out": self.g_out}

    def with_channels(self, h: ComplexArray, g: ComplexArray, h_out: ComplexArray, g_out: ComplexArray) -> "View":
        return View(self.part, replace(self.local, h=h, g=g), h_out, g_out)


@dataclass(frozen=True, eq=False)
class ExternalTerms:
    """All that a view learns of the rest of the network."""

    interference_w: FloatArray  # (own devices,), first slot
    relay_interference_w: FloatArray  # (own pairs,), second slot
    price_per_w: FloatArray | None = None  # (other devices + other pairs,): objective they lose per watt

    @classmethod
    def silent(cls, local: Instance) -> "ExternalTerms":
        return cls(np.zeros(len(local.h)), np.zeros(len(local.pairs)))


def view_of(net: Instance, role: str) -> View:
    part = Layout.of(net).parts[role]
    nodes = np.flatnonzero(np.isin(net.node_platform, part.platforms))
    local = Instance(
        h=net.h[np.ix_(part.devices, part.antennas)],
        g=net.g[np.ix_(part.pairs, part.pairs)],
        pairs=np.searchsorted(part.devices, net.pairs[part.pairs]),
        antenna_node=np.searchsorted(nodes, net.antenna_node[part.antennas]),
        node_platform=np.searchsorted(part.platforms, net.node_platform[nodes]),
        device_platform=np.searchsorted(part.platforms, net.device_platform[part.devices]),
        bandwidth_hz=net.bandwidth_hz,
        noise_w=net.noise_w,
        node_power_w=net.node_power_w[nodes],
        fronthaul_bps=net.fronthaul_bps[nodes],
        relay_power_w=net.relay_power_w[part.pairs],
        cpu_max_hz=net.cpu_max_hz[part.platforms],
        cpu_coeff=net.cpu_coeff[part.platforms],
        cpu_exponent=net.cpu_exponent[part.platforms],
        task_cycles=net.task_cycles[part.devices],
        data_bits=net.data_bits[part.devices],
        deadline_s=net.deadline_s[part.devices],
    )
    return View(
        part, local, net.h[np.ix_(part.other_devices, part.antennas)], net.g[np.ix_(part.pairs, part.other_pairs)]
    )
