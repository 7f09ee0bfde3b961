"""What cannot run is refused at once, and what did not run is no success."""

import json
import os
import shutil
import socket

import pytest

import drm_emulator
from drm_emulator.inputs.source import load_setup
from drm_emulator.solvers.plan import SearchPlan
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.address import Address
from tests.processes import TINY_ROLES, drm, free_port, sets

TOO_LARGE = {
    "one step of crm": sets(devices={"count": 560}, cloud={"bs_count": 8, "bs_antennas": 120}, uav={"count": 0}),
    "blockages": sets(
        blockage={"loss_db": 9, "mean_clear_s": 1e-3, "mean_blocked_s": 1e-3}, motion={"frames": 5000, "frame_s": 3000}
    ),
}


@pytest.mark.parametrize("what", TOO_LARGE)
def test_a_run_that_cannot_fit_is_refused_by_what_it_would_need(cli, tmp_path, what):
    status, _, error = cli("run", "paper", "--protocol=crm", *TOO_LARGE[what], "--out", tmp_path / "run")
    assert (status, what in error, "GB of memory" in error) == (2, True, True), error
    assert not (tmp_path / "run").exists()


def test_a_record_that_this_machine_cannot_hold_is_refused(tmp_path):
    resource = pytest.importorskip("resource")
    keys = sets(devices={"count": 200}, motion={"live": "true", "frames": 150_000, "keep_every": 1000})
    done = drm(
        *("run", "paper", "--protocol=drm", *keys, "--out", tmp_path / "run"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2),
    )
    assert (done.returncode, "this machine allows 3.0 GB" in done.stderr) == (2, True), done.stderr


def test_a_run_in_which_no_protocol_can_finish_fails(tmp_path):
    keys = {"links.central.crash_at_round": 2, "control.on_loss": "continue", "control.silence_timeout_s": 2}
    done = drm(
        "run", "tiny", "--protocol=crm", *(f"--set={key}={each}" for key, each in keys.items()), "--out", tmp_path
    )
    assert (done.returncode, json.loads((tmp_path / "summary.json").read_text())["status"]) == (1, "failed")
    with pytest.raises(drm_emulator.RunError):
        drm_emulator.run("tiny", "crm", overrides=keys)


@pytest.mark.parametrize("keys", [{"motion.step_s": 3e-4}, {"motion.step_s_per_entry": 1.3e-6}, {"phy.overhead": 0.14}])
def test_an_earlier_releases_default_has_a_digest_of_its_own(keys):
    setups = load_setup("tiny"), load_setup("tiny", keys)
    assert len({RunSpec.of(each, SearchPlan()).digest for each in setups}) == 2


def test_an_ipv6_address_may_name_its_interface():
    assert Address.parse("[fe80::1%eth0]:5555", "--coordinator") == Address("fe80::1%eth0", 5555)


def test_an_agent_joins_by_a_name_that_has_only_an_ipv6_address(crew, require, tmp_path):
    require(socket.has_ipv6 and os.name == "posix" and os.geteuid() == 0 and shutil.which("unshare"), "root and IPv6")
    (hosts := tmp_path / "hosts").write_text("::1 only-six\n")
    prefix = "unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', str(hosts)
    crew.split()
    crew.address = f"only-six:{free_port()}"
    members = [crew.coordinator(prefix=prefix), *(crew.agent(role, prefix=prefix) for role in TINY_ROLES)]
    assert [member.status() for member in members] == [0] * 4
