"""A user's controller sees, may do and pays what ours do."""

import time

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.records.run_reader import RunReader

SMALL = {"devices.count": 8, "uav.count": 2, "cloud.bs_count": 2, "motion.frames": 40}
ONE_CELL = {"cloud.bs_count": 1, "cloud.bs_antennas": 4, "uav.count": 0, "devices.count": 4, "algorithm.scheme": "sdma"}
MOVING = {"motion.live": True, "motion.frames": 40, "motion.frame_s": 0.001, "motion.speed_m_per_s": 3}
SCHEDULERS = pytest.mark.parametrize("scheduler", ["none", "proportional-fair"])


def zero_forcing(view):
    q = np.linalg.pinv(view.network.h.conj()).T
    return view.within_budgets(q / np.linalg.norm(q, axis=1, keepdims=True) * view.transmit_power_w[0] ** 0.5)


class Silent(drm.Controller):
    def messages(self, seen, inbox):
        return {}


@pytest.mark.parametrize("protocol", ["local", "drm", "drm-priced", "crm-remote"])
def test_a_copy_of_a_built_in_is_the_built_in_and_conforms(cli, tmp_path, protocol):
    path = tmp_path / "copy.py"
    assert cli("init", "--protocol", path, "--from", protocol)[0] == 0
    lossy = SMALL | {"links.default.loss": 0.1, "mac.crm_schedules": "central"}
    for source, keys in ("xr", lossy), ("tiny", MOVING):
        ours, theirs = (drm.run(source, each, overrides=keys) for each in (protocol, path))
        np.testing.assert_array_equal(ours.timeline.rate_bps, theirs.timeline.rate_bps)
        assert (ours.needed_bytes, ours.rounds) == (theirs.needed_bytes, theirs.rounds)
    assert cli("conform", "--protocol", path)[0] == 0


@pytest.mark.parametrize("method", ["messages", "priorities", "beams", "prices", "fly", "handovers"])
@pytest.mark.parametrize("protocol", ["local", "drm-priced", "crm-remote"])
def test_a_method_that_is_added_to_a_copy_and_never_called_is_refused(cli, tmp_path, protocol, method):
    path = tmp_path / "copy.py"
    assert cli("init", "--protocol", path, "--from", protocol)[0] == 0
    path.write_text(path.read_text().replace("    def step(", f"    def {method}(self, *_): ...\n    def step(", 1))
    status, _, errors = cli("check", "xr", "--protocol", path)
    assert status == 2 and f".{method} would never run" in errors


@SCHEDULERS
@pytest.mark.parametrize("compute", ["model", "measured"])
def test_a_slow_decision_ages_its_beams(scheduler, compute):
    def rate_bps(takes_s):
        class Slow(drm.Controller):
            def step(self, seen, inbox):
                if compute == "model":
                    return drm.Action(beams=zero_forcing(seen.view), takes_s=takes_s)
                until_s = time.thread_time() + takes_s
                while time.thread_time() < until_s:
                    pass
                return drm.Action(beams=zero_forcing(seen.view))

        keys = ONE_CELL | MOVING | {"mac.scheduler": scheduler, "motion.compute": compute}
        return drm.run("tiny", Slow, overrides=keys).timeline.rate_bps[20:].mean()

    assert rate_bps(0.02) < 0.8 * rate_bps(0)


@SCHEDULERS
def test_what_a_controller_replaces_is_not_computed(scheduler, monkeypatch):
    class Own(Silent):
        def beams(self, seen):
            return zero_forcing(seen.view)

    monkeypatch.delattr("drm_emulator.protocols.controllers.drm.Platform.step")
    monkeypatch.setattr("drm_emulator.protocols.controllers.drm.Platform.__init__", lambda self: pytest.fail("made"))
    result = drm.run("tiny", Own, overrides=ONE_CELL | MOVING | {"mac.scheduler": scheduler})
    assert result.timeline.served[-1].all()


@pytest.mark.parametrize("base", ["local", "drm", "drm-priced", "crm-remote"])
def test_any_built_in_decides_what_is_left(base):
    idle = type("Idle", (drm.Controller,), {"base": base, "prices": lambda *_: None})
    ours, theirs = (drm.run("xr", each, overrides=SMALL) for each in (base, idle))
    np.testing.assert_array_equal(ours.timeline.rate_bps, theirs.timeline.rate_bps)


def test_an_inherited_method_flies(tmp_path, monkeypatch):
    parent = "import drm_emulator as drm\nclass Parent(drm.Controller):\n    def fly(self, seen): return [0, 10, 0]\n"
    (tmp_path / "flying_parent.py").write_text(parent)
    (tmp_path / "child.py").write_text("from flying_parent import Parent\nclass Child(Parent):\n    settings = {}\n")
    monkeypatch.syspath_prepend(tmp_path)
    flight_m = drm.run("tiny", tmp_path / "child.py", overrides={"motion.frames": 6}).positions.flight_m
    assert (flight_m[-1] - flight_m[0])[:, 1].min() > 0


def test_silence_is_free_and_a_key_that_does_not_reach_a_protocol_is_named(cli, tmp_path):
    (path := tmp_path / "mute.py").write_text(
        "import drm_emulator as drm\nclass Mute(drm.Controller):\n    def messages(self, seen, inbox): return {}\n"
    )
    said = cli("run", "tiny", "--protocol", path, "--frames=5", "--set=exchange.bits=4", "--out", tmp_path / "run")[1]
    assert RunReader(tmp_path / "run").results["mute"].needed_bytes == 0
    assert "exchange.bits does not reach them" in " ".join(said.split())


def test_a_controller_that_hangs_is_named_within_seconds(cli, tmp_path):
    (path := tmp_path / "stuck.py").write_text(
        "import time\nimport drm_emulator as drm\nclass Stuck(drm.Controller):\n    def priorities(self, seen):\n"
        "        time.sleep(600 * (self.name == 'ec1' and seen.frame == 3))\n"
    )
    status, _, error = cli("run", "tiny", "--protocol", path, "--frames=5", "--nu=1", "--out", tmp_path / "run")
    assert status and "ec1" in error and "control.solve_timeout_s" in error


def test_recorded_numbers_reach_the_folder_the_report_and_a_sweep(tmp_path):
    (path := tmp_path / "noting.py").write_text(
        "import drm_emulator as drm\nclass Noting(drm.Controller):\n"
        "    def priorities(self, seen):\n        self.record('residual', 1 / seen.frame)\n"
    )
    stored = drm.run_processes("tiny", path, out=tmp_path / "run", nu=1, overrides={"motion.frames": 4})
    recorded = RunReader(stored.path).recorded("noting")
    assert recorded.value[recorded.role == "ec1"] == pytest.approx([1, 1 / 2, 1 / 3, 1 / 4])
    assert "residual" in (stored.path / "report.html").read_text("utf-8")
    sweep = 'scenario = "tiny"\nseeds = 1\nset.motion = { frames = 4, live = true }\n'
    (tmp_path / "s.toml").write_text(
        sweep + 'grid.protocol = ["local"]\n[[plot]]\nname = "r"\nx = "protocol"\ny = "recorded.residual"\n'
    )
    table = drm.sweep(tmp_path / "s.toml", tmp_path / "out", workers=1, protocols=path).set_index("protocol")
    assert table.loc["noting", "recorded.residual"] == pytest.approx(25 / 48)


def test_a_solver_records_in_each_round():
    def solve(view):
        view.record("round", view.round)
        return drm.teach(view)

    recorded = drm.run("tiny", "drm", solver=solve, nu=1).recorded
    assert len(set(recorded.value)) > 1 and set(recorded.role) == {"cc", "ec1", "ec2"}
