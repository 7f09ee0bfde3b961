"""An agent for each platform, for PettingZoo."""

from typing import Any

from pettingzoo import ParallelEnv

from drm_emulator.learning.game import METADATA, Game
from drm_emulator.rounds.result import Result

ByAgent = dict[str, Any]


class PlatformsEnv(ParallelEnv):
    metadata = METADATA

    def __init__(self, game: Game, render_mode: str | None) -> None:
        self.game, self.render_mode, self.state_space = game, render_mode, game.state_space
        self.possible_agents, self.agents = list(game.kinds), list[str]()
        self.observation_spaces, self.action_spaces = game.seen_spaces, game.action_spaces

    @property
    def result(self) -> Result | None:
        """The episode's result once it has ended, as `drm_emulator.run` gives it."""
        return self.game.running.result

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[ByAgent, ByAgent]:
        seen, self.agents = self.game.reset(seed), list(self.possible_agents)
        return seen, {name: {} for name in seen}

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        seen, rewards, ended = self.game.step(actions)
        self.agents = [] if ended else self.agents
        totals = {name: float(each.sum()) for name, each in rewards.items()}
        infos = {name: {"device_rewards": each} for name, each in rewards.items()}
        return seen, totals, dict.fromkeys(seen, False), dict.fromkeys(seen, ended), infos

    def seen(self, agent: str) -> Any:
        """The `Observation` that a controller would get now."""
        return self.game.running.seen[agent]

    def state(self) -> Any:
        return self.game.state()

    def render(self) -> Any:
        return self.game.render(self.render_mode)
