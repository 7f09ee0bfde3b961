"""One agent for all platforms, for Gymnasium."""

from typing import Any

import numpy as np
from gymnasium import Env
from gymnasium.spaces import Box

from drm_emulator.errors import InputError
from drm_emulator.learning.game import METADATA, Game
from drm_emulator.live.observation import FEATURE_COUNT
from drm_emulator.rounds.result import Result


class GymEnv(Env):
    """A Gymnasium environment whose observation and action are the platforms' own, one after the other."""

    metadata = METADATA

    def __init__(self, game: Game, render_mode: str | None) -> None:
        self.game, self.render_mode, self.state_space = game, render_mode, game.state_space
        sizes = [sum(each.shape[0] for each in spaces.values()) for spaces in (game.seen_spaces, game.action_spaces)]
        if game.by_device:
            sizes = [game.devices * FEATURE_COUNT, game.devices]
        lowest = next(iter(game.kinds.values())).lowest
        self.observation_space, self.action_space = (Box(lowest, 1.0, (size,)) for size in sizes)

    @property
    def result(self) -> Result | None:
        """The episode's result once it has ended, as `drm_emulator.run` gives it."""
        return self.game.running.result

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        return self._joined(self.game.reset(seed)), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        kinds, numbers = self.game.kinds, np.ravel(action)
        if numbers.shape != self.action_space.shape:
            raise InputError(f"the action must be {self.action_space.shape[0]} finite numbers.")
        used = [self._rows(name) if self.game.by_device else kind.action_size for name, kind in kinds.items()]
        parts = dict(zip(kinds, np.split(numbers, np.cumsum(used)[:-1]), strict=True))
        padded = {name: np.append(each, np.zeros(kinds[name].action_size - len(each))) for name, each in parts.items()}
        seen, rewards, ended = self.game.step(padded)
        of_devices = np.concatenate(list(rewards.values()))
        return self._joined(seen), float(of_devices.sum()), False, ended, {"device_rewards": of_devices}

    def _rows(self, name: str) -> int:
        return len(self.game.running.seen[name].devices)

    def _joined(self, seen: dict[str, Any]) -> Any:
        ends = {name: self._rows(name) * FEATURE_COUNT if self.game.by_device else None for name in seen}
        return np.concatenate([each[: ends[name]] for name, each in seen.items()])

    def state(self) -> Any:
        return self.game.state()

    def render(self) -> Any:
        return self.game.render(self.render_mode)
