"""Plans in a live run, whose arrays have a first axis for the bands.

There, a band's powers are those that the whole bandwidth would have at the same density. So each band is a network
with the whole noise and the whole budgets, and rates and the use of a budget are means over the bands.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from drm_emulator.arrays import BoolArray, power_of
from drm_emulator.network.instance import Instance
from drm_emulator.physics.allocation import Plan

AnyPlan = TypeVar("AnyPlan", bound=Plan)


def over_bands(values: NDArray[Any]) -> NDArray[Any]:
    """The mean along the first axis."""
    return values[0] if len(values) == 1 else values.sum(axis=0) / len(values)


def in_any_band(values: NDArray[Any]) -> NDArray[Any]:
    """The largest along the first axis."""
    return values[0] if len(values) == 1 else values.max(axis=0)


def joined(plans: Sequence[Plan]) -> Plan:
    """Stack one plan for each band into one plan for all."""
    q, link, relay_w = (np.array([getattr(plan, key) for plan in plans]) for key in ("q", "link", "relay_w"))
    return Plan(q, link, relay_w, plans[0].nu)


def of_band(plan: Plan, band: int) -> Plan:
    return Plan(plan.q[band], plan.link[band], plan.relay_w[band], plan.nu)


def carriers(net: Instance, plan: Plan) -> BoolArray:
    """(K, nodes): those that need all of a message, as they send it on each of its bands."""
    sends = power_of(plan.q) @ net.antenna_in_node > 0
    if len(sends) == 1:
        return sends[0]
    return np.asarray(sends.any(axis=0) & (sends | ~sends.any(axis=2, keepdims=True)).all(axis=0))


def as_stored(plan: AnyPlan) -> AnyPlan:
    """The plan as users get it: with the watts that each band really has, and without that axis for a single band."""
    if (bands := len(plan.q)) == 1:
        return type(plan)(**vars(plan) | {"q": plan.q[0], "link": plan.link[0], "relay_w": plan.relay_w[0]})
    return replace(plan, q=plan.q / bands**0.5, relay_w=plan.relay_w / bands)


def from_stored(plan: Plan) -> Plan:
    if plan.q.ndim == 2:
        return joined([plan])
    return Plan(plan.q * len(plan.q) ** 0.5, plan.link, plan.relay_w * len(plan.q), plan.nu)
