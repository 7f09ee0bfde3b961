"""What one decision maker knows: the layout that all share, and its own channel state information (CSI)."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, IntArray, as_slice
from drm_emulator.errors import assumed
from drm_emulator.network.instance import Instance
from drm_emulator.network.neighbours import Neighbours

CENTRAL = "central"
COORDINATOR = "coordinator"


def platform_names(platforms: int, clouds: int) -> tuple[str, ...]:
    """cc, or cc1, cc2, … if there are several clouds; then ec1, ec2, … for the UAVs' edge computers."""
    cloud_names = [f"cc{number}" for number in range(1, clouds + 1)] if clouds > 1 else ["cc"]
    return (*cloud_names, *(f"ec{number}" for number in range(1, platforms - clouds + 1)))


class Sent(NamedTuple):
    """The channels from one role's own transmitters to all receivers, in one frame.

    With several bands, each array has a first axis for them.
    """

    h: ComplexArray  # (all devices, own antennas)
    g: ComplexArray  # (own pairs, all pairs)


class Channels(NamedTuple):
    """What a role believes of its `Sent` in a live run. Each array has a first axis for the bands, also for one."""

    h: ComplexArray
    g: ComplexArray
    h_error: FloatArray | None  # the variance that beams are to allow for


class Statistics(NamedTuple):
    """The statistics of one role's channels, shaped as those of a `Sent` of one band."""

    h_rms: FloatArray
    g_rms: FloatArray
    h_estimate: ComplexArray | None = None  # the user's own, by frame, and by band if there are several
    band_mixing: ComplexArray | None = None


class Some(NamedTuple):
    """Some entries along an axis."""

    place: BoolArray | slice
    size: int

    @classmethod
    def of(cls, mask: BoolArray) -> "Some":
        return cls(as_slice(mask), int(mask.sum()))


@dataclass(frozen=True, eq=False)
class Part:
    """What one role controls, and the others' receivers that it has channels to, by index in the whole network."""

    platforms: IntArray
    devices: IntArray
    pairs: IntArray
    antennas: IntArray
    other_devices: IntArray
    other_pairs: IntArray
    layout: "Layout" = field(repr=False)

    @cached_property
    def own_first(self) -> tuple[IntArray, IntArray]:
        """The devices and the pairs that it has channels to."""
        return np.append(self.devices, self.other_devices), np.append(self.pairs, self.other_pairs)

    def receivers(self, *, own: bool = True) -> IntArray:
        """Its devices and then its pairs' second slots, or the others' that it reaches, among all of the network's."""
        devices, pairs = (self.devices, self.pairs) if own else (self.other_devices, self.other_pairs)
        return np.append(devices, len(self.layout.device_platform) + pairs)

    def by_platform(self) -> Iterator[tuple[int, Some, Some]]:
        """Each of its platforms, with which of its antennas and pairs are that one's."""
        layout = self.layout
        of_antenna, of_pair = (
            layout.antenna_platform[self.antennas],
            layout.device_platform[layout.pairs[self.pairs, 0]],
        )
        return (
            (platform, Some.of(of_antenna == platform), Some.of(of_pair == platform))
            for platform in self.platforms.tolist()
        )

    def by_first_platform(self) -> Iterator[tuple[int, Some, Some, BoolArray]]:
        """The same by the platforms of frame 0, whose seeds a pair's channels keep wherever it is handed over.

        The last entry says which of that platform's pairs in frame 0 are this role's now.
        """
        layout = self.layout
        of_pairs = layout.first_platform[layout.pairs[:, 0]]
        for platform in np.union1d(self.platforms, of_pairs[self.pairs]).tolist():
            antennas, pairs = layout.antenna_platform[self.antennas] == platform, of_pairs[self.pairs] == platform
            yield platform, Some.of(antennas), Some.of(pairs), np.isin(np.flatnonzero(of_pairs == platform), self.pairs)


@dataclass(frozen=True, eq=False)
class Layout:
    """Who belongs to whom. It holds no channel, so every role may have it."""

    platform_count: int
    pairs: IntArray
    device_platform: IntArray
    antenna_platform: IntArray
    cloud_count: int = 1
    neighbours: Neighbours | None = None  # None if everyone hears everyone
    bands: int = 1  # if the run is live
    antenna_node: IntArray | None = None  # runs before release 0.9.0 did not store it
    before_handovers: IntArray | None = None  # `device_platform`, once there has been one

    @classmethod
    def of(cls, net: Instance, neighbours: int | None = None) -> "Layout":
        platforms = len(net.cpu_max_hz)
        heard = Neighbours.loudest(net, min(neighbours, platforms - 1)) if neighbours and platforms > 1 else None
        antenna_platform = net.node_platform[net.antenna_node]
        belonging = net.pairs, net.device_platform, antenna_platform
        return cls(platforms, *belonging, net.cloud_count, heard, net.bands, net.antenna_node)

    @property
    def first_platform(self) -> IntArray:
        return self.device_platform if self.before_handovers is None else self.before_handovers

    @cached_property
    def node_counts(self) -> IntArray:
        """Of each platform."""
        antenna_node = assumed(self.antenna_node, "a run that needs them stores its nodes")
        first_antennas = np.unique(antenna_node, return_index=True)[1]
        return np.bincount(self.antenna_platform[first_antennas], minlength=self.platform_count)

    @cached_property
    def partner(self) -> IntArray:
        """The other device of each one's pair, or itself."""
        partner = np.arange(len(self.device_platform))
        partner[self.pairs] = self.pairs[:, ::-1]
        return partner

    def with_partner(self, device: int) -> list[int]:
        """The devices that are handed over together."""
        return sorted({device, int(self.partner[device])})

    def after(self, moves: Iterable[tuple[int, int]]) -> "Layout":
        """Each move names a device, and the platform that it is handed to with its partner."""
        platform, heard = self.device_platform.copy(), self.neighbours
        for device, target in moves:
            devices = self.with_partner(device)
            if heard:
                heard = heard.swapped(devices, np.isin(self.pairs[:, 0], devices), target, platform[device])
            platform[devices] = target
        return replace(self, device_platform=platform, neighbours=heard, before_handovers=self.first_platform)

    @property
    def band_bytes(self) -> int:
        """The size of the whole network's channels in one frame and band."""
        return 16 * (len(self.device_platform) * len(self.antenna_platform) + len(self.pairs) ** 2)

    @cached_property
    def platform_names(self) -> tuple[str, ...]:
        return platform_names(self.platform_count, self.cloud_count)

    @cached_property
    def parts(self) -> dict[str, Part]:
        parts = {name: self.part_of(np.array([index])) for index, name in enumerate(self.platform_names)}
        sizes = (self.platform_count, len(self.device_platform), len(self.pairs), len(self.antenna_platform), 0, 0)
        return parts | {CENTRAL: self._of(*map(np.arange, sizes))}

    def heard_by(self, name: str) -> list[str]:
        """The other platforms that it exchanges terms with."""
        part, heard = self.parts[name], range(self.platform_count)
        if self.neighbours:
            heard = np.union1d(
                self.neighbours.of_devices[part.devices], self.device_platform[part.other_devices]
            ).tolist()
        return [self.platform_names[index] for index in heard if index not in part.platforms]

    def part_of(self, platforms: IntArray) -> Part:
        chosen = np.zeros(self.platform_count, bool)
        chosen[platforms] = True
        device = chosen[self.device_platform]
        pair = device[self.pairs[:, 0]]
        other_device, other_pair = ~device, ~pair
        if self.neighbours:
            other_device &= chosen[self.neighbours.of_devices].any(axis=1)
            other_pair &= chosen[self.neighbours.of_pairs].any(axis=1)
        masks = (device, pair, chosen[self.antenna_platform], other_device, other_pair)
        return self._of(platforms, *map(np.flatnonzero, masks))

    def _of(self, *indices: Any) -> Part:
        return Part(*indices, layout=self)  # type: ignore[misc]


class ExternalTerms(Struct, frozen=True, eq=False):
    """All that a view learns of the rest of the network."""

    interference_w: FloatArray  # (own devices,), first slot
    relay_interference_w: FloatArray  # (own pairs,), second slot
    price_per_w: FloatArray | None = None  # (other devices + other pairs,): objective they lose per watt

    @classmethod
    def silent(cls, local: Instance) -> "ExternalTerms":
        return cls(np.zeros(len(local.h)), np.zeros(len(local.pairs)))

    def plus(self, far: "ExternalTerms | None") -> "ExternalTerms":
        if far is None:
            return self
        first, second = self.interference_w + far.interference_w, self.relay_interference_w + far.relay_interference_w
        return ExternalTerms(first, second, self.price_per_w)


@dataclass(frozen=True, eq=False)
class View:
    """Local CSI: the channels from one role's own transmitters. CRM's view is the whole network."""

    part: Part
    local: Instance  # its own nodes and devices as a network of their own, indexed from 0
    h_out: ComplexArray  # (other devices, own antennas)
    g_out: ComplexArray  # (own pairs, other pairs)
    far: ExternalTerms | None = None  # the interference to plan for from beyond each receiver's neighbours
    h_out_error: FloatArray | None = None  # as `local.h_error`
    time_s: float = 0.0  # on a live run's clock
    csi_age_s: FloatArray | float = 0.0  # of each node's channels
    backlog_bits: FloatArray | None = None  # with video: what waits for the air at each of its devices,
    time_left_s: FloatArray | None = None  # and the time until the nearest deadline of that
