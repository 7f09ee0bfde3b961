"""What an installed copy offers."""

import doctest
import os
import subprocess
import sys
import tomllib
import zipfile

import pytest

import drm_emulator
from drm_emulator.config.plugins import SOLVERS
from drm_emulator.solvers.fast.kernel.build import library_path
from tests.processes import ROOT, drm


def test_a_wheel_runs_its_own_template_from_another_folder(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    where = [sys.executable, "-c", "from drm_emulator.inputs.source import BUILT_IN; print(BUILT_IN)"]
    assert subprocess.run(where, capture_output=True, text=True, **options).stdout.startswith(str(tmp_path / "site"))
    assert bool(list((tmp_path / "site").rglob("kernel-*.so"))) == library_path().exists() != ("-any" in wheel.name)
    for command in ("init --solver mine.py", "run tiny --solver mine.py --out run", "replay run --solver mine.py"):
        done = drm(*command.split(), **options)
        assert done.returncode == 0, done.stderr
    assert len((tmp_path / "mine.py").read_text("utf-8").splitlines()) <= 60


def test_the_built_in_solvers_are_entry_points():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["entry-points"][SOLVERS.group]
    assert declared == SOLVERS.built_in


@pytest.mark.parametrize(
    "name", [name for name in drm_emulator.__all__ if name[0] != "_" and not name.isupper() and "Error" not in name]
)
def test_each_public_docstring_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = getattr(drm_emulator, name)
    example = doctest.DocTestParser().get_doctest(
        public.__doc__, dict(vars(sys.modules[public.__module__])), name, None, 0
    )
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


def test_a_run_needs_none_of_the_heavy_libraries(tmp_path):
    for name in ("scipy", "cvxpy", "scs", "matplotlib", "pandas", "distributed", "h5py", "python_calamine", "narwhals"):
        (tmp_path / f"{name}.py").write_text(f"raise ModuleNotFoundError(name={name!r})")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path)}}
    assert drm("run", "race", "--frames=4", "--nu=0.8", "--out=run", **options).returncode == 0
    assert "tools/dev.py install" in drm("export", "run", **options).stderr


def test_the_public_names_resolve():
    assert all(hasattr(drm_emulator, name) for name in drm_emulator.__all__)
    assert not hasattr(drm_emulator, "Simulation")


def test_a_fast_agent_loads_no_conic_solver_and_no_plots():
    script = "import sys, drm_emulator.cli.roles, drm_emulator.solvers.fast.search; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "zmq" in loaded
    assert not {"cvxpy", "scipy", "matplotlib"} & set(loaded)
