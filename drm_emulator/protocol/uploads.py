"""What `crm-remote` sends: a platform's channels and its beams; and what `central` knows from the uploads."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray, power_of
from drm_emulator.network.instance import Instance
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import Part, Sent, View
from drm_emulator.physics.allocation import Allocation, Plan
from drm_emulator.protocol.wire.messages import Amount, Amounts, Count, Links, Matrix, Message

ERROR_BITS = 6  # steps of 1.6 dB


class Csi(Message, kw_only=True):
    """A platform's channels: to its own receivers first, and then to the others'."""

    frame: Count
    h: Matrix
    g: Matrix
    error: Matrix | None = None  # the standard deviation of h's error, at each of its nodes

    @classmethod
    def of(cls, view: View, frame: int, bits: int | None) -> "Csi":
        error = None
        if view.local.h_error is not None and view.h_out_error is not None:
            nodes = view.local.antenna_in_node
            variance = np.vstack([view.local.h_error, view.h_out_error]) @ (nodes / nodes.sum(axis=0))
            error = Matrix.of(np.sqrt(variance).astype(complex), bits and ERROR_BITS)
        h, g = np.vstack([view.local.h, view.h_out]), np.hstack([view.local.g, view.g_out])
        return cls(frame=frame, h=Matrix.of(h, bits), g=Matrix.of(g, bits), error=error)

    def fits(self, part: Part, nodes: int | None = None) -> bool:
        """The coordinator does not know how many nodes a platform has."""
        h_shape = len(part.devices) + len(part.other_devices), len(part.antennas)
        g_shape = len(part.pairs), len(part.pairs) + len(part.other_pairs)
        return (self.h.values.shape, self.g.values.shape) == (h_shape, g_shape) and (
            self.error is None or self.error.values.shape == (h_shape[0], nodes or self.error.values.shape[-1])
        )


class Beams(Message, kw_only=True):
    """What CRM sends a platform. Rates and cycles come along if they were found for exact channels."""

    q: Matrix
    link: Links
    relay_w: Amounts
    power_w: Amount | None = None  # of all its beams before they were quantised
    rate_bps: Amounts | None = None
    cpu_hz: Amounts | None = None

    @classmethod
    def of(cls, plan: Plan, bits: int | None = None, part: Part | None = None) -> "Beams":
        sent, amounts = plan.of_part(part) if part else plan, dict[str, Any]()
        if bits:
            amounts = {"power_w": float(power_of(sent.q).sum())}
        elif part and isinstance(plan, Allocation):
            amounts = {"rate_bps": plan.rate_bps[part.devices], "cpu_hz": plan.cpu_hz[part.devices]}
        return cls(q=Matrix.of(sent.q, bits), link=tuple(sent.link.tolist()), relay_w=sent.relay_w, **amounts)

    def fits(self, part: Part) -> bool:
        shapes = self.q.values.shape, self.relay_w.shape, (len(self.link),)
        return shapes == ((len(part.devices), len(part.antennas)), part.pairs.shape, part.pairs.shape)

    def plan(self, nu: float, local: Instance | None = None) -> Plan:
        q = self.q.values.astype(complex)
        if local and self.power_w:
            # Rounding changes the beams' power. A UAV needs the rest of its budget for cycles, and no node may pass it.
            q *= np.sqrt(self.power_w / power_of(q).sum())
            used = power_of(q).sum(axis=0) @ local.antenna_in_node / local.node_power_w
            q /= np.sqrt(np.maximum(used, 1))[local.antenna_node]
        return Plan(q, np.array(self.link, int), self.relay_w, nu)


@dataclass(frozen=True, eq=False)
class Uploads(Knowledge):
    """What CRM knows: the channels that it was last sent, and none that it may have been given."""

    measured: dict[str, int] = field(default_factory=dict)  # the frame that each platform's are of

    error: FloatArray = field(kw_only=True)

    def believed(self, frame: int, ahead_frames: float) -> tuple[Sent, FloatArray | None]:
        return self.frames[0], self.error if self.error.any() else None

    @cached_property
    def _places(self) -> dict[str, tuple[Any, Any, IntArray]]:
        """For each platform: where its h and its g lie, and each of its antennas' node, counted within it."""
        places: dict[str, tuple[Any, Any, IntArray]] = {}
        for name in self.part.layout.platform_names:
            part = self.part.layout.parts[name]
            of_h = np.ix_(np.append(part.devices, part.other_devices), part.antennas)
            of_g = np.ix_(part.pairs, np.append(part.pairs, part.other_pairs))
            places[name] = of_h, of_g, np.unique(self.local.antenna_node[part.antennas], return_inverse=True)[1]
        return places

    def fit(self, uploads: Mapping[str, Csi]) -> bool:
        parts, places = self.part.layout.parts, self._places
        return all(
            name in places and csi.fits(parts[name], int(places[name][2].max(initial=-1)) + 1)
            for name, csi in uploads.items()
        )

    def add(self, uploads: Mapping[str, Csi]) -> None:
        h, g = self.frames[0]  # all its frames are one pair of arrays
        for name, csi in uploads.items():
            (of_h, of_g, nodes), self.measured[name] = self._places[name], csi.frame
            h[of_h], g[of_g] = csi.h.values, csi.g.values
            self.error[of_h] = power_of(csi.error.values)[:, nodes] if csi.error else 0
