"""Trains one small network that gives each device its priority, and writes it as a protocol that needs only numpy.

pip install stable-baselines3
python docs/examples/train.py learned.py [MINUTES]
"""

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
PROTOCOL = '''"""Priorities from a network that train.py has fitted by PPO."""

import numpy as np

from drm_emulator import Controller, Observation

# fmt: off
LAYERS = [  # each has a row for each input, and the biases last
{layers}
]
# fmt: on


def policy(features: np.ndarray) -> np.ndarray:
    """From (devices, 9) features to a priority for each."""
    values = features.astype(float)
    for number, layer in enumerate(map(np.array, LAYERS)):
        values = (np.tanh(values) if number else values) @ layer[:-1] + layer[-1]
    return (10 ** (np.clip(values[:, 0], -1, 1) - 1)).astype(np.float32)


class Learned(Controller):
    def priorities(self, seen: Observation) -> np.ndarray:
        return policy(seen.features)
'''


class Devices(VecEnv):
    """Each device counts as an environment of its own, so one policy serves any number of them."""

    render_mode = None

    def __init__(self) -> None:
        self.env = drm.gym_env("xr", KEYS)
        super().__init__(self.env.action_space.shape[0], Box(0, 1, (9,)), Box(-1, 1, (1,)))

    def reset(self) -> np.ndarray:
        return self.env.reset(seed=10**6)[0].reshape(-1, 9)  # later episodes draw other seeds from it

    def step_async(self, actions: np.ndarray) -> None:
        self.priorities = 10 ** (actions[:, 0] - 1)

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        seen, total, _, ended, info = self.env.step(self.priorities)
        # A device's beam disturbs the others, so it answers for their video too.
        rewards = np.maximum(info["device_rewards"], -2) + np.clip(total, -10, 10) / self.num_envs
        infos = [{"terminal_observation": row, "TimeLimit.truncated": ended} for row in seen.reshape(-1, 9)]
        seen = self.env.reset()[0] if ended else seen
        return seen.reshape(-1, 9), rewards.astype(np.float32), np.full(self.num_envs, ended), infos

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name)] * self.num_envs

    def close(self) -> None:
        self.env.close()

    set_attr = env_method = env_is_wrapped = None  # PPO uses none of these


def main(path: Path, minutes: float) -> None:
    torch.set_num_threads(1)
    network = {"net_arch": {"pi": [8], "vf": [32, 32]}, "log_std_init": -0.7}
    model = PPO("MlpPolicy", Devices(), 1e-3, 300, 1000, 4, gamma=0.95, policy_kwargs=network, seed=0)
    until_s = time.monotonic() + 60 * minutes
    model.learn(10**9, lambda *_: time.monotonic() < until_s)
    linear = model.policy.mlp_extractor.policy_net[0], model.policy.action_net
    arrays = (torch.vstack([each.weight.T, each.bias]).detach().double().numpy().round(4) for each in linear)
    layers = ("    [\n" + "".join(f"        {row},\n" for row in each.tolist()) + "    ]," for each in arrays)
    path.write_text(PROTOCOL.format(layers="\n".join(layers)), "utf-8")
    print(f"{path}: {model.num_timesteps // model.n_envs:,} frames")


if __name__ == "__main__":
    main(Path(sys.argv[1]), float([*sys.argv, 5][2]))
