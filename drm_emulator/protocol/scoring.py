"""Scoring beams on the true channels: each transmitter says what it causes at every receiver, and is told the sum."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from drm_emulator.arrays import IntArray
from drm_emulator.config.settings import Exchange
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.allocation import Plan
from drm_emulator.protocol.calls import Call, Steps
from drm_emulator.protocol.reports import Report, Reported, assembled, frames_fields, report_fields
from drm_emulator.protocol.result import FrameRecord
from drm_emulator.protocol.stages import Fields, Stage, Update
from drm_emulator.protocol.terms import publish
from drm_emulator.protocol.wire.messages import Answer, Count, Nu, Terms
from drm_emulator.solvers.common.coverage import carried, deliver

if TYPE_CHECKING:
    from drm_emulator.protocol.schedule import Schedule
    from drm_emulator.protocol.spec import RunSpec
    from drm_emulator.protocol.worker import Worker


class Caused(Answer):
    caused: Terms  # a row per frame, and a column for every receiver of the network


class Expose(Stage):
    """A transmitter says what its final beams cause."""

    stage: str = "expose"
    answer: ClassVar[type[Answer]] = Caused
    best: Count | None = None  # the round of the point; without one, the beams that it was last sent

    def on_air(self, worker: "Worker") -> Sequence[tuple[int, Plan]]:
        return [
            (
                worker.frame,
                worker.aired[-1] if self.best is None else worker.driver.plan(worker.current.point, final=True),
            )
        ]

    @property
    def rows(self) -> int:
        return 1

    def fits(self, worker: "Worker") -> bool:
        return bool(worker.aired) if self.best is None else self.best in worker.held

    def carry_out(self, worker: "Worker") -> Fields:
        rows = [publish(worker.known.truth(frame), plan, Exchange(summed=True)) for frame, plan in self.on_air(worker)]
        first, second = (np.vstack([getattr(row, slot) for row in rows]) for slot in ("first_slot", "second_slot"))
        return {"caused": Terms(first_slot=first, second_slot=second)}

    def answered_by(self, answer: Any, spec: "RunSpec", role: str) -> bool:
        return answer.caused.shapes == tuple((self.rows, count) for count in spec.routing.receivers)


class Adopt(Expose):
    """It sets rates and cycles that hold under what the others cause."""

    stage: str = "adopt"
    answer = Report
    heard: Terms | None = None
    other_nu: tuple[Nu, ...] = ()

    def fits(self, worker: "Worker") -> bool:
        shapes = (self.rows, len(worker.known.part.devices)), (self.rows, len(worker.known.part.pairs))
        return super().fits(worker) and (self.heard is None or self.heard.shapes == shapes)

    def external(self, worker: "Worker", row: int) -> ExternalTerms:
        heard, noise_w = self.heard, worker.spec.noise_w
        near = (
            ExternalTerms(heard.first_slot[row] * noise_w, heard.second_slot[row] * noise_w)
            if heard
            else worker.silence
        )
        return near.plus(worker.known.unheard)

    def carry_out(self, worker: "Worker") -> Fields:
        ((frame, plan),), external = self.on_air(worker), self.external(worker, 0)
        view = worker.known.truth(frame)
        worker.aired = [
            allocation := deliver(view.local, plan, external, objective=worker.spec.objective).settled.allocation()
        ]
        return report_fields(view, worker.spec, allocation, external, self.other_nu)

    def answered_by(self, answer: Any, spec: "RunSpec", role: str) -> bool:
        return len(answer.at_other_nu) == len(self.other_nu) and answer.fits(spec.layout.parts[role])


class Tally(Expose):
    """After a live run, a transmitter says what it caused in each frame."""

    stage: str = "tally"
    free = True
    aired: tuple[Count, ...]  # for each frame, which of its beams

    def on_air(self, worker: "Worker") -> Sequence[tuple[int, Plan]]:
        return [(frame, worker.aired[plan]) for frame, plan in enumerate(self.aired, 1)]

    @property
    def rows(self) -> int:
        return len(self.aired)

    def fits(self, worker: "Worker") -> bool:
        return len(self.aired) == len(worker.known.frames) - 1 and max(self.aired, default=0) < len(worker.aired)


class Score(Adopt, Tally):
    """It says what each frame delivered. Beams that were on the air cannot shrink to power a UAV's cycles."""

    stage: str = "score"
    answer, free = Report, True

    def carry_out(self, worker: "Worker") -> Fields:
        on_air = self.on_air(worker)
        allocations = [
            carried(worker.known.truth(frame).local, plan, self.external(worker, frame - 1), worker.spec.objective)
            for frame, plan in on_air
        ]
        return frames_fields(worker.known.local, allocations, self.aired)

    def answered_by(self, answer: Any, spec: "RunSpec", role: str) -> bool:
        return answer.fits(spec.layout.parts[role], self.aired)


def _reports(
    run: "Schedule", expose: Mapping[str, Expose], adopt: Mapping[str, Adopt], basis: Mapping[str, Update] | None = None
) -> Steps[dict[str, Report]]:
    if len(run.protocol.transmitters) > 1:
        answers = (yield Call(expose, basis=basis)).answers
        first, second = (
            reduce(np.add, (getattr(answers[name].caused, slot) for name in run.transmitters))
            for slot in ("first_slot", "second_slot")
        )
        parts = {name: run.spec.layout.parts[name] for name in run.transmitters}
        heard = {
            name: Terms(first_slot=first[:, part.devices], second_slot=second[:, part.pairs])
            for name, part in parts.items()
        }
        adopt = {name: adopt[name].model_copy(update={"heard": heard[name]}) for name in heard}
    answers = (yield Call(adopt, basis=basis)).answers
    return {name: answers[name] for name in run.transmitters}


def settled_on_the_truth(
    run: "Schedule", nu: float, basis: Mapping[str, Update] | None = None, other_nu: tuple[float, ...] = ()
) -> Steps[tuple[Reported, dict[str, Report]]]:
    expose, adopt = (
        dict.fromkeys(run.transmitters, Expose(nu=nu)),
        dict.fromkeys(run.transmitters, Adopt(nu=nu, other_nu=other_nu)),
    )
    reports = yield from _reports(run, expose, adopt, basis)
    return assembled(run.spec.layout, nu, reports), reports


def scored_frames(run: "Schedule", nu: float, aired: Mapping[str, IntArray]) -> Steps[list[FrameRecord]]:
    tally = {name: Tally(nu=nu, aired=tuple(aired[name].tolist())) for name in run.transmitters}
    reports = yield from _reports(run, tally, {name: Score(nu=nu, aired=each.aired) for name, each in tally.items()})
    plans = {name: np.unique(aired[name], return_inverse=True)[1] for name in reports}
    frames = range(run.spec.settings.motion.frames)
    scored = (
        assembled(run.spec.layout, nu, reports, row, {name: int(plans[name][row]) for name in reports})
        for row in frames
    )
    return [FrameRecord(each.allocation, each.late_devices) for each in scored]
