"""The environments and the teacher."""

import copy
import pickle
import re
import runpy
import subprocess
import sys

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import SyncVectorEnv
from pettingzoo.test import parallel_api_test, parallel_seed_test

import drm_emulator as drm
from tests.processes import ROOT

SMALL = {"devices.count": 8, "uav.count": 2, "cloud.bs_count": 2, "motion.frames": 30, "algorithm.max_rounds": 2}
LEARNED = ROOT / "docs/examples/learned.py"


@pytest.mark.parametrize("actions", ["priorities", "power", "beams", "flight"])
def test_they_pass_their_libraries_checks(actions):
    parallel_api_test(drm.parallel_env("xr", SMALL, actions=actions), 40)
    parallel_seed_test(lambda: drm.parallel_env("xr", SMALL, actions=actions), 20)
    check_env(drm.gym_env("xr", SMALL, actions=actions, render_mode="rgb_array"))


def test_they_run_vectorised_across_episodes_and_layouts():
    envs = SyncVectorEnv([lambda: drm.gym_env("xr", SMALL | {"motion.frames": 4, "cloud.count": 2})] * 2)
    first, _ = envs.reset(seed=0)
    ended = [envs.step(envs.action_space.sample())[3].all() for _ in range(9)]
    assert ended == [0, 0, 0, 1, 0, 0, 0, 0, 1] and first in envs.observation_space


def test_unseeded_copies_play_different_networks():
    first, second = (drm.gym_env("tiny", {"motion.frames": 2}).reset()[0] for _ in range(2))
    assert not np.array_equal(first, second)


def test_the_last_step_has_its_own_reward_and_observation():
    def steps(frames):
        env = drm.gym_env("tiny", {"motion.frames": frames})
        env.reset(seed=1)
        return [env.step(np.ones(8))[:2] for _ in range(3)]

    (_, before, last), longer = steps(3), steps(4)
    assert last[1] == pytest.approx(longer[2][1]) and not np.array_equal(last[0], before[0])


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_identically(copied):
    env = drm.gym_env("xr", SMALL, actions="power")
    env.reset()
    actions = np.random.default_rng(0).random((12, 8))
    for action in actions[:6]:
        env.step(action)
    ours, theirs = ([each.step(action)[:2] for action in actions[6:]] for each in (copied(env), env))
    np.testing.assert_equal(ours, theirs)


def test_with_full_queues_an_agent_sees_what_its_reward_rests_on():
    env, rng = drm.gym_env("tiny", {"motion.frames": 30, "motion.speed_m_per_s": 3}), np.random.default_rng(0)
    env.reset(seed=1)
    seen, rewards = zip(*(env.step(rng.random(8))[:2] for _ in range(30)), strict=True)
    log_mean_rates = np.array(seen).reshape(30, 8, 9)[:, :, 1]
    assert log_mean_rates.all() and np.corrcoef(log_mean_rates.sum(axis=1), rewards)[0, 1] > 0.999


def test_less_power_gives_less_rate():
    def rate_bps(share):
        env = drm.gym_env("tiny", {"motion.frames": 10, "uav.count": 0}, actions="power")
        env.reset(seed=1)
        for _ in range(10):
            env.step(np.full(8, share))
        return env.result.timeline.rate_bps[-1].sum()

    assert rate_bps(1e-5) < 0.8 * rate_bps(1)


@pytest.mark.parametrize("first", ["gymnasium", "drm_emulator"])
def test_gymnasium_makes_it_by_name(first):
    make = "print(gymnasium.make('drm_emulator:DrmEmulator-v0', source='tiny').action_space.shape)"
    command = [sys.executable, "-c", f"import {first}, gymnasium; {make}"]
    assert subprocess.run(command, capture_output=True, text=True, timeout=60).stdout == "(8,)\n"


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


def test_an_environment_changes_the_time_split_when_a_protocol_does():
    keys = {"motion.frames": 80, "motion.live": True, "motion.frame_s": 0.001, "motion.speed_m_per_s": 3}
    for seed in range(3):
        result, _ = played("tiny", keys, lambda agent, rows: np.ones(len(rows)), seed)
        even = type("Even", (drm.Controller,), {"priorities": lambda *_: 1.0})
        np.testing.assert_array_equal(result.timeline.nu, drm.run("tiny", even, seed=seed, overrides=keys).timeline.nu)


def test_the_manuals_example_runs(capsys):
    manual = (ROOT / "docs/learning.md").read_text("utf-8")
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
