"""Each role on a host of its own: network namespaces around a bridge that is in a namespace too."""

import os
import shutil
import subprocess
import time

import pytest

from drm_emulator import open_run, run
from tests.networks import assert_same, assert_same_runs
from tests.processes import TINY_ROLES, drm, sets

HOSTS = ("coordinator", *TINY_ROLES)


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True, timeout=30)


@pytest.fixture
def hosts(require, crew):
    name = {role: f"drm{os.getpid()}-{role}" for role in ("switch", *HOSTS)}
    switch = ("-n", name["switch"])
    allowed = (
        shutil.which("ip")
        and not subprocess.run(["ip", "netns", "add", name["switch"]], capture_output=True).returncode
    )
    require(allowed, "iproute2 and root, to make network namespaces")
    try:
        ip(*switch, "link", "add", "bridge0", "up", "type", "bridge")
        for number, role in enumerate(HOSTS, 1):
            ip("netns", "add", name[role])
            ip(*switch, "link", "add", f"to-{role}", "type", "veth", "peer", "name", "eth0", "netns", name[role])
            ip(*switch, "link", "set", f"to-{role}", "master", "bridge0", "up")
            ip("-n", name[role], "address", "add", f"10.77.0.{number}/24", "dev", "eth0")
            ip("-n", name[role], "link", "set", "eth0", "up")
        crew.address = "10.77.0.1:5555"
        yield name
    finally:
        for namespace in name.values():
            subprocess.run(["ip", "netns", "delete", namespace], capture_output=True, timeout=30)


def start(crew, hosts, *flags):
    inside = {role: ("ip", "netns", "exec", hosts[role]) for role in HOSTS}
    agents = [crew.agent(role, prefix=inside[role]) for role in TINY_ROLES]
    return [crew.coordinator(*flags, prefix=inside["coordinator"]), *agents]


@pytest.mark.parametrize(("split", "listen"), [([], []), (["--no-keys"], ["--insecure"])])
def test_separate_hosts_give_the_local_allocation(crew, hosts, tiny_run, split, listen):
    crew.split("--protocol=drm-priced", *split)
    assert [member.status() for member in start(crew, hosts, *listen)] == [0] * 4
    assert_same_runs(crew.run, tiny_run[0], ["drm", "drm-priced"])


def test_a_five_second_partition_changes_nothing(crew, hosts, tiny_run):
    crew.split(*sets(links={"default.delay_s": 0.03}))
    members = start(crew, hosts)
    members[0].says("round +4")
    ip("-n", hosts["switch"], "link", "set", "to-ec1", "nomaster")
    time.sleep(5)
    assert all(member.process.poll() is None for member in members)
    ip("-n", hosts["switch"], "link", "set", "to-ec1", "master", "bridge0")
    assert [member.status() for member in members] == [0] * 4
    assert_same_runs(crew.run, tiny_run[0])


def test_clouds_on_three_hosts_survive_the_loss_and_restart_of_one(crew, hosts):
    keys = {
        "cloud.count": 3,
        "cloud.bs_count": 6,
        "uav.count": 4,
        "devices.count": 24,
        "exchange.neighbours": 4,
        "links.default.delay_s": 0.02,
    }
    flags = [f"--set={key}={value}" for key, value in keys.items()]
    assert drm("split", "city", "--protocol=drm-priced", "--hosts=3", "--out", crew.bundles, *flags).returncode == 0

    def start_host(number):
        inside = ("ip", "netns", "exec", hosts[HOSTS[number]])
        return crew.start("host", crew.bundles / f"host{number}", "--coordinator", crew.address, prefix=inside)

    members = [crew.coordinator(prefix=("ip", "netns", "exec", hosts["coordinator"])), *map(start_host, (1, 2, 3))]
    members[0].says("round +4")
    members[2].kill_all()
    members[2] = start_host(2)
    assert [member.status() for member in members] == [0] * 4
    assert "was restarted and rejoins" in members[0].output
    assert_same(open_run(crew.run).allocation("drm-priced"), run("city", "drm-priced", overrides=keys).allocation)


def test_a_testbed_on_three_hosts_gives_the_local_allocation(crew, hosts, tiny_run):
    inside = {name: ("ip", "netns", "exec", hosts[role]) for name, role in zip(("head", "a", "b"), HOSTS, strict=False)}
    folder = crew.folder / "testbed"
    assert drm("testbed", "init", folder, "--address", crew.address, "--hosts", "a", "b").returncode == 0
    for member in [crew.start("testbed", "up", folder / name, prefix=inside[name]) for name in inside][1:]:
        member.says("is up")
    elsewhere = ("ip", "netns", "exec", hosts[HOSTS[3]])  # the run need not be started on the head's machine
    client = crew.start("run", "tiny", "--testbed", folder / "head", "--out", crew.run, prefix=elsewhere)
    assert client.status() == 0, client.output
    assert_same_runs(crew.run, tiny_run[0], ["crm", "drm", "drm-priced"])
