"""The public solver interface: a function from a `PlatformView` to a `Decision`, called once per round.

The same function serves CRM, where the view is the whole network, and DRM, where it is one platform's. A class whose
instances are called works too, and gets a new instance for each platform and each ν.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import BoolArray, ComplexArray, FloatArray, IntArray, power_of
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.allocation import RELAYED, Plan
from drm_emulator.physics.objectives import OBJECTIVES
from drm_emulator.solvers.clusters import best_clusters
from drm_emulator.solvers.recording import record


@dataclass(frozen=True, eq=False)
class Decision:
    """What a platform puts on the air for its K devices, P pairs and N antennas. Rates and cycles are then ours.

    Attributes:
        q: (K, N) complex, in √W. Row j is the beam of device j's message; device k receives `h[k].conj() @ q[j]`.
            A node serves a device, and spends fronthaul on it, wherever that beam is not zero.
        link: (P,) of `DIRECT`, `RELAYED` or `CANCELLED`. By default, each pair's first allowed kind.
        relay_w: (P,) in W; it counts only where the link is relayed. By default, full power.
        price_per_w: (K + P,) for `drm-priced`: nats lost per watt of interference at each device, and then at each
            weak device in the second slot. By default, the slope of the log-rates under these beams.
        message: up to 4 kB of numbers, text, lists, dicts and arrays, which the other platforms get next round.
        message_to: such messages for single platforms, by name. Each gets its own in place of `message`.
        searching: true to ask for another round even though the objective has stopped changing.

    >>> Decision(q=np.zeros((2, 4)), message={"load": 0.5}).searching
    False
    """

    q: ComplexArray
    link: IntArray | None = None
    relay_w: FloatArray | None = None
    price_per_w: FloatArray | None = None
    message: Any = None
    searching: bool = False
    message_to: Mapping[str, Any] | None = None


@dataclass(frozen=True, eq=False)
class PlatformView:
    """All that a platform knows in one round. Devices that nothing reaches are left out. Arrays are read-only.

    It has K devices, P pairs and N antennas, indexed from 0. Other platforms have K' devices and P' pairs; under CRM,
    K' = P' = 0 and there is no external interference.

    Attributes:
        name: `cc`, `ec1`, …, or `central` under CRM.
        round: the protocol's round, from 1.
        nu: the first slot's share of the time, which we search.
        network: its own nodes and devices as an `Instance`: `h` (K, N), `g` (P, P), `pairs`, `noise_w`,
            `antenna_node`, `may_serve` (K, nodes), `node_snr` (K, nodes), and every budget and deadline.
        h_out: (K', N) complex, from its antennas to the others' devices.
        h_out_error: (K', N) the variance of its error, as `network.h_error` is that of `network.h`. With `[csi]`
            settings, all channels are estimates or predictions. Otherwise the errors are zeros.
        g_out: (P, P') complex, from its strong devices to the others' weak ones.
        allowed_links: (P, 3) bool, by `DIRECT`, `RELAYED` and `CANCELLED`.
        transmit_power_w: (nodes,): each node's budget, less what a UAV needs for computing.
        interference_w: (K,) from the other platforms at its devices, as of the last round.
        relay_interference_w: (P,) at its weak devices in the second slot.
        price_per_w: (K',) nats that the others lose per watt that reaches their devices; zeros without prices.
        relay_price_per_w: (P',) the same in the second slot.
        previous: its own last decision with the defaults filled in, or None in the first round of a ν.
        messages: the other platforms' last `Decision.message`, by their names.
        rng: seeded by the run, the platform and the call, so that a run can be repeated and replayed.
        devices, other_devices: (K,) and (K',): the whole network's numbers of the rows of `network.h` and `h_out`.
        other_platforms: (K',) the name of the platform that serves each row of `h_out`.
        other_weak_devices: (P',) the numbers of the columns of `g_out`.
        time_s, csi_age_s: in a live run, now, and (nodes,) how old each node's channels are. Otherwise zeros.
        backlog_bits, time_left_s: (K,) what waits for the air at each device, and the time until its nearest
            deadline, which is infinite for an empty queue. Without video, both are infinite.
        objective: `log-rate`, `sum-rate` or `max-min`, whose weights are `network.weight`.
        weights: (K,) about 1. A solver that raises Σ weights · ln(rate) in each round moves towards the objective.

    >>> import drm_emulator as drm
    >>> def matched_filter(view):
    ...     return drm.Decision(view.within_budgets(view.network.h * view.may_use))
    >>> drm.run("tiny", "drm", scheme="sdma", solver=matched_filter).allocation.q.shape
    (8, 8)
    """

    name: str
    round: int
    nu: float
    network: Instance
    h_out: ComplexArray
    g_out: ComplexArray
    allowed_links: BoolArray
    transmit_power_w: FloatArray
    interference_w: FloatArray
    relay_interference_w: FloatArray
    price_per_w: FloatArray
    relay_price_per_w: FloatArray
    previous: Decision | None
    messages: Mapping[str, Any]
    rng: np.random.Generator
    devices: IntArray
    other_devices: IntArray
    other_platforms: NDArray[np.str_]
    other_weak_devices: IntArray
    time_s: float
    objective: str
    weights: FloatArray
    csi_age_s: FloatArray
    h_out_error: FloatArray
    backlog_bits: FloatArray
    time_left_s: FloatArray

    def record(self, name: str, value: float) -> None:
        """Keep a number of this round, such as a residual, for the run folder, the report and a sweep's plots."""
        record(name, value)

    @property
    def may_use(self) -> BoolArray:
        """(K, N): the antennas that may carry each device's beam, which are those of its own platform."""
        return self.network.may_serve[:, self.network.antenna_node]

    def within_budgets(self, q: ComplexArray) -> ComplexArray:
        """(K, N) beams, scaled down on each node that they would take past its `transmit_power_w`."""
        used = power_of(q).sum(axis=0) @ self.network.antenna_in_node / self.transmit_power_w
        return q / np.sqrt(np.maximum(used, 1))[self.network.antenna_node]

    def clusters(self, design: Callable[[BoolArray], ComplexArray], link: IntArray | None = None) -> BoolArray:
        """(K, N): the antennas that should carry each beam, given the fronthaul and the deadlines.

        `design` turns such a mask into beams. It is tried on clusters from one node per device to all nodes.
        """
        net, link = self.network, self.allowed_links.argmax(axis=1) if link is None else link
        target = np.arange(len(net.h))
        target[net.weak[link == RELAYED]] = net.strong[link == RELAYED]
        return best_clusters(
            net,
            ExternalTerms(self.interference_w, self.relay_interference_w),
            OBJECTIVES[self.objective](net.weight, len(net.h)),
            lambda antennas: Plan(design(antennas), link, net.relay_power_w * (link == RELAYED), self.nu),
            target,
        )


Solver = Callable[[PlatformView], Decision]
