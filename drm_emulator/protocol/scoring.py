"""Scoring beams on the true channels: each transmitter says what it causes at every receiver, and is told the sum."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from msgspec import structs

from drm_emulator.config.settings import Exchange
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.allocation import Plan
from drm_emulator.protocol.calls import Call, Steps
from drm_emulator.protocol.reports import Report, Reported, assembled, report_fields
from drm_emulator.protocol.stages import Fields, Stage, Update
from drm_emulator.protocol.terms import publish
from drm_emulator.protocol.wire.messages import Answer, Count, Nu, Terms
from drm_emulator.solvers.common.coverage import deliver

if TYPE_CHECKING:
    from drm_emulator.protocol.schedule import Schedule
    from drm_emulator.protocol.spec import RunSpec
    from drm_emulator.protocol.worker import Worker


class Caused(Answer, kw_only=True):
    caused: Terms  # a row per frame, and a column for every receiver of the network


class Expose(Stage, kw_only=True):
    """A transmitter says what its final beams cause."""

    name = "expose"
    answer: ClassVar[type[Answer]] = Caused
    best: Count | None = None  # the round of the point; without one, the beams that it was last sent

    def on_air(self, worker: "Worker") -> Sequence[tuple[int, Plan]]:
        plan = worker.aired[-1] if self.best is None else worker.driver.plan(worker.current.point, final=True)
        return [(worker.frame, plan)]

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


def heard_fits(heard: Terms | None, rows: int, worker: "Worker") -> bool:
    part = worker.known.part
    return heard is None or heard.shapes == ((rows, len(part.devices)), (rows, len(part.pairs)))


def heard_in(heard: Terms | None, row: int, worker: "Worker") -> ExternalTerms:
    near, noise_w = worker.silence, worker.spec.noise_w
    if heard:
        near = ExternalTerms(heard.first_slot[row] * noise_w, heard.second_slot[row] * noise_w)
    return near.plus(worker.known.unheard)


class Adopt(Expose, kw_only=True):
    """It sets rates and cycles that hold under what the others cause."""

    name = "adopt"
    answer: ClassVar[type[Answer]] = Report
    heard: Terms | None = None
    other_nu: tuple[Nu, ...] = ()

    def fits(self, worker: "Worker") -> bool:
        return super().fits(worker) and heard_fits(self.heard, self.rows, worker)

    def carry_out(self, worker: "Worker") -> Fields:
        ((frame, plan),), external = self.on_air(worker), heard_in(self.heard, 0, worker)
        view = worker.known.truth(frame)
        # Beams that were made for estimates stay as they are, or they would draw on the truth.
        delivery = deliver(
            view.local, plan, external, may_shrink=not worker.spec.estimated, objective=worker.spec.objective
        )
        worker.aired = [allocation := delivery.settled.allocation()]
        return report_fields(view, worker.spec, allocation, external, self.other_nu)

    def answered_by(self, answer: Any, spec: "RunSpec", role: str) -> bool:
        return len(answer.at_other_nu) == len(self.other_nu) and answer.fits(spec.layout.parts[role])


def reports_of(
    run: "Schedule",
    expose: Mapping[str, Expose],
    adopt: Mapping[str, Expose],
    basis: Mapping[str, Update] | None = None,
) -> Steps[dict[str, Any]]:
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
        adopt = {name: structs.replace(adopt[name], heard=heard[name]) for name in heard}
    answers = (yield Call(adopt, basis=basis)).answers
    return {name: answers[name] for name in run.transmitters}


def settled_on_the_truth(
    run: "Schedule", nu: float, basis: Mapping[str, Update] | None = None, other_nu: tuple[float, ...] = ()
) -> Steps[tuple[Reported, dict[str, Report]]]:
    expose, adopt = (
        dict.fromkeys(run.transmitters, Expose(nu=nu)),
        dict.fromkeys(run.transmitters, Adopt(nu=nu, other_nu=other_nu)),
    )
    reports = yield from reports_of(run, expose, adopt, basis)
    return assembled(run.spec.layout, nu, reports), reports
