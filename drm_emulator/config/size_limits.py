"""How large a network and its files may be. docs/results/benchmarks.md has the measurements behind the limits."""

import math
from typing import NamedTuple

from drm_emulator.config.plugins import PROTOCOLS, protocol_class

MAX_NODE_ANTENNAS = 128
MAX_BANDS = 32
MAX_ARRAY_BYTES = 256 * 2**20
MAX_STEP_BYTES = 4e9  # of one convex step; at that size, a run takes hours
MAX_NESTING = 32  # of TOML's tables and lists, and of MATLAB's structs and cells


class Size(NamedTuple):
    devices: int
    antennas: int

    def holds(self, other: "Size") -> bool:
        return other.devices <= self.devices and other.antennas <= self.antennas

    def __str__(self) -> str:
        return f"{self.devices:,} devices and {self.antennas:,} antennas"


NETWORK = Size(2400, 2880)  # among neighbours
ONE_SOLVE = Size(600, 1024)  # CRM's whole network or one of its districts, or one platform's part under DRM
ALL_TO_ALL = Size(1200, 1440)  # DRM in which every platform writes to every device
MAX_DEVICES, MAX_ANTENNAS = NETWORK


def too_large(size: Size, protocols: tuple[str, ...], neighbours: int | None) -> str | None:
    """Why a network of this size cannot run, and what would fit."""
    if not NETWORK.holds(size):
        return f"the network has {size}; the limit is {NETWORK}, with exchange.neighbours. Use fewer"
    among_neighbours = "" if neighbours or ALL_TO_ALL.holds(size) else " and exchange.neighbours = 40"
    for protocol in protocols:
        if not (neighbours or ONE_SOLVE.holds(size)) and protocol in PROTOCOLS and protocol_class(protocol).centralised:
            return (
                f"the network has {size}; the limit is {ONE_SOLVE} under {protocol}. "
                f"It fits with --protocol drm-priced or drm{among_neighbours}"
            )
    if among_neighbours:
        return (
            f"the network has {size}; the limit is {ALL_TO_ALL} when all platforms exchange terms with all. "
            f"It fits with --protocol drm-priced or drm{among_neighbours}"
        )
    return None


def platform_too_large(name: str, size: Size, clouds: int) -> str | None:
    """No protocol helps with this, so it is checked before any is suggested."""
    if ONE_SOLVE.holds(size):
        return None
    needed = clouds * max(math.ceil(count / most) for count, most in zip(size, ONE_SOLVE, strict=True))
    return (
        f"{name} has {size}; the limit for one platform is {ONE_SOLVE}, under any protocol. "
        f"Raise cloud.count to {needed} or more"
    )
