"""One agent for all platforms, for Gymnasium."""

from typing import Any

import numpy as np
from gymnasium import Env
from gymnasium.spaces import Box

from drm_emulator.learning.game import METADATA, Game
from drm_emulator.protocol.result import Result


class GymEnv(Env):
    """A Gymnasium environment whose observation and action are the platforms' own, one after the other."""

    metadata = METADATA

    def __init__(self, game: Game, render_mode: str | None) -> None:
        self.game, self.render_mode, self.state_space = game, render_mode, game.state_space
        self.observation_space, self.action_space = (
            Box(np.concatenate([each.low for each in spaces.values()]), np.float32(1))
            for spaces in (game.seen_spaces, game.action_spaces)
        )
        self.ends = np.cumsum([kind.action_size for kind in game.kinds.values()])[:-1]

    @property
    def result(self) -> Result | None:
        """The episode's result once it has ended, as `drm_emulator.run` gives it."""
        return self.game.running.result

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        return np.concatenate(list(self.game.reset(seed).values())), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        actions = dict(zip(self.game.kinds, np.split(np.ravel(action), self.ends), strict=True))
        seen, rewards, ended = self.game.step(actions)
        of_devices = np.concatenate(list(rewards.values()))
        return (
            np.concatenate(list(seen.values())),
            float(of_devices.sum()),
            False,
            ended,
            {"device_rewards": of_devices},
        )

    def state(self) -> Any:
        return self.game.state()

    def render(self) -> Any:
        return self.game.render(self.render_mode)
