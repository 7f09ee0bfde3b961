"""The coordinator's side of a live run: it keeps the clock, adds up the air, and delivers letters.

It knows no protocol's behaviour. A role may run ahead as long as no letter can reach it meanwhile that has not been
sent yet, and the feedback that it needs is of frames that all have aired. So slow links and late feedback save rounds.
"""

import math
from collections.abc import Collection, Mapping

import numpy as np

from drm_emulator.arrays import FloatArray
from drm_emulator.errors import broken
from drm_emulator.network.real_links import Adopted
from drm_emulator.network.view import COORDINATOR
from drm_emulator.protocol.calls import Call, Steps
from drm_emulator.protocol.live.mail import opened
from drm_emulator.protocol.live.messages import Advanced
from drm_emulator.protocol.live.post import Post
from drm_emulator.protocol.live.recorder import Recorder
from drm_emulator.protocol.live.stages import Advance
from drm_emulator.protocol.live.time_split import TimeSplit, Vote
from drm_emulator.protocol.protocols.base import Protocol
from drm_emulator.protocol.timeline import FramesSoFar
from drm_emulator.protocol.wire.messages import Terms


class Clock:
    def __init__(
        self,
        protocol: Protocol,
        present: Collection[str],
        nu: float,
        work_s: Mapping[str, float],
        real: Mapping[str, Adopted],
    ) -> None:
        """`present` is the caller's, who keeps it up to date. `work_s` is each solver's CPU time for its last step."""
        spec = self.spec = protocol.spec
        self.protocol, self.present, self.motion = protocol, present, spec.settings.motion
        self.post, self.recorder = Post(spec.adopting(real) if real else spec, protocol.participants), Recorder(spec)
        self.split = TimeSplit([each.nu for each in spec.passes], nu, self.motion.frames)
        self.done = dict.fromkeys(protocol.participants, 0)  # the last frame in which each has acted
        self.votes_s: dict[str, list[tuple[float, float]]] = {}  # that each role has yet to be told of
        self.work_s = dict(work_s) if self.motion.compute == "measured" else {}
        # The air: what each transmitter caused in frames that some other has yet to air, and the sums of the rest.
        self.caused: dict[str, list[FloatArray]] = {name: [] for name in protocol.transmitters}
        self.sums: list[FloatArray] = []  # of the frames after `forgotten`, each by band and receiver
        self.forgotten, self.told = 0, dict.fromkeys(protocol.transmitters, 0)

    @property
    def frame(self) -> int:
        """The one that the slowest role is about to act in."""
        return min(min(self.done[name] for name in self._roles) + 1, self.motion.frames)

    @property
    def recorded_frames(self) -> int:
        """Those that every transmitter has reported."""
        return min(self.recorder.frames[name] for name in self.protocol.transmitting(self.present))

    def so_far(self, unreachable: list[int]) -> FramesSoFar:
        return self.recorder.so_far(self.recorded_frames, self.split.nu[1:], unreachable)

    @property
    def _roles(self) -> list[str]:
        return [name for name in self.done if name in self.present]

    @property
    def _summed(self) -> int:
        return self.forgotten + len(self.sums)

    def run(self) -> Steps[None]:
        while orders := self._orders():
            answers = (yield Call(orders)).answers
            for name, order in orders.items():
                if name in self.present:
                    self._take(name, order, answers[name])
            self._add_up()
        if any(self.done[name] < self.motion.frames for name in self._roles):
            raise broken("some role of a live run can always go on")

    def _complete_s(self, name: str) -> float:
        """The time before which a role has sent all that it will send."""
        done = self.done[name]
        return math.inf if done == self.motion.frames else self.motion.start_s(done + 1)

    def _orders(self) -> dict[str, Advance]:
        roles, orders = self._roles, {}
        complete_s = {name: self._complete_s(name) for name in roles}
        self._count_votes(self.post.known_s(COORDINATOR, complete_s))
        slowest = min(self.done[name] for name in roles)
        # One that is ahead holds nobody up. It waits until it can take several frames in one order.
        for name in (each for each in roles if self.done[each] == slowest):
            until, heard = self._limit(name, complete_s), None
            last_word = self._summed == self.motion.frames and self.told.get(name, math.inf) < self._summed
            if until > self.done[name] or (last_word and until == self.motion.frames):
                if self.told.get(name, math.inf) < self._summed:
                    heard = self._heard(name)
                known_s = self.post.known_s(name, complete_s)
                inbox = self.post.inbox(name, known_s, self.motion.start_s(until) + self._horizon_s(name))
                self.recorder.delivered(name, inbox)
                nu, work_s = float(self.split.nu[until]), self.work_s.pop(name, None)
                votes_s = tuple(self.votes_s.pop(name, ()))
                orders[name] = Advance(
                    nu=nu, until=until, inbox=tuple(inbox), heard=heard, work_s=work_s, votes_s=votes_s
                )
        return orders

    def _horizon_s(self, name: str) -> float:
        return self.motion.frame_s / 2 if name in self.told else self.motion.frame_s

    def _limit(self, name: str, complete_s: Mapping[str, float]) -> int:
        """The last frame in which it can act now.

        Within a frame the transmitters act first. However fast the links, a letter reaches a transmitter no sooner
        than in the frame after the one in which it was decided.
        """
        motion, post, transmits, done = self.motion, self.post, name in self.told, self.done[name]
        until = min(self.spec.slots.feedback_due(self._summed + 1) - 1, motion.frames)
        if self.protocol.lockstep:
            until = min(until, done + 1)
        for other, time_s in complete_s.items():
            if other != name and time_s < math.inf:
                arrival_s = time_s + post.least_s[other] + post.handling_s + post.least_s[name]
                before_arrival = math.ceil((arrival_s - self._horizon_s(name)) / motion.frame_s - 1e-9)
                until = min(until, max(before_arrival, self.done[other] + (transmits or other not in self.told)))
        while until > done + 1 and (self.split.nu[done + 1 : until] != self.split.nu[until]).any():
            until -= 1  # an order has one ν
        return max(until, done)

    def _count_votes(self, known_s: float) -> None:
        """A new ν holds from the first frame by which word of it can have reached everyone."""
        for time_s, sender, letter in self.post.passing[COORDINATOR].due(known_s):
            self.votes_s.setdefault(sender, []).append((letter.sent_s, time_s))
            told_s = time_s + max(self.post.links.longest_s(name, 0) for name in self.told)
            frame = max(math.ceil(told_s / self.motion.frame_s), *self.done.values()) + 1
            voters = [each for each in self.protocol.solvers if each in self.present]
            self.split.count(sender, opened(letter.body, Vote), voters, frame)

    def _heard(self, name: str) -> Terms:
        rows, part = np.concatenate(self.sums[self.told[name] - self.forgotten :]), self.spec.layout.parts[name]
        self.told[name] = self._summed
        return Terms(first_slot=rows[:, part.devices], second_slot=rows[:, self.spec.routing.receivers[0] + part.pairs])

    def _take(self, name: str, order: Advance, answer: Advanced) -> None:
        frames, start_s = order.until - self.done[name], self.motion.start_s(self.done[name] + 1)
        rows = frames * self.spec.bands if name in self.told else 0
        aired = len(answer.caused.first_slot) if answer.caused else 0
        if aired != rows or any(each.sent_s < start_s for each in answer.letters):
            raise broken(f"{name} airs each frame once, and sends no letter into the past")
        self.done[name] = order.until
        if answer.caused and rows:
            caused = np.concatenate([answer.caused.first_slot, answer.caused.second_slot], axis=1)
            self.caused[name] += list(caused.reshape(frames, self.spec.bands, -1))
        if answer.work_s is not None:
            self.work_s[name] = answer.work_s
        self.post.take(name, answer.letters, self._complete_s(name))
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
