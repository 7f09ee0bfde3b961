"""The Compose file, and real containers. DRM_BASE_IMAGE chooses the base where no registry is reachable."""

import json
import os
import runpy
import shlex
import shutil
import subprocess

import numpy as np
import pytest
import yaml

import drm_emulator
from tests.networks import assert_same_runs
from tests.processes import ROOT, drm

IMAGE = "drm-emulator:test"
# Debian's Python has pip only in a virtual environment.
INDEX_ANSWERS = ["sh", "-c", "python3 -m venv /probe && /probe/bin/pip download --no-deps --retries=1 msgpack"]
pytestmark = pytest.mark.timeout(900)


def works(*command, timeout_s=60):
    try:
        return not subprocess.run(command, capture_output=True, timeout=timeout_s).returncode
    except (OSError, subprocess.TimeoutExpired):
        return False


def docker(*arguments):
    return subprocess.run(["docker", *arguments], check=True, capture_output=True, text=True, timeout=120).stdout


class Project:
    def __init__(self, folder, program):
        self.folder, self.program, self.name = folder, program, f"drmtest{os.getpid()}"

    def write(self, *arguments):
        assert drm("compose", *arguments, "--out", self.folder / "docker-compose.yml").returncode == 0

    def compose(self, *arguments):
        command = [*self.program, "-p", self.name, *map(str, arguments)]
        environment = os.environ | {"DRM_IMAGE": IMAGE}
        done = subprocess.run(command, cwd=self.folder, env=environment, capture_output=True, text=True, timeout=800)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def containers(self):
        ids = docker("ps", "-aq", "--filter", f"label=com.docker.compose.project={self.name}").split()
        return {
            each["Config"]["Labels"]["com.docker.compose.service"]: each for each in json.loads(docker("inspect", *ids))
        }

    def exit_codes(self):
        containers = self.containers()
        docker("wait", *(each["Id"] for each in containers.values()))
        return {name: each["State"]["ExitCode"] for name, each in self.containers().items()}


@pytest.fixture(scope="module")
def program(require, tmp_path_factory):
    require(works("docker", "info"), "a Docker engine, for the container tests")
    choices = (
        [shlex.split(os.environ["DRM_COMPOSE"])]
        if "DRM_COMPOSE" in os.environ
        else [["docker", "compose"], ["docker-compose"]]
    )
    found = [choice for choice in choices if works(*choice, "version")]
    require(found, "Docker Compose, for the container tests")
    base = os.environ.get("DRM_BASE_IMAGE") or "python:3.11-slim"
    require(
        works("docker", "image", "inspect", base) or works("docker", "pull", base, timeout_s=300),
        f"the base image {base}, which cannot be pulled. tools/build_base_image.sh makes one for DRM_BASE_IMAGE",
    )
    network = os.environ.get("DRM_BUILD_NETWORK", "bridge").replace("default", "bridge")
    require(
        works("docker", "run", "--rm", f"--network={network}", base, *INDEX_ANSWERS),
        "a package index that containers can reach, to build the image. Try DRM_BUILD_NETWORK=host",
    )
    Project(ROOT, found[0]).compose("build")
    return found[0]


@pytest.fixture
def project(program, tmp_path):
    started = Project(tmp_path, program)
    yield started
    started.compose("-f", "docker-compose.yml", "down", "--volumes", "--timeout", 1)


def test_the_root_file_is_the_commands_output():
    assert drm("compose", "paper", cwd=ROOT).stdout == (ROOT / "docker-compose.yml").read_text()


def test_users_text_stays_text(cli):
    name = '$HOME: {"x"} `id` #\u2028'
    command = yaml.safe_load(cli("compose", "tiny", "--set", f"name={name}!")[1])["services"]["steward"]["command"]
    assert f"--set=name=${name}!" in command


def test_compose_up_runs_the_papers_network(project, tmp_path_factory):
    shutil.copy(ROOT / "docker-compose.yml", project.folder)
    shutil.copytree(ROOT / "scenarios", project.folder / "scenarios")
    (project.folder / "agents").symlink_to(ROOT / "agents")
    if os.geteuid() == 0:
        os.chown(project.folder, 1234, 1234)
    output = project.compose("up", "--no-build", "--no-color")
    assert "delivered" in output and "handshake" not in output, output

    containers = project.containers()
    assert containers.keys() == {"steward", "coordinator", "central", "cc", *(f"ec{n}" for n in range(1, 7))}
    assert set(project.exit_codes().values()) == {0}, output
    assert len({each["Image"] for each in containers.values()}) == 1
    del containers["steward"]
    for role, container in containers.items():
        assert container["Config"]["User"] == "10001:10001"
        mounts = {mount["Name"].removeprefix(f"{project.name}_"): mount["RW"] for mount in container["Mounts"]}
        assert mounts == {f"bundle-{role}": False} | ({"record": True} if role == "coordinator" else {})

    (run,) = (project.folder / "runs").iterdir()
    assert {path.stat().st_uid for path in (run, *run.rglob("*"))} == {project.folder.stat().st_uid}
    local = tmp_path_factory.mktemp("local")
    assert drm("run", "paper", "--out", local).returncode == 0
    assert_same_runs(run, local, ["crm", "drm", "drm-priced"])
    assert {path.name for path in run.iterdir()} == {path.name for path in local.glob("[!.]*")}


def test_an_overlay_a_crash_and_a_restart(project, tiny_run, monkeypatch):
    monkeypatch.setenv("DRM_SET", "name=from-the-shell")
    project.write("tiny", "--protocol=drm", "--set=links.ec1.crash_at_round=5", "--set=links.ec1.restart_after_s=0")
    project.compose("-f", "docker-compose.yml", "-f", ROOT / "agents/compose.lossy.yml", "up", "--no-build", "-d")
    docker("wait", project.containers()["steward"]["Id"])
    assert set(project.exit_codes().values()) == {0}
    assert project.containers()["ec1"]["RestartCount"] == 1
    (run,) = (project.folder / "runs").iterdir()
    summary = json.loads((run / "summary.json").read_text())
    assert summary["lost_on_links"] and summary["name"] == "from-the-shell"
    assert_same_runs(run, tiny_run[0])


def test_a_failed_run_shows_in_every_exit_status(project):
    project.write("tiny", "--protocol=drm", "--set=links.ec1.crash_at_round=3", "--set=control.silence_timeout_s=3")
    project.compose("up", "--no-build", "-d")
    assert project.exit_codes() == dict.fromkeys(("steward", "coordinator", "cc", "ec1", "ec2"), 1)
    (summary,) = project.folder.glob("runs/*/summary.json")
    assert "ec1 has been silent" in json.loads(summary.read_text())["error"]


def test_the_asynchronous_overlay(project):
    project.write("tiny", "--protocol=drm-priced")
    project.compose("-f", "docker-compose.yml", "-f", ROOT / "agents/compose.async.yml", "up", "--no-build", "-d")
    assert set(project.exit_codes().values()) == {0}
    (summary,) = project.folder.glob("runs/*/summary.json")
    assert json.loads(summary.read_text())["settings"]["control"]["round_deadline_s"] == 0.05


def test_one_agent_in_a_container_joins_processes_on_the_host(monkeypatch, project, crew, tiny_run):
    crew.split()
    for name, value in {"BUNDLE": crew.bundles / "ec2", "COORDINATOR": crew.address, "USER": os.getuid()}.items():
        monkeypatch.setenv(f"DRM_{name}", str(value))
    (project.folder / "docker-compose.yml").symlink_to(ROOT / "agents/compose.remote.yml")
    coordinator, _ = crew.coordinator(), crew.agents(["cc", "ec1"])
    project.compose("up", "--no-build", "-d")
    assert (coordinator.status(), project.exit_codes()) == (0, {"agent": 0})
    assert_same_runs(crew.run, tiny_run[0])


def test_a_testbeds_host_runs_in_a_container(monkeypatch, project, crew, tiny_run):
    folder = crew.folder / "testbed"
    assert drm("testbed", "init", folder, "--address", crew.address, "--hosts", "a").returncode == 0
    monkeypatch.setenv("DRM_HOST", str(folder / "a"))
    monkeypatch.setenv("DRM_USER", str(os.getuid()))
    (project.folder / "docker-compose.yml").symlink_to(ROOT / "agents/compose.host.yml")
    head = crew.start("testbed", "up", folder / "head")
    project.compose("up", "--no-build", "-d")
    head.says("host a is up")
    done = drm("run", "tiny", "--protocol=drm", "--testbed", folder / "head", "--out", crew.run)
    assert done.returncode == 0, done.stderr
    assert_same_runs(crew.run, tiny_run[0])


def test_video_under_compose_arrives_as_it_does_in_memory(project):
    (project.folder / "trace.csv").write_text("time_s,bytes\n0,9000\n0.015,4000\n0.035,6000\n")
    project.write("xr", "--frames=50", "--nu=0.8", "--hosts=2", f"--set=traffic.trace={project.folder / 'trace.csv'}")
    output = project.compose("up", "--no-build", "--no-color")
    assert set(project.exit_codes().values()) == {0}, output
    (folder,) = (project.folder / "runs").iterdir()
    keys = {"motion.frames": 50, "traffic.trace": str(project.folder / "trace.csv")}
    for protocol, figures in drm_emulator.open_run(folder).results.items():
        local = drm_emulator.run("xr", protocol, nu=0.8, overrides=keys)
        assert (figures["on_time_share"], figures["live_log_rate"]) == (local.on_time_share, local.live_log_rate)


def test_the_learned_policy_delivers_the_packets_that_it_does_in_the_environment(project):
    learned = ROOT / "docs/examples/learned.py"
    project.write("xr", "--frames=80", "--nu=0.8", "--hosts=2", "--set=traffic.bitrate_bps=6e6", "--protocol", learned)
    output = project.compose("up", "--no-build", "--no-color")
    assert set(project.exit_codes().values()) == {0}, output
    policy = runpy.run_path(str(learned))["policy"]
    env = drm_emulator.parallel_env("xr", {"motion.frames": 80, "algorithm.nu": 0.8, "traffic.bitrate_bps": 6e6})
    seen, _ = env.reset(seed=0)
    while env.agents:
        seen, *_ = env.step({agent: policy(seen[agent].reshape(-1, 9)) for agent in env.agents})
    (packets,) = project.folder.glob("runs/*/learned/packets.csv")
    delivered_s = np.genfromtxt(packets, delimiter=",", names=True)["delivered_s"]
    assert np.isfinite(delivered_s).any()
    np.testing.assert_allclose(np.nan_to_num(delivered_s, nan=np.inf), env.result.packets.delivered_s, rtol=1e-6)


def test_a_live_race_of_a_users_solver_with_the_platforms_on_two_hosts(project):
    mine = project.folder / "mine.py"
    assert drm("init", "--solver", mine).returncode == 0
    project.write("race", "--frames=10", "--nu=0.8", "--hosts=2", "--solver", mine)
    output = project.compose("up", "--no-build", "--no-color")
    assert project.exit_codes() == dict.fromkeys(("steward", "coordinator", "central", "host1", "host2"), 0), output
    assert "Verdict:" in output
    (folder,) = (project.folder / "runs").iterdir()
    for protocol, figures in drm_emulator.open_run(folder).results.items():
        local = drm_emulator.run("race", protocol, solver=mine, nu=0.8, overrides={"motion.frames": 10})
        assert figures["live_log_rate"] == pytest.approx(local.live_log_rate)
