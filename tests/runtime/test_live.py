"""A scheduled live run as processes: killed, replayed and looked into."""

import csv
import io
import json

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.cli.main import main
from drm_emulator.records.run_reader import RunReader

KEYS = {"devices.count": 8, "uav.count": 2, "cloud.bs_count": 2, "cloud.bs_antennas": 2, "motion.frames": 400}
KEYS |= {"links.default.loss": 0.1, "traffic.bitrate_bps": 6e6, "control.heartbeat_s": 0.05}
KEYS |= {"mac.crm_schedules": "central"}
FLAGS = [f"--set={key}={value}" for key, value in KEYS.items()]


def assert_as_in_memory(path, protocol, keys):
    local = drm.run("xr", protocol, overrides=keys)
    np.testing.assert_array_equal(RunReader(path).packets(protocol), local.packets)
    np.testing.assert_array_equal(np.load(path / protocol / "timeline.npz")["rate_bps"], local.timeline.rate_bps)


@pytest.mark.parametrize(
    ("protocol", "victim"), [("drm-priced", "cc"), ("drm-priced", "coordinator"), ("crm-remote", "central")]
)
def test_a_killed_role_changes_no_packet(crew, protocol, victim):
    assert main(["split", "xr", f"--protocol={protocol}", *FLAGS, "--out", str(crew.bundles)]) == 0
    members = {"coordinator": crew.coordinator()} | crew.agents(["cc", "ec1", "ec2", *{victim} & {"central"}])
    members["coordinator"].says(r"frame \d\d+ of")
    members[victim].kill()
    assert not (crew.run / protocol).exists()
    members[victim] = crew.coordinator() if victim == "coordinator" else crew.agent(victim)
    assert [member.status() for member in members.values()] == [0] * len(members)
    assert_as_in_memory(crew.run, protocol, KEYS)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    drm.run_processes("xr", ["local", "drm-priced"], out=folder, overrides=KEYS | {"motion.frames": 80})
    return folder


def test_it_replays_and_gives_the_packets_of_a_run_in_memory(cli, run):
    assert cli("replay", run)[0] == 0
    for protocol in ("local", "drm-priced"):
        assert_as_in_memory(run, protocol, KEYS | {"motion.frames": 80})


def test_the_log_shows_a_frames_queues_and_the_messages_behind_it(cli, run):
    timeline = np.load(run / "drm-priced/timeline.npz")
    frame = 30 + int(timeline["failed"][29:].any(axis=1).argmax())
    out = cli("log", run, f"--frame={frame}", "--protocol=drm-priced", "--json")[1]
    devices, messages = ([r for r in map(json.loads, out.splitlines()) if r["row"] == x] for x in ("device", "message"))
    for key in ("queue_bits", "served", "failed", "rate_bps"):
        assert [row[key] for row in devices] == pytest.approx(timeline[key][frame - 1].astype(float), abs=1)
    assert any(row["failed"] for row in devices) and messages
    assert all(row["sent_ms"] + 5 <= row["arrived_ms"] <= frame for row in messages)
    rows = list(csv.DictReader(io.StringIO(cli("log", run, f"--frame={frame}", "--device=3", "--csv")[1])))
    assert [row["protocol"] for row in rows if row["device"]] == ["local", "drm-priced"]
    assert "no recorded message" in cli("log", run, "--frame=5", "--protocol=local")[1]


def test_the_log_marks_what_stands_in_for_the_radio(cli, run):
    rows = [json.loads(line) for line in cli("log", run, "--json", "--kind=order")[1].splitlines()]
    assert {row["stage"] for row in rows if row["air"]} == {"advance"}


def test_a_frame_that_is_not_there_is_refused(cli, run, tiny_run):
    assert cli("log", run, "--frame=81")[::2] == (2, "drm: --frame 81: this run's live frames are 1 to 80.\n")
    assert cli("log", tiny_run[0], "--frame=1")[0] == 2
