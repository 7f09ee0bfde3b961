"""The Windows wheel on Windows' own Python, under Wine.

DRM_WINDOWS_PYTHON names a folder from tools/windows_python.sh. The wheel is DRM_WINDOWS_WHEEL, or else MinGW's.
"""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

import drm_emulator
from tests.processes import drm, linux
from tools import wheels

pytestmark = linux
MINGW = "x86_64-w64-mingw32-g++"
# With this option set, no connection is ever made under Wine 8.
WITHOUT_TCP_MAXRT = """
import zmq
usual = zmq.Socket.__setattr__
zmq.Socket.__setattr__ = lambda self, name, value: name == "tcp_maxrt" or usual(self, name, value)
"""


@pytest.fixture(scope="module")
def python(require, tmp_path_factory):
    """Runs it, in the folder that it is given, and returns all that it printed."""
    home, wheel = (os.environ.get(f"DRM_WINDOWS_{name}") for name in ("PYTHON", "WHEEL"))
    require(shutil.which("wine") and home, "Wine, and DRM_WINDOWS_PYTHON")
    require(wheel or shutil.which(MINGW), "MinGW, or DRM_WINDOWS_WHEEL")
    folder = tmp_path_factory.mktemp("windows")
    environment = os.environ | {
        "WINEPREFIX": str(folder / "prefix"),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree=;mshtml=",  # numpy needs Windows' own C library
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": f"Z:{folder / 'compiled'}",
        "PYTHONPATH": f"Z:{folder / 'site'}",
    }

    def run(cwd, *arguments):
        command = ["wine", str(Path(home, "python.exe")), *map(str, arguments)]
        streams = {"input": b"", "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}  # Wine needs pipes here
        done = subprocess.run(command, cwd=cwd, env=environment, timeout=250, **streams)
        said = done.stdout.decode("cp1252", "replace")
        assert (done.returncode, "Traceback" in said) == (0, False), said
        return said

    if wheel:
        shutil.copy(wheel, folder)
    else:
        wheels.build("win_amd64", folder, MINGW)
    (folder / "prefix").mkdir()
    # Started apart, or Wine's own services would hold the first command's pipe open.
    quiet = {"env": environment, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "timeout": 200}
    subprocess.run(["wineserver", "--persistent=300"], check=True, **quiet)
    try:
        subprocess.run(["wine", "wineboot", "--init"], check=True, **quiet)
        run(folder, "-m", "pip", "install", "--no-index", "--no-deps", "--target=site", next(folder.glob("*.whl")).name)
        (folder / "site/sitecustomize.py").write_text(WITHOUT_TCP_MAXRT)
        yield run
    finally:
        subprocess.run(["wineserver", "--kill"], **quiet)


def results_of(run):
    return json.loads((run / "summary.json").read_text("utf-8"))["results"]


def test_paper_runs_as_processes_on_the_kernel_with_the_log_rates_of_linux_and_replays(python, tmp_path):
    assert "in numpy" not in python(tmp_path, "-m", "drm_emulator", "run", "paper", "--out=run")
    for protocol, figures in results_of(tmp_path / "run").items():
        assert set(figures["engines"].values()) == {"kernel"}
        assert figures["log_rate"] == pytest.approx(drm_emulator.run("paper", protocol).log_rate, abs=1e-6)
    assert "every message was reproduced" in python(tmp_path, "-m", "drm_emulator", "replay", "run")


def test_the_main_job_runs(python, tmp_path):
    small = ["--frames=40", "--set=uav.count=1", "--set=devices.count=8"]  # each process takes Wine seconds to start
    assert "video frames on time" in python(tmp_path, "-m", "drm_emulator", "run", "xr", *small, "--out=run")
    assert drm_emulator.open_run(tmp_path / "run").summary["status"] == "finished"
    assert (tmp_path / "run/report.html").exists()


def test_a_crashed_agent_is_restarted_and_changes_nothing(python, tmp_path):
    crash = ["--set=links.ec1.crash_at_round=3", "--set=links.ec1.restart_after_s=0"]
    said = python(tmp_path, "-m", "drm_emulator", "run", "tiny", "--protocol=drm", "--out=run", *crash)
    assert "ec1 was killed (status 137); restarting it" in said
    assert results_of(tmp_path / "run")["drm"]["log_rate"] == pytest.approx(drm_emulator.run("tiny").log_rate, abs=1e-6)


def test_a_windows_agent_joins_a_linux_coordinator(python, crew):
    crew.split()
    members = [crew.coordinator(), *crew.agents(["cc", "ec2"]).values()]
    dial = ["-m", "drm_emulator", "agent", "bundles/ec1", "--coordinator", crew.address]
    assert "ec1: finished" in python(crew.folder, *dial)
    assert [member.status() for member in members] == [0, 0, 0]
    assert results_of(crew.run)["drm"]["log_rate"] == pytest.approx(drm_emulator.run("tiny").log_rate, abs=1e-6)
    replay = ["-m", "drm_emulator", "replay", crew.run.name, "--bundle", "bundles/ec1"]
    assert "every message was reproduced" in python(crew.folder, *replay)
    on_linux = drm("replay", crew.run, "--bundle", crew.bundles / "ec1", "--tolerance=1e-4")
    assert on_linux.returncode == 0, on_linux.stderr
