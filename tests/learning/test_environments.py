"""The environments and the teacher."""

import re
import runpy

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import SyncVectorEnv
from pettingzoo.test import parallel_api_test, parallel_seed_test

import drm_emulator as drm
from tests.processes import ROOT

SMALL = {"devices.count": 8, "uav.count": 2, "cloud.bs_count": 2, "motion.frames": 30, "algorithm.max_rounds": 2}
LEARNED = ROOT / "docs/examples/learned.py"


@pytest.mark.parametrize("actions", ["priorities", "beams", "flight"])
def test_they_pass_their_libraries_checks(actions):
    parallel_api_test(drm.parallel_env("xr", SMALL, actions=actions), 40)
    parallel_seed_test(lambda: drm.parallel_env("xr", SMALL, actions=actions), 20)
    check_env(drm.gym_env("xr", SMALL, actions=actions, render_mode="rgb_array"))


def test_they_run_vectorised_across_episodes_and_layouts():
    envs = SyncVectorEnv([lambda: drm.gym_env("xr", SMALL | {"motion.frames": 4, "cloud.count": 2})] * 2)
    first, _ = envs.reset(seed=0)
    ended = [envs.step(envs.action_space.sample())[3].all() for _ in range(9)]
    assert ended == [0, 0, 0, 1, 0, 0, 0, 0, 1] and first in envs.observation_space


def played(source, keys, act, seed=3):
    env, total = drm.parallel_env(source, keys), 0
    seen, _ = env.reset(seed=seed)
    while env.agents:
        seen, rewards, *_ = env.step({agent: act(agent, seen[agent].reshape(-1, 9)) for agent in env.agents})
        assert env.state() in env.state_space
        total += sum(rewards.values())
    return env.result, total


@pytest.mark.parametrize(("source", "keys"), [("xr", SMALL | {"motion.frames": 150}), ("tiny", {"motion.frames": 20})])
def test_starving_a_device_lowers_the_reward(source, keys):
    result, fair = played(source, keys, lambda agent, rows: np.ones(len(rows)))
    for victim in ("cc", "ec2"):
        assert (
            played(source, keys, lambda agent, rows, victim=victim: np.arange(len(rows)) + (agent != victim))[1] < fair
        )
    assert not result.packets or result.on_time_share * len(result.packets.device) <= fair


def test_the_learned_policy_delivers_the_same_packets_in_the_environment_and_as_processes(tmp_path):
    policy, keys = runpy.run_path(str(LEARNED))["policy"], SMALL | {"motion.frames": 90, "traffic.bitrate_bps": 2e7}
    result, _ = played("xr", keys, lambda agent, rows: policy(rows))
    stored = drm.run_processes("xr", LEARNED, out=tmp_path / "run", seed=3, overrides=keys)
    np.testing.assert_array_equal(np.load(stored.path / "learned/timeline.npz")["rate_bps"], result.timeline.rate_bps)
    assert stored.results["learned"]["on_time_share"] == result.on_time_share


def test_the_manuals_example_runs(capsys):
    manual = (ROOT / "docs/own-protocol.md").read_text("utf-8")
    exec(re.search(r"```python\n(import drm_emulator as drm\n\nenv.*?)```", manual, re.S)[1], {})
    assert 0 < float(capsys.readouterr().out) <= 1


def test_a_bad_action_is_refused():
    env = drm.parallel_env("tiny")
    env.reset()
    with pytest.raises(drm.InputError, match="the action of ec1 in frame 1 must be 2 finite numbers"):
        env.step({"ec1": [np.nan, 1]})


@pytest.mark.parametrize("protocol", ["crm", "drm-priced"])
def test_the_teacher_answers_a_view_as_well_as_the_solver_does(protocol):
    ours, taught = (drm.run("tiny", protocol, nu=0.8, solver=solver).log_rate for solver in ("fast", drm.teach))
    assert taught > ours - 1


def test_the_teacher_answers_an_observation_for_those_with_data():
    class Pupil(drm.Controller):
        def beams(self, seen):
            return drm.teach(seen)

    result = drm.run("xr", Pupil, scheme="sdma", overrides=SMALL | {"motion.frames": 70})
    assert result.on_time_share > 0.8 and not result.timeline.served[result.timeline.queue_bits == 0].any()


def test_a_run_exports_its_observations_and_actions(cli, tmp_path):
    stored = drm.run_processes("xr", "drm-priced", out=tmp_path / "run", overrides=SMALL)
    assert cli("export", stored.path, "--pairs")[0] == 0
    exported, aired = (np.load(stored.path / f"drm-priced/{name}.npz") for name in ("pairs", "frames"))
    np.testing.assert_array_equal(exported["cc_q"], aired["q"][:, :4, :12])
    np.testing.assert_array_equal(exported["ec1_priorities"] > 0, exported["ec1_features"][:, :, 0])
    np.testing.assert_array_equal(exported["ec2_h"], drm.pairs("xr", overrides=SMALL)["ec2"]["h"])
