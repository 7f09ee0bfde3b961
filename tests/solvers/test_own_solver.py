"""A user's solver: the interface, its mistakes, and where its code may and may not come from."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.config.plugins import SOLVERS
from drm_emulator.experiments.conformance import CHECKS, Candidate
from drm_emulator.protocols.loading import named_code
from drm_emulator.solvers import template
from tests import processes
from tests.networks import TINY, assert_same

TEMPLATE = Path(template.__file__)


def matched(view):
    return view.within_budgets(view.network.h * view.may_use * 1e9)


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("solver", [*SOLVERS.built_in, TEMPLATE], ids=lambda each: getattr(each, "stem", each))
def test_conformance(solver, check):
    assert CHECKS[check](Candidate(*named_code(solver))) is None  # it raises what is wrong


def test_conformance_fails_a_solver_that_is_not_repeatable(cli, tmp_path):
    (tmp_path / "dice.py").write_text(TEMPLATE.read_text().replace("CAUTION = 1.0", "CAUTION = np.random.rand()"))
    status, out, _ = cli("conform", "--solver", tmp_path / "dice.py")
    assert status == 1
    assert "FAILED  same seed, same result" in out and "ok      sdma under crm" in out


def test_the_baselines_rank_below_the_fast_solver():
    for seed in range(3):
        mrt, rzf, fast = (
            drm.run("paper", "crm", scheme="sdma", solver=name, seed=seed) for name in ("mrt", "rzf", "fast")
        )
        assert mrt.log_rate < rzf.log_rate < fast.log_rate


def test_a_view_holds_local_channels_true_terms_and_the_others_messages():
    views = []

    class Gossip:
        def __call__(self, view):
            views.append(view)
            return drm.Decision(
                matched(view), message={"from": view.name, "x": np.arange(2.0)}, searching=view.round < 3
            )

    result = drm.run(TINY, "drm", scheme="sdma", solver=Gossip)
    first, *_, last = (view for view in views if view.name == "ec1")
    assert (first.previous, first.messages, first.interference_w.any(), last.round) == (None, {}, False, 3)
    np.testing.assert_array_equal(last.network.h, TINY.h[4:6, 4:6])
    np.testing.assert_array_equal(last.h_out, np.delete(TINY.h, [4, 5], axis=0)[:, 4:6])
    foreign = np.delete(result.allocation.q, [4, 5], axis=0)
    np.testing.assert_allclose(last.interference_w, (abs(TINY.h[4:6].conj() @ foreign.T) ** 2).sum(axis=1))
    assert {name: each["from"] for name, each in last.messages.items()} == {"cc": "cc", "ec2": "ec2"}
    assert last.messages["cc"]["x"].tolist() == [0, 1]
    with pytest.raises(ValueError, match="read-only"):
        last.network.h[0] = 0


@pytest.mark.parametrize(
    ("decide", "words"),
    [
        (lambda view: drm.Decision(matched(view).T[:1]), r"q with shape \(1, 2\). Make it \(2, 2\)"),
        (lambda view: drm.Decision(matched(view) * np.nan), r"q\[0, 0\] = \(?nan"),
        (lambda view: drm.Decision(matched(view) * 2), "broke the power budget of node 0"),
        (lambda view: drm.Decision(matched(view), link=[drm.CANCELLED]), r"link\[0\] = 2"),
        (lambda view: drm.Decision(matched(view), relay_w=[9]), "broke the relay budget of pair 0"),
        (lambda view: drm.Decision(matched(view), message=bytes(5000)), "message that cannot be sent"),
        (lambda view: drm.Decision(matched(view), price_per_w=[1e200] * 3), "a price_per_w of 1e"),
        (matched, "returned ndarray"),
    ],
)
def test_a_mistake_is_named_with_its_platform_and_round(decide, words):
    def solve(view):
        return decide(view) if (view.name, view.round) == ("ec2", 2) else drm.Decision(matched(view))

    with pytest.raises(drm.RunError, match=f"on ec2 in round 2, .*{words}"):
        drm.run(TINY, "drm", solver=solve, nu=0.6)


def test_their_exception_comes_with_their_traceback_and_none_of_ours(tmp_path):
    (tmp_path / "broken.py").write_text("def solve(view):\n    return 1 / 0\n")
    done = processes.drm("run", "tiny", "--protocol=drm", "--solver=broken.py", cwd=tmp_path)
    assert done.returncode == 1
    assert all(words in done.stderr for words in ("in round 1", 'broken.py", line 2', "1 / 0", "ZeroDivisionError"))
    assert "drm_emulator" not in done.stderr


def test_an_installed_package_registers_a_solver(tmp_path):
    shutil.copy(TEMPLATE, tmp_path / "their_package.py")
    (info := tmp_path / "their_package-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: their-package\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[{SOLVERS.group}]\ntheirs = their_package:solve\n")
    flags = ["--protocol=drm", "--solver=theirs", "--out", tmp_path / "run"]
    done = processes.drm("run", "tiny", *flags, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert done.returncode == 0, done.stderr
    assert_same(drm.open_run(tmp_path / "run").allocation("drm"), drm.run("tiny", solver=TEMPLATE).allocation)


def test_roles_started_by_hand_need_the_very_file(crew, cli, tmp_path):
    mine = shutil.copy(TEMPLATE, tmp_path / "mine.py")
    crew.split(f"--solver={mine}")
    (tmp_path / "other.py").write_text(TEMPLATE.read_text() + "# changed\n")
    dial = ("--coordinator", crew.address)
    assert "another text" in cli("agent", crew.bundles / "cc", *dial, "--solver", tmp_path / "other.py")[2]
    members = [
        crew.coordinator(),
        crew.start("host", *(crew.bundles / name for name in ("ec1", "ec2")), *dial, "--solver", mine),
    ]
    members.append(crew.start("agent", crew.bundles / "cc", *dial, "--solver", mine))
    assert [member.status() for member in members] == [0] * 3
    assert_same(drm.open_run(crew.run).allocation("drm"), drm.run("tiny", solver=mine).allocation)


def test_no_stored_or_shared_file_makes_any_command_run_a_solver_file(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trace = tmp_path / "ran"
    Path("trap.py").write_text(TEMPLATE.read_text() + f"\nopen({str(trace)!r}, 'w').close()\n")
    assert cli("split", "tiny", "--protocol=drm", "--protocol=crm", "--solver=trap.py", "--out=bundles")[0] == 0
    assert not trace.exists()
    assert processes.drm("run", "tiny", "--protocol=drm", "--solver=trap.py", "--out=run").returncode == 0
    assert cli("replay", "run", "--solver=trap.py")[0] == 0
    trace.unlink()  # so it does leave a trace when it is asked for

    for folder in (Path("run"), *Path("bundles").iterdir()):
        shutil.copy("trap.py", folder)
    refused = [("replay", "run"), ("replay", "run", "--bundle=bundles/cc")]
    refused += [
        (command, f"bundles/{role}", "--coordinator=127.0.0.1:1")
        for command, role in (("agent", "cc"), ("central", "central"), ("host", ""))
    ]
    for number, name in enumerate(("trap.py", str(tmp_path / "trap.py"), "trap", "trap:solve")):
        Path(f"s{number}.toml").write_text(f"algorithm.solver = {json.dumps(name)}")
        Path(f"a{number}.toml").write_text(f'scenario = "s{number}.toml"')
        Path(f"b{number}.toml").write_text(f'scenario = "tiny"\ngrid.solver = [{json.dumps(name)}]')
        refused += [(command, f"s{number}.toml") for command in ("run", "check", "compose")]
        refused += [
            ("split", f"s{number}.toml", "--out=new"),
            *(("sweep", f"{kind}{number}.toml", "--out=new") for kind in "ab"),
        ]
        with pytest.raises(drm.InputError):
            drm.run(f"s{number}.toml")
    for command in refused:
        assert cli(*command)[0] == 2, command
    for command in ("log", "report", "export", "compare"):
        assert cli(command, "run")[0] == 0
    assert len(drm.open_run("run").messages())
    assert not trace.exists()
