"""The control links on a live run's clock. Roles run ahead of each other, so it also says how far each safely may."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping

from drm_emulator.live.letters import Letter, Received
from drm_emulator.network.links import Agenda
from drm_emulator.network.view import COORDINATOR
from drm_emulator.spec.run_spec import RunSpec

Underway = tuple[float, str, Letter]  # when it reaches the end of its present leg, and who sent it


class Post:
    """Each link takes its letters in the order of time, and only once no earlier one can still come."""

    def __init__(self, spec: RunSpec, roles: Collection[str]) -> None:
        self.links, motion = spec.new_links(roles, lambda link: link.live_outages_s), spec.settings.motion
        self.handling_s = motion.message_s * motion.compute_factor / 2  # at the coordinator
        self.frame_s, self.end_s = motion.frame_s, motion.duration_s
        self.least_s = {name: self.links.least_s(name) for name in roles}
        self.outgoing: dict[str, Agenda[Underway]] = {name: Agenda() for name in roles}
        self.passing: dict[str, Agenda[Underway]] = {name: Agenda() for name in (*roles, COORDINATOR)}
        self.arriving: dict[str, Agenda[Underway]] = {name: Agenda() for name in roles}
        self.clear_s: dict[object, float] = {}  # when a link is done with a stream's last letter
        self.soonest: list[tuple[float, str]] = []  # the two senders whose next letters could come first
        self.received = dict.fromkeys(roles, 0)
        self.sent_bytes = 0  # once for each link that a letter is put on

    def take(self, sender: str, letters: Iterable[Letter], complete_s: float) -> None:
        """The sender will send nothing more before `complete_s`."""
        outgoing = self.outgoing[sender]
        for letter in letters:
            outgoing.add(letter.sent_s, (letter.sent_s, sender, letter))
        while due := outgoing.due(complete_s):
            for underway in due:
                letter = underway[2]
                for time_s in self._crossed(sender, letter.to, underway, outgoing, upward=True):
                    passed = time_s + self.handling_s, sender, letter
                    for name in letter.to:
                        self.passing[name].add(passed[0], passed)

    def _crossed(
        self, link: str, between: object, underway: Underway, queue: Agenda[Underway], *, upward: bool
    ) -> list[float]:
        """A handover's letter that is lost goes back into its `queue`, for a round trip and a frame."""
        time_s, sender, letter = underway
        stream = link, upward, between, letter.own, letter.fallback
        if time_s < self.clear_s.get(stream, 0) and not letter.handover:
            return []
        self.sent_bytes += (size_bytes := letter.size_bytes)
        arrivals = self.links.arrivals(link, size_bytes, time_s, upward=upward)
        if not letter.handover:
            self.clear_s[stream] = self.links.free_s[link, upward]
            return arrivals
        again_s = max(time_s, self.links.free_s[link, upward]) + 2 * self.links.longest_s(link, 0) + self.frame_s
        if not arrivals and again_s < self.end_s:
            queue.add(again_s, (again_s, sender, letter))
        return sorted(arrivals)[:1]

    def withdraw(self, is_void: Callable[[str, str], bool]) -> None:
        """Drops the parts' letters under way between these senders and receivers, which a handover has made void."""
        for agendas in (self.outgoing, self.passing, self.arriving):
            for name, agenda in agendas.items():
                for underway in agenda.due(math.inf):
                    time_s, sender, letter = underway
                    receivers = letter.to if agendas is self.outgoing else (name,)
                    if letter.own or letter.handover or not any(is_void(sender, each) for each in receivers):
                        agenda.add(time_s, underway)

    def expect(self, complete_s: Mapping[str, float]) -> None:
        """Each possible sender has sent all that it will send before its time."""
        self.soonest = sorted([(time_s + self.least_s[name], name) for name, time_s in complete_s.items()])[:2]

    def known_s(self, receiver: str) -> float:
        """The time until which all letters to a receiver have reached the coordinator."""
        for time_s, sender in self.soonest:
            if sender != receiver:
                return time_s + self.handling_s
        return math.inf

    def inbox(self, receiver: str, until_s: float) -> list[Received]:
        arriving, passing = self.arriving[receiver], self.passing[receiver]
        while due := passing.due(self.known_s(receiver)):
            for underway in due:
                _, sender, letter = underway
                for arrival_s in self._crossed(receiver, sender, underway, passing, upward=False):
                    arriving.add(arrival_s, (arrival_s, sender, letter))
        inbox = []
        for time_s, sender, letter in arriving.due(until_s):
            number = self.received[receiver] = self.received[receiver] + 1
            inbox.append(
                Received(
                    sender=sender,
                    number=number,
                    sent_s=letter.sent_s,
                    arrived_s=time_s,
                    body=letter.body,
                    own=letter.own,
                    fallback=letter.fallback,
                    handover=letter.handover,
                )
            )
        return inbox
