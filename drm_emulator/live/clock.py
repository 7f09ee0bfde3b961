"""The coordinator's side of a live run: it keeps the clock, adds up the air, and delivers letters.

Theory of operation
-------------------
This is a conservative parallel simulation. Each role acts in its frames in order, in its own process, and none is ever
rolled back. So a role may act in a frame only once all that it would see in that frame is known. Two things reach it:

- Letters. Another role that has acted up to some time sends nothing before that time, and a letter then takes at
  least both links' least delays. That sum is the lookahead: until then, the role's inbox is complete.
- Feedback. A frame's ACKs rest on the power that all transmitters caused in it, and are due some frames later.
  A role cannot pass that frame until everyone has aired the earlier one.

In each round, the roles that are furthest behind get an order to act up to the last frame that is safe by both rules.
So slow links and late feedback save rounds, and no result depends on who answers first. The clock knows no protocol's
behaviour: to it a letter is bytes, except for a vote on ν and the verdict on a handover, which it counts.

A handover is a barrier. Nobody acts in its frame until all have done the one before, and have taken up the new layout.
"""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from drm_emulator.errors import broken
from drm_emulator.handover.book import Book, is_changed
from drm_emulator.handover.messages import Step
from drm_emulator.live.air import Air
from drm_emulator.live.letters import opened
from drm_emulator.live.messages import Advanced
from drm_emulator.live.post import Post
from drm_emulator.live.recorder import Recorder
from drm_emulator.live.time_split import TimeSplit, Vote
from drm_emulator.live.timeline import FramesSoFar
from drm_emulator.network.view import CENTRAL, COORDINATOR
from drm_emulator.spec.run_spec import RunSpec


class Lineup(NamedTuple):
    """A protocol's roles."""

    participants: Sequence[str]
    transmitters: Sequence[str]
    voters: Sequence[str]  # on ν
    lockstep: bool  # the orders of a round all end with the same frame
    on_their_own: tuple[str, ...] = ()  # transmitters that its solver is too far from to be of use


# All of a role that decides how far it and the others may go: the last frame that it is granted, its link's least
# delay, and whether it transmits. Many roles have the same.
Standing = tuple[int, float, bool]
Turn = dict[str, Any]  # what a role is told for its next frames: the fields of an `advance` order


class Clock:
    def __init__(
        self, spec: RunSpec, lineup: Lineup, present: Collection[str], nu: float, work_s: Mapping[str, float]
    ) -> None:
        """`present` is the caller's, who keeps it up to date. `work_s` is each solver's CPU time for its last step."""
        self.spec, self.lineup, self.present, self.motion = spec, lineup, present, spec.settings.motion
        self.post, self.recorder = Post(spec, lineup.participants), Recorder(spec, lineup.transmitters)
        self.split = TimeSplit([each.nu for each in spec.passes], nu, self.motion.frames)
        self.done = dict.fromkeys(lineup.participants, 0)  # the last frame in which each has acted
        self.granted = dict(self.done)  # the last in which each may. Only in lockstep does an order stop short of it.
        self.votes_s: dict[str, list[tuple[float, float]]] = {}  # that each role has yet to be told of
        self.work_s = dict(work_s) if self.motion.compute == "measured" else {}
        self.air, self.book = Air(spec, lineup.transmitters), Book(spec, lineup.transmitters, present)
        self.hands_over = spec.hands_over
        self.farthest_s = max(self.post.links.longest_s(name, 0) for name in lineup.transmitters)
        # How far into a frame the letters arrive that a role reads in it, without antennas and with.
        self.horizon_s = self.motion.frame_s, self.motion.frame_s / 2

    @property
    def frame(self) -> int:
        """The one that the slowest role is about to act in."""
        return min(min(map(self.done.__getitem__, self._roles)) + 1, self.motion.frames)

    @property
    def recorded_frames(self) -> int:
        """Those that every transmitter has reported."""
        return min(self.recorder.frames[name] for name in self.lineup.transmitters if name in self.present)

    def so_far(self, unreachable: list[int]) -> FramesSoFar:
        platform = self.book.platforms(np.arange(1, self.recorded_frames + 1))
        return self.recorder.so_far(np.array(self.split.nu[1:]), platform, unreachable)

    @property
    def awaits_handover(self) -> bool:
        return min(map(self.done.__getitem__, self._roles)) + 1 in self.book.due

    def last_turn(self, name: str) -> Turn:
        """Before a handover changes its devices, a transmitter is told all that it has yet to hear."""
        return self._turn(name, self.done[name])

    def take_up_handover(self) -> None:
        """Go on under the book's new spec."""
        self.recorder.catch_up()
        before, self.spec = self.spec.layout, self.book.spec
        self.recorder.spec = self.spec
        self.air.take_up(self.spec)
        changed = {name for name in self.lineup.transmitters if is_changed(name, before, self.spec.layout)}
        self.post.withdraw(lambda sender, to: to != COORDINATOR and (to if sender == CENTRAL else sender) in changed)

    @property
    def _roles(self) -> list[str]:
        return [name for name in self.done if name in self.present]

    def _complete_s(self, done: int) -> float:
        """The time before which a role that has acted in these frames has sent all that it will send."""
        return math.inf if done == self.motion.frames else done * self.motion.frame_s

    def turns(self) -> dict[str, Turn]:
        """Those of the next round. There are none once the run is over, or while it `awaits_handover`."""
        done, air, turns = {name: self.done[name] for name in self._roles}, self.air, {}
        self.post.expect({name: self._complete_s(frame) for name, frame in done.items()})
        # One that is ahead holds nobody up. It waits until it can take several frames in one order.
        slowest = min(done.values())
        behind = [name for name, frame in done.items() if frame == slowest]
        if held := [name for name in behind if self.granted[name] == slowest]:
            self._count_votes(self.post.known_s(COORDINATOR))
            self._grant(held, done)
        together = min(map(self.granted.__getitem__, behind)) if self.lineup.lockstep else None
        for name in behind:
            until = self.granted[name] if together is None else together
            if until > slowest or air.told.get(name, until) < air.summed == until == self.motion.frames:
                turns[name] = self._turn(name, until)
        if not turns and slowest < self.motion.frames and not self.awaits_handover:
            raise broken("some role of a live run can always go on")
        return turns

    def _turn(self, name: str, until: int) -> Turn:
        turn: Turn = {"nu": self.split.nu[until], "until": until, "heard": self.air.heard_by(name)}
        if inbox := self.post.inbox(name, (until - 1) * self.motion.frame_s + self.horizon_s[name in self.air.told]):
            self.recorder.delivered(name, inbox)
            turn["inbox"] = tuple(inbox)
            for letter in inbox if self.hands_over else ():
                if letter.handover and (step := opened(letter.body, Step)).kind == "context":
                    self.book.arrived(step, letter.arrived_s)
        if self.hands_over and turn["heard"]:
            turn["reports"] = self.book.reports_for(name, self.air.summed)
        if name in self.work_s:
            turn["work_s"] = self.work_s.pop(name)
        if name in self.votes_s:
            turn["votes_s"] = tuple(self.votes_s.pop(name))
        return turn

    def _grant(self, held: Sequence[str], roles: Collection[str]) -> None:
        standing = {name: (self.granted[name], self.post.least_s[name], name in self.air.told) for name in roles}
        crowd = Counter(standing.values())
        safe: dict[Standing, int] = {}
        for name in held:
            if (own := standing[name]) not in safe:
                safe[own] = self._safe_frame(own, [each for each, count in crowd.items() if each != own or count > 1])
            self.granted[name] = safe[own]

    def _safe_frame(self, own: Standing, others: Sequence[Standing]) -> int:
        """The last frame in which a role can act now."""
        (done, own_s, transmits), motion, nu = own, self.motion, self.split.nu
        until = min(self.spec.slots.feedback_due(self.air.summed + 1), self.book.next_frame) - 1
        for granted, least_s, other_transmits in others:
            if (time_s := self._complete_s(granted)) < math.inf:
                arrival_s = time_s + least_s + self.post.handling_s + own_s
                before_arrival = math.ceil((arrival_s - self.horizon_s[transmits]) / motion.frame_s - 1e-9)
                # Within a frame the transmitters act first, so only a role without antennas has to wait for them.
                waits_for_other = other_transmits and not transmits
                until = min(until, max(before_arrival, granted if waits_for_other else granted + 1))
        while len(set(nu[done + 1 : until + 1])) > 1:
            until -= 1  # an order has one ν
        return max(until, done)

    def _count_votes(self, known_s: float) -> None:
        for time_s, sender, letter in self.post.passing[COORDINATOR].due(known_s):
            self.votes_s.setdefault(sender, []).append((letter.sent_s, time_s))
            if letter.handover:
                self.book.count(opened(letter.body, Step), self._first_frame(time_s + self.farthest_s))
            else:
                self._count(sender, opened(letter.body, Vote), time_s + self.farthest_s)

    def _first_frame(self, told_s: float) -> int:
        """A new ν or a handover holds from the first frame by which word of it can have reached everyone."""
        return max(math.ceil(told_s / self.motion.frame_s), *self.granted.values()) + 1

    def _count(self, sender: str, vote: Vote, told_s: float) -> None:
        voters = [each for each in self.lineup.voters if each in self.present]
        self.split.count(sender, vote, voters, self._first_frame(told_s))

    def take(self, turns: Mapping[str, Turn], answers: Mapping[str, Advanced]) -> None:
        present = [name for name in turns if name in self.present]
        for name in present:
            self._take(name, turns[name]["until"], answers[name])
        for name in present:
            if (nu := answers[name].fixed_nu) is not None:
                self._count(name, Vote.only_for(nu, self.split.splits), 0)
        if (caused_w := self.air.add_up(self.present)) is not None:
            self.recorder.note_air(caused_w)

    def _take(self, name: str, until: int, answer: Advanced) -> None:
        done, self.done[name] = self.done[name], until
        rows = (until - done) * self.air.bands if name in self.air.told else 0
        if rows != (len(answer.caused.first_slot) if answer.caused else 0):
            raise broken(f"{name} airs each frame once")
        if answer.letters and min(each.sent_s for each in answer.letters) < done * self.motion.frame_s:
            raise broken(f"{name} sends no letter into the past")
        if answer.caused and rows:
            self.air.take(name, answer.caused, until)
        if answer.work_s is not None:
            self.work_s[name] = answer.work_s
        if answer.soundings:
            self.book.take_soundings(name, answer.soundings)
        self.post.take(name, answer.letters, self._complete_s(until))
        self.recorder.take(name, answer)
