import shutil
from contextlib import closing

import pytest

from drm_emulator.records.message_log import LogReader, LogWriter
from drm_emulator.wire import codec
from tests.processes import drm


def altered(run, copy, picks):
    """A copy of the run in which one term of the first picked message is a millionth larger."""
    shutil.copytree(run, copy)
    with LogReader(run / "messages.msgpack") as log, closing(LogWriter(copy / "messages.msgpack", log.spec)) as writer:
        writer.start(log.run, log.spec)
        done = False
        for entry in log:
            if not done and picks(entry):
                sent, done = codec.decode(entry.datagram), True
                sent.body.terms.first_slot[0, 1] *= 1 + 1e-6
                frame = codec.encode(
                    codec.agent_of(entry.datagram), sent.body, run=sent.run, sender=sent.sender, token=sent.token
                )
                entry = entry._replace(datagram=frame)
            writer.append(entry)
    return copy


def test_a_clean_run_is_reproduced(cli, tiny_run):
    status, out, _ = cli("replay", tiny_run[0])
    assert status == 0
    assert all(f"{role} " in out for role in ("coordinator", "central", "cc", "ec1", "ec2"))


def test_a_lossy_asynchronous_quantised_run_is_reproduced(cli, tmp_path):
    faults = ["links.default.loss=0.2", "links.default.duplication=0.2", "links.ec1.delay_s=0.03", "exchange.bits=6"]
    flags = [f"--set={each}" for each in (*faults, "control.round_deadline_s=0.02")]
    assert drm("run", "tiny", "--protocol=drm-priced", "--nu=0.6", "--out", tmp_path, *flags).returncode == 0
    assert cli("log", tmp_path, "--kind=deadline", "--json")[1]
    assert cli("replay", tmp_path)[0] == 0


@pytest.mark.parametrize(
    ("sender", "receiver", "kind"), [("ec2", "coordinator", "update"), ("coordinator", "ec1", "order")]
)
def test_one_altered_term_is_named(cli, tiny_run, tmp_path, sender, receiver, kind):
    run = altered(tiny_run[0], tmp_path / "run", lambda entry: entry[1:6] == ("drm", 3, sender, receiver, kind))
    status, _, error = cli("replay", run)
    assert status == 1
    assert f"drm, round 3, sender {sender} differs" in error
    assert f"{kind}.terms.first_slot[0, 1]" in error
    assert cli("replay", run, "--agent=cc")[0] == 0
    assert cli("replay", run, "--tolerance=0.01")[0] == 0


def test_one_agent_stops_in_the_debugger(tiny_run):
    done = drm("replay", tiny_run[0], "--agent=ec1", "--break-at=2", input="p order.stage\nc\nc\n")
    assert done.returncode == 0
    assert "'choose'" in done.stdout


def test_a_bundle_stands_in_for_the_network(cli, tiny_run, tmp_path):
    run = shutil.copytree(tiny_run[0], tmp_path / "run", ignore=shutil.ignore_patterns("instance.npz"))
    assert "drm draw" in cli("replay", run)[2]
    cli("split", "tiny", "--out", tmp_path / "bundles")
    assert cli("replay", run, "--bundle", tmp_path / "bundles/ec1")[0] == 0
    cli("draw", "tiny", "--seed=1", "--out", run / "instance.npz")
    assert "not this run's network" in cli("replay", run)[2]
