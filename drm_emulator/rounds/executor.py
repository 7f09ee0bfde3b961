"""A role's workers: one for the protocol under way, and a fresh one for each that is still to come."""

from drm_emulator.errors import assumed_kind
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.rounds.stages import Stage
from drm_emulator.rounds.worker import Worker
from drm_emulator.solvers.registry import Found
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.messages import Answer, Order


class Executor:
    def __init__(self, role: str, known: Knowledge, spec: RunSpec, solver: Found) -> None:
        self.spec = spec = spec.following(solver.plan)
        _ = spec.routing  # now, or the first protocol would pay for it
        mine = [name for name, protocol in spec.protocols.items() if role in protocol.participants]
        solvers = {name: solver.anew() if index else solver for index, name in enumerate(mine)}
        self.workers = {name: Worker(role, known, spec, name, each) for name, each in solvers.items()}

    def fits(self, order: Order) -> bool:
        worker = self.workers.get(order.protocol)
        return bool(worker and isinstance(order, Stage) and order.fits(worker))

    def execute(self, order: Order) -> Answer:
        order = assumed_kind(order, Stage, "an order that fits is a stage")
        worker = self.workers[order.protocol]
        worker.latest = getattr(order, "best", None) or worker.latest
        with worker.notebook:
            fields = order.carry_out(worker)
        fields["recorded"] = worker.notebook.take()
        return order.answer(seq=order.seq, protocol=order.protocol, round=order.round, stage=order.stage, **fields)
