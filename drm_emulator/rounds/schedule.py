"""One protocol from beginning to end: the search, the answer, and then the moving channels."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from drm_emulator.handover.book import Book
from drm_emulator.live.clock import Clock
from drm_emulator.live.flight_log import FlightLog
from drm_emulator.live.timeline import FrameRecord
from drm_emulator.network.real_links import RealLink, adopted_links
from drm_emulator.physics.evaluation import log_rate
from drm_emulator.rounds import handing_over
from drm_emulator.rounds.calls import Call, Steps
from drm_emulator.rounds.figures import PassRecord
from drm_emulator.rounds.handover_stages import Regroup
from drm_emulator.rounds.ladders import Bracketing, WholePasses
from drm_emulator.rounds.live_stages import Advance, Launch, Relink
from drm_emulator.rounds.protocol import Protocol
from drm_emulator.rounds.reports import Reported, assembled
from drm_emulator.rounds.result import Result, RoundRecord
from drm_emulator.rounds.scoring import settled_on_the_truth
from drm_emulator.rounds.search import Joint, Search, Trial
from drm_emulator.rounds.stages import Conclude, Fly
from drm_emulator.solvers.common.passes import Pass

USUAL_ROUNDS_PER_PASS = 5


class Schedule:
    def __init__(
        self, protocol: Protocol, present: Collection[str], history: list[RoundRecord], real: Mapping[str, RealLink]
    ) -> None:
        """`present` and `history` are the caller's, who keeps them up to date."""
        self.real = {name: real[name] for name in protocol.participants if name in real}
        self.spec, self.protocol, self.present, self.history = protocol.spec, protocol, present, history
        self.search = self._new_search()
        self.timed = True  # its rounds count towards the time to frame 0's answer
        self.clock: Clock | None = None
        self.waiting_frame, self.flights = 0, FlightLog(self.spec)

    @property
    def frame(self) -> int:
        """How far it has come."""
        return self.clock.frame if self.clock else self.waiting_frame

    @property
    def share_done(self) -> float:
        """A rough guess. Frames take far longer than the search before them."""
        if frames := self.spec.settings.motion.frames:
            return self.frame / frames
        return min(len(self.history) / (USUAL_ROUNDS_PER_PASS * len(self.spec.passes) + 2), 0.9)

    def _new_search(self, *, numbered: bool = True) -> Search:
        search = (Bracketing if self.spec.plan.brackets else WholePasses)(self.protocol, self.present, self.history)
        search.numbered = numbered
        return search

    def run(self) -> Steps[Result]:
        search, self.timed = self.search, False
        passes = yield from self.protocol.passes_to_search(self.present, self._try_out)
        self.timed = True
        yield from self.protocol.gather(self.present, 0, passes[0].nu)
        winner = yield from search.run(passes)
        records = [search.record(trial) for trial in search.trials]
        untried = [each for each in self.spec.passes if each.nu not in {done.nu for done in records}]
        reported, elsewhere = yield from self._answer(winner, tuple(each.nu for each in untried))
        self.timed = False
        # A lost platform, or quantised channels, can set the answer apart from what its pass was seen to deliver.
        answered_nats = log_rate(reported.allocation.rate_bps, reported.reachable)
        chosen = records[winner.index] = replace(records[winner.index], log_rate=answered_nats)
        for each, nats in zip(untried, elsewhere, strict=True):
            nats = nats if math.isfinite(answered_nats) else answered_nats
            records.append(PassRecord(*each, nats, nats, 0, 0, False))
        if self.spec.settings.motion.live:
            later = yield from self._live_frames(winner, reported.unreachable_devices)
        else:
            later = yield from self._waiting_frames(winner)
        return Result(
            self.protocol.name,
            **reported._asdict(),
            promised_log_rate=chosen.promised_log_rate,
            converged=chosen.converged,
            passes=records,
            history=self.history,
            **later,
            given_channels=self.protocol.given_channels,
            estimated=self.spec.estimated,
            goal=self.spec.objective,
            kept_round=winner.kept_round,
            last_round=winner.last_round,
        )

    def _try_out(self, within: Pass) -> Steps[Reported]:
        trial = yield from self._new_search(numbered=False).run([within])
        return (yield from self._answer(trial))[0]

    def _start_every_band(self, trial: Trial) -> Steps[None]:
        """Each further band is solved as the first was, unless the solvers' own schedulers aim all beams at once."""
        protocol, within = self.protocol, trial.within
        needs_beams = not self.spec.scheduler_aims or protocol.solvers != protocol.transmitters
        for band in range(self.spec.bands if needs_beams else 1):
            if band:
                trial = yield from self._new_search(numbered=False).run([within])
                yield from protocol.hand_out_band(self.present, within.nu, trial.answer.updates, band)
            orders = dict.fromkeys(self.search.solvers, Launch(nu=within.nu))
            yield Call(orders, protocol.exchanges_terms, trial.answer.updates)

    def _live_frames(self, winner: Trial, unreachable: list[int]) -> Steps[dict[str, Any]]:
        protocol, nu, motion = self.protocol, winner.within.nu, self.spec.settings.motion
        work_s = {name: cost.cpu_s for name, cost in self.search.costs.items() if name in protocol.solvers}
        yield from self._start_every_band(winner)
        if adopted := adopted_links(self.spec.settings, self.real):
            yield Call(dict.fromkeys(protocol.participants, Relink(nu=nu, links=adopted)))
        spec = self.spec.adopting(adopted) if adopted else self.spec
        self.clock = clock = Clock(spec, protocol.lineup(spec), self.present, nu, work_s)
        while (turns := clock.turns()) or clock.awaits_handover:
            if turns:
                clock.take(turns, (yield Call({name: Advance(**turn) for name, turn in turns.items()})).answers)
            else:
                yield from handing_over.in_a_live_run(clock)
                self.spec = clock.spec
        recorder, record = clock.recorder, clock.so_far(unreachable)
        return {
            "live": True,
            **self._handovers(clock.book),
            "positions": recorder.flights.positions(),
            "frames": recorder.frame_records(record.timeline, unreachable),
            **record._asdict(),
            "decision_s": recorder.decision_s,
            "compute_decides": recorder.compute_decides,
            "data_frames": sum(map(self.spec.slots.carries_data, range(1, motion.frames + 1))),
            "on_their_own": clock.lineup.on_their_own,
            "scheduled": self.spec.settings.mac.schedules,
            "needed_bytes": 0 if protocol.given_channels else clock.post.sent_bytes,
            "own_messages_only": recorder.own_messages_only >= {*self.present},
        }

    def _waiting_frames(self, trial: Trial) -> Steps[dict[str, Any]]:
        frames, book = [], Book(self.spec, self.protocol.transmitters, self.present)
        while self.frame < self.spec.settings.motion.frames:
            first, self.waiting_frame = len(self.history), self.frame + 1
            within, joint, roles = trial.within, trial.answer, self.protocol.participants
            yield from self._fly(within.nu)
            moved = self.spec.hands_over and (
                yield from handing_over.before_a_waiting_frame(book, roles, self.frame, within.nu)
            )
            if moved:
                self.spec, self.protocol = book.spec, book.spec.protocols[self.protocol.name]
                self.search = self._new_search(numbered=False)
            yield from self.protocol.gather(self.present, self.frame, within.nu)
            if moved:
                orders = dict.fromkeys(self.search.solvers, Regroup(nu=within.nu, frame=self.frame))
                answers = (yield Call(orders, basis=joint.updates)).answers
                joint = Joint({name: answers[name] for name in self.search.solvers}, {})
            trial = yield from self.search.follow(within, joint, self.frame)
            reported, _ = yield from self._answer(trial)
            rounds, earlier = self.history[first:], trial.kept_round < trial.last_round
            path_s, platform = sum(each.cpu_s for each in rounds), self.spec.layout.device_platform.astype("i2")
            devices = platform, reported.late_devices, reported.unreachable_devices
            frames.append(FrameRecord(self.frame, reported.allocation, *devices, len(rounds), path_s, earlier))
        return {"frames": frames, "positions": self.flights.positions(), **self._handovers(book)}

    def _handovers(self, book: Book) -> dict[str, Any]:
        return {"handovers": book.record(), "refused_handovers": book.refused}

    def _fly(self, nu: float) -> Steps[None]:
        if flying := [name for name in self.protocol.transmitting(self.present) if len(self.spec.steered_nodes(name))]:
            answers = (yield Call(dict.fromkeys(flying, Fly(nu=nu, frame=self.frame)))).answers
            for name in (each for each in flying if each in self.present):
                self.flights.take(name, answers[name].flown)

    def _answer(self, trial: Trial, other_nu: tuple[float, ...] = ()) -> Steps[tuple[Reported, list[float]]]:
        """The settlement: each solver sets rates and cycles that hold under the others' exact terms."""
        protocol, nu, basis = self.protocol, trial.within.nu, trial.answer.updates
        if protocol.knows_the_truth or protocol.solvers != protocol.transmitters:
            orders = dict.fromkeys(self.search.solvers, Conclude(nu=nu, other_nu=other_nu))
            answers = (yield Call(orders, protocol.exchanges_terms, basis)).answers
            reported = assembled(self.spec.layout, nu, reports := {name: answers[name] for name in self.search.solvers})
        else:
            reported, reports = yield from settled_on_the_truth(protocol, self.present, nu, basis, other_nu)
        elsewhere = [sum(each.at_other_nu[index] for each in reports.values()) for index in range(len(other_nu))]
        return (yield from protocol.hand_out(self.present, reported)), elsewhere
