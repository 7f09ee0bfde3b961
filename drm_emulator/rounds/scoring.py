"""Scoring beams on the true channels: each transmitter says what it causes at every receiver, and is told the sum."""

from collections.abc import Collection, Mapping
from functools import reduce
from typing import Any, ClassVar

import numpy as np

from drm_emulator.config.settings import Exchange
from drm_emulator.errors import assumed
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.allocation import Plan
from drm_emulator.rounds.calls import Call, Steps
from drm_emulator.rounds.protocol import Protocol
from drm_emulator.rounds.reports import Report, Reported, assembled, report_fields
from drm_emulator.rounds.stages import Stage, Update
from drm_emulator.rounds.worker import Fields, Worker
from drm_emulator.solvers.common.coverage import deliver
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.spec.terms import publish
from drm_emulator.wire.messages import Answer, Count, Nu, Terms


class Caused(Answer, kw_only=True):
    caused: Terms  # one row, with a column for every receiver of the network


class Expose(Stage, kw_only=True):
    """A transmitter says what its final beams cause."""

    name = "expose"
    answer: ClassVar[type[Answer]] = Caused
    best: Count | None = None  # the round of the point; without one, the beams that it was last sent

    def on_air(self, worker: Worker) -> Plan:
        if self.best is None:
            return assumed(worker.aired, "a transmitter that solves nothing has been sent beams")
        return worker.driver.plan(worker.current.point, final=True)

    def fits(self, worker: Worker) -> bool:
        return worker.aired is not None if self.best is None else self.best in worker.held

    def carry_out(self, worker: Worker) -> Fields:
        return {"caused": publish(worker.known.truth(worker.frame), self.on_air(worker), Exchange(summed=True))}

    def answered_by(self, answer: Any, spec: RunSpec, role: str) -> bool:
        return answer.caused.shapes == tuple((1, count) for count in spec.routing.receivers)


class Adopt(Expose, kw_only=True):
    """An order to set rates and cycles that hold under the interference that the others cause."""

    name = "adopt"
    answer: ClassVar[type[Answer]] = Report
    heard: Terms | None = None
    other_nu: tuple[Nu, ...] = ()

    def fits(self, worker: Worker) -> bool:
        part = worker.known.part
        heard_fits = self.heard is None or self.heard.shapes == ((1, len(part.devices)), (1, len(part.pairs)))
        return super().fits(worker) and heard_fits

    def carry_out(self, worker: Worker) -> Fields:
        spec, view, near = worker.spec, worker.known.truth(worker.frame), worker.silence
        if self.heard:
            near = ExternalTerms(self.heard.first_slot[0] * spec.noise_w, self.heard.second_slot[0] * spec.noise_w)
        external, plan = near.plus(worker.known.unheard), self.on_air(worker)
        # Beams that were made for estimates stay as they are, or they would draw on the truth.
        delivery = deliver(view.local, plan, external, may_shrink=not spec.estimated, objective=spec.objective)
        worker.aired = allocation = delivery.settled.allocation()
        return report_fields(view, spec, allocation, external, self.other_nu)

    def answered_by(self, answer: Any, spec: RunSpec, role: str) -> bool:
        return len(answer.at_other_nu) == len(self.other_nu) and answer.fits(spec.layout.parts[role])


def settled_on_the_truth(
    protocol: Protocol,
    present: Collection[str],
    nu: float,
    basis: Mapping[str, Update] | None = None,
    other_nu: tuple[float, ...] = (),
) -> Steps[tuple[Reported, dict[str, Report]]]:
    layout, heard = protocol.spec.layout, dict[str, Terms]()
    if len(protocol.transmitters) > 1:
        answers = (yield Call(dict.fromkeys(protocol.transmitting(present), Expose(nu=nu)), basis=basis)).answers
        first, second = (
            reduce(np.add, (getattr(answers[name].caused, slot) for name in protocol.transmitting(present)))
            for slot in ("first_slot", "second_slot")
        )
        for name in protocol.transmitting(present):
            part = layout.parts[name]
            heard[name] = Terms(first_slot=first[:, part.devices], second_slot=second[:, part.pairs])
    orders = {name: Adopt(nu=nu, other_nu=other_nu, heard=heard.get(name)) for name in protocol.transmitting(present)}
    answers = (yield Call(orders, basis=basis)).answers
    reports = {name: answers[name] for name in protocol.transmitting(present)}
    return assembled(layout, nu, reports), reports
