"""The links that a run's processes really talk over, as its coordinator has measured them."""

from collections.abc import Collection, Mapping
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

from drm_emulator.config.settings import Settings

FAR_S = 1e-3  # a shorter round trip is mostly the time that two processes take to wake up

Seconds = Annotated[float, Meta(ge=0, le=1e9)]
BitRate = Annotated[float, Meta(gt=0, le=1e15)]


class RealLink(Struct, frozen=True):
    host: str
    machine: str  # containers and namespaces under one kernel have the same, as they share its cores
    round_trip_s: Seconds
    least_round_trip_s: Seconds
    rate_bps: BitRate | None = None  # None if it is too high to show
    far: bool = False  # its delay is a network's

    def both_ways_s(self, size_bytes: int) -> float:
        """The time that an order and its answer spend on it, if they have this size together."""
        return self.round_trip_s + (8 * size_bytes / self.rate_bps if self.rate_bps else 0)


class Adopted(NamedTuple):
    """A real link, as a live run's clock has it."""

    delay_s: Seconds
    rate_bps: BitRate | None


def is_set(settings: Settings, role: str) -> bool:
    """Whether the scenario says how long this link takes. The default of all links, written out, says nothing."""
    own = [layer for layer in settings.link_layers(role) if layer is not settings.links.get("default")]
    link = settings.link(role)
    return bool(link.delay_s or link.trace) or any("delay_s" in layer.model_fields_set for layer in own)


def adopted_links(settings: Settings, real: Mapping[str, RealLink]) -> dict[str, Adopted]:
    """The real links that a live run uses."""
    return {
        role: Adopted(link.round_trip_s / 2, settings.link(role).rate_bps or link.rate_bps)
        for role, link in real.items()
        if link.far and not is_set(settings, role)
    }


def on_own_machines(platforms: Collection[str], real: Mapping[str, RealLink]) -> bool:
    """Whether several platforms worked side by side, without sharing any cores."""
    return len({real[name].machine for name in platforms if name in real}) == len(platforms) > 1
