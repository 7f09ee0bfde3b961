"""The two ends of the ZeroMQ connection.

The coordinator binds one XPUB socket and each agent connects one XSUB socket. These pass messages upstream as
well as subscriptions, so a run needs a single port. Only the thread that made a socket may use it.
"""

import socket
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Self

import zmq
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from drm_emulator import system
from drm_emulator.errors import InputError
from drm_emulator.network.view import COORDINATOR
from drm_emulator.wire.address import Address
from drm_emulator.wire.codec import agent_of, topic
from drm_emulator.wire.keys import Keys

LINGER_MS = 300  # lets the last frames leave without ever blocking an exit
DEAD_PEER_S = 30  # of unacknowledged data, after which TCP gives a connection up
FIRST_RETRY_S, FIRST_REDIAL_S, LONGEST_REDIAL_S = 0.02, 1.0, 8.0
HANDSHAKE_S = 15  # a coordinator that is still loading its libraries takes a connection, and answers it later
SUBSCRIBE, UNSUBSCRIBE = b"\x01", b"\x00"
EVENTS, READABLE = zmq.EVENTS, int(zmq.POLLIN)
BURST = 256  # frames read before timers get their turn
HANDSHAKE_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class Endpoint(ABC):
    def __init__(self, kind: int, address: Address, max_datagram_bytes: int, keys: Keys | None) -> None:
        self.address = address
        self.context = zmq.Context()
        self.socket = self.context.socket(kind)
        self.socket.ipv6 = address.is_ipv6
        # ZeroMQ hangs up on anything larger, unread. Below that, oversized frames are counted and dropped.
        self.socket.maxmsgsize = 4 * max_datagram_bytes + 2**20
        # A peer that vanished without a word must not keep its dead connection. TCP sees to that: ZeroMQ's own
        # heartbeats would also cut off a long message that is still arriving.
        self.socket.tcp_keepalive, self.socket.tcp_keepalive_cnt = 1, 5
        self.socket.tcp_keepalive_idle = self.socket.tcp_keepalive_intvl = 2
        self.socket.tcp_maxrt = DEAD_PEER_S * 1000
        if keys:
            self.socket.curve_secretkey = keys.secret.get_secret_value().encode()
            self.socket.curve_publickey = keys.public.encode()
        self.monitor = self.socket.get_monitor_socket(
            HANDSHAKE_FAILURES | zmq.EVENT_CONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        )
        self.poller = zmq.Poller()
        for source in (self.socket, self.monitor):
            self.poller.register(source, zmq.POLLIN)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.socket.disable_monitor()
        self.context.destroy(LINGER_MS)

    def send(self, frame: bytes) -> None:
        self.socket.send(frame)  # pub/sub drops, and never blocks

    def _wait(self, timeout_s: float) -> dict[object, int]:
        ready: dict[object, int] = dict(self.poller.poll(int(max(timeout_s, 0) * 1000 + 0.999)))
        while self.monitor in ready and self.monitor.poll(0):
            self._note(recv_monitor_message(self.monitor)["event"])
        return ready

    @abstractmethod
    def _note(self, event: int) -> None:
        """A connection was made, refused or lost."""


class Hub(Endpoint):
    """The coordinator's end. With keys, it admits listed peers only and knows who sent each frame.

    It grants a peer its own topic and no other, and confirms that by sending the bare topic.
    """

    def __init__(self, address: Address, max_datagram_bytes: int, keys: Keys | None) -> None:
        numeric = address.resolved()
        super().__init__(zmq.XPUB, numeric, max_datagram_bytes, keys)
        self.names = {z85.decode(key.encode()): name for name, key in keys.peers.items()} if keys else None
        # CURVE alone encrypts but admits any key. This socket is the authenticator that ZeroMQ asks (RFC 27).
        self.authenticator = self.context.socket(zmq.REP)
        if keys:
            self.authenticator.bind("inproc://zeromq.zap.01")
            self.poller.register(self.authenticator, zmq.POLLIN)
            self.socket.curve_server, self.socket.zap_domain = True, b"drm"
            self.socket.zap_enforce_domain = True
        self.socket.xpub_manual = True
        self.in_step = True
        self.turned_away = 0
        try:
            self.socket.bind(f"tcp://{numeric}")
        except zmq.ZMQError as error:
            self.__exit__()
            raise InputError(
                f"--bind {address}: {zmq.strerror(error.errno or 0)}. Choose a free port on an address of this machine."
            ) from None
        self.address = Address(numeric.host, int(self.socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2]))

    def receive(self, timeout_s: float) -> list[tuple[bytes, str | None]]:
        """Frames, each with the name that its sender's key vouches for."""
        if self.authenticator in self._wait(timeout_s):
            self._authenticate()
        messages, count = [], 0
        while count < BURST and int(self.socket.get(EVENTS)) & READABLE:
            frame = self.socket.recv(zmq.NOBLOCK, copy=False)
            data, count = frame.bytes, count + 1
            if data[:1] not in (SUBSCRIBE, UNSUBSCRIBE):
                messages.append((data, self._identity(frame)))
                self.in_step = False
            elif data[:1] == SUBSCRIBE and self.in_step:
                self._vet(data[1:], self._identity(frame))
        # A grant goes to the connection at the head of a queue in libzmq, which plain messages pop too. So after one
        # of those, a grant could go to a stranger until all is read. A peer that is passed over asks again.
        self.in_step |= count < BURST
        return messages

    def _vet(self, wanted: bytes, identity: str | None) -> None:
        if (name := agent_of(wanted)) and wanted == topic(name) and identity in (None, name):
            self.socket.subscribe(wanted)
            self.send(wanted)

    def _identity(self, frame: zmq.Frame) -> str | None:
        try:
            return str(frame.get("User-Id")) if self.names else None
        except zmq.ZMQError:
            return ""

    def _authenticate(self) -> None:
        version, request, _domain, _address, _identity, mechanism, *credentials = self.authenticator.recv_multipart()
        name = (self.names or {}).get(credentials[0], "") if mechanism == b"CURVE" else ""
        self.authenticator.send_multipart([version, request, b"200" if name else b"400", b"", name.encode(), b""])

    def _note(self, event: int) -> None:
        # If only one end has keys, both hang up at the greeting. When the peer is first, ZeroMQ gives no detail.
        self.turned_away += bool(event & HANDSHAKE_FAILURES)


class Spoke(Endpoint):
    """An agent's end. It dials out, again and again, and hears its own topic only."""

    def __init__(self, role: str, address: Address, max_datagram_bytes: int, keys: Keys | None) -> None:
        super().__init__(zmq.XSUB, address, max_datagram_bytes, keys)
        if keys:
            self.socket.curve_serverkey = keys.peers[COORDINATOR].encode()
        self.socket.connect_timeout, self.socket.handshake_ivl = 2000, HANDSHAKE_S * 1000
        self.topic = topic(role)
        self.first_frame: bytes | None = None  # kept until the first grant, which empties it for good
        self.rejected, self.failed_handshakes = False, 0  # in a row
        self.shaking_hands, self.dials = False, 0
        self._dial()
        self.socket.send(SUBSCRIBE + self.topic)
        self._doubt()

    def _dial(self) -> None:
        """ZeroMQ looks a name up in one family only, so the families that it has take turns."""
        if found := self.address.numeric():
            self.socket.ipv6 = found[self.dials % len(found)].is_ipv6
        self.dials += 1
        self.socket.connect(f"tcp://{self.address}")

    def _doubt(self) -> None:
        """Set the times to subscribe and to dial again: until something arrives, either may have gone astray."""
        self.heard, self.retry_s, self.redial_s = False, FIRST_RETRY_S, FIRST_REDIAL_S
        self.retry_at_s, self.redial_at_s = system.now_s() + self.retry_s, system.now_s() + self.redial_s

    def send(self, frame: bytes) -> None:
        if self.first_frame is None:
            self.first_frame = frame
        super().send(frame)

    def receive(self, timeout_s: float) -> list[bytes]:
        """One at a time: as a rule no other waits, and to find that out takes as long again."""
        ready = self._wait(timeout_s if self.heard else min(timeout_s, self.retry_at_s - system.now_s()))
        frames = []
        if self.socket in ready:
            with suppress(zmq.Again):  # a new dial may have emptied it
                frames.append(self.socket.recv(zmq.NOBLOCK))
        if frames and not self.heard:
            self.heard = True
            if self.retry_s > FIRST_RETRY_S and self.first_frame:
                super().send(self.first_frame)  # its answer may have come before the grant
            self.first_frame = b""
        if not self.heard:
            self._insist(system.now_s())
        return [frame for frame in frames if frame != self.topic]

    def _insist(self, now_s: float) -> None:
        # libzmq never dials again once something else has answered. But a handshake that is cut off reads as refused.
        if now_s >= self.redial_at_s and not self.shaking_hands:
            with suppress(zmq.ZMQError):
                self.socket.disconnect(f"tcp://{self.address}")
            self._dial()
            self.redial_s = min(2 * self.redial_s, LONGEST_REDIAL_S)
            self.redial_at_s = now_s + self.redial_s
        if now_s >= self.retry_at_s:
            self.socket.send(SUBSCRIBE + self.topic)
            self.retry_s = min(1.5 * self.retry_s, 0.5)
            self.retry_at_s = now_s + self.retry_s

    def _note(self, event: int) -> None:
        self.shaking_hands = event == zmq.EVENT_CONNECTED
        if event in (zmq.EVENT_CONNECTED, zmq.EVENT_HANDSHAKE_SUCCEEDED):
            self.redial_at_s = system.now_s() + self.redial_s
        if self.shaking_hands:
            return None
        if event == zmq.EVENT_DISCONNECTED:
            return self._doubt() if self.heard else None
        self.failed_handshakes = self.failed_handshakes + 1 if event & HANDSHAKE_FAILURES else 0
        # A coordinator with other keys just hangs up, and so does a port forwarder with nobody behind it yet.
        self.rejected = event == zmq.EVENT_HANDSHAKE_FAILED_AUTH or (
            (event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL or self.failed_handshakes % 10 == 9) and self._greets()
        )
        return None

    def _greets(self) -> bool:
        """Whether ZeroMQ itself listens there: it opens every connection with the byte FF (RFC 23)."""
        try:
            with socket.create_connection(self.address, timeout=1) as probe:
                return probe.recv(1) == b"\xff"
        except OSError:
            return False
