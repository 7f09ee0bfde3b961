"""What an installed copy offers."""

import subprocess
import sys
import zipfile

import drm_emulator
from tests.processes import ROOT, drm


def test_a_wheel_runs_from_another_folder(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")  # the working folder comes first on the module path
    where = [sys.executable, "-c", "from drm_emulator.inputs.source import BUILT_IN; print(BUILT_IN)"]
    found = subprocess.run(where, cwd=tmp_path / "site", capture_output=True, text=True).stdout
    assert found.startswith(str(tmp_path / "site"))
    done = drm("run", "tiny", cwd=tmp_path / "site")
    assert (done.returncode, "delivered" in done.stdout) == (0, True), done.stderr


def test_the_public_names_resolve():
    assert all(hasattr(drm_emulator, name) for name in drm_emulator.__all__)
    assert not hasattr(drm_emulator, "Simulation")


def test_a_fast_agent_loads_no_conic_solver_and_no_plots():
    script = "import sys, drm_emulator.cli.roles, drm_emulator.solvers.fast.search; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "zmq" in loaded
    assert not {"cvxpy", "scipy", "matplotlib"} & set(loaded)
