"""What real networks do to a connection, through listeners and relays of our own on loopback."""

import socket
import time

import pytest

from drm_emulator.wire.address import Address
from drm_emulator.wire.sockets import FIRST_RETRY_S, Hub, Spoke
from tests.networks import assert_same_runs
from tests.processes import until
from tools.relay import slow_link


@pytest.mark.parametrize("keys", [[], ["--no-keys"]])
def test_an_agent_dials_again_after_a_foreign_answer(crew, tiny_run, keys):
    crew.split(*keys)
    with socket.create_server(Address.parse(crew.address, "the test's address")) as web:
        web.settimeout(60)
        first = crew.agent("ec1")
        with web.accept()[0] as connection:
            connection.sendall(b"HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\nConnection: close\r\n\r\n" * 2)
            time.sleep(0.3)
    members = [crew.coordinator(), first, *crew.agents(("cc", "ec2")).values()]
    assert [member.status() for member in members] == [0] * 4
    assert_same_runs(crew.run, tiny_run[0])


def test_a_long_message_crosses_a_narrow_link():
    frame, got = b"ec1/" + bytes(420_000), []
    with (
        Hub(Address("127.0.0.1", 0), len(frame), None) as hub,
        slow_link(hub.address, bytes_per_s=32_000) as relay,
        Spoke("ec1", Address(*relay), len(frame), None) as spoke,
    ):
        deadline_s, sent = time.monotonic() + 90, False
        while not got and time.monotonic() < deadline_s:
            got = hub.receive(0.02)
            spoke.receive(0.02)
            if spoke.heard and not sent:
                spoke.send(frame)
                sent = True
    assert got == [(frame, None)]


@pytest.mark.parametrize("early", [[], [b"ec1/hello"]])
def test_a_late_grant_repeats_the_first_frame_and_invents_none(early):
    with Hub(Address("127.0.0.1", 0), 100, None) as hub, Spoke("ec1", hub.address, 100, None) as spoke:
        for frame in early:
            spoke.send(frame)
        until(lambda: spoke.receive(0.02) or spoke.retry_s > FIRST_RETRY_S, "a second request to the idle hub")
        got = []

        def exchange():
            got.extend(frame for frame, _ in hub.receive(0.02))
            spoke.receive(0.02)

        until(lambda: exchange() or spoke.heard, "the grant")
        spoke.send(b"ec1/last")
        until(lambda: exchange() or b"ec1/last" in got, "the last frame")
    assert set(got) == {*early, b"ec1/last"}
