"""`local`: platforms that exchange nothing. Beside DRM, it shows what the exchange is worth."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from drm_emulator.network.blockage import cut_off_share
from drm_emulator.network.knowledge import Knowledge
from drm_emulator.parts.scheduling.topology import Topology
from drm_emulator.physics.link.models import link_model
from drm_emulator.protocols.base import Controlled
from drm_emulator.protocols.controllers import local
from drm_emulator.rounds.calls import Call, Steps
from drm_emulator.rounds.reports import Reported
from drm_emulator.rounds.stages import Stage
from drm_emulator.rounds.worker import Fields, Worker
from drm_emulator.solvers.common.passes import Pass
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.messages import Answer, Finite


class Forecasted(Answer, kw_only=True):
    worth: tuple[Finite, ...]  # of each ν of the run's passes; it adds up over the platforms


class Forecast(Stage, kw_only=True):
    """A platform says what each ν will be worth to its devices, from their mean gains and their blockage."""

    name = "forecast"
    answer: ClassVar[type[Answer]] = Forecasted

    def fits(self, worker: Worker) -> bool:
        return True

    def carry_out(self, worker: Worker) -> Fields:
        spec, known, part = worker.spec, worker.known, worker.known.part
        h, g = known.local.h, known.local.g
        if known.statistics:
            h, g = known.statistics.h_rms[part.devices] + 0j, known.statistics.g_rms[:, part.pairs] + 0j
        topology = Topology(link_model(known.local, part, spec.settings), spec, 1)
        topology.observe(h[None], g[None], np.zeros((1, len(h))), np.zeros((1, len(g))), 1)
        worth = topology.worth_of([each.nu for each in spec.passes], cut_off_share(spec.settings, part))
        return {"worth": tuple(worth.tolist())}

    def answered_by(self, answer: Forecasted, spec: RunSpec, role: str) -> bool:
        return len(answer.worth) == len(spec.passes)


class Local(Controlled):
    """Each platform solves as if it were alone, and in a live run under the interference that its devices report."""

    controllers, talks = local, False

    def passes_to_search(
        self, present: Collection[str], try_out: Callable[[Pass], Steps[Reported]]
    ) -> Steps[Sequence[Pass]]:
        """They cannot agree on ν as they go, so an operator sets the best one in advance."""
        spec, settings = self.spec, self.spec.settings
        passes = [each for each in spec.passes if not each.wastes_second_slot] or spec.passes[:1]
        if len(passes) == 1:
            return passes
        if settings.mac.schedules or (settings.motion.frames and settings.blockage.loss_db):  # unlike frame 0
            answers = (yield Call(dict.fromkeys(self.transmitting(present), Forecast()))).answers
            worth = np.sum([answers[name].worth for name in self.transmitting(present)], axis=0)
            return [max(passes, key=lambda each: worth[spec.passes.index(each)])]
        ranks = {}
        for each in passes:
            ranks[each] = self._rank((yield from try_out(each)))
        return [max(ranks, key=ranks.__getitem__)]

    def _rank(self, reported: Reported) -> tuple[int, float]:
        objective, counted = self.spec.objective, reported.reachable
        rate_mbps = reported.allocation.rate_bps[counted] / 1e6
        starved = 0 if objective.may_starve else int((rate_mbps == 0).sum())
        return -2 * starved - len(reported.late_devices), objective.value(rate_mbps, objective.weight[counted])

    def knowledge_for(self, role: str, known: Knowledge) -> Knowledge:
        return replace(known, far=None)

    @property
    def knows_the_truth(self) -> bool:
        return False
