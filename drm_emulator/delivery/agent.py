"""The agent's state machine. It hands each order to its driver, so heartbeats go on during a long solve."""

from collections import Counter

from drm_emulator.delivery import pacing
from drm_emulator.delivery.states import AGENT_EVENTS, OVER, AgentState
from drm_emulator.errors import encodable
from drm_emulator.network.view import COORDINATOR
from drm_emulator.rounds.executor import Executor
from drm_emulator.wire import codec
from drm_emulator.wire.messages import (
    FROM_COORDINATOR,
    MAX_ERROR_TEXT,
    VERSION,
    Answer,
    Body,
    Bye,
    Heartbeat,
    Hello,
    Order,
    Stop,
)


class Agent:
    def __init__(
        self, role: str, executor: Executor, digest: str, token: str, now_s: float, versions: dict[str, str]
    ) -> None:
        self.versions = versions
        self.role, self.spec, self.fits, self.digest, self.token = role, executor.spec, executor.fits, digest, token
        self.control, self.link = self.spec.settings.control, self.spec.link(role)
        self.state, self.run = AgentState.DIALLING, ""
        self.heard_s = self.wake_s = self.speak_s = self.active_s = now_s
        self.probe: int | None = None  # to echo in the next hello
        self.coding_s = 0.0  # the driver adds the CPU time that it spends in this machine
        self.answered: Counter[str] = Counter()  # orders, by protocol
        self.rejoined = False
        self.last_answer, self.last_order = b"", ("", -1)  # the latter as its protocol and seq
        self.dropped: Counter[str] = Counter()
        self.datagrams: list[bytes] = []
        self.order: Order | None = None  # for the driver to take
        self._patience_s = pacing.patience_s(self.control, self.link, self.spec.max_datagram_bytes)
        self._heartbeats = pacing.Heartbeats(self.control, self.link)
        self.stop: Stop | None = None  # how it ended, if the coordinator ended it

    @property
    def over(self) -> bool:
        return self.state in OVER

    @property
    def done(self) -> int:
        return self.answered.total()

    @property
    def busy(self) -> bool:
        return self.state is AgentState.SOLVING

    def _on(self, event: str) -> None:
        sources, target = AGENT_EVENTS[event]
        self.state = target if self.state in sources else self.state

    def _stop(self, stop: Stop) -> None:
        self.stop = stop
        self._on("stop, or refusal")

    @property
    def patience_s(self) -> float:
        return self._patience_s if self.run else self.control.join_timeout_s

    def take_datagrams(self) -> list[bytes]:
        datagrams, self.datagrams = self.datagrams, []
        return datagrams

    def take_order(self) -> Order | None:
        order, self.order = self.order, None
        return order

    def receive(self, datagram: bytes, now_s: float) -> None:
        try:
            envelope = codec.decode(datagram, self.spec.max_datagram_bytes)
        except codec.BadDatagramError as error:
            self.dropped[str(error)] += 1
            if isinstance(error, codec.OtherVersionError) and error.token == self.token:
                why = f"it speaks protocol version {VERSION} and the coordinator {error.version}."
                self._stop(Stop(error=f"{why} Install one release on both.", refused=True))
            return
        body = envelope.body
        if envelope.token != self.token:
            return  # for another process of the same name
        if isinstance(body, Stop) and body.refused:
            self._stop(body)
        elif envelope.sender != COORDINATOR or not envelope.run or not isinstance(body, FROM_COORDINATOR):
            self.dropped["malformed"] += 1
        elif self.run not in ("", envelope.run):
            self.dropped["other run"] += 1
        else:
            if not self.run:
                self.run, self.speak_s = envelope.run, now_s  # answering completes the handshake
                self._on("hears the coordinator")
            self.heard_s = now_s
            self.rejoined |= envelope.replay
            if isinstance(body, Order):
                self._order(body, now_s)
            elif isinstance(body, Stop):
                self._stop(body)
                self.leave()
            elif isinstance(body, Heartbeat) and body.probe is not None:
                self.probe, self.speak_s = body.probe, now_s

    def _order(self, order: Order, now_s: float) -> None:
        if (order.protocol, order.seq) == self.last_order and not self.busy:
            self.datagrams.append(self.last_answer)
        elif order.seq != self.answered[order.protocol]:
            self.dropped["stale"] += 1
        elif self.busy:
            self.speak_s = now_s  # says that the order arrived, which stops the resending
        elif not self.fits(order):
            self.dropped["malformed"] += 1
        elif self.link.crash_at_round and order.round >= self.link.crash_at_round and not self.rejoined:
            self._on("a scripted crash")
        else:
            self._on("the next order")
            self.order, self.active_s = order, now_s
            if not order.seq:  # joining, and waiting for other protocols, are no part of this one
                self.coding_s = 0.0
            # On a lossy link the order comes again unless we say in time that we have it.
            self.speak_s = now_s + (self.control.resend_s / 2 if self.link.loss else self._quiet_s(now_s))

    def _quiet_s(self, now_s: float) -> float:
        if not self.run:
            return self.control.heartbeat_s
        return self._heartbeats.after_s(now_s - self.active_s)

    def finish(self, answer: Answer, now_s: float) -> None:
        self._on("answers")
        self.answered[answer.protocol] += 1
        self.last_order, self.active_s, self.probe = (answer.protocol, answer.seq), now_s, None
        answer.coding_s, self.coding_s = self.coding_s, 0.0
        self.last_answer = self._send(answer)
        self.speak_s = now_s + self._quiet_s(now_s)

    def leave(self, error: str = "") -> None:
        # Nobody stays to send it again, so it goes out a few times.
        for _ in range(3 if self.link.loss else 1):
            self._send(Bye(error=encodable(error)[:MAX_ERROR_TEXT]))

    def tick(self, now_s: float) -> None:
        if self.over:
            return
        if now_s >= self.heard_s + self.patience_s:
            self._on("silence")
        if now_s >= self.speak_s:
            self.speak_s = now_s + self._quiet_s(now_s)
            scenario, probe, self.probe = "" if self.run else self.spec.settings.name, self.probe, None
            hello = Hello(digest=self.digest, scenario=scenario, done=self.done, busy=self.busy, probe=probe)
            if not (self.done or self.busy):
                hello.search, hello.versions = self.spec.plan, self.versions
            self._send(hello)
        self.wake_s = min(self.speak_s, self.heard_s + self.patience_s)

    def _send(self, body: Body) -> bytes:
        self.datagrams.append(codec.encode(self.role, body, run=self.run, sender=self.role, token=self.token))
        return self.datagrams[-1]
