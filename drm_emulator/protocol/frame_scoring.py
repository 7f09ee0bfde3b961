"""What a live run's frames delivered. They are scored in windows, so that no role has to keep a long run's beams."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.queues import fronthaul_share_bps
from drm_emulator.physics.rates import capacities_bps
from drm_emulator.protocol.calls import Steps
from drm_emulator.protocol.reports import Report, assembled, frames_fields
from drm_emulator.protocol.result import FrameRecord
from drm_emulator.protocol.scoring import Expose, heard_fits, heard_in, reports_of
from drm_emulator.protocol.stages import Fields
from drm_emulator.protocol.timeline import Timeline
from drm_emulator.protocol.wire.messages import Amounts, Count, Terms
from drm_emulator.solvers.common.adaptation import OuterLoop
from drm_emulator.solvers.common.coverage import carried

if TYPE_CHECKING:
    from drm_emulator.protocol.schedule import Schedule
    from drm_emulator.protocol.spec import RunSpec
    from drm_emulator.protocol.worker import Worker


class Tally(Expose, kw_only=True):
    """A transmitter says what it caused in each frame of a window."""

    name = "tally"
    free = True
    first: Count = 1  # the window's first frame
    aired: tuple[Count, ...]  # for each frame, which of its beams

    def on_air(self, worker: "Worker") -> Sequence[tuple[int, Plan]]:
        return [(frame, worker.aired[plan]) for frame, plan in enumerate(self.aired, self.first)]

    @property
    def rows(self) -> int:
        return len(self.aired)

    def fits(self, worker: "Worker") -> bool:
        return self.first < self.first + self.rows <= len(worker.known.frames) and max(self.aired) < len(worker.aired)


class Scored(Report, kw_only=True):
    """A report on the frames that are kept whole, and a row for every frame."""

    of_devices: dict[Literal["rate_bps", "cpu_hz", "fronthaul_bps", "failed"], Amounts]  # as in a `Timeline`
    links: Amounts


class Score(Tally, kw_only=True):
    """It says what each frame delivered. Beams that were on the air cannot shrink to power a UAV's cycles."""

    name = "score"
    answer = Scored
    heard: Terms | None = None
    reported_bps: Amounts | None = None  # frame 0's rates, from which adaptive ones start

    def fits(self, worker: "Worker") -> bool:
        return (
            super().fits(worker)
            and heard_fits(self.heard, self.rows, worker)
            and (self.reported_bps is None or self.reported_bps.shape == worker.known.part.devices.shape)
        )

    def carry_out(self, worker: "Worker") -> Fields:
        spec, local = worker.spec, worker.known.local
        if self.reported_bps is not None:
            worker.outer_loop = OuterLoop(spec.settings.motion, self.nu * local.bandwidth_hz, self.reported_bps)
        allocations, failed, loop = [], np.zeros((self.rows, len(local.h)), bool), worker.outer_loop
        for row, (frame, plan) in enumerate(self.on_air(worker)):
            truth, external = worker.known.truth(frame).local, heard_in(self.heard, row, worker)
            allocations.append(
                now := carried(truth, plan, external, spec.objective, loop.allowed_bps if loop else None)
            )
            if loop:
                failed[row] = loop.failed(now.rate_bps, capacities_bps(truth, plan, external))
                now.rate_bps[failed[row]] = 0
        worker.aired[: self.aired[-1]] = [worker.aired[self.aired[-1]]] * self.aired[-1]  # to free them
        fields = {"rate_bps": [each.rate_bps for each in allocations], "cpu_hz": [each.cpu_hz for each in allocations]}
        fields |= {"fronthaul_bps": [fronthaul_share_bps(local, each) for each in allocations], "failed": list(failed)}
        return frames_fields(local, allocations[:: spec.keep_every], self.aired[:: spec.keep_every]) | {
            "of_devices": {key: np.array(rows, float) for key, rows in fields.items()},
            "links": np.array([each.link for each in allocations], float),
        }

    def answered_by(self, answer: Any, spec: "RunSpec", role: str) -> bool:
        part = spec.layout.parts[role]
        return (
            answer.fits(part, self.aired[:: spec.keep_every])
            and all(each.shape == (self.rows, len(part.devices)) for each in answer.of_devices.values())
            and answer.links.shape == (self.rows, len(part.pairs))
        )


class Scorer:
    def __init__(self, run: "Schedule", nu: float, first_bps: FloatArray) -> None:
        self.run, self.nu, self.first_bps = run, nu, first_bps
        self.done = 0  # frames
        self.kept: list[FrameRecord] = []
        self.timeline = Timeline.blank(run.spec.settings.motion.frames, run.spec.layout)

    def score(self, aired: Mapping[str, IntArray]) -> Steps[None]:
        """The next frames. `aired` says which of its beams each transmitter had on the air in them."""
        run, nu, spec, timeline = self.run, self.nu, self.run.spec, self.timeline
        orders: dict[str, Fields] = {
            name: {"nu": nu, "first": self.done + 1, "aired": tuple(each.tolist())} for name, each in aired.items()
        }
        starts = not self.done and spec.settings.motion.rates == "adaptive"
        scores = {
            name: Score(**fields, reported_bps=self.first_bps[spec.layout.parts[name].devices] if starts else None)
            for name, fields in orders.items()
        }
        reports = yield from reports_of(run, {name: Tally(**fields) for name, fields in orders.items()}, scores)
        rows = slice(self.done, self.done + len(next(iter(aired.values()))))
        for name, report in reports.items():
            part = spec.layout.parts[name]
            for key, values in report.of_devices.items():
                getattr(timeline, key)[rows, part.devices] = values
            timeline.link[rows, part.pairs] = report.links
        plans = {name: np.unique(aired[name][:: spec.keep_every], return_inverse=True)[1] for name in reports}
        for index, failed in enumerate(timeline.failed[rows][:: spec.keep_every]):
            whole = assembled(spec.layout, nu, reports, index, {name: int(plans[name][index]) for name in reports})
            frame, failures = rows.start + 1 + index * spec.keep_every, np.flatnonzero(failed).tolist()
            self.kept.append(FrameRecord(frame, whole.allocation, whole.late_devices, failed_devices=failures))
        self.done = rows.stop
