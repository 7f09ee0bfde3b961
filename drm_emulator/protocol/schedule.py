"""One protocol from beginning to end: the search, the answer, and then the moving channels."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from drm_emulator.config.settings import ProtocolName
from drm_emulator.network.view import CENTRAL
from drm_emulator.physics.evaluation import log_rate
from drm_emulator.protocol.calls import Call, Cost, Steps
from drm_emulator.protocol.csi import beams_of
from drm_emulator.protocol.live import LiveRun
from drm_emulator.protocol.reports import Reported, assembled
from drm_emulator.protocol.result import FrameRecord, PassRecord, Result, RoundRecord
from drm_emulator.protocol.search import Search, Trial
from drm_emulator.protocol.spec import RunSpec


class Schedule:
    def __init__(
        self, spec: RunSpec, protocol: ProtocolName, present: Collection[str], history: list[RoundRecord]
    ) -> None:
        """`present` and `history` are the caller's, who keeps them up to date."""
        self.spec, self.protocol, self.present, self.history = spec, protocol, present, history
        self.search = Search(spec, protocol, present, history)
        self.remote = protocol == "crm-remote"
        self.costs: dict[str, Cost] = {}
        self._frame = 0
        self._live_run: LiveRun | None = None
        self.answered_in: int | None = None  # the round in which frame 0's answer was complete

    @property
    def platforms(self) -> list[str]:
        return [name for name in self.spec.layout.platform_names if name in self.present]

    @property
    def frame(self) -> int:
        """How far it has come."""
        return max(line.frame for line in self._live_run.timelines.values()) if self._live_run else self._frame

    def run(self) -> Steps[Result]:
        search, motion = self.search, self.spec.settings.motion
        yield from self._gather(0, self.spec.passes[0].nu)
        winner = yield from search.run()
        records = [search.record(trial) for trial in search.trials]
        untried = [each for each in dict.fromkeys(self.spec.passes) if each.nu not in {done.nu for done in records}]
        reported, elsewhere = yield from self._answer(winner, tuple(each.nu for each in untried))
        self.answered_in = len(self.history)
        # A lost platform, or quantised channels, can set the answer apart from what its pass was seen to deliver.
        chosen = records[winner.index] = replace(records[winner.index], log_rate=log_rate(reported.allocation.rate_bps))
        records += [PassRecord(*each, nats, nats, 0, 0, False) for each, nats in zip(untried, elsewhere, strict=True)]

        if motion.racing:
            live = self._live_run = LiveRun(self.spec, self.protocol, self.present, winner.within.nu, self.costs)
            frames = [FrameRecord(each.allocation, each.late_devices) for each in (yield from live.run())]
        else:
            frames = yield from self._frames(winner)
        figures = chosen.promised_log_rate, chosen.converged, records, self.history
        return Result(
            self.protocol,
            reported.allocation,
            reported.delay_s,
            reported.late_devices,
            *figures,
            frames=frames,
            live=motion.racing,
            unreachable_devices=reported.unreachable_devices,
            binding=reported.binding,
            kept_round=winner.kept_round,
            last_round=winner.last_round,
        )

    def _frames(self, trial: Trial) -> Steps[list[FrameRecord]]:
        """The channel waits for each frame's rounds."""
        frames = []
        for number in range(1, self.spec.settings.motion.frames + 1):
            first, self._frame = len(self.history), number
            yield from self._gather(number, trial.within.nu)
            assert trial.best
            trial = yield from self.search.follow(trial.within, trial.best, number)
            reported, _ = yield from self._answer(trial)
            rounds = self.history[first:]
            path_s = sum(each.cpu_s for each in rounds)
            earlier = trial.kept_round < trial.last_round
            frames.append(FrameRecord(reported.allocation, reported.late_devices, len(rounds), path_s, earlier))
        return frames

    def _gather(self, frame: int, nu: float) -> Steps[None]:
        if self.remote:
            outcome = yield Call("upload", nu, {name: {"frame": frame} for name in self.platforms})
            self.costs |= outcome.costs
            self.search.first_fields = {"csi": {name: outcome.updates[name].csi for name in self.platforms}}

    def _answer(self, trial: Trial, other_nu: tuple[float, ...] = ()) -> Steps[tuple[Reported, list[float]]]:
        """The settlement: each solver sets rates and cycles that hold under the others' exact terms."""
        assert trial.best
        nu, search = trial.within.nu, self.search
        orders = {name: {"other_nu": other_nu} for name in search.solvers}
        outcome = yield Call("report", nu, orders, not search.central, trial.best.updates)
        reports = [outcome.reports[name] for name in search.solvers]
        elsewhere = [sum(report.at_other_nu[index] for report in reports) for index in range(len(other_nu))]
        reported = assembled(self.spec.layout, nu, outcome.reports)
        self.costs |= {name: outcome.costs[name] for name in search.solvers}
        return (yield from self._hand_out(reported)) if self.remote else reported, elsewhere

    def _hand_out(self, reported: Reported) -> Steps[Reported]:
        allocation, layout, bits = reported.allocation, self.spec.layout, self.spec.settings.exchange.csi_bits
        orders = {name: {"beams": beams_of(allocation, bits, layout.parts[name])} for name in self.platforms}
        yield Call("download", allocation.nu, orders)
        if bits:  # CRM's rates are for quantised channels, so the platforms settle on true ones
            outcome = yield Call("report", allocation.nu, {name: {} for name in self.platforms}, with_terms=True)
            return assembled(layout, allocation.nu, outcome.reports)
        for name, part in layout.parts.items():
            if name != CENTRAL and name not in self.present:  # its beams never arrived
                allocation.q[part.devices] = allocation.rate_bps[part.devices] = allocation.cpu_hz[part.devices] = 0
                allocation.link[part.pairs] = allocation.relay_w[part.pairs] = 0
        served = allocation.rate_bps > 0
        late = [device for device in reported.late_devices if served[device]]
        return reported._replace(delay_s=np.where(served, reported.delay_s, np.inf), late_devices=late)
