"""What a role may know, and when. Every view that a solver or a settlement gets comes from here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import ComplexArray
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import CENTRAL, ExternalTerms, Layout, Part, View


class Sent(NamedTuple):
    """The channels from one role's own transmitters to all receivers, in one frame."""

    h: ComplexArray  # (all devices, own antennas)
    g: ComplexArray  # (own pairs, all pairs)


@dataclass(frozen=True, eq=False)
class Knowledge:
    """It stands in for a role's radio: it has the role's own channels in every frame, and shows one at a time."""

    part: Part
    local: Instance
    frames: Sequence[Sent]
    far: ExternalTerms | None = None
    unheard: ExternalTerms | None = None  # a bound on interference that no platform can report: old bundles have one

    def at(self, frame: int) -> View:
        """To decide on. Its arrays are copies, so none leads to another frame."""
        (h, g), part = self.frames[frame], self.part
        local = replace(self.local, h=h[part.devices], g=g[:, part.pairs])
        return View(
            part,
            local,
            np.ascontiguousarray(h[part.other_devices]),
            np.ascontiguousarray(g[:, part.other_pairs]),
            self.far,
        )

    def truth(self, frame: int) -> View:
        """To score on. It reaches all receivers, with zeros for its own."""
        (h, g), part = self.frames[frame], self.part
        h_out, g_out = h.copy(), g.copy()
        h_out[part.devices] = g_out[:, part.pairs] = 0
        return View(part, replace(self.local, h=h[part.devices], g=g[:, part.pairs]), h_out, g_out, self.unheard)

    def blank(self) -> "Knowledge":
        nothing = Sent(*map(np.zeros_like, self.frames[0]))
        return replace(self, local=replace(self.local, h=nothing.h, g=nothing.g), frames=[nothing] * len(self.frames))


def knowledge_of(networks: Sequence[Instance], layout: Layout, roles: Sequence[str]) -> dict[str, Knowledge]:
    """`networks` has one per frame."""
    far_w, known = layout.neighbours.far_interference_w(networks[0]) if layout.neighbours else None, {}
    for role in roles:
        part = layout.parts[role]
        frames = [
            Sent(net.h, net.g) if role == CENTRAL else Sent(net.h[:, part.antennas], net.g[part.pairs])
            for net in networks
        ]
        far = ExternalTerms(far_w[0][part.devices], far_w[1][part.pairs]) if far_w else None
        known[role] = Knowledge(part, networks[0].subnetwork(part.devices, part.platforms), frames, far)
    return known


def view_of(net: Instance, role: str) -> View:
    """With every platform as a neighbour."""
    return knowledge_of([net], Layout.of(net), [role])[role].at(0)
