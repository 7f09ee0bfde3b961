"""Users' controllers: in memory, as processes, and what they are told when they go wrong."""

import json
import re

import numpy as np
import pytest

import drm_emulator as drm
from drm_emulator.cli.main import main
from drm_emulator.records.run_reader import RunReader
from tests.processes import ROOT

SMALL = {"devices.count": 8, "uav.count": 2, "cloud.bs_count": 2, "motion.frames": 60}
TEMPLATE = ROOT / "drm_emulator/protocols/controllers/template.py"
MANUAL = (ROOT / "docs/own-protocol.md").read_text("utf-8")


def controller(**methods):
    return type("Mine", (drm.Controller,), methods)


def test_the_template_is_short_and_conforms(cli, tmp_path):
    path = tmp_path / "My Gossip.py"
    assert cli("init", "--protocol", path)[0] == 0
    assert len(path.read_text().splitlines()) <= 80
    status, out, _ = cli("conform", "--protocol", path)
    assert (status, out.count("ok  ")) == (0, 9)


def test_the_template_survives_a_killed_agent_on_lossy_links_and_replays(cli, crew):
    keys = SMALL | {"motion.frames": 250, "links.default.loss": 0.1, "control.heartbeat_s": 0.05}
    flag, flags = f"--protocol={TEMPLATE}", [f"--set={key}={value}" for key, value in keys.items()]
    assert main(["split", "xr", flag, *flags, "--out", str(crew.bundles)]) == 0
    assert "give it with --protocol FILE.py" in cli("agent", crew.bundles / "cc", "--coordinator=127.0.0.1:9")[2]
    members = {"coordinator": crew.coordinator()} | {
        name: crew.agent(name, flags=[flag]) for name in ("cc", "ec1", "ec2")
    }
    members["coordinator"].says(r"frame \d\d+ of")
    members["ec1"].kill()
    members["ec1"] = crew.agent("ec1", flags=[flag])
    assert [member.status() for member in members.values()] == [0] * 4
    packets = RunReader(crew.run).packets("template")
    np.testing.assert_array_equal(packets, drm.run("xr", TEMPLATE, overrides=keys).packets)
    assert cli("replay", crew.run, flag, "--bundle", crew.bundles / "ec1")[0] == 0
    letters = [json.loads(line) for line in cli("log", crew.run, "--letters", "--json", "--sender=cc")[1].splitlines()]
    assert [row["frame"] for row in letters if "load" in row["content"]] == list(range(10, 251, 10))


def test_the_manuals_random_half_wakes_half_and_a_sweep_varies_its_setting(tmp_path):
    (path := tmp_path / "half.py").write_text(text := re.search(r"```python\n(# half.py.*?)```", MANUAL, re.S)[1])
    served = drm.run("tiny", path, overrides={"uav.count": 3, "motion.frames": 40}).timeline.served
    awake = served.reshape(40, 4, 2).any(axis=2)
    assert len(text.splitlines()) < 30 and set(awake.sum(axis=1)) == {2} and len(np.unique(awake, axis=0)) == 6
    sweep = 'scenario = "tiny"\nseeds = 1\nset.motion = { frames = 20, live = true }\n'
    (tmp_path / "s.toml").write_text(sweep + 'grid = { controller.share = [0.34, 1], protocol = ["drm"] }')
    table = drm.sweep(tmp_path / "s.toml", tmp_path / "out", workers=1, protocols=path)
    rates = table.set_index(["protocol", "controller.share"])["live_sum_rate_mbps"]
    assert rates["half", 0.34] < 0.8 * rates["half", 1] and rates["drm", 0.34] == rates["drm", 1]


@pytest.mark.parametrize("scheduler", ["none", "deadline"])
def test_what_a_controller_leaves_to_us_is_priced_drms(scheduler):
    keys = SMALL | {"mac.scheduler": scheduler, "algorithm.nu": 0.8}
    ours, theirs = (drm.run("xr", each, overrides=keys) for each in ("drm-priced", controller(prices=lambda *_: None)))
    np.testing.assert_array_equal(ours.timeline.rate_bps, theirs.timeline.rate_bps)
    np.testing.assert_array_equal(ours.grounds.bytes, theirs.grounds.bytes)


@pytest.mark.parametrize("scheduler", ["none", "proportional-fair"])
def test_priorities_and_prices_move_the_rates(scheduler):
    keys = {"motion.frames": 30, "mac.scheduler": scheduler, "motion.live": True, "algorithm.scheme": "sdma"}

    def rates(**methods):
        return drm.run("tiny", controller(**methods), overrides=keys).timeline.rate_bps[15:].mean(axis=0)

    even = rates(priorities=lambda self, seen: 1.0)
    assert rates(priorities=lambda self, seen: np.where(seen.devices == 0, 20, 1))[0] > 1.05 * even[0]
    dear = rates(priorities=lambda self, seen: 1.0, prices=lambda self, seen: 1e16 * (self.name == "ec1"))
    assert dear[:4].sum() < 0.9 * even[:4].sum()


def test_beams_go_on_the_air_as_they_are_and_a_uav_flies_as_told():
    def beams(self, seen):
        return seen.view.within_budgets(1e9 * seen.view.network.h)

    result = drm.run("tiny", controller(beams=beams, fly=lambda *_: [0, 100, 0]), overrides={"motion.frames": 12})
    q = result.frames[-1].allocation.q
    assert (q != 0).sum() == 4 * 4 + 2 * 2 * 2 and result.timeline.nu[-1] == 1
    assert result.positions.flight_m[-1] - result.positions.flight_m[0] == pytest.approx(np.array([[0, 2.5, 0]] * 2))


def test_messages_reach_one_neighbour_or_central_after_their_links(tmp_path):
    (path := tmp_path / "star.py").write_text(
        "import numpy as np\nimport drm_emulator as drm\n"
        "class Star(drm.Controller):\n"
        "    turn = None\n"
        "    def messages(self, seen, inbox):\n"
        "        self.turn = inbox[-1].content if inbox else self.turn\n"
        "        return {'central': np.arange(50.0)} if self.name == 'ec1' else {}\n"
        "    def priorities(self, seen):\n"
        "        return self.turn == self.name\n"
        "class Central(drm.Controller):\n"
        "    def messages(self, seen, inbox):\n"
        "        return {each.sender: each.sender for each in inbox}\n"
    )
    keys = {"motion.frames": 20, "motion.frame_s": 0.001, "links.default.delay_s": 0.003, "algorithm.nu": 1}
    stored = drm.run_processes("tiny", [path, "crm"], out=tmp_path / "run", overrides=keys)
    served = np.load(stored.path / "star/timeline.npz")["served"]
    assert not served[:6].any() and served[8:].any(axis=0).tolist() == [0, 0, 0, 0, 1, 1, 0, 0]
    assert stored.results["star"]["needed_bytes"] == pytest.approx(
        2 * 20 * 400, rel=0.25
    )  # up one link and down another
    assert "so this run is live" in stored.summary["warnings"][0]


def test_neighbours_come_to_a_consensus(cli, tmp_path):
    keys = SMALL | {"motion.frames": 150, "traffic.bitrate_bps": 2e7, "links.default.loss": 0.2}
    stored = drm.run_processes("xr", ROOT / "docs/examples/consensus.py", out=tmp_path / "run", overrides=keys)
    rows = map(json.loads, cli("log", stored.path, "--letters", "--json")[1].splitlines())
    own = [row for row in rows if not row["content"].startswith(("claims", "prices", "vote"))]
    said = np.array([float(row["content"]) for row in own if row["frame"] > 100])
    assert 0 < said.std() < 0.3 * said.mean()


def fail(self, seen):
    return 1 / (3 - seen.frame)


@pytest.mark.parametrize(
    ("methods", "said"),
    [
        ({"priorities": lambda self, seen: np.ones(9)}, r"frame 1, returned priorities with shape \(9,\)"),
        ({"priorities": lambda self, seen: -1}, "frame 1, returned priorities.*not negative"),
        ({"beams": lambda self, seen: np.full(seen.view.network.h.shape, 9.0)}, "frame 1, broke the power budget"),
        ({"prices": fail}, "(?s)frame 3, raised an exception.*ZeroDivisionError"),
        ({"messages": lambda *_: {"ec9": 1}}, "frame 1, addressed a message to 'ec9'"),
        ({"messages": lambda *_: {"all": {1}}}, "frame 1, returned a message to all that cannot be sent"),
        ({"messages": lambda *_: [1]}, "frame 1, returned an outbox that is a list"),
        ({"step": lambda *_: None}, "frame 1, returned NoneType from step"),
        ({"step": lambda *_: drm.Action(nu=0.123)}, "frame 1, returned nu = 0.123"),
        ({"fly": lambda *_: [np.nan, 0, 0]}, "frame 1, returned velocity_m_per_s"),
    ],
    ids=range(10),
)
def test_a_mistake_is_named_with_its_platform_and_frame(methods, said):
    flags = "(?s)" if said.startswith("(?s)") else ""
    with pytest.raises(drm.RunError, match=f"{flags}protocol mine, on cc in {said.removeprefix(flags)}"):
        drm.run("tiny", controller(**methods), nu=1)


@pytest.mark.parametrize(
    ("text", "flags", "said"),
    [
        ("x = 1", [], "has no subclass of drm_emulator.Controller"),
        ("def (", [], "it failed to load"),
        ("import drm_emulator as drm\nclass A(drm.Controller):\n  def priority(self): ...", [], "A decides nothing"),
        (TEMPLATE.read_text(), ["--set=controller.yeilding=1"], "Did you mean yielding?"),
        (TEMPLATE.read_text(), ["--set=controller.yielding=much"], "Make it like 0.5"),
    ],
    ids=range(5),
)
def test_a_bad_file_or_setting_makes_no_run(cli, tmp_path, text, flags, said):
    (tmp_path / "p.py").write_text(text)
    status, _, error = cli("run", "tiny", "--protocol", tmp_path / "p.py", *flags, "--out", tmp_path / "run")
    assert (status, said in error, (tmp_path / "run").exists()) == (2, True, False)


def test_a_scenario_cannot_make_us_run_a_protocols_file(cli, tmp_path):
    (tmp_path / "p.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    (tmp_path / "s.toml").write_text(f"algorithm.protocols = [{str(tmp_path / 'p.py')!r}]")
    assert "code runs only if you ask for it" in cli("run", tmp_path / "s.toml")[2]
    assert not (tmp_path / "ran").exists()
