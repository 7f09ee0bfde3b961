"""What `crm-remote` sends: a platform's channels and its beams; and what `central` knows from the uploads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import FloatArray, IntArray, power_of
from drm_emulator.network.instance import Instance
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import Channels, Part, View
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
    def of(cls, views: Sequence[View], frame: int, bits: int | None) -> "Csi":
        error, nodes = None, views[0].local.antenna_in_node
        variances = [each for view in views for each in (view.local.h_error, view.h_out_error) if each is not None]
        if variances:
            variance = np.vstack(variances) @ (nodes / nodes.sum(axis=0))
            error = Matrix.of(np.sqrt(variance).astype(complex), bits and ERROR_BITS)
        h = np.vstack([each for view in views for each in (view.local.h, view.h_out)])
        g = np.vstack([np.hstack([view.local.g, view.g_out]) for view in views])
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
        q = np.concatenate(plan.q[:, part.devices[:, None], part.antennas])
        link, relay_w = tuple(plan.link[:, part.pairs].ravel().tolist()), plan.relay_w[:, part.pairs].ravel()
        return cls(q=Matrix.of(q, bits), link=link, relay_w=relay_w, power_w=float(power_of(q).sum()) if bits else None)

    def fits(self, part: Part, bands: int = 1) -> bool:
        shapes, pairs = (self.q.values.shape, self.relay_w.shape, (len(self.link),)), (bands * len(part.pairs),)
        return shapes == ((bands * len(part.devices), len(part.antennas)), pairs, pairs)

    def plan(self, nu: float, local: Instance, bands: int = 1) -> Plan:
        """These beams as a plan with an axis for the bands."""
        q = self.q.values.astype(complex)
        if self.power_w:
            # Rounding changes the beams' power. A UAV needs the rest of its budget for cycles, and no node may pass it.
            q *= np.sqrt(self.power_w / power_of(q).sum())
            used = power_of(q).sum(axis=0) @ local.antenna_in_node / (bands * local.node_power_w)
            q /= np.sqrt(np.maximum(used, 1))[local.antenna_node]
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
        return Channels(*self.true(0), self.error if self.error.any() else None)

    @cached_property
    def _places(self) -> dict[str, tuple[Any, Any, IntArray]]:
        """Where each platform's h and g lie in the whole network's, and each of its antennas' node, counted within the
        platform.
        """
        places: dict[str, tuple[Any, Any, IntArray]] = {}
        for name in self.part.layout.platform_names:
            part = self.part.layout.parts[name]
            of_h = ..., *np.ix_(np.append(part.devices, part.other_devices), part.antennas)
            of_g = ..., *np.ix_(part.pairs, np.append(part.pairs, part.other_pairs))
            places[name] = of_h, of_g, np.unique(self.local.antenna_node[part.antennas], return_inverse=True)[1]
        return places

    def fit(self, uploads: Mapping[str, Csi]) -> bool:
        parts, places = self.part.layout.parts, self._places
        return all(
            name in places and csi.fits(parts[name], int(places[name][2].max(initial=-1)) + 1, self.bands)
            for name, csi in uploads.items()
        )

    def add(self, uploads: Mapping[str, Csi]) -> None:
        h, g = self.true(0)  # all its frames are one pair of arrays
        for name, csi in uploads.items():
            (of_h, of_g, nodes), self.measured[name] = self._places[name], csi.frame
            h[of_h], g[of_g] = (_unstacked(each.values, self.bands) for each in (csi.h, csi.g))
            self.error[of_h] = _unstacked(power_of(csi.error.values)[:, nodes], self.bands) if csi.error else 0


def _unstacked(rows: NDArray[Any], bands: int) -> NDArray[Any]:
    return rows.reshape(bands, len(rows) // bands, rows.shape[1])
