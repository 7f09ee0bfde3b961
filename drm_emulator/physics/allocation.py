"""The decision variables."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from drm_emulator.arrays import ComplexArray, FloatArray, IntArray
from drm_emulator.network.view import Part

# How a pair's weak device gets its message.
DIRECT = 0
RELAYED = 1  # the strong device decodes it, cancels it and forwards it in the second slot
CANCELLED = 2  # sent directly, but the strong device decodes and cancels it too (NOMA)
LINK_NAMES = ("direct", "relayed", "cancelled")


@dataclass(frozen=True, eq=False)
class Plan:
    """What goes on the air."""

    q: ComplexArray  # (K, N): the beam of each device's message; exactly 0 on nodes that do not serve it
    link: IntArray  # (P,)
    relay_w: FloatArray  # (P,)
    nu: float  # the first slot's share of the time

    def at(self, nu: float) -> "Plan":
        return Plan(self.q, self.link, self.relay_w, nu)

    def of_part(self, part: Part) -> "Plan":
        return Plan(
            self.q[np.ix_(part.devices, part.antennas)], self.link[part.pairs], self.relay_w[part.pairs], self.nu
        )


@dataclass(frozen=True, eq=False)
class Allocation(Plan):
    """The paper's variables, for K devices, P pairs and N antennas.

    `q` is (K, N) complex, in √W: device k receives `h[k].conj() @ q[j]` of message j. `link` is (P,): 0 direct,
    1 relayed, 2 cancelled. `relay_w` is (P,). `nu` is the first slot's share of the time. `rate_bps` and `cpu_hz` are
    (K,), and 0 for an unserved device. In the frames of a live run with several bands, `q`, `link` and `relay_w` have a
    first axis for those.

    >>> import drm_emulator as drm
    >>> drm.run("tiny", scheme="sdma").allocation.link.tolist()
    [0, 0, 0, 0]
    """

    rate_bps: FloatArray
    cpu_hz: FloatArray

    def arrays(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}
