"""The branches for Windows and macOS, with fakes. No test here has run on those systems."""

import multiprocessing
import os
import re
from pathlib import Path
from types import SimpleNamespace

import pytest

from drm_emulator import InputError, open_run, run, system
from drm_emulator.records.bundle import read_manifest
from drm_emulator.runtime import forking, launcher
from tests.networks import assert_same
from tests.processes import ROOT


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(system, "sys", SimpleNamespace(platform="win32"))


def test_windows_times_by_the_fine_clock(windows, monkeypatch):
    monkeypatch.setattr(system, "time", SimpleNamespace(perf_counter=lambda: 7.0))
    assert (system.now_s(), system.cpu_s(), system.peak_memory_bytes()) == (7, 7, 0)


def test_windows_waits_for_a_reader_to_let_go_but_not_for_ever(windows, monkeypatch, tmp_path):
    refusals, replace = [PermissionError()] * 3, Path.replace

    def reluctant(self, target):
        if refusals:
            raise refusals.pop()
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", reluctant)
    (tmp_path / "a").write_text("new")
    system.replace_file(tmp_path / "a", tmp_path / "b")
    assert (tmp_path / "b").read_text() == "new"
    monkeypatch.setattr(system, "REPLACE_PATIENCE_S", 0)
    refusals += [PermissionError()] * 99
    with pytest.raises(PermissionError):
        system.replace_file(tmp_path / "b", tmp_path / "a")


def test_without_fork_or_signals_a_crashed_agent_is_still_restarted(windows, monkeypatch, cli, tmp_path):
    class Dead:
        def poll(self, timeout_s):
            raise BrokenPipeError

    assert launcher._word(Dead(), 0) == {}
    assert system.how_killed(system.WINDOWS_KILLED)
    monkeypatch.setattr(multiprocessing, "get_all_start_methods", lambda: ["spawn"])
    monkeypatch.setattr(launcher, "process_context", forking.process_context.__wrapped__)
    crash = ["--set=links.ec1.crash_at_round=3", "--set=links.ec1.restart_after_s=0"]
    status, _, errors = cli("run", "tiny", "--protocol=drm", "--out", tmp_path, *crash)
    assert (status, "ec1 was killed (status" in errors) == (0, True)
    assert_same(open_run(tmp_path).allocation("drm"), run("tiny").allocation)


def test_a_bundle_that_may_not_be_read_says_so(monkeypatch, tmp_path):
    def forbidden(*_, **__):
        raise PermissionError(13, os.strerror(13))

    with monkeypatch.context() as patch, pytest.raises(InputError, match="Run as the bundle's owner"):
        patch.setattr(Path, "stat", forbidden)
        read_manifest(tmp_path)


def test_calls_that_only_posix_has_are_in_one_file():
    posix = re.compile(
        r"import (fcntl|resource|pwd)\b|SIGKILL|os\.(kill|killpg|fork|sete?[ug]id|gete?uid)\b|thread_time"
    )
    found = [path.name for path in (ROOT / "drm_emulator").rglob("*.py") if posix.search(path.read_text("utf-8"))]
    assert found == ["system.py"]
