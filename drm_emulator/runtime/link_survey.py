"""The coordinator's driver measures the real links, and tells its state machine."""

import math
from collections.abc import Iterable

from drm_emulator.delivery.coordinator import Coordinator
from drm_emulator.delivery.events import Entry
from drm_emulator.wire.probes import SPACING_S, Probe, Prober
from drm_emulator.wire.sockets import Hub


class LinkSurvey:
    def __init__(self, machine: Coordinator, hub: Hub) -> None:
        self.machine, self.hub = machine, hub
        self.prober = Prober(machine.spec.roles, local=machine.spec.local)
        self.deadline_s = math.inf

    @property
    def patience_s(self) -> float:
        """How long the driver may wait for datagrams."""
        return SPACING_S if self.machine.assembled else math.inf

    def take(self, role: str, pong: Probe, now_s: float) -> None:
        machine = self.machine
        if role not in machine.peers or pong.token != machine.peers[role].token or not 0 <= pong.sent_s <= now_s:
            return
        if not machine.state.begun:
            self.prober.take(role, pong, now_s)
        elif role in machine.state.waits.measured and not (pong.padding or machine.ending):
            machine.note_round_trip(role, now_s - pong.sent_s, now_s)

    def before_the_run(self, now_s: float) -> None:
        """All links are measured once everyone is there, as a process that is starting would slow the others."""
        machine, prober = self.machine, self.prober
        if not machine.assembled:
            self.deadline_s = math.inf
            return
        self.deadline_s = min(self.deadline_s, now_s + machine.control.silence_timeout_s)
        if now_s >= self.deadline_s or not any(role in machine.peers for role in (*prober.queue, *prober.out)):
            machine.note_links(prober.links(), now_s)
            return
        for ping in prober.pings({role: peer.token for role, peer in machine.peers.items()}, now_s):
            self.hub.send(ping)

    def ahead_of_orders(self, entries: Iterable[Entry], now_s: float) -> None:
        real, peers = self.machine.state.waits.measured, self.machine.peers
        ordered = [entry.receiver for entry in entries if entry.kind == "order" and not entry.status]
        far = [role for role in ordered if role in real and real[role].far and role in peers]
        for role in far:
            for ping in self.prober.ahead_of_order(role, peers[role].token, len(far), now_s):
                self.hub.send(ping)
