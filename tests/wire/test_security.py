"""Who can read and who can speak, against a real coordinator on loopback."""

import json
import stat
from socket import create_connection

import pytest
import zmq

from drm_emulator.records.bundle import read_bundle
from drm_emulator.records.message_log import LogReader
from drm_emulator.wire import codec
from drm_emulator.wire.address import Address
from drm_emulator.wire.messages import Bye, Hello
from tests.networks import assert_same_runs
from tests.processes import linux


@pytest.fixture
def client(crew):
    context, sockets = zmq.Context(), []

    def connect(public=None, secret=None, topics=(b"", b"central/", b"ec1/", b"ec2/")):
        socket = context.socket(zmq.XSUB)
        sockets.append(socket)
        if public:
            socket.curve_publickey, socket.curve_secretkey = public, secret
            socket.curve_serverkey = read_bundle(crew.bundles / "coordinator").keys.public.encode()
        socket.connect(f"tcp://{crew.address}")
        for topic in topics:
            socket.send(b"\x01" + topic)
        return socket

    yield connect
    context.destroy(0)


def hello_as(name, crew):
    return codec.encode(
        name, Hello(digest=read_bundle(crew.bundles / name).digest), run="", sender=name, token="intruder"
    )


def test_a_client_without_a_listed_key_can_neither_read_nor_inject(crew, client, tiny_run):
    crew.split()
    coordinator = crew.coordinator()
    coordinator.says("listening")
    listed = read_bundle(crew.bundles / "central").keys  # the same client, as a control
    strangers = [client(), client(*zmq.curve_keypair())]
    friend = client(listed.public.encode(), listed.secret.get_secret_value().encode())
    coordinator.says("refused a connection")
    crew.agents()
    while coordinator.process.poll() is None:
        for stranger in strangers:
            stranger.send(hello_as("ec1", crew))
            assert not stranger.poll(10)
    assert friend.poll(0)
    assert {friend.recv() for _ in iter(lambda: friend.poll(0), 0)} == {b"central/"}  # admitted, it hears only its own
    assert coordinator.status() == 0
    summary = json.loads((crew.run / "summary.json").read_text())
    assert summary["refused_connections"] >= 2
    assert set(summary["dropped_messages"]) <= {"stale"}
    assert b"intruder" not in (crew.run / "messages.msgpack").read_bytes()
    assert_same_runs(crew.run, tiny_run[0])


def test_one_agent_cannot_speak_as_another(crew, client):
    crew.split()
    coordinator = crew.coordinator()
    coordinator.says("listening")
    keys = read_bundle(crew.bundles / "ec2").keys
    ec2 = client(keys.public.encode(), keys.secret.get_secret_value().encode())
    assert ec2.poll(30_000) and ec2.recv() == b"ec2/"
    ec2.send(hello_as("ec1", crew))
    ec2.send(codec.encode("ec1", Bye(), run="", sender="ec1", token="intruder"))
    ec2.send(b"ec2/" + bytes(10**5))
    ec2.send(hello_as("ec2", crew))
    assert ec2.poll(30_000)
    assert codec.agent_of(ec2.recv()) == "ec2"
    with LogReader(crew.run / "messages.msgpack") as log:
        dropped = [(entry.sender, entry.status) for entry in log if entry.status]
    assert dropped == [("ec2", "dropped: impersonation")] * 2 + [("ec2", "dropped: oversized")]


@linux
def test_keys_are_private_and_stay_out_of_the_record(crew):
    crew.split()
    members = [crew.coordinator(), *crew.agents().values()]
    assert [member.status() for member in members] == [0] * 4
    record = b"".join(path.read_bytes() for path in [*crew.run.rglob("*.*"), *(member.log for member in members)])
    for bundle in crew.bundles.iterdir():
        assert stat.S_IMODE((bundle / "keys.json").stat().st_mode) == 0o600
        secret = read_bundle(bundle).keys.secret.get_secret_value()
        assert secret.encode() not in record
        assert [path.parent for path in crew.bundles.glob("*/*") if secret.encode() in path.read_bytes()] == [bundle]


def test_listening_beyond_loopback_without_keys_is_refused(crew, cli):
    crew.split("--no-keys")
    status, _, errors = cli("coordinator", crew.bundles / "coordinator", "--bind", "0.0.0.0:0", "--out", crew.run)
    assert status == 2
    assert "--insecure" in errors
    assert not crew.run.exists()


def test_a_peer_that_hangs_up_at_the_greeting_is_reported(crew):
    crew.split()
    coordinator = crew.coordinator()
    coordinator.says("listening")
    with create_connection(Address.parse(crew.address, "the test's address"), timeout=10) as peer:
        assert peer.recv(1) == b"\xff"
    coordinator.says("refused a connection")
