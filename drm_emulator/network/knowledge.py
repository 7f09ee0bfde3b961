"""What a role may know, and when. Every view that a solver or a settlement gets comes from here."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import ComplexArray
from drm_emulator.config.settings import Settings
from drm_emulator.errors import assumed
from drm_emulator.network.bands import band_mixing
from drm_emulator.network.estimates import Estimator
from drm_emulator.network.instance import Instance
from drm_emulator.network.motion import drawn_frames
from drm_emulator.network.movement import Movement
from drm_emulator.network.moving import Moving
from drm_emulator.network.slots import Slots
from drm_emulator.network.view import CENTRAL, Channels, ExternalTerms, Layout, Part, Sent, Statistics, View


@dataclass(frozen=True, eq=False)
class Knowledge:
    """A stand-in for a role's radio, which has the role's own channels in every frame and shows one at a time."""

    part: Part
    local: Instance
    frames: Sequence[Sent]
    far: ExternalTerms | None = None
    unheard: ExternalTerms | None = None  # a bound on interference that no platform can report: old bundles have one
    statistics: Statistics | None = None  # if it draws or estimates its channels
    estimator: Estimator | None = None  # without one, it knows its present channels exactly
    slots: Slots = field(default_factory=Slots)

    @cached_property
    def bands(self) -> int:
        return len(h) if (h := self.frames[0].h).ndim > 2 else 1

    def believed(self, frame: int, ahead_frames: float) -> Channels:
        """The channels as the role believes them, from the newest pilots up to this frame."""
        number, measured = self.slots.last_pilot(frame)
        if not self.estimator:
            h, g = self.true(measured)
            return Channels(h, g, None)
        return self.estimator.belief(number, (ahead_frames + (frame - measured)) / len(self.slots.pattern))

    def true(self, frame: int) -> tuple[ComplexArray, ComplexArray]:
        """h and g with a first axis for the bands, also for one."""
        h, g = self.frames[frame]
        return self._by_band(h), self._by_band(g)

    def _by_band(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if self.bands > 1 else values[None]

    def at(self, frame: int, band: int = 0) -> View:
        return self.view(self.believed(frame, 0), band)

    def view(self, channels: Channels, band: int) -> View:
        """One band as a network of its own. Its arrays are copies, so none leads to another frame."""
        h, g, error, part = channels.h[band], channels.g[band], channels.h_error, self.part
        own_error = out_error = None
        if error is not None:
            own_error, out_error = error[band, part.devices], error[band, part.other_devices]
        local = replace(self.local, h=h[part.devices], g=g[:, part.pairs], h_error=own_error)
        h_out, g_out = np.ascontiguousarray(h[part.other_devices]), np.ascontiguousarray(g[:, part.other_pairs])
        return View(part, local, h_out, g_out, self.far, out_error)

    def truth(self, frame: int) -> View:
        """The first band, to score on. It reaches all receivers, with zeros for its own."""
        (h, g), part = (each[0] for each in self.true(frame)), self.part
        h_out, g_out = h.copy(), g.copy()
        h_out[part.devices] = g_out[:, part.pairs] = 0
        return View(part, replace(self.local, h=h[part.devices], g=g[:, part.pairs]), h_out, g_out, self.unheard)

    def blank(self, frames: int) -> "Knowledge":
        """A copy without any channel, in frame 0 and in `frames` more."""
        nothing = Sent(*map(np.zeros_like, self.frames[0]))
        local = replace(self.local, h=np.zeros_like(self.local.h), g=np.zeros_like(self.local.g))
        return replace(self, local=local, frames=[nothing] * (frames + 1), statistics=None, estimator=None)

    @property
    def moving(self) -> Moving | None:
        return self.frames if isinstance(self.frames, Moving) else None

    def drawing(self, settings: Settings, movement: Movement | None) -> "Knowledge":
        statistics = assumed(self.statistics, "a role that draws or estimates channels has their mean gains")
        return replace(self, frames=drawn_frames(self.part, self.local, self.frames[0], statistics, settings, movement))

    def estimating(self, settings: Settings) -> "Knowledge":
        statistics = assumed(self.statistics, "a role that draws or estimates channels has their mean gains")
        estimator = Estimator(self.part, self.frames, statistics, settings, self.local.noise_w, self.slots)
        return replace(self, estimator=estimator)


def knowledge_of(
    networks: Sequence[Instance], layout: Layout, roles: Sequence[str], bands: int = 1, loudest: Instance | None = None
) -> dict[str, Knowledge]:
    """`networks` has one per frame. `bands` is 1 for a run that uses only their first.

    `loudest` has the mean gains that bound the far interference, if not frame 0's.
    """
    whole = [net.band_channels if bands > 1 else (net.h, net.g) for net in networks]
    far_w, known = layout.neighbours.far_interference_w(loudest or networks[0]) if layout.neighbours else None, {}
    for role in roles:
        part = layout.parts[role]
        frames = [
            Sent(h, g) if role == CENTRAL else Sent(h[..., part.antennas], g[..., part.pairs, :]) for h, g in whole
        ]
        far = ExternalTerms(far_w[0][part.devices], far_w[1][part.pairs]) if far_w else None
        known[role] = Knowledge(part, networks[0].subnetwork(part.devices, part.platforms), frames, far)
    return known


def statistics_of(net: Instance, part: Part, frames: int, bands: int = 1) -> Statistics:
    (h_rms, g_rms), given = net.large_scale, net.extras.get("h_bands_estimate" if bands > 1 else "h_estimate")
    estimates = None if given is None else given[: frames + 1, ..., part.antennas]
    return Statistics(h_rms[:, part.antennas], g_rms[part.pairs], estimates, band_mixing(net) if bands > 1 else None)


def view_of(net: Instance, role: str) -> View:
    """A role's view of a network, with every platform as a neighbour."""
    return knowledge_of([net], Layout.of(net), [role])[role].at(0)
