"""Which limits hold an allocation back, named by the scenario keys that set them."""

import numpy as np

from drm_emulator.arrays import BoolArray
from drm_emulator.config.scenario import LimitKey
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.allocation import RELAYED, Allocation
from drm_emulator.physics.evaluation import evaluate
from drm_emulator.physics.rates import node_power_w

SLACK = 0.01  # a limit with less to spare is reached, and a smaller share of one is no burden


def binding_limits(
    net: Instance, allocation: Allocation, external: ExternalTerms, is_cloud: BoolArray
) -> list[LimitKey]:
    """The limits that are reached, and of which more would raise a rate or save a deadline.

    `is_cloud` is per platform.
    """
    achieved, platform, owner = evaluate(net, allocation, external), net.device_platform, net.node_platform
    usage, served = achieved.usage, achieved.rate_bps > 0
    beams_w = node_power_w(net, allocation.q)
    radio_bound = usage["rate"] > 1 - SLACK  # otherwise the fronthaul keeps a device below what its channel carries
    late = np.isin(np.arange(len(served)), achieved.late_devices)

    # Spare cycles are handed out, so a CPU always looks full. Only those that the deadlines need count.
    with np.errstate(divide="ignore", invalid="ignore"):
        left_s = net.deadline_s - achieved.fronthaul_delay_s - achieved.transmit_delay_s
        need_hz = np.where(served & (left_s > 0), net.task_cycles / left_s, 0)
    load_hz = np.bincount(platform, need_hz, len(net.cpu_max_hz))
    cpu_full = load_hz > (1 - SLACK) * net.cpu_max_hz
    computing = (net.cpu_coeff * np.minimum(load_hz, net.cpu_max_hz) ** net.cpu_exponent)[owner] / net.node_power_w
    power_full = beams_w.sum(axis=0) / net.node_power_w + computing > 1 - SLACK
    power_binds = power_full & (beams_w[radio_bound | late] > 0).any(axis=0)

    relay_full = (allocation.link == RELAYED) & (usage["relay power"] > 1 - SLACK)
    waits = late & (achieved.fronthaul_delay_s > SLACK * achieved.delay_s)
    binds: dict[LimitKey, BoolArray] = {
        "cloud.fronthaul_bps": np.append(usage["fronthaul"] > 1 - SLACK, waits),
        "cloud.bs_power_dbm": power_binds & is_cloud[owner],
        "cloud.cpu_max_hz": cpu_full & is_cloud,
        "uav.residual_power_dbm": power_binds & ~is_cloud[owner],
        "uav.cpu_max_hz": cpu_full & ~is_cloud,
        "devices.relay_power_dbm": relay_full & radio_bound[net.weak],
        "devices.deadline_s": np.concatenate([late, cpu_full, power_binds & (computing > SLACK)]),
    }
    return [key for key, where in binds.items() if where.any()]
