import os

import pytest

from drm_emulator.cli.main import pin_threads

pin_threads()  # before anything imports numpy

from hypothesis import HealthCheck, settings  # noqa: E402

from tests.processes import Crew, drm  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


# What --quick runs: the physics, the solvers, the protocols' messages, the readers and the controls.
QUICK = (
    *("physics/", "records/", "test_controls.py", "cli/test_bad_input.py", "cli/test_log.py"),
    *(f"inputs/test_{name}.py" for name in ("advice", "array_forms", "as_typed", "channel_files", "tables", "tracks")),
    *(f"protocols/test_{name}.py" for name in ("knowledge", "live_results", "machines", "prices", "wire")),
    *(f"solvers/test_{name}.py" for name in ("baselines", "bounds", "optimum", "search", "settle", "span", "step")),
    *("network/test_draw.py", "report/test_verdict.py", "experiments/test_figures.py"),
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="only the tests that tell the most for their time")


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        items[:] = [item for item in items if item.nodeid.removeprefix("tests/").startswith(QUICK)]
    # The longest files must not be left for last, when one core would have nothing to do.
    items.sort(key=lambda item: item.path.name not in ("test_windows.py", "test_manual.py"))


@pytest.fixture
def crew(tmp_path):
    with Crew(tmp_path) as started:
        yield started


@pytest.fixture(scope="session")
def tiny_run(tmp_path_factory):
    """A clean `drm run tiny`: its folder, and what it printed."""
    folder = tmp_path_factory.mktemp("tiny") / "run"
    done = drm("run", "tiny", "--out", folder)
    assert done.returncode == 0, done.stderr
    return folder, done


@pytest.fixture(scope="session")
def require():
    """Skips a test whose machine lacks something, and says so. CI must lack nothing."""

    def check(present, what):
        if not present:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")

    return check


@pytest.fixture
def cli(capsys):
    """Runs the command in this process, and returns its status, output and errors."""
    from drm_emulator.cli.main import main

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as usage:
            status = usage.code
        return status, *capsys.readouterr()

    return run
