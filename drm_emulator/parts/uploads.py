"""What `crm-remote` sends: a platform's channels and its beams; and what `central` knows from the uploads."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import FloatArray, IntArray, power_of
from drm_emulator.network.instance import Instance
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import Channels, Part
from drm_emulator.physics.allocation import Allocation, Plan
from drm_emulator.physics.bands import joined
from drm_emulator.wire.messages import Amount, Amounts, Count, Links, Matrix, WireStruct

ERROR_BITS = 6  # steps of 1.6 dB


class Csi(WireStruct, kw_only=True):
    """A platform's channels, one band below the other: to its own receivers first, and then to the others'."""

    frame: Count
    h: Matrix
    g: Matrix
    error: Matrix | None = None  # the standard deviation of h's error, at each of its nodes

    @classmethod
    def of(cls, channels: Channels, part: Part, local: Instance, frame: int, bits: int | None) -> "Csi":
        (h, g, variance), (devices, pairs), error = channels, part.own_first, None
        if variance is not None:
            by_node = _stacked(variance.take(devices, axis=1)) @ local.mean_by_node
            error = Matrix.of(np.sqrt(by_node).astype(complex), bits and ERROR_BITS)
        h, g = _stacked(h.take(devices, axis=1)), _stacked(g.take(pairs, axis=2))
        return cls(frame=frame, h=Matrix.of(h, bits), g=Matrix.of(g, bits), error=error)

    def fits(self, part: Part, nodes: int | None = None, bands: int = 1) -> bool:
        """The coordinator does not know how many nodes a platform has."""
        h_shape = bands * (len(part.devices) + len(part.other_devices)), len(part.antennas)
        g_shape = bands * len(part.pairs), len(part.pairs) + len(part.other_pairs)
        return (self.h.values.shape, self.g.values.shape) == (h_shape, g_shape) and (
            self.error is None or self.error.values.shape == (h_shape[0], nodes or self.error.values.shape[-1])
        )


class Beams(WireStruct, kw_only=True):
    """What CRM sends a platform, one band after the other.

    Rates and cycles come along if they were found for exact channels.
    """

    q: Matrix
    link: Links
    relay_w: Amounts
    power_w: Amount | None = None  # of all its beams before they were quantised
    rate_bps: Amounts | None = None
    cpu_hz: Amounts | None = None

    @classmethod
    def of(cls, allocation: Allocation, bits: int | None, part: Part) -> "Beams":
        beams = cls.of_bands(joined([allocation]), bits, part)
        if not bits:
            beams.rate_bps, beams.cpu_hz = allocation.rate_bps[part.devices], allocation.cpu_hz[part.devices]
        return beams

    @classmethod
    def of_bands(cls, plan: Plan, bits: int | None, part: Part) -> "Beams":
        q = _stacked(plan.q.take(part.devices, axis=1).take(part.antennas, axis=2))
        link, relay_w = plan.link.take(part.pairs, axis=1).ravel(), plan.relay_w.take(part.pairs, axis=1).ravel()
        power_w = float(np.vdot(q, q).real) if bits else None
        return cls(q=Matrix.of(q, bits), link=tuple(link.tolist()), relay_w=relay_w, power_w=power_w)

    def fits(self, part: Part, bands: int = 1) -> bool:
        shapes, pairs = (self.q.values.shape, self.relay_w.shape, (len(self.link),)), (bands * len(part.pairs),)
        return shapes == ((bands * len(part.devices), len(part.antennas)), pairs, pairs)

    def plan(self, nu: float, local: Instance, bands: int = 1) -> Plan:
        """These beams as a plan with an axis for the bands."""
        q = self.q.values.astype(complex)
        if self.power_w:
            # Rounding changes the beams' power. A UAV needs the rest of its budget for cycles, and no node may pass it.
            node_w = np.add.reduce(power_of(q)) @ local.antenna_in_node
            share = np.minimum(self.power_w / np.add.reduce(node_w), bands * local.node_power_w / (node_w + 1e-200))
            q *= np.sqrt(share).take(local.antenna_node)
        link, relay_w = np.array(self.link, int).reshape(bands, -1), self.relay_w.reshape(bands, -1)
        return Plan(q.reshape(bands, *local.h.shape), link, relay_w, nu)


@dataclass(frozen=True, eq=False)
class Uploads(Knowledge):
    """What CRM knows: the channels that it was last sent, and none that it may have been given."""

    measured: dict[str, int] = field(default_factory=dict)  # the frame that each platform's are of

    @cached_property
    def error(self) -> FloatArray:
        return np.zeros(self.true(0)[0].shape)

    def believed(self, frame: int, ahead_frames: float) -> Channels:
        return Channels(*self.true(0), self.error if np.count_nonzero(self.error) else None)

    @cached_property
    def _places(self) -> dict[str, tuple[IntArray, IntArray, IntArray]]:
        """Where the entries of each platform's h and g lie among the whole network's, and each of its antennas' node,
        counted within the platform.
        """
        places: dict[str, tuple[IntArray, IntArray, IntArray]] = {}
        of_h, of_g = (np.arange(each.size).reshape(each.shape) for each in self.true(0))
        for name in self.part.layout.platform_names:
            devices, pairs = (part := self.part.layout.parts[name]).own_first
            nodes = np.unique(self.local.antenna_node[part.antennas], return_inverse=True)[1]
            places[name] = (
                of_h[:, devices[:, None], part.antennas].ravel(),
                of_g[:, part.pairs[:, None], pairs].ravel(),
                nodes,
            )
        return places

    def fit(self, uploads: Mapping[str, Csi]) -> bool:
        parts, places = self.part.layout.parts, self._places
        return all(
            name in places and csi.fits(parts[name], max(places[name][2].tolist(), default=-1) + 1, self.bands)
            for name, csi in uploads.items()
        )

    def add(self, uploads: Mapping[str, Csi]) -> None:
        h, g = self.true(0)  # all its frames are one pair of arrays
        for name, csi in uploads.items():
            (of_h, of_g, nodes), self.measured[name] = self._places[name], csi.frame
            h.put(of_h, csi.h.values)
            g.put(of_g, csi.g.values)
            self.error.put(of_h, power_of(csi.error.values).take(nodes, axis=1) if csi.error else 0)


def _stacked(by_band: NDArray[Any]) -> NDArray[Any]:
    return by_band.reshape(len(by_band) * by_band.shape[1], by_band.shape[2])
