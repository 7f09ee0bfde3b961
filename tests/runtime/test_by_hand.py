"""Roles started one by one: in any order, twice, with the wrong bundle, killed and restarted."""

import json

import pytest

from drm_emulator import open_run
from tests.networks import assert_same, assert_same_runs
from tests.processes import sets

SLOW = sets(links={"default.delay_s": 0.03}, control={"heartbeat_s": 0.1})


def finish(crew, members, tiny_run):
    assert [member.status() for member in members] == [0] * len(members), [member.output for member in members]
    assert_same_runs(crew.run, tiny_run[0])


def test_any_order_works_and_a_late_agent_loses_nothing(crew, tiny_run):
    crew.split("--protocol=crm")
    early = crew.agents(("ec2", "central", "cc"))
    for member in early.values():
        member.says("dialling")
    coordinator = crew.coordinator()
    coordinator.says("waiting for ec1\n")
    finish(crew, [crew.agent("ec1"), coordinator, *early.values()], tiny_run)
    assert_same_runs(crew.run, tiny_run[0], ["crm"])
    assert "delivered" in coordinator.output
    assert not (crew.run / "instance.npz").exists()


def test_a_killed_agent_rejoins(crew, tiny_run):
    crew.split(*SLOW)
    coordinator, agents = crew.coordinator(), crew.agents()
    coordinator.says("round +6")
    agents["cc"].kill()
    agents["cc"] = crew.agent("cc")
    finish(crew, [coordinator, *agents.values()], tiny_run)
    assert "cc was restarted and rejoins" in coordinator.output


def test_a_killed_coordinator_resumes(crew, tiny_run, cli):
    crew.split(*SLOW)
    first, agents = crew.coordinator(), crew.agents()
    first.says("round +6")
    first.kill()
    with (crew.run / "messages.msgpack").open("ab") as log:
        log.write(b"\x99\xcb\x40")  # as if it had died within an entry
    assert cli("log", crew.run, "--round", 5, "--json")[1].count('"accepted"') == 3
    second = crew.coordinator()
    finish(crew, [second, *agents.values()], tiny_run)
    assert "resuming" in second.output and "round   2" not in second.output
    assert crew.coordinator().status() == 2  # a finished run is left alone


def test_an_agent_gone_for_good_fails_the_run_cleanly(crew):
    crew.split(*SLOW, "--set=control.silence_timeout_s=2")
    coordinator, agents = crew.coordinator(), crew.agents()
    coordinator.says("round +3")
    agents.pop("ec2").kill()
    for member in (coordinator, *agents.values()):
        assert member.status() == 1
        assert "ec2 has been silent for 2 s" in member.output
    assert json.loads((crew.run / "summary.json").read_text())["status"] == "failed"


def test_an_agent_gives_up_and_says_which_address_it_tried(crew):
    crew.split("--set=control.join_timeout_s=0.5")
    agent = crew.agent("ec1")
    assert agent.status() == 1
    assert f"ec1 could not reach the coordinator at {crew.address}" in agent.output


def test_a_second_agent_of_one_name_is_refused(crew, tiny_run):
    crew.split()
    coordinator, first = crew.coordinator(), crew.agent("ec1")
    first.says("joined")
    second = crew.agent("ec1")
    assert second.status() == 2
    assert "another process already runs as ec1" in second.output
    finish(crew, [coordinator, first, *crew.agents(("cc", "ec2")).values()], tiny_run)


@pytest.mark.parametrize(
    ("ours", "theirs"), [([], []), (["--no-keys"], ["--no-keys"]), ([], ["--no-keys"]), (["--no-keys"], [])]
)
def test_a_bundle_of_another_scenario_is_refused(crew, ours, theirs):
    crew.split(*ours)
    crew.split(*theirs, "--seed=1", "--set=name=elsewhere", out=crew.folder / "other")
    coordinator, stranger = crew.coordinator(), crew.agent("ec1", crew.folder / "other")
    assert stranger.status() == 2
    assert all(words in stranger.output for words in ("refused ec1", "another scenario", "elsewhere"))
    coordinator.says("refused")


def test_a_busy_port_or_folder_is_named(crew, cli):
    crew.split()
    crew.coordinator().says("waiting")
    command = ("coordinator", crew.bundles / "coordinator", "--bind")
    status, _, errors = cli(*command, crew.address, "--out", crew.folder / "second")
    assert (status, f"--bind {crew.address}" in errors, (crew.folder / "second").exists()) == (2, True, False)
    status, _, errors = cli(*command, "127.0.0.1:0", "--out", crew.run)
    assert (status, "a coordinator is running on it" in errors) == (2, True)


@pytest.mark.parametrize("victim", ["ec1", "central", "coordinator"])
def test_crm_remote_survives_the_kill_of_any_role(crew, tiny_run, victim):
    crew.split("--protocol=crm-remote", *sets(links={"central.delay_s": 0.03}, control={"heartbeat_s": 0.1}))
    members = {"coordinator": crew.coordinator(), **crew.agents(("cc", "ec1", "ec2", "central"))}
    members["coordinator"].says("crm-remote round +3")
    members[victim].kill()
    members[victim] = crew.coordinator() if victim == "coordinator" else crew.agent(victim)
    finish(crew, list(members.values()), tiny_run)
    assert_same(open_run(crew.run).allocation("crm-remote"), open_run(tiny_run[0]).allocation("crm"))
