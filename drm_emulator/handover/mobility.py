"""A transmitter's side of handovers: what its devices measure, which of them it offers, and which it admits."""

import math
from collections.abc import Mapping

import numpy as np
from msgspec import structs

from drm_emulator.arrays import FloatArray
from drm_emulator.config.size_limits import ONE_SOLVE
from drm_emulator.errors import assumed
from drm_emulator.handover.messages import Sounding, Step
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.network.view import Layout
from drm_emulator.spec.run_spec import RunSpec

ASK_AGAIN_S = 1.0  # so a refusal needs no message, and a platform that is gone holds no device
# Of a platform's cycles. The rest leaves its tasks time for the air, and a UAV power for its beams.
ADMITTED_LOAD = 0.5


def crowding_db(layout: Layout, device: int) -> FloatArray:
    """By platform: what this device, and its partner if any, would each cost there in SNR, by sharing the nodes' power.

    It adds the others' loss to their own. So a move that pays for it raises the sum of all devices' SNRs in dB.
    """
    moving = layout.with_partner(device)
    others = np.bincount(np.delete(layout.device_platform, moving), minlength=layout.platform_count)
    nodes = np.maximum(layout.node_counts, 1)  # a cloud may have no BS
    without_db, with_db = (
        count * 10 * np.log10(np.maximum(count, 1) / nodes) for count in (others, others + len(moving))
    )
    return (with_db - without_db) / len(moving)


class Mobility:
    """It lasts for the whole run, so its timers go by the devices' numbers in the network."""

    def __init__(self, spec: RunSpec, known: Knowledge) -> None:
        self.rule, self.frame_s = spec.settings.handover, spec.settings.motion.frame_s
        self.report_s = -math.inf
        self.snr_db: dict[int, FloatArray] = {}  # by device: its newest report, with an entry for each platform
        # By device and platform: since when that has been better by the margin, and when it was last asked.
        self.better_s: dict[tuple[int, int], float] = {}
        self.asked_s: dict[tuple[int, int], float] = {}
        self.admitted: dict[int, tuple[Step, float]] = {}  # by device: those that have yet to come, and since when
        self.awaited: set[int] = set()  # devices that have come, ahead of their context
        self.spec, self.known = spec, known

    def take_up(self, spec: RunSpec, known: Knowledge) -> None:
        """After a handover."""
        moved = set(np.flatnonzero(spec.layout.device_platform != self.spec.layout.device_platform).tolist())
        self.spec, self.known = spec, known
        self.snr_db = {device: each for device, each in self.snr_db.items() if device not in moved}
        self.admitted = {device: each for device, each in self.admitted.items() if device not in moved}
        self.better_s, self.asked_s = (
            {key: time_s for key, time_s in times_s.items() if key[0] not in moved}
            for times_s in (self.better_s, self.asked_s)
        )

    def sounding(self, frame: int) -> Sounding:
        """Its own platforms' part of what the devices measure. It stands in for the radio, as the air's powers do."""
        local, moving = self.known.local, assumed(self.known.moving, "devices are handed over where something moves")
        snr = moving.places(frame).gain * local.antenna_in_node.sum(axis=0) * (local.node_power_w / local.noise_w)
        best = [snr[:, local.node_platform == each].max(axis=1, initial=0) for each in range(len(local.cpu_max_hz))]
        return Sounding(frame=frame, snr=np.array(best))

    def hear(self, report: Sounding, devices: list[int]) -> None:
        """The report of all platforms, at devices that were its own then."""
        layout, self.report_s = self.spec.layout, report.frame * self.frame_s
        own = set(self.known.part.devices.tolist())
        snr_db = 10 * np.log10(report.snr.T + 1e-30)
        self.snr_db = {device: row for device, row in zip(devices, snr_db, strict=True) if device in own}
        better = [
            (device, platform)
            for device in self.snr_db
            if device <= layout.partner[device]
            for platform in np.flatnonzero(self._lead_db(device) > self.rule.margin_db).tolist()
            if self.may_go(device, platform)
        ]
        self.better_s = {key: self.better_s.get(key, self.report_s) for key in better}

    def _lead_db(self, device: int) -> FloatArray:
        """Each platform's over its own, less what a busier one must make up for. A pair has its two devices' mean."""
        layout = self.spec.layout
        snr_db = (self.snr_db[device] + self.snr_db[int(layout.partner[device])]) / 2
        own, cost_db = layout.device_platform[device], crowding_db(layout, device)
        return snr_db - snr_db[own] - np.maximum(cost_db - cost_db[own], 0)

    def may_go(self, device: int, platform: int) -> bool:
        """Under the neighbour rule, only a device's neighbours have its channels."""
        heard = self.spec.layout.neighbours
        return not heard or all(platform in heard.of_devices[each] for each in self.spec.layout.with_partner(device))

    @property
    def reported_snr_db(self) -> FloatArray:
        """(own devices, platforms), with NaN for a device that has not reported yet."""
        unknown = np.full(self.spec.layout.platform_count, np.nan)
        rows = [self.snr_db.get(device, unknown) for device in self.known.part.devices.tolist()]
        return np.reshape(rows, (-1, len(unknown)))

    def triggered(self) -> dict[int, int]:
        """Event A3: by device, a platform that has been better for long enough. After a refusal, it is the next."""
        least_s = self.rule.time_to_trigger_s * (1 - 1e-9)
        due = [key for key, since_s in self.better_s.items() if self.report_s - since_s >= least_s]
        return dict(sorted(due, key=lambda key: (-self.asked_s.get(key, -math.inf), self._lead_db(key[0])[key[1]])))

    def requests(self, wanted: Mapping[int, int], time_s: float) -> list[Step]:
        """For those of these devices and targets that are not under way already."""
        layout, local, steps = self.spec.layout, self.known.local, []
        for device, target in wanted.items():
            devices, source = layout.with_partner(device), int(layout.device_platform[device])
            asked_s = max((each for key, each in self.asked_s.items() if key[0] == devices[0]), default=-math.inf)
            is_due = time_s >= asked_s + ASK_AGAIN_S * (1 - 1e-9) and device not in self.awaited
            if is_due and target != source and self.may_go(device, target):
                self.asked_s[devices[0], target] = time_s
                own = np.searchsorted(self.known.part.devices, devices)
                needed_hz = float(self._needed_hz(local.task_cycles[own], local.deadline_s[own]).sum())
                route = {"device": devices[0], "source": source, "target": target}
                steps.append(Step(kind="request", **route, asked_s=time_s, needed_hz=needed_hz))
        return steps

    def _needed_hz(self, task_cycles: FloatArray, deadline_s: FloatArray) -> FloatArray:
        return task_cycles * np.maximum(1 / deadline_s, self.spec.packets_per_s)

    def verdict(self, request: Step, time_s: float) -> Step:
        """It admits what it can compute, beside its own devices and those that it has admitted lately."""
        local, target = self.known.local, int(np.searchsorted(self.known.part.platforms, request.target))
        coming = [
            step
            for step, since_s in self.admitted.values()
            if step.target == request.target and step.device != request.device and time_s < since_s + ASK_AGAIN_S
        ]
        own = local.device_platform == target
        load_hz = self._needed_hz(local.task_cycles[own], local.deadline_s[own]).sum()
        load_hz += sum(step.needed_hz for step in (*coming, request))
        most_hz = local.cpu_max_hz[target]
        if coeff := local.cpu_coeff[target]:  # a UAV's processor runs on the power of its beams
            power_w = local.node_power_w[local.node_platform == target].min()
            most_hz = min(most_hz, (power_w / coeff) ** (1 / local.cpu_exponent[target]))
        if load_hz > ADMITTED_LOAD * most_hz or own.sum() + 2 * (len(coming) + 1) > ONE_SOLVE.devices:
            return structs.replace(request, kind="refused")
        self.admitted[request.device] = request, time_s
        return structs.replace(request, kind="admitted")
