"""Allocations as `Report` messages, and back."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.config.scenario import LIMIT_KEYS, LimitKey
from drm_emulator.network.view import ExternalTerms, Layout, Part, View
from drm_emulator.physics.allocation import Allocation
from drm_emulator.physics.binding import binding_limits
from drm_emulator.solvers.common.coverage import delay_s, lateness_of, log_rate_at, servable
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.messages import Amounts, Amplitudes, Answer, Count, Finite, Links


class Report(Answer, tag="report", kw_only=True):
    """An agent's part of the final allocation."""

    q: Amplitudes
    link: Links
    relay_w: Amounts
    rate_bps: Amounts
    cpu_hz: Amounts
    delay_s: Amounts
    late: tuple[bool, ...]
    at_other_nu: tuple[Finite, ...] = ()
    unreachable: tuple[Count, ...] = ()  # its devices that no allowed link reaches, counted within its part
    binding: tuple[LimitKey, ...] = ()

    def fits(self, part: Part) -> bool:
        devices = len(part.devices)
        per_device = {self.rate_bps.shape, self.cpu_hz.shape, self.delay_s.shape, (len(self.late),)}
        return (
            max(self.unreachable, default=-1) < devices
            and self.q.shape == (devices, len(part.antennas))
            and per_device == {(devices,)}
            and {self.relay_w.shape, (len(self.link),)} == {part.pairs.shape}
        )


class Reported(NamedTuple):
    allocation: Allocation
    delay_s: FloatArray  # infinite for an unserved device
    late_devices: list[int]
    unreachable_devices: list[int]
    binding: list[str]

    @property
    def reachable(self) -> BoolArray:
        return ~np.isin(np.arange(len(self.delay_s)), self.unreachable_devices)


def report_fields(
    view: View, spec: RunSpec, allocation: Allocation, heard: ExternalTerms, other_nu: Sequence[float] = ()
) -> dict[str, Any]:
    return {
        **{key: getattr(allocation, key) for key in ("q", "relay_w", "rate_bps", "cpu_hz")},
        "link": tuple(allocation.link.tolist()),
        "delay_s": np.minimum(delay_s(view.local, allocation), 1e99),
        "late": tuple((lateness_of(view.local, allocation) & (allocation.rate_bps > 0)).tolist()),
        "at_other_nu": tuple(log_rate_at(nu, view.local, allocation, heard) for nu in other_nu),
        "unreachable": tuple(np.flatnonzero(~servable(view.local, spec.passes[0].links)).tolist()),
        "binding": binding_limits(view.local, allocation, heard, view.part.platforms < spec.layout.cloud_count),
    }


def assembled(layout: Layout, nu: float, reports: Mapping[str, Report]) -> Reported:
    """The whole allocation from each participant's part."""
    devices, pairs = len(layout.device_platform), len(layout.pairs)
    q = np.zeros((devices, len(layout.antenna_platform)), complex)
    whole = Allocation(q, np.zeros(pairs, int), np.zeros(pairs), nu, np.zeros(devices), np.zeros(devices))
    delays_s, late = np.zeros(devices), np.zeros(devices, bool)
    for name, report in reports.items():
        part = layout.parts[name]
        q[np.ix_(part.devices, part.antennas)] = report.q
        whole.link[part.pairs], whole.relay_w[part.pairs] = report.link, report.relay_w
        whole.rate_bps[part.devices], whole.cpu_hz[part.devices] = report.rate_bps, report.cpu_hz
        delays_s[part.devices], late[part.devices] = report.delay_s, report.late
    unreachable = [int(layout.parts[name].devices[k]) for name, each in reports.items() for k in each.unreachable]
    binding: list[str] = [key for key in LIMIT_KEYS if any(key in each.binding for each in reports.values())]
    delays_s[whole.rate_bps == 0] = np.inf
    return Reported(whole, delays_s, np.flatnonzero(late).tolist(), sorted(unreachable), binding)
