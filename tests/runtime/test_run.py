"""`drm run`, as real processes."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import pytest

import drm_emulator
from drm_emulator.inputs.source import load_setup
from drm_emulator.runtime.memory import Simulation
from tests.networks import TINY, assert_same, assert_same_runs
from tests.processes import DRM, Member, drm, linux, sets, until

PROTOCOLS = ("crm", "drm", "drm-priced")
SLOW = sets(links={"default.delay_s": 0.05})


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_the_table_and_the_folder(tiny_run):
    folder, done = tiny_run
    found, net = summary(folder), drm_emulator.load(folder / "instance.npz")
    assert (found["format_version"], found["status"], found["settings"]["seed"]) == (1, "finished", 0)
    assert found["versions"]["numpy"] == np.__version__
    assert "round   2" in done.stderr and "round   2" not in done.stdout
    in_memory = Simulation(net, load_setup("tiny").settings).run()  # all three: orders are numbered across protocols
    for protocol in PROTOCOLS:
        figures = found["results"][protocol]
        achieved = drm_emulator.evaluate(net, drm_emulator.load_allocation(folder / protocol / "allocation.npz"))
        assert (figures["log_rate"], figures["jain"]) == pytest.approx((achieved.log_rate, achieved.jain), abs=1e-9)
        assert figures["worst_delay_s"] == pytest.approx(achieved.delay_s.max())
        assert (figures["message_bytes"] > 0) == (protocol != "crm")
        row = next(line.split() for line in done.stdout.splitlines() if line.startswith(protocol + " "))
        assert row[1] == f"{achieved.log_rate:.2f}"
        assert figures["needed_bytes"] == in_memory[protocol].needed_bytes
    assert done.stdout.splitlines()[-1].startswith(
        f"Verdict: {max(PROTOCOLS, key=lambda name: found['results'][name]['log_rate'])} delivered the most"
    )


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_sockets_give_what_memory_gives(tiny_run, protocol):
    over_sockets = drm_emulator.load_allocation(tiny_run[0] / protocol / "allocation.npz")
    assert_same(over_sockets, drm_emulator.run("tiny", protocol).allocation)


def test_the_papers_solver_over_sockets_from_an_instance(tmp_path):
    drm_emulator.save(TINY, tmp_path / "net.npz")
    done = drm("run", "net.npz", "--solver=scs", "--protocol=drm", "--nu=0.6", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    (allocation,) = tmp_path.glob("runs/net-*/drm/allocation.npz")
    assert_same(drm_emulator.load_allocation(allocation), drm_emulator.run(TINY, solver="scs", nu=0.6).allocation)


def test_one_seed_gives_one_answer_even_on_a_terrible_network(tiny_run, tmp_path):
    faults = sets(
        links={"default.loss": 0.3, "default.duplication": 0.3, "default.jitter_s": 0.01}, control={"resend_s": 0.01}
    )
    done = drm("run", "tiny", *faults, "--out", tmp_path / "run")
    assert done.returncode == 0, done.stderr
    assert_same_runs(tmp_path / "run", tiny_run[0], PROTOCOLS)
    found = summary(tmp_path / "run")
    assert sum(found["lost_on_links"].values()) > 50 and found["dropped_messages"]["stale"] > 10


def test_an_earlier_run_is_never_overwritten(tiny_run, cli):
    before = summary(tiny_run[0])
    status, _, errors = cli("run", "tiny", "--out", tiny_run[0])
    assert (status, summary(tiny_run[0])) == (2, before)
    assert "already holds files" in errors


def test_an_impossible_deadline_still_finishes(tmp_path):
    done = drm("run", "tiny", "--nu=0.6", *sets(devices={"deadline_s": 0.005}), "--out", tmp_path / "run")
    assert done.returncode == 0, done.stderr
    assert "crm, drm, drm-priced: devices 4, 5, 6, 7 are late" in done.stdout


def test_a_scripted_crash_and_restart(tiny_run, tmp_path):
    crash = sets(links={"ec1.crash_at_round": 5, "ec1.restart_after_s": 0}, control={"heartbeat_s": 0.05})
    done = drm("run", "tiny", "--protocol=drm", *crash, "--out", tmp_path / "run")
    assert done.returncode == 0, done.stderr
    assert "ec1 was restarted and rejoins" in done.stderr
    assert_same_runs(tmp_path / "run", tiny_run[0])


@linux
def test_it_can_finish_without_an_agent(crew):
    control = {"on_loss": "continue", "silence_timeout_s": 2}
    run = crew.start("run", "tiny", *sets(links={"ec2.crash_at_round": 4}, control=control), "--out", crew.run)
    assert run.status() == 0
    assert "devices 6, 7 are starved" in run.output
    assert summary(crew.run)["results"]["drm"]["unserved_devices"] == [6, 7]
    until(lambda: not run.family(), "every process to end", 10)


@linux
@pytest.mark.parametrize(
    ("victim", "number", "cause"),
    [
        ("drm-ec1", "SIGKILL", "ec1 was killed by SIGKILL"),
        ("drm-coordinator", "SIGKILL", "coordinator was killed by SIGKILL"),
        ("everyone", "SIGINT", "interrupted by Ctrl-C"),
        ("launcher", "SIGTERM", "stopped by SIGTERM"),
        ("launcher", "SIGKILL", None),
    ],
)
def test_a_failure_ends_every_process_and_names_its_cause(crew, victim, number, cause):
    run = crew.start(
        "run", "tiny", *SLOW, "--out", crew.run, prefix=("env", "--default-signal=INT", f"TMPDIR={crew.folder}")
    )
    run.says("drm +round +2")
    family = run.family()
    assert {"drm-cc", "drm-ec1", "drm-ec2", "drm-central", "drm-coordinator"} <= family.keys()
    os.kill({"everyone": -run.process.pid, "launcher": run.process.pid, **family}[victim], getattr(signal, number))
    status = run.status()
    until(lambda: not run.family(), "every process to end", 10)
    if cause:
        assert status == 1
        assert f"drm: {cause}" in run.output
        assert (summary(crew.run)["status"], summary(crew.run)["error"]) == ("failed", cause)
    assert "crm" in summary(crew.run)["results"]  # written as it went


@linux
def test_on_a_terminal_all_fits_80_columns(tmp_path):
    import pty

    ours, theirs = pty.openpty()
    command = [*DRM, "run", "tiny", "--frames=30", "--set=motion.live=true", "--protocol=crm", "--protocol=drm-priced"]
    environment = os.environ | {"COLUMNS": "200", "TERM": "xterm"}
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, cwd=tmp_path, env=environment) as run:
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # the end of a pseudo-terminal
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    progress, _, results = shown.decode().partition("tiny, seed 0")
    lines = re.sub(r"\x1b\[[\d;?]*\w", "", results).splitlines()
    assert (run.returncode, "\x1b[2K" in progress) == (0, True)
    assert re.search(r"role +host +state +round trip", progress) and re.search(
        r"ec2 +\S+ +(idle|working) +\d", progress
    )
    assert any(line.startswith("Verdict:") for line in lines) and max(map(len, lines)) <= 80 and len(lines) < 24
    assert any(line.startswith("drm-priced ") and line.rstrip().endswith("kB") for line in lines[4:])
    assert any(line.startswith("crm: was given") for line in lines)


def test_a_live_race_in_shared_processes_is_the_one_in_memory_and_replays(tmp_path, cli):
    keys = {
        "cloud.count": 2,
        "exchange.neighbours": 2,
        "motion.live": True,
        "motion.frames": 12,
        "links.default.loss": 0.3,
    }
    flags = [f"--set={key}={json.dumps(value)}" for key, value in keys.items()]
    done = drm(
        "run",
        "tiny",
        "--nu=0.6",
        "--protocol=crm-remote",
        "--protocol=drm-priced",
        "--processes=2",
        "--out",
        tmp_path,
        *flags,
    )
    assert done.returncode == 0, done.stderr
    assert len(summary(tmp_path)["peak_memory_bytes"]) <= 4
    for protocol, figures in summary(tmp_path)["results"].items():
        assert figures["live_log_rate"] == drm_emulator.run("tiny", protocol, nu=0.6, overrides=keys).live_log_rate
    for command in (["replay"], ["export"], ["log", "--terms", "--csv"], ["log"]):
        assert cli(*command, tmp_path)[0] == 0


SCS_CALL = """
import drm_emulator, scs
solve = scs.SCS.solve
scs.SCS.solve = lambda *a, **k: print("solving", flush=True) or solve(*a, **k)
try:
    drm_emulator.run("dense", "crm", solver="scs")
except KeyboardInterrupt:
    print("stopped")
"""


@linux
def test_ctrl_c_within_scs_stops_an_api_call(crew):
    member = Member(["env", "--default-signal=INT", sys.executable, "-c", SCS_CALL], crew.folder / "api.log")
    crew.members.append(member)
    member.says("solving")
    time.sleep(0.05)
    member.process.send_signal(signal.SIGINT)
    assert (member.status(), member.output.split()[-1]) == (0, "stopped")
    assert member.output.count("solving") <= 2


@linux
def test_ctrl_c_within_scs_stops_the_command(crew):
    run = crew.start(
        "run", "dense", "--solver=scs", "--protocol=crm", "--out", crew.run, prefix=("env", "--default-signal=INT")
    )
    run.says("round +2")
    time.sleep(0.4)
    os.killpg(run.process.pid, signal.SIGINT)
    assert (run.status(), summary(crew.run)["error"]) == (1, "interrupted by Ctrl-C")
