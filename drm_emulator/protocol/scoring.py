"""Scoring a live run afterwards: the platforms exchange each frame's true interference, and say what it delivered."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from drm_emulator.arrays import IntArray
from drm_emulator.config.settings import Exchange
from drm_emulator.network.view import ExternalTerms
from drm_emulator.protocol.calls import Call, Steps
from drm_emulator.protocol.reports import Report, assembled, frames_fields
from drm_emulator.protocol.result import FrameRecord
from drm_emulator.protocol.stages import Fields, Stage
from drm_emulator.protocol.terms import publish
from drm_emulator.protocol.wire.messages import Answer, Count, Terms
from drm_emulator.solvers.common.coverage import carried

if TYPE_CHECKING:
    from drm_emulator.protocol.schedule import Schedule
    from drm_emulator.protocol.spec import RunSpec
    from drm_emulator.protocol.worker import Worker


class Tallied(Answer):
    terms: Terms


class Tally(Stage):
    """The exact terms of the beams that were on the air, on each frame's true channels: a row per frame."""

    stage: str = "tally"
    answer: ClassVar[type[Answer]] = Tallied
    free = True
    aired: tuple[Count, ...]  # for each frame, which of its beams

    def fits(self, worker: "Worker") -> bool:
        return len(self.aired) == len(worker.views) - 1 and max(self.aired, default=0) < len(worker.aired)

    def carry_out(self, worker: "Worker") -> Fields:
        rows = [
            publish(worker.views[frame], worker.aired[plan], Exchange(summed=True))
            for frame, plan in enumerate(self.aired, 1)
        ]
        first, second = (np.vstack([getattr(row, slot) for row in rows]) for slot in ("first_slot", "second_slot"))
        return {"terms": Terms(first_slot=first, second_slot=second)}

    def answered_by(self, answer: Tallied, spec: "RunSpec", role: str) -> bool:
        part = spec.layout.parts[role]
        return answer.terms.shapes == (
            (len(self.aired), len(part.other_devices)),
            (len(self.aired), len(part.other_pairs)),
        )


class Score(Tally):
    """What those beams carried under the others' interference."""

    stage: str = "score"
    answer = Report
    terms: Terms | None = None

    def fits(self, worker: "Worker") -> bool:
        shapes = (len(self.aired), len(worker.view.part.devices)), (len(self.aired), len(worker.view.part.pairs))
        return super().fits(worker) and (self.terms is None or self.terms.shapes == shapes)

    def carry_out(self, worker: "Worker") -> Fields:
        allocations, noise_w = [], worker.spec.noise_w
        for row, plan in enumerate(self.aired):
            view, external = worker.views[row + 1], worker.silence
            if self.terms:
                external = ExternalTerms(
                    self.terms.first_slot[row] * noise_w, self.terms.second_slot[row] * noise_w
                ).plus(view.far)
            allocations.append(carried(view.local, worker.aired[plan], external))
        return frames_fields(worker.view.local, allocations, self.aired)

    def answered_by(self, answer: Report, spec: "RunSpec", role: str) -> bool:  # type: ignore[override]
        return answer.fits(spec.layout.parts[role], self.aired)


def scored_frames(run: "Schedule", nu: float, aired: Mapping[str, IntArray]) -> Steps[list[FrameRecord]]:
    spec, frames, heard = run.spec, run.spec.settings.motion.frames, {}
    if len(run.protocol.transmitters) > 1:
        tallies = (yield Call({name: Tally(nu=nu, aired=aired[name].tolist()) for name in run.transmitters})).answers
        first, second = (np.zeros((frames, count)) for count in spec.routing.receivers)
        parts = {name: spec.layout.parts[name] for name in run.transmitters}
        for name, part in parts.items():
            first[:, part.other_devices] += tallies[name].terms.first_slot
            second[:, part.other_pairs] += tallies[name].terms.second_slot
        heard = {
            name: Terms(first_slot=first[:, part.devices], second_slot=second[:, part.pairs])
            for name, part in parts.items()
        }
    orders = {name: Score(nu=nu, aired=aired[name].tolist(), terms=heard.get(name)) for name in run.transmitters}
    answers = (yield Call(orders)).answers
    reports = {name: answers[name] for name in run.transmitters}
    plans = {name: np.unique(aired[name], return_inverse=True)[1] for name in reports}
    scored = (
        assembled(spec.layout, nu, reports, row, {name: int(plans[name][row]) for name in reports})
        for row in range(frames)
    )
    return [FrameRecord(each.allocation, each.late_devices) for each in scored]
