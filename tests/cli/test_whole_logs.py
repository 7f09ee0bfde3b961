"""Every message can be read in a fresh process, and a reader says where a log ends."""

import json
import re
import shutil

import msgpack
import pytest

from drm_emulator import open_run
from tests.processes import drm, sets

CHATTY = """
import numpy as np
import drm_emulator as drm

class Chatty(drm.Controller):
    def messages(self, seen, inbox):
        return {"all": {"frame": seen.frame, "gains": np.arange(2) * 1j}}
"""
PROTOCOLS = ("crm-remote", "drm-priced", "chatty")
DELAY_MS = 2


@pytest.fixture(scope="module")
def live_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    (folder / "chatty.py").write_text(CHATTY)
    keys = sets(
        motion={"live": "true", "frame_s": 0.001},
        mac={"scheduler": "deadline", "crm_schedules": "central"},
        traffic={"bitrate_bps": 1e6},
        devices={"deadline_s": 0.02, "task_cycles": 1e6},
        links={"default.delay_s": DELAY_MS / 1e3},
    )
    protocols = "--protocol=crm-remote", "--protocol=drm-priced", "--protocol=chatty.py"
    done = drm("run", "tiny", "--frames=40", *keys, *protocols, "--out=run", cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder / "run"


def rows(run, *flags):
    done = drm("log", run, "--json", *flags)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_every_message_of_a_static_and_a_live_run_decodes(tiny_run, live_run):
    for run, last_stage in ((tiny_run[0], "report"), (live_run, "advance")):
        messages = [row for row in rows(run) if row["kind"] in ("order", "update", "report")]
        assert all(row["stage"] for row in messages)
        for kind in ("order", "report" if last_stage == "report" else "update"):
            chosen = next(row for row in messages[::-1] if (row["kind"], row["stage"]) == (kind, last_stage))
            assert re.search(f"stage: +{last_stage}", drm("log", run, f"--message={chosen['id']}").stdout)


def test_letters_show_what_they_say_and_when_they_arrived(live_run):
    letters = rows(live_run, "--letters")
    of = {name: [row for row in letters if row["protocol"] == name] for name in PROTOCOLS}
    assert all(any(row.get(key) for row in of["drm-priced"]) for key in ("claims", "prices"))
    assert all(any(word in row["content"] for row in of["crm-remote"]) for word in ("channels of frame", "beams at nu"))
    assert any(re.match(r"\{'frame': 3, 'gains': array\(\[0.*1\.j", row["content"]) for row in of["chatty"])
    for name in PROTOCOLS:
        early = [row for row in of[name] if row["sent_ms"] < 20 and row["to"] != "coordinator"]
        flights_ms = [each - row["sent_ms"] for row in early for each in row["arrived_ms"]]
        assert flights_ms and DELAY_MS - 1e-6 <= min(flights_ms) <= max(flights_ms) < 3 * DELAY_MS


def test_a_message_that_does_not_decode_fails_the_command(cli, live_run, tmp_path):
    log = shutil.copytree(live_run, tmp_path / "run") / "messages.msgpack"
    log.write_bytes(log.read_bytes().replace(msgpack.packb("advance"), msgpack.packb("advancx")))
    for flags in ([], ["--letters"], ["--json"]):
        status, _, error = cli("log", log.parent, *flags)
        assert (status, "messages.msgpack" in error) == (2, True)


def test_each_round_stands_with_what_it_delivered_itself(tiny_run):
    updates = [row for row in rows(tiny_run[0], "--protocol=drm", "--kind=update") if row["status"] == "accepted"]
    measured = open_run(tiny_run[0]).rounds("drm").dropna(subset="delivered")
    for number, delivered in zip(measured["round"], measured["delivered"], strict=True):
        assert sum(row["delivered"] for row in updates if row["round"] == number) == pytest.approx(delivered, abs=0.01)
    assert len(measured) > 5


@pytest.mark.parametrize("name", ["messages.msgpack", "drm-priced/packets.csv"])
@pytest.mark.parametrize("kept", [0.3, 0.97])
def test_a_file_that_has_lost_its_end_is_named(cli, live_run, tmp_path, name, kept):
    path = shutil.copytree(live_run, tmp_path / "run") / name
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    for command in (["replay", f"--protocol={live_run.parent / 'chatty.py'}"], ["report"]):
        status, _, error = cli(command[0], tmp_path / "run", *command[1:])
        assert (status, f"{path.name}: incomplete" in error) == (2, True), error


def test_each_protocol_has_its_share_of_a_long_runs_log(cli, tmp_path):
    keys = sets(cloud={"bs_antennas": 128}, motion={"live": "true", "frame_s": 0.01, "compute_factor": 0})
    keys += sets(devices={"count": 40}, radio={"bands": 2})
    flags = "--protocol=crm-remote", "--protocol=local", "--solver=mrt", "--scheme=sdma", "--frames=200"
    assert drm("run", "tiny", *keys, *flags, "--out", tmp_path / "run").returncode == 0
    messages = open_run(tmp_path / "run").messages()
    kinds = messages.groupby("protocol")["kind"].agg(set)
    assert "cut" in kinds["crm-remote"] and "update" in kinds["local"]
    assert messages.groupby("protocol")["bytes"].sum()["crm-remote"] > 15e6
    assert "the log of crm-remote ends in round" in cli("log", tmp_path / "run", "--protocol=local")[2]


def test_runs_that_differ_in_their_seed_are_compared_by_their_mean(cli, tiny_run, tmp_path):
    assert drm("run", "tiny", "--seed=9", "--out", tmp_path / "other").returncode == 0
    first, second = (open_run(each).results["drm"]["log_rate"] for each in (tiny_run[0], tmp_path / "other"))
    mean, half = re.search(r"1 drm +(\S+) ± (\S+)", cli("compare", tiny_run[0], tmp_path / "other")[1]).groups()
    assert (float(mean), float(half)) == pytest.approx(
        ((first + second) / 2, 12.706 * abs(first - second) / 2), abs=0.01
    )
