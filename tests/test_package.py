"""What an installed copy offers."""

import ast
import doctest
import graphlib
import os
import runpy
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.tags import mac_platforms, sys_tags
from packaging.utils import canonicalize_name, parse_wheel_filename

import drm_emulator
from drm_emulator.config.plugins import SOLVERS
from drm_emulator.inputs.source import built_in_names, load_setup
from drm_emulator.kernel import build
from tests.processes import ROOT, drm
from tools import build_hook, dev


def unpacked_wheel(tmp_path, root=ROOT, **variables):
    """Its name, and the options that run it from another folder."""
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(command, cwd=root, env=os.environ | variables, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    return wheel.name, {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}


@pytest.fixture
def checkout(tmp_path):
    """All that a build needs, without a kernel."""
    root, leave = tmp_path / "checkout", shutil.ignore_patterns("*.so", "__pycache__")
    for folder in ("drm_emulator", "scenarios", "tools"):
        shutil.copytree(ROOT / folder, root / folder, ignore=leave)
    for name in ("pyproject.toml", "requirements.lock", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, root)
    return root


def test_a_wheel_runs_its_own_template_from_another_folder(tmp_path):
    _, options = unpacked_wheel(tmp_path)
    where = [sys.executable, "-c", "from drm_emulator.inputs.source import BUILT_IN; print(BUILT_IN)"]
    assert subprocess.run(where, capture_output=True, text=True, **options).stdout.startswith(str(tmp_path / "site"))
    for command in ("init --solver mine.py", "run tiny --solver mine.py --out run", "replay run --solver mine.py"):
        done = drm(*command.split(), **options)
        assert done.returncode == 0, done.stderr
    assert len((tmp_path / "mine.py").read_text("utf-8").splitlines()) <= 60


def test_a_wheel_gets_its_kernel_without_writing_to_the_checkout(require, checkout, tmp_path):
    require(build.compilers(), "a C++ compiler")
    folder = checkout / build_hook.KERNEL
    before = folder.stat().st_mtime_ns
    name, options = unpacked_wheel(tmp_path, checkout)
    assert folder.stat().st_mtime_ns == before
    assert parse_wheel_filename(name)[3] <= set(sys_tags()) and not name.endswith("-any.whl")
    options["env"]["CXX"] = "no-such-compiler"
    assert drm("kernel", **options).stdout.startswith(f"the kernel is ready: {tmp_path / 'site'}")


def test_a_wheel_without_a_kernel_is_pure_and_its_runs_say_so(checkout, tmp_path):
    name, options = unpacked_wheel(tmp_path, checkout, CXX="no-such-compiler")
    assert name.endswith("-py3-none-any.whl")
    assert "every role solved in numpy" in drm("run", "tiny", "--nu=1", "--protocol=crm", **options).stdout
    refused = drm("run", "xr", "--out=live", **options)
    assert (refused.returncode, "Run `drm kernel`" in refused.stderr, (tmp_path / "live").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("machine", "theirs", "other"), [("aarch64", "arm64", "x86_64"), ("x86_64", "x86_64", "arm64")]
)
def test_a_macs_wheel_has_a_tag_that_pip_takes_on_that_processor_alone(machine, theirs, other):
    tag = build_hook.local_tag("darwin", machine)
    assert tag in mac_platforms((11, 1), theirs) and tag not in mac_platforms((15, 0), other)


def test_the_set_up_is_due_again_once_a_compiler_appears(checkout, monkeypatch):
    state = runpy.run_path(str(checkout / "tools/dev.py"))["state"]
    monkeypatch.setenv("CXX", "")
    monkeypatch.setattr(shutil, "which", lambda name: None)
    without = state()
    assert state() == without
    monkeypatch.setattr(shutil, "which", lambda name: name)
    assert state() != without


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


def with_their_needs(libraries):
    """By their normalised names."""
    found = set(map(canonicalize_name, libraries))
    needs = (Requirement(each) for library in found for each in metadata.requires(library) or ())
    needed = [each.name for each in needs if not each.marker or each.marker.evaluate({"extra": ""})]
    return found | (with_their_needs(needed) if needed else set())


@pytest.mark.parametrize("scenario", built_in_names())
def test_a_built_in_scenario_runs_on_the_libraries_that_a_first_run_installs(tmp_path, scenario):
    installed = with_their_needs(dev.FOR_A_RUN.split()) | {"drm-emulator", "plotly"}
    for name, libraries in metadata.packages_distributions().items():
        if name.isidentifier() and not installed & set(map(canonicalize_name, libraries)):
            (tmp_path / f"{name}.py").write_text(f"raise ModuleNotFoundError(name={name!r})")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path)}}
    frames = ["--frames=4"] if load_setup(scenario, {}).settings.motion.frames else []
    done = drm("run", scenario, *frames, "--set=algorithm.max_rounds=2", "--processes=2", "--out=run", **options)
    assert done.returncode == 0 and (tmp_path / "run/report.html").exists(), done.stderr
    assert "tools/dev.py install" in drm("export", "run", **options).stderr


@pytest.mark.parametrize(
    ("library", "flag", "subject"),
    [
        ("h5py", "--set=channels={file='h.h5', axes=['device', 'antenna'], conjugated=true}", "h.h5: reading it"),
        ("scipy", "--set=channels={file='h.mat', axes=['device', 'antenna'], conjugated=true}", "h.mat: reading it"),
        ("openpyxl", "--set=tables.nodes=h.xlsx", "h.xlsx: reading it"),
        ("cvxpy", "--solver=scs", "solver scs"),
    ],
)
def test_a_missing_library_is_named_with_what_needs_it(tmp_path, library, flag, subject):
    (tmp_path / f"{library}.py").write_text(f"raise ModuleNotFoundError(name={library!r})")
    for name in ("h.h5", "h.mat", "h.xlsx"):
        (tmp_path / name).write_bytes(bytes(600))
    done = drm("run", "tiny", flag, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert (done.returncode, f"{subject} needs the library {library}" in done.stderr) == (2, True), done.stderr


def test_the_public_names_resolve():
    assert all(hasattr(drm_emulator, name) for name in drm_emulator.__all__)
    assert not hasattr(drm_emulator, "Simulation")


def test_a_fast_agent_loads_no_conic_solver_and_no_plots():
    script = "import sys, drm_emulator.cli.roles, drm_emulator.solvers.fast.search; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "zmq" in loaded
    assert not {"cvxpy", "scipy", "matplotlib"} & set(loaded)


def test_no_files_import_each_other_in_a_circle():
    """Imports within functions and under TYPE_CHECKING count too."""
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.glob("drm_emulator/**/*.py")}
    imports = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                imports[name] |= {node.module, *(f"{node.module}.{each.name}" for each in node.names)} & paths.keys()
            elif isinstance(node, ast.Import):
                imports[name] |= {each.name for each in node.names} & paths.keys()
    assert sum(map(len, imports.values())) > len(paths)
    graphlib.TopologicalSorter(imports).prepare()
