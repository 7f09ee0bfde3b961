"""Trains a policy that gives each device its priority, and writes it as a protocol that needs only numpy.

pip install stable-baselines3
python docs/examples/train.py learned.py [MINUTES]

A device's priority is a weighted sum of its features, on a logarithmic scale. The policy chooses those weights for a
platform. If each device chose its own priority, all would learn to ask for the highest.
"""

import inspect
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

import drm_emulator as drm

KEYS = {"traffic.bitrate_bps": 12e6, "motion.frames": 300}  # an overload, under which priorities matter
HOLD_FRAMES = 15  # in training. One frame's action would hardly show in the reward
PROTOCOL = '''"""Priorities from a policy that train.py has fitted by PPO."""

import numpy as np

from drm_emulator import Controller, Observation

# From a platform's mean features to the features' weights, with the biases last.
LAYER = np.array(
    [
{rows}
    ]
)


{weighed}

def policy(features: np.ndarray) -> np.ndarray:
    return weighed(features, np.clip(features.mean(axis=0) @ LAYER[:-1] + LAYER[-1], -1, 1))


class Learned(Controller):
    def priorities(self, seen: Observation) -> np.ndarray:
        return policy(seen.features)
'''


def weighed(features: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From (devices, 9) features to a priority for each. The first feature says who has data."""
    score = 3 * features.astype(float) @ weights
    highest = score[features[:, 0] > 0].max(initial=score.min())
    return (10 ** np.clip(score - highest, -3, 0)).astype(np.float32)


class Platforms(VecEnv):
    """Each platform counts as an environment of its own, so all share one policy."""

    render_mode = None

    def __init__(self) -> None:
        self.env = drm.parallel_env("xr", KEYS)
        self.names, self.seen = self.env.possible_agents, {}
        super().__init__(len(self.names), Box(0, 1, (9,)), Box(-1, 1, (9,)))

    def features(self, name: str) -> np.ndarray:
        return self.seen[name].reshape(-1, 9)

    def mean_features(self) -> np.ndarray:
        return np.array([self.features(name).mean(axis=0) for name in self.names])

    def reset(self) -> np.ndarray:
        self.seen, _ = self.env.reset(seed=None if self.seen else 10**6)  # later episodes draw other seeds from it
        return self.mean_features()

    def step_async(self, actions: np.ndarray) -> None:
        self.weights = dict(zip(self.names, actions, strict=True))

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        on_time = np.zeros(self.num_envs, np.float32)
        for _ in range(HOLD_FRAMES):
            actions = {name: weighed(self.features(name), self.weights[name]) for name in self.names}
            self.seen, _, _, _, infos = self.env.step(actions)
            on_time += [np.maximum(infos[name]["device_rewards"], 0).sum() for name in self.names]
        seen, ended = self.mean_features(), not self.env.agents
        endings = [{"terminal_observation": row, "TimeLimit.truncated": ended} for row in seen]
        return self.reset() if ended else seen, on_time / 10, np.full(self.num_envs, ended), endings

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name)] * self.num_envs

    def close(self) -> None:
        self.env.close()

    set_attr = env_method = env_is_wrapped = None  # PPO uses none of these


def main(path: Path, minutes: float) -> None:
    torch.set_num_threads(1)
    network = {"net_arch": {"pi": [], "vf": [32, 32]}, "log_std_init": -1}
    steps = {"learning_rate": 2e-3, "n_steps": 40, "batch_size": 140, "n_epochs": 5}
    model = PPO("MlpPolicy", Platforms(), **steps, gamma=0.7, policy_kwargs=network, seed=0)
    until_s = time.monotonic() + 60 * minutes
    model.learn(10**9, lambda *_: time.monotonic() < until_s)
    layer = torch.vstack([model.policy.action_net.weight.T, model.policy.action_net.bias]).detach().double().numpy()
    rows = "\n".join(f"        {row}," for row in layer.round(3).tolist())
    path.write_text(PROTOCOL.format(rows=rows, weighed=inspect.getsource(weighed)), "utf-8")
    print(f"{path}: {model.num_timesteps // model.n_envs * HOLD_FRAMES:,} frames")


if __name__ == "__main__":
    main(Path(sys.argv[1]), float([*sys.argv, 5][2]))
