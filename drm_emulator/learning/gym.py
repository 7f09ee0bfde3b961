"""One agent for all platforms, for Gymnasium."""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from gymnasium import Env
from gymnasium.spaces import Box

from drm_emulator.learning.game import METADATA, Game
from drm_emulator.live.readings import FEATURE_COUNT
from drm_emulator.rounds.result import Result


class GymEnv(Env):
    """A Gymnasium environment whose observation and action are the platforms' own, one after the other."""

    metadata = METADATA

    def __init__(self, game: Game, render_mode: str | None) -> None:
        self.game, self.render_mode, self.state_space = game, render_mode, game.state_space
        sizes = [sum(each.shape[0] for each in spaces.values()) for spaces in (game.seen_spaces, game.action_spaces)]
        if game.by_device:
            sizes = [game.devices * FEATURE_COUNT, game.devices]
        self.acted: dict[str, slice] = {}
        self.observation_space, self.action_space = (Box(game.lowest, 1.0, (size,)) for size in sizes)

    @property
    def result(self) -> Result | None:
        """The episode's result once it has ended, as `drm_emulator.run` gives it."""
        return self.game.running.result

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        seen, kinds = self.game.reset(seed), self.game.kinds
        # Where an agent's numbers are rows by device, it has only as many as this seed has given it.
        rows = {name: len(self.game.running.seen[name].devices) for name in kinds}
        ends = accumulate((rows[name] if self.game.by_device else kinds[name].action_size for name in kinds), initial=0)
        self.acted = {name: slice(*each) for name, each in zip(kinds, pairwise(ends), strict=True)}
        self.observed = {name: rows[name] * FEATURE_COUNT if self.game.by_device else None for name in kinds}
        return self._joined(seen), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        numbers = self.game.within(action, self.action_space.shape[0], "the action")
        seen, rewards, ended = self.game.play({name: numbers[place] for name, place in self.acted.items()})
        of_devices = np.concatenate(list(rewards.values()))
        return self._joined(seen), float(of_devices.sum()), False, ended, {"device_rewards": of_devices}

    def _joined(self, seen: dict[str, Any]) -> Any:
        return np.concatenate([each[: self.observed[name]] for name, each in seen.items()])

    def state(self) -> Any:
        return self.game.state()

    def render(self) -> Any:
        return self.game.render(self.render_mode)
