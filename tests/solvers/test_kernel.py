"""The compiled kernel against its reference in numpy, call by call, and life without a compiler."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import drm_emulator
from drm_emulator.kernel import build
from drm_emulator.network.view import ExternalTerms
from drm_emulator.records import versions
from drm_emulator.solvers.common.step import Step
from drm_emulator.solvers.fast import binding, search
from drm_emulator.solvers.fast.engine import Engine
from tests.networks import TINY, assert_sound, random_plan, whole
from tests.processes import drm

IN_NUMPY = os.environ | {binding.SWITCH: "0"}
NETWORKS = {
    "plain": {},
    "odd count": {"devices.count": 11},
    "fronthaul": {"cloud.fronthaul_bps": 4e6},
    "uav power": {"uav.cpu_coeff": 1.4e-27},
    "late": {"radio.extra_fading_db": 35},
    "two clouds": {"cloud.count": 2, "cloud.bs_count": 4, "devices.count": 16},
}


@pytest.fixture
def kernel(require):
    require(binding.engine_name() == binding.KERNEL, "a C++ compiler")


def assert_close(actual, desired):
    np.testing.assert_allclose(actual, desired, rtol=1e-3, atol=1e-4 * np.abs(desired).max(initial=0))


class Both(binding.Kernel):
    """Answers as the kernel, after holding it to the reference."""

    calls = None

    def settle(self, *given):
        ours, reference = super().settle(*given), Engine.settle(self, *given)
        assert_close(ours.rate_mbps, reference.rate_mbps)
        assert_close(ours.plan.q, reference.plan.q)
        assert_close(ours.load, reference.load)
        assert ours.score.merit == pytest.approx(reference.score.merit, rel=1e-5, abs=1e-5)
        self.calls["settle"] += 1
        return ours

    def step(self, *given, **options):
        ours, reference = super().step(*given, **options), Engine.step(self, *given, **options)
        assert ours.fallback is None  # or numpy would be held to itself
        assert_close(ours.plan.q, reference.plan.q)
        assert_close(ours.price_per_w, reference.price_per_w)
        assert_close(ours.log_auxiliary, reference.log_auxiliary)
        np.testing.assert_allclose(ours.plan.relay_w, reference.plan.relay_w, rtol=1e-3, atol=1e-9)
        self.calls["step"] += 1
        return ours

    def moves(self, *given):
        ours, reference = super().moves(*given), Engine.moves(self, *given)
        assert [(move.name, move.link) for move in ours] == [(move.name, move.link) for move in reference]
        for move, expected in zip(ours, reference, strict=True):
            # Far below the common level, max-min's steep utility magnifies a rate's last digits.
            assert move.gain == pytest.approx(expected.gain, abs=1e-5, rel=1e-2 * (abs(expected.gain) > 1e6))
            assert_close([*move.streams.values()], [expected.streams[stream] for stream in move.streams])
        self.calls["move"] += len(ours)
        return ours


@pytest.mark.parametrize("protocol", ["crm", "drm-priced"])
@pytest.mark.parametrize(("seed", "kind"), list(enumerate(NETWORKS)))
def test_each_call_of_a_run_agrees_with_numpy(kernel, monkeypatch, seed, kind, protocol):
    monkeypatch.setattr(Both, "calls", Counter())
    monkeypatch.setattr(search, "engine_for", Both)
    net = drm_emulator.load("tiny", seed=seed, overrides={"radio.extra_fading_db": 9} | NETWORKS[kind])
    result = drm_emulator.run(net, protocol, scheme="hybrid", nu=0.7)
    assert_sound(net, result, result.late_devices)
    assert all(Both.calls[name] for name in ("settle", "step", "move"))


@pytest.mark.parametrize("protocol", ["crm", "drm-priced"])
@pytest.mark.parametrize(
    "keys",
    [{}, {"csi.error_db": -15}, {"algorithm.objective": "sum-rate"}, {"algorithm.objective": "max-min"}],
    ids=str,
)
def test_they_also_agree_with_weights_estimates_and_other_objectives(kernel, monkeypatch, keys, protocol):
    monkeypatch.setattr(Both, "calls", Counter())
    monkeypatch.setattr(search, "engine_for", Both)
    drm_emulator.run(replace(TINY, weight=np.linspace(0.5, 3, 8)), protocol, nu=0.7, overrides=keys)
    assert all(Both.calls[name] for name in ("settle", "step"))


class BothToTheEnd(Both):
    """Conjugate gradients take another path than a dense Newton step, so only their ends agree.

    Even those agree only in value: where a fronthaul or a hop bounds a rate, many beams are as good.
    """

    def step(self, plan, external, momentum, gap, warm, *, certified):
        given = plan, external, momentum, 1e-8, warm
        ours, reference = (engine.step(self, *given, certified=True) for engine in (binding.Kernel, Engine))
        assert ours.fallback is None
        step = Step(self.model, plan, external, lead=momentum.lead)
        merits = [step.value(self.model.streams(each.plan)).merit for each in (ours, reference)]
        assert merits[0] == pytest.approx(merits[1], abs=1e-5)
        np.testing.assert_allclose(ours.multipliers.decoding, reference.multipliers.decoding, rtol=1e-2, atol=1e-3)
        self.calls["step"] += 1
        return ours


@pytest.mark.parametrize("protocol", ["crm", "drm-priced"])
@pytest.mark.parametrize("keys", [{}, {"csi.error_db": -15}, NETWORKS["fronthaul"], NETWORKS["two clouds"]], ids=str)
def test_the_step_for_crowds_agrees_with_numpy(kernel, monkeypatch, keys, protocol):
    monkeypatch.setattr(Both, "calls", Counter())
    monkeypatch.setattr(binding, "is_crowded", lambda *sizes: True)
    monkeypatch.setattr(search, "engine_for", BothToTheEnd)
    keys = keys | {"radio.extra_fading_db": 9, "devices.deadline_s": 10, "algorithm.max_rounds": 3}
    drm_emulator.run("tiny", protocol, scheme="hybrid", nu=0.7, overrides=keys)
    assert all(Both.calls[name] for name in ("settle", "step", "move"))


@pytest.mark.parametrize("deadline_s", [0.05, 10])
def test_a_crowd_is_solved_without_a_fallback(kernel, deadline_s):
    net = drm_emulator.load("paper", overrides={"devices.count": 100, "devices.deadline_s": deadline_s})
    result = drm_emulator.run(net, "drm-priced", nu=0.8)
    assert binding.is_crowded(*net.h.shape) and not result.fallbacks
    assert_sound(net, result, result.late_devices)


@pytest.mark.parametrize("protocol", ["crm", "drm", "drm-priced"])
def test_a_whole_run_ends_alike(kernel, monkeypatch, protocol):
    compiled = drm_emulator.run("paper", protocol, seed=3)
    assert not compiled.fallbacks
    monkeypatch.setenv(binding.SWITCH, "0")
    assert drm_emulator.run("paper", protocol, seed=3).log_rate == pytest.approx(compiled.log_rate, abs=1e-4)


def test_a_step_that_numpy_had_to_take_over_is_counted(kernel, monkeypatch):
    monkeypatch.setattr(binding._library(), "step", lambda *_: 0)
    result = drm_emulator.run("tiny", "crm", nu=1)
    assert result.fallbacks >= result.rounds - 2 and "fell back on numpy" in result.notices[0]


@pytest.mark.parametrize(("devices", "raised"), [(2**50, MemoryError), (-(2**50), drm_emulator.RunError)])
def test_the_kernels_exceptions_are_pythons(kernel, devices, raised):
    engine = binding.Kernel(whole(TINY))
    engine.native.devices = devices
    with pytest.raises(raised, match="the kernel"):
        engine.settle(random_plan(TINY, np.random.default_rng(0)), ExternalTerms.silent(TINY), None)


def test_a_run_in_numpy_says_so_once_and_replays_where_there_is_a_kernel(kernel, tiny_run, tmp_path):
    done = drm("run", "tiny", "--nu=0.6", "--out", tmp_path, env=IN_NUMPY)
    assert (done.stdout + done.stderr).count("solved in numpy") == 1 and "drm kernel" in done.stdout
    assert "in numpy" not in tiny_run[1].stdout + tiny_run[1].stderr
    engines = [json.loads((run / "summary.json").read_text())["versions"]["engine"] for run in (tmp_path, tiny_run[0])]
    assert engines == ["numpy", "kernel"]
    assert drm("replay", tmp_path).returncode == drm("replay", tiny_run[0], env=IN_NUMPY).returncode == 0


def test_python_says_it_once_and_only_of_the_fast_solver():
    runs = "import drm_emulator as d\nfor solver in {}: print(d.run('tiny', 'crm', nu=1, solver=solver).engines)"
    fast, other = (
        subprocess.run([sys.executable, "-c", runs.format(names)], capture_output=True, text=True, env=IN_NUMPY)
        for names in (["fast", "fast"], ["rzf"])
    )
    assert (fast.stderr.count("solved in numpy"), fast.stdout) == (1, "{'central': 'numpy'}\n" * 2)
    assert (other.stderr, other.stdout) == ("", "{}\n")


def test_a_sweep_says_it(tmp_path):
    (tmp_path / "s.toml").write_text('scenario = "tiny"\nseeds = 1\ngrid = { nu = [1], protocol = ["crm"] }')
    done = drm("sweep", tmp_path / "s.toml", "--workers=1", "--out", tmp_path / "out", env=IN_NUMPY)
    assert "1 of 1 points were solved in numpy" in done.stdout


def test_each_roles_engine_is_recorded_and_replayed(kernel, crew, cli, monkeypatch):
    crew.split("--nu=0.6")
    with monkeypatch.context() as patch:
        patch.setenv(binding.SWITCH, "0")
        members = [crew.coordinator(), crew.agent("ec1")]
    members += crew.agents(["cc", "ec2"]).values()
    assert [member.status() for member in members] == [0] * 4
    assert ["in numpy" in member.output for member in members] == [True, True, False, False]
    summary = json.loads((crew.run / "summary.json").read_text())
    assert summary["results"]["drm"]["engines"] == {"cc": "kernel", "ec1": "numpy", "ec2": "kernel"}
    assert summary["versions"]["engine"] == "kernel and numpy"
    assert cli("draw", "tiny", "--out", crew.run / "instance.npz")[0] == cli("replay", crew.run)[0] == 0

    without_cvxpy = {name: version for name, version in versions.installed().items() if name != "cvxpy"}
    monkeypatch.setattr(versions, "installed", lambda: without_cvxpy)
    monkeypatch.setattr(binding, "_library", lambda: None)
    status, _, errors = cli("replay", crew.run)
    assert status == 1
    assert re.search(r"ran with engine kernel, cvxpy \S+, and this replay has engine numpy, no cvxpy", errors)


@pytest.fixture
def sources(tmp_path, monkeypatch):
    monkeypatch.setattr(build, "FOLDER", shutil.copytree(build.FOLDER, tmp_path / "kernel"))
    return build.FOLDER


@pytest.mark.parametrize("spoil", ["cut short", "other sources", "other system"])
def test_only_a_whole_library_of_these_sources_for_this_system_is_loaded(kernel, sources, spoil):
    (library,) = build.Target.here().libraries()
    if spoil == "cut short":  # loading it could end the process
        library.write_bytes(library.read_bytes()[:5000])
    elif spoil == "other sources":
        (sources / "solver/newton.h").write_text("")
    else:
        library.rename(sources / build.Target("plan9", "mips").name_of(library))
    with pytest.raises(OSError, match="none was built" if spoil == "other system" else "outdated or damaged"):
        build.load()


def test_drm_kernel_says_the_ways_out_and_replaces_a_damaged_library(kernel, sources, cli, monkeypatch):
    (library,) = build.Target.here().libraries()
    library.write_text("junk")
    (foreign := sources / "kernel-plan9-mips-0.so").touch()
    with monkeypatch.context() as patch:
        patch.setenv("CXX", "no-such-compiler")
        status, _, errors = cli("kernel")
    assert (status, "no-such-compiler could not be run" in errors, "pip install ziglang" in errors) == (1, True, True)
    monkeypatch.setattr(build, "FLAGS", [*build.FLAGS, "-O0"])
    assert "the kernel is ready" in cli("kernel")[1]
    assert build.Target.here().libraries() == [build.loadable()] and foreign.exists()
