"""What a role may know, and when. Every view that a solver or a settlement gets comes from here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.config.settings import Settings
from drm_emulator.errors import assumed
from drm_emulator.network.estimates import Estimator
from drm_emulator.network.instance import Instance
from drm_emulator.network.motion import carrier_hz_of, phase_per_frame
from drm_emulator.network.view import CENTRAL, ExternalTerms, Layout, Part, Sent, Statistics, View
from drm_emulator.network.waves import Waves


@dataclass(frozen=True, eq=False)
class Knowledge:
    """It stands in for a role's radio: it has the role's own channels in every frame, and shows one at a time."""

    part: Part
    local: Instance
    frames: Sequence[Sent]
    far: ExternalTerms | None = None
    unheard: ExternalTerms | None = None  # a bound on interference that no platform can report: old bundles have one
    statistics: Statistics | None = None  # if it draws or estimates its channels
    estimator: Estimator | None = None  # without one, it knows its present channels exactly

    def believed(self, frame: int, ahead_frames: float) -> tuple[Sent, FloatArray | None]:
        return self.estimator.belief(frame, ahead_frames) if self.estimator else (self.frames[frame], None)

    def at(self, frame: int, ahead_frames: float = 0) -> View:
        """To decide on, for beams used that much later. Its arrays are copies, so none leads to another frame."""
        ((h, g), error), part = self.believed(frame, ahead_frames), self.part
        own_error, out_error = (None, None) if error is None else (error[part.devices], error[part.other_devices])
        local = replace(self.local, h=h[part.devices], g=g[:, part.pairs], h_error=own_error)
        h_out, g_out = np.ascontiguousarray(h[part.other_devices]), np.ascontiguousarray(g[:, part.other_pairs])
        return View(part, local, h_out, g_out, self.far, out_error)

    def truth(self, frame: int) -> View:
        """To score on. It reaches all receivers, with zeros for its own."""
        (h, g), part = self.frames[frame], self.part
        h_out, g_out = h.copy(), g.copy()
        h_out[part.devices] = g_out[:, part.pairs] = 0
        return View(part, replace(self.local, h=h[part.devices], g=g[:, part.pairs]), h_out, g_out, self.unheard)

    def blank(self, frames: int) -> "Knowledge":
        """Without any channel, in frame 0 and so many more."""
        nothing = Sent(*map(np.zeros_like, self.frames[0]))
        local = replace(self.local, h=nothing.h, g=nothing.g)
        return replace(self, local=local, frames=[nothing] * (frames + 1), statistics=None, estimator=None)

    def drawing(self, settings: Settings) -> "Knowledge":
        statistics = assumed(self.statistics, "a role that draws or estimates channels has their mean gains")
        turn = phase_per_frame(settings.motion, carrier_hz_of(self.local))
        return replace(self, frames=Waves(self.part, self.frames[0], statistics, settings, turn))

    def estimating(self, settings: Settings) -> "Knowledge":
        statistics = assumed(self.statistics, "a role that draws or estimates channels has their mean gains")
        return replace(self, estimator=Estimator(self.part, self.frames, statistics, settings, self.local.noise_w))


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


def statistics_of(net: Instance, part: Part, frames: int) -> Statistics:
    (h_rms, g_rms), given = net.large_scale, net.extras.get("h_estimate")
    estimates = None if given is None else given[: frames + 1, :, part.antennas]
    return Statistics(h_rms[:, part.antennas], g_rms[part.pairs], estimates)


def view_of(net: Instance, role: str) -> View:
    """With every platform as a neighbour."""
    return knowledge_of([net], Layout.of(net), [role])[role].at(0)
