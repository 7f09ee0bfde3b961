"""Allocations as `Report` messages, and back."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.config.scenario import LIMIT_KEYS, LimitKey
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import ExternalTerms, Layout, Part, View
from drm_emulator.physics.allocation import Allocation
from drm_emulator.physics.binding import binding_limits
from drm_emulator.protocol.wire.messages import Amounts, Amplitudes, Answer, Count, Finite, Links
from drm_emulator.solvers.common.coverage import delay_s, lateness_of, log_rate_at, servable

if TYPE_CHECKING:
    from drm_emulator.protocol.spec import RunSpec


class Report(Answer, tag="report", kw_only=True):
    """An agent's part of the final allocation. After a live run, its frames follow each other along the first axis."""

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

    def fits(self, part: Part, aired: Sequence[int] = (0,)) -> bool:
        plans, devices = len(set(aired)), len(part.devices)
        per_device = {self.rate_bps.shape, self.cpu_hz.shape, self.delay_s.shape, (len(self.late),)}
        return (
            max(self.unreachable, default=-1) < devices
            and self.q.shape == (plans * devices, len(part.antennas))
            and per_device == {(len(aired) * devices,)}
            and {self.relay_w.shape, (len(self.link),)} == {(plans * len(part.pairs),)}
        )


class Reported(NamedTuple):
    allocation: Allocation
    delay_s: FloatArray  # infinite for an unserved device
    late_devices: list[int]
    unreachable_devices: list[int]
    binding: list[str]


def report_fields(
    view: View, spec: "RunSpec", allocation: Allocation, heard: ExternalTerms, other_nu: Sequence[float] = ()
) -> dict[str, Any]:
    return frames_fields(view.local, [allocation]) | {
        "at_other_nu": tuple(log_rate_at(nu, view.local, allocation, heard) for nu in other_nu),
        "unreachable": tuple(np.flatnonzero(~servable(view.local, spec.passes[0].links)).tolist()),
        "binding": binding_limits(view.local, allocation, heard, view.part.platforms < spec.layout.cloud_count),
    }


def frames_fields(local: Instance, allocations: Sequence[Allocation], aired: Sequence[int] = (0,)) -> dict[str, Any]:
    """One allocation per frame. Frames with the same number in `aired` have the same beams, which are sent once."""
    distinct = [allocations[first] for first in np.unique(aired, return_index=True)[1]]
    late = [lateness_of(local, each) & (each.rate_bps > 0) for each in allocations]
    return {
        "q": np.vstack([each.q for each in distinct]),
        "link": tuple(np.concatenate([each.link for each in distinct]).tolist()),
        "relay_w": np.concatenate([each.relay_w for each in distinct]),
        "rate_bps": np.concatenate([each.rate_bps for each in allocations]),
        "cpu_hz": np.concatenate([each.cpu_hz for each in allocations]),
        "delay_s": np.minimum(np.concatenate([delay_s(local, each) for each in allocations]), 1e99),
        "late": tuple(np.concatenate(late).tolist()),
    }


def assembled(
    layout: Layout, nu: float, reports: Mapping[str, Report], frame: int = 0, plans: Mapping[str, int] | None = None
) -> Reported:
    """The whole allocation from each participant's part. `plans` says which of its beams each aired in that frame."""
    devices, pairs = len(layout.device_platform), len(layout.pairs)
    q = np.zeros((devices, len(layout.antenna_platform)), complex)
    whole = Allocation(q, np.zeros(pairs, int), np.zeros(pairs), nu, np.zeros(devices), np.zeros(devices))
    delays_s, late = np.zeros(devices), np.zeros(devices, bool)
    for name, report in reports.items():
        part, plan = layout.parts[name], plans[name] if plans else 0
        now, beams, links = _nth(frame, len(part.devices)), _nth(plan, len(part.devices)), _nth(plan, len(part.pairs))
        q[np.ix_(part.devices, part.antennas)] = report.q[beams]
        whole.link[part.pairs], whole.relay_w[part.pairs] = report.link[links], report.relay_w[links]
        whole.rate_bps[part.devices], whole.cpu_hz[part.devices] = report.rate_bps[now], report.cpu_hz[now]
        delays_s[part.devices], late[part.devices] = report.delay_s[now], report.late[now]
    unreachable = [int(layout.parts[name].devices[k]) for name, each in reports.items() for k in each.unreachable]
    binding: list[str] = [key for key in LIMIT_KEYS if any(key in each.binding for each in reports.values())]
    delays_s[whole.rate_bps == 0] = np.inf
    return Reported(whole, delays_s, np.flatnonzero(late).tolist(), sorted(unreachable), binding)


def _nth(index: int, size: int) -> slice:
    return slice(index * size, (index + 1) * size)
