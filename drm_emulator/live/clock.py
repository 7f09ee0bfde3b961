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
behaviour: to it a letter is bytes, except for a vote on ν, which it counts.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.errors import broken
from drm_emulator.live.letters import Received, opened
from drm_emulator.live.messages import Advanced
from drm_emulator.live.post import Post
from drm_emulator.live.recorder import Recorder
from drm_emulator.live.time_split import TimeSplit, Vote
from drm_emulator.live.timeline import FramesSoFar
from drm_emulator.network.view import COORDINATOR
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.messages import Terms


class Lineup(NamedTuple):
    """A protocol's roles."""

    participants: Sequence[str]
    transmitters: Sequence[str]
    voters: Sequence[str]  # on ν
    lockstep: bool  # each order is for one frame


class Turn(NamedTuple):
    """What a role is told for its next frames. These are the fields of an `advance` order."""

    nu: float
    until: int
    inbox: tuple[Received, ...]
    heard: Terms | None
    work_s: float | None
    votes_s: tuple[tuple[float, float], ...]


class Clock:
    def __init__(
        self, spec: RunSpec, lineup: Lineup, present: Collection[str], nu: float, work_s: Mapping[str, float]
    ) -> None:
        """`present` is the caller's, who keeps it up to date. `work_s` is each solver's CPU time for its last step."""
        self.spec, self.lineup, self.present, self.motion = spec, lineup, present, spec.settings.motion
        self.post, self.recorder = Post(spec, lineup.participants), Recorder(spec)
        self.split = TimeSplit([each.nu for each in spec.passes], nu, self.motion.frames)
        self.done = dict.fromkeys(lineup.participants, 0)  # the last frame in which each has acted
        self.granted = dict(self.done)  # the last in which each may. Only in lockstep does an order stop short of it.
        self.votes_s: dict[str, list[tuple[float, float]]] = {}  # that each role has yet to be told of
        self.work_s = dict(work_s) if self.motion.compute == "measured" else {}
        # The air: what each transmitter caused in frames that some other has yet to air, and the sums of the rest.
        self.caused: dict[str, list[FloatArray]] = {name: [] for name in lineup.transmitters}
        self.sums: list[FloatArray] = []  # of the frames after `forgotten`, each by band and receiver
        self.forgotten = 0
        self.told = dict.fromkeys(lineup.transmitters, 0)  # the last frame whose sum each has been given

    @property
    def frame(self) -> int:
        """The one that the slowest role is about to act in."""
        return min(min(self.done[name] for name in self._roles) + 1, self.motion.frames)

    @property
    def recorded_frames(self) -> int:
        """Those that every transmitter has reported."""
        return min(self.recorder.frames[name] for name in self.told if name in self.present)

    def so_far(self, unreachable: list[int]) -> FramesSoFar:
        return self.recorder.so_far(self.recorded_frames, self.split.nu[1:], unreachable)

    @property
    def _roles(self) -> list[str]:
        return [name for name in self.done if name in self.present]

    @property
    def _summed(self) -> int:
        return self.forgotten + len(self.sums)

    def _complete_s(self, done: int) -> float:
        """The time before which a role that has acted in these frames has sent all that it will send."""
        return math.inf if done == self.motion.frames else self.motion.start_s(done + 1)

    def turns(self) -> dict[str, Turn]:
        """Those of the next round. There are none once the run is over."""
        complete_s, turns = {name: self._complete_s(self.done[name]) for name in self._roles}, {}
        # One that is ahead holds nobody up. It waits until it can take several frames in one order.
        slowest = min(self.done[name] for name in self._roles)
        behind = [name for name in self._roles if self.done[name] == slowest]
        if held := [name for name in behind if self.granted[name] == slowest]:
            self._count_votes(self.post.known_s(COORDINATOR, complete_s))
            self.granted |= {name: self._safe_frame(name) for name in held}
        for name in behind:
            until = min(self.granted[name], slowest + 1) if self.lineup.lockstep else self.granted[name]
            has_news = self.told.get(name, math.inf) < self._summed
            hears_the_end = has_news and until == self._summed == self.motion.frames
            if until > slowest or hears_the_end:
                turns[name] = self._turn(name, until, self._heard(name) if has_news else None, complete_s)
        if not turns and slowest < self.motion.frames:
            raise broken("some role of a live run can always go on")
        return turns

    def _turn(self, name: str, until: int, heard: Terms | None, complete_s: Mapping[str, float]) -> Turn:
        known_s = self.post.known_s(name, complete_s)
        inbox = self.post.inbox(name, known_s, self.motion.start_s(until) + self._horizon_s(name))
        self.recorder.delivered(name, inbox)
        work_s, votes_s = self.work_s.pop(name, None), tuple(self.votes_s.pop(name, ()))
        return Turn(float(self.split.nu[until]), until, tuple(inbox), heard, work_s, votes_s)

    def _horizon_s(self, name: str) -> float:
        """How far into a frame the letters arrive that a role reads in it."""
        return self.motion.frame_s / 2 if name in self.told else self.motion.frame_s

    def _safe_frame(self, name: str) -> int:
        """The last frame in which a role can act now."""
        motion, post, done = self.motion, self.post, self.done[name]
        until = min(self.spec.slots.feedback_due(self._summed + 1) - 1, motion.frames)
        for other in self._roles:
            if other != name and (time_s := self._complete_s(self.granted[other])) < math.inf:
                arrival_s = time_s + post.least_s[other] + post.handling_s + post.least_s[name]
                before_arrival = math.ceil((arrival_s - self._horizon_s(name)) / motion.frame_s - 1e-9)
                # Within a frame the transmitters act first, so only a role without antennas has to wait for them.
                waits_for_other = name not in self.told and other in self.told
                on_any_link = self.granted[other] if waits_for_other else self.granted[other] + 1
                until = min(until, max(before_arrival, on_any_link))
        while until > done + 1 and (self.split.nu[done + 1 : until] != self.split.nu[until]).any():
            until -= 1  # an order has one ν
        return max(until, done)

    def _count_votes(self, known_s: float) -> None:
        for time_s, sender, letter in self.post.passing[COORDINATOR].due(known_s):
            self.votes_s.setdefault(sender, []).append((letter.sent_s, time_s))
            self._count(
                sender,
                opened(letter.body, Vote),
                time_s + max(self.post.links.longest_s(name, 0) for name in self.told),
            )

    def _count(self, sender: str, vote: Vote, told_s: float) -> None:
        """A new ν holds from the first frame by which word of it can have reached everyone."""
        frame = max(math.ceil(told_s / self.motion.frame_s), *self.granted.values()) + 1
        self.split.count(sender, vote, [each for each in self.lineup.voters if each in self.present], frame)

    def _heard(self, name: str) -> Terms:
        rows, part = np.concatenate(self.sums[self.told[name] - self.forgotten :]), self.spec.layout.parts[name]
        self.told[name] = self._summed
        return Terms(first_slot=rows[:, part.devices], second_slot=rows[:, self.spec.routing.receivers[0] + part.pairs])

    def take(self, turns: Mapping[str, Turn], answers: Mapping[str, Advanced]) -> None:
        present = [name for name in turns if name in self.present]
        for name in present:
            self._take(name, turns[name].until, answers[name])
        for name in present:
            if (nu := answers[name].fixed_nu) is not None:
                self._count(name, Vote.only_for(nu, self.split.splits), 0)
        self._add_up()

    def _take(self, name: str, until: int, answer: Advanced) -> None:
        frames, start_s = until - self.done[name], self.motion.start_s(self.done[name] + 1)
        rows = frames * self.spec.bands if name in self.told else 0
        aired = len(answer.caused.first_slot) if answer.caused else 0
        if aired != rows or any(each.sent_s < start_s for each in answer.letters):
            raise broken(f"{name} airs each frame once, and sends no letter into the past")
        self.done[name] = until
        if answer.caused and rows:
            caused = np.concatenate([answer.caused.first_slot, answer.caused.second_slot], axis=1)
            self.caused[name] += list(caused.reshape(frames, self.spec.bands, -1))
        if answer.work_s is not None:
            self.work_s[name] = answer.work_s
        self.post.take(name, answer.letters, self._complete_s(until))
        self.recorder.take(name, answer)

    def _add_up(self) -> None:
        """Sum the platforms' powers, in their order, so that no sum depends on who answered first.

        A lost platform is silent.
        """
        there = [name for name in self.caused if name in self.present]
        for _ in range(min(len(self.caused[name]) for name in there)):
            caused = {name: rows.pop(0) for name, rows in self.caused.items() if rows}
            self.sums.append(np.add.reduce(caused_w := np.array(list(caused.values()))))
            self.recorder.note_air(self._summed, list(caused), caused_w)
        del self.sums[: (oldest := min(self.told[name] for name in there)) - self.forgotten]
        self.forgotten = oldest
